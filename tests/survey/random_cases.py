"""Seeded random cases: parameters, drives, meshes, schemes and probes, as users might
choose them."""

import random
from dataclasses import dataclass

NEURON, AXON = "compartments.neuron.mechanisms.", "compartments.axon.mechanisms."


@dataclass
class Drawn:
    base: str
    changes: dict
    drive: str
    apart: (
        float | None
    )  # mm between the probes "near" and "far", along the way of a plane front


def drawn(seed):
    chance = random.Random(seed)
    return (axon if seed % 10 < 3 else cortex)(chance, point=seed % 10 in (2, 9))


def around(chance, value, factor):
    return value * factor ** chance.uniform(-1, 1)


def mesh_and_probes(chance, length, cell, point):
    """A line, or now and then a strip or a rod, in mm."""
    if point:
        return {"mesh": "point"}, None
    across = chance.choice([0, 0, 0, 0, 0, 1, 1, 2])
    sizes = [length] + [cell * chance.uniform(0.7, 1.5)] * across
    near, far = length * chance.uniform(0.55, 0.62), length * chance.uniform(0.75, 0.82)
    probes = {"start": length * chance.uniform(0, 0.1), "near": near, "far": far}
    return {
        "mesh": {
            "size": [f"{s} mm" for s in sizes],
            "cells": [round(length / cell)] + [1] * across,
        },
        "probes": {
            name: [f"{x} mm"] + [f"{cell / 3} mm"] * across
            for name, x in probes.items()
        },
    }, far - near


def scheme(chance, steps):
    if chance.random() < 0.35:
        return {"time.scheme": "euler", "time.step": chance.choice(steps)}
    return {
        "time.scheme": "adaptive",
        "time.tolerance": chance.choice([0.01, 0.01, 0.01, 0.005, 0.02, 0.05]),
    }


def axon(chance, point):
    length = chance.uniform(50, 100)
    changes, apart = mesh_and_probes(chance, length, around(chance, 0.5, 3), point)
    strength, reach = around(chance, 500, 3), length * chance.uniform(0.05, 0.35)
    currents = {
        "electrode": f"{strength} uA/cm^2 * (x < {reach} mm) * (t < 0.2 ms)",
        "Gaussian": f"{strength} uA/cm^2 * exp(-(2 * x / {reach} mm)^2 - ((t - 1 ms) / "
        "0.1 ms)^2)",
        "train": f"{strength} uA/cm^2 * (x < {reach} mm) * (mod(t, 7 ms) < 0.2 ms)",
        "steady": f"{strength / 15} uA/cm^2 * (x < {reach} mm) * (t > 0.5 ms)",
        "moving": f"{strength} uA/cm^2 * (0 s < t - x / ({around(chance, 25, 3)} m/s) "
        "< 0.2 ms)",
    }
    drive = chance.choice(list(currents))
    changes |= scheme(chance, ["2 us", "5 us", "10 us", "25 us"]) | {
        "time.end": f"{chance.uniform(4, 12)} ms",
        "temperature": f"{chance.uniform(6.3, 22)} °C",
        "wave.resolution": "2 mm",
        AXON + "stimulus.density": currents[drive],
        AXON
        + "Na.conductance": f"{chance.choice([0, 1, 1, 1, 1, 1]) * around(chance, 120, 1.4)} mS/cm^2",
        AXON + "K.conductance": f"{around(chance, 36, 1.2)} mS/cm^2",
        "compartments.axon.conductivity": f"0.5 / {around(chance, 35.4, 2)} ohm cm",
    }
    return Drawn("hodgkin-huxley", changes, drive, apart)


def cortex(chance, point):
    length = chance.uniform(0.8, 1.4)
    changes, apart = mesh_and_probes(chance, length, chance.uniform(0.02, 0.05), point)
    reach, pump = length * chance.uniform(0.1, 0.3), around(chance, 13.5, 1.15)
    puff = (
        f"{around(chance, 40, 3)} mM/s * exp(-(2 * x / {reach} mm)^2) * (1 s < t < 4 s)"
    )
    sweep = (
        f"{around(chance, 150, 2)} mM/s * exp(-((x - t * {around(chance, 7, 4)} "
        "mm/min) / 0.08 mm)^2)"
    )
    potassium = chance.uniform(20, 100)
    stimulus = {
        "radius": f"{reach} mm",
        "shape": "plane",
        "conductance": f"{around(chance, 0.6, 2)} mS/cm^2",
    }
    drives = {
        "stimulus": {NEURON + "stimulus": stimulus},
        "late stimulus": {
            NEURON + "stimulus": stimulus
            | {"start": "3 s", "duration": "1 s", "pulse": "square"}
        },
        "puff": {"sources.pipette.ions": {"K": puff, "Cl": puff}},
        "anoxia": {
            NEURON
            + "pump.max_current": f"{pump} uA/cm^2 * (1 + 0.2 * x / {length} mm) * (t "
            "< 1 s)"
        },
        "core": {
            NEURON
            + "pump.max_current": f"{pump} uA/cm^2 * (1 - (x < {reach} mm) * (t > 1 s))"
        },
    }
    if not point:
        solution = {"K": f"{potassium} mM", "Na": f"{141 - potassium} mM"}
        pulse = f"10 uA/mm^3 * cos(pi * x / {length} mm) * (mod(t, 3 s) < 20 ms)"
        drives |= {
            "bath": {"boundaries.x_min": {"type": "bath", "concentrations": solution}},
            "moving source": {"sources.pipette.ions": {"K": sweep, "Cl": sweep}},
            "test pulses": {
                NEURON + "stimulus": stimulus,
                "sources.electrode.current": pulse,
            },
        }
    drive = chance.choice(list(drives))
    end = (
        chance.uniform(30, 45)
        if point or chance.random() < 0.4
        else chance.uniform(8, 16)
    )
    changes |= scheme(chance, ["2.5 ms", "5 ms", "10 ms", "50 ms"]) | {
        "time.end": f"{end} s",
        NEURON + "pump.max_current": f"{pump} uA/cm^2",
        NEURON
        + "NaP.permeability": f"{chance.choice([0, 1, 1, 1, 1, 1, 1]) * around(chance, 1.8e-5, 1.4)} cm/s",
        NEURON + "KDR.permeability": f"{around(chance, 1e-3, 1.5)} cm/s",
        NEURON + "water.permeability": f"{around(chance, 5.4e-8, 4)} cm/(s mM)",
        "compartments.ecs.tortuosity": chance.uniform(1, 1.7),
    }
    if NEURON + "stimulus" not in drives[drive]:
        changes[NEURON + "stimulus"] = None
    return Drawn("mori2015", changes | drives[drive], drive, apart)
