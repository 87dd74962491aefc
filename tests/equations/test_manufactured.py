"""Manufactured solutions.

The forcing comes from the paper's own form of the equations, written out here.
"""

from functools import cache
from math import pi
from typing import ClassVar

import numpy as np
import pytest
import ufl
from equations.tissues import RT, F, changed, euler, finished, ion, orders, weights
from published.references import report
from ufl.algorithms import expand_derivatives

import mdfem

LENGTH, END = 1e-4, 2.0
VALENCE, DIFFUSION = {"Ca": 2, "Cl": -1}, {"Ca": 0.8e-9, "Cl": 2e-9}
AREA, CAPACITANCE = 1e6, 2.0  # a capacitance this large makes charging count
CONDUCTANCE, PERMEABILITY, COUPLING = 0.5, 1e-13, 0.1
IMMOBILE = {"cell": 30.0, "ecs": 4.0}
STIFFNESS, RESISTIVITY = 2e5, {"cell": 3e14, "ecs": 1e14}


class Exact:
    """The chosen fields at a time and place, uniform at t = 0 and level at every face.

    All in SI.
    """

    def __init__(self, t, x, flow, math=ufl):
        def wave(*numbers):
            shape = math.sin(t / END)
            for n, axis in zip(numbers, x, strict=False):
                shape *= math.cos(n * pi * axis / LENGTH)
            return shape

        self.t, self.x, self.flow = t, x, flow
        swelling, charging = 0.05 * wave(1, 1, 1), 0.02 * wave(1, 0, 1)
        self.alpha = {"cell": 0.6 + swelling, "ecs": 0.4 - swelling}
        self.phi = {"ecs": 0.005 * wave(1, 1, 0)}
        self.phi["cell"] = self.phi["ecs"] - 0.02 + charging
        self.p = {"ecs": 3e4 * wave(1, 1, 1)}
        self.p["cell"] = self.p["ecs"] + (STIFFNESS * swelling if flow else 0)
        self.c = {
            ("cell", "Ca"): 50 + 8 * wave(1, 1, 0),
            ("ecs", "Ca"): 60 - 10 * wave(1, 1, 1),
        }
        for k, at_start, sign in (
            ("cell", 0.6 * (100 - 70), 1),
            ("ecs", 0.4 * (120 - 110), -1),
        ):
            mobile_charge = at_start + sign * AREA * CAPACITANCE * charging / F
            self.c[k, "Cl"] = 2 * self.c[k, "Ca"] - mobile_charge / self.alpha[k]

    def fields(self):
        found = {f"{name}_{k}_mM": c for (k, name), c in self.c.items()}
        found |= {f"phi_{k}_mV": 1e3 * phi for k, phi in self.phi.items()}
        return (
            found
            | {"alpha_cell": self.alpha["cell"]}
            | ({"p_ecs_Pa": self.p["ecs"]} if self.flow else {})
        )

    def velocity(self, k, axis):
        if not self.flow:
            return 0
        force = -ufl.diff(self.p[k] - RT * IMMOBILE[k] / self.alpha[k], axis)
        force -= sum(z * F * self.c[k, name] for name, z in VALENCE.items()) * ufl.diff(
            self.phi[k], axis
        )
        return force / RESISTIVITY[k]

    def ion_source(self, k, name):
        c, z = self.c[k, name], VALENCE[name]
        diffusion = DIFFUSION[name] * (COUPLING if k == "cell" else self.alpha[k])
        source = ufl.diff(self.alpha[k] * c, self.t)
        for axis in self.x:
            flux = -diffusion * (
                ufl.diff(c, axis) + z * F * c / RT * ufl.diff(self.phi[k], axis)
            )
            source += ufl.diff(flux + self.alpha[k] * self.velocity(k, axis) * c, axis)
        nernst = RT / (z * F) * ufl.ln(self.c["ecs", name] / self.c["cell", name])
        outward = CONDUCTANCE * (self.phi["cell"] - self.phi["ecs"] - nernst) / (z * F)
        return source + AREA * outward * (1 if k == "cell" else -1)

    def water_source(self, k):
        psi = {
            j: self.p[j]
            - RT * (IMMOBILE[j] / self.alpha[j] + self.c[j, "Ca"] + self.c[j, "Cl"])
            for j in IMMOBILE
        }
        source = ufl.diff(self.alpha[k], self.t)
        if self.flow:
            source += sum(
                ufl.diff(self.alpha[k] * self.velocity(k, axis), axis)
                for axis in self.x
            )
        return source + AREA * PERMEABILITY * (psi["cell"] - psi["ecs"]) * (
            1 if k == "cell" else -1
        )


@cache
def symbolic(flow, dimension):
    return Exact(
        ufl.variable(mdfem.Site.time),
        [*map(ufl.variable, mdfem.Site.x[:dimension])],
        flow,
    )


def given(expression):
    return lambda site: expand_derivatives(expression)


class WaterForcing(mdfem.Mechanism):
    """Without flow, water can only be forced across the membrane."""

    active: ClassVar[bool] = True

    dimension: int

    def flux(self, site):
        return {
            "water": -expand_derivatives(
                symbolic(False, self.dimension).water_source("cell")
            )
            / AREA
        }


def manufactured(flow, dimension, cells, time):
    exact = symbolic(flow, dimension)
    mechanisms = {
        "leak": {
            "type": "leak",
            "conductance": dict.fromkeys(VALENCE, f"{CONDUCTANCE} S/m^2"),
        },
        "water": {"type": "water", "permeability": f"{PERMEABILITY} m/(s Pa)"},
    }
    cell = {
        "volume_fraction": 0.6,
        "voltage": "-20 mV",
        "concentrations": {"Ca": "50 mM", "Cl": "70 mM"},
        "coupling": COUPLING,
        "membrane": {"area": f"{AREA} 1/m", "capacitance": f"{CAPACITANCE} F/m^2"},
        "mechanisms": mechanisms,
    }
    bath = {
        "type": "bath",
        "concentrations": {name: given(exact.c["ecs", name]) for name in VALENCE},
        "potential": given(exact.phi["ecs"]),
        "pressure": given(exact.p["ecs"]),
        "impermeant": given(IMMOBILE["ecs"] / exact.alpha["ecs"]),
    }
    tree = {
        "mesh": {"size": [f"{LENGTH} m"] * dimension, "cells": [cells] * dimension},
        "time": time,
        "ions": {name: ion(z, DIFFUSION[name]) for name, z in VALENCE.items()},
        "compartments": {
            "cell": cell,
            "ecs": {"concentrations": {"Ca": "60 mM", "Cl": "110 mM"}},
        },
        "boundaries": {"x_max": bath},
    }
    changes = {
        f"compartments.{k}.immobile.amount": f"{a} mM" for k, a in IMMOBILE.items()
    }
    changes |= {f"sources.{k}.compartment": k for k in IMMOBILE}
    changes |= {
        f"sources.{k}.ions.{name}": given(exact.ion_source(k, name))
        for k, name in exact.c
    }
    if flow:
        changes |= {
            f"compartments.{k}.resistivity": f"{zeta} Pa s/m^2"
            for k, zeta in RESISTIVITY.items()
        }
        changes |= {
            f"sources.{k}.water": given(exact.water_source(k)) for k in IMMOBILE
        }
        changes["compartments.cell.membrane.stiffness"] = f"{STIFFNESS} Pa"
    else:
        changes["compartments.cell.mechanisms.forcing"] = WaterForcing(
            dimension=dimension
        )
    return changed(tree, changes)


def errors(flow, dimension, cells, time):
    """The root mean square error of each field."""
    simulation = finished(manufactured(flow, dimension, cells, time))
    exact = Exact(END, 1e-3 * simulation.points.T, flow, np).fields()
    return [
        np.sqrt(weights(simulation) @ (simulation.values(name) - exact[name]) ** 2)
        for name in exact
    ]


@pytest.mark.parametrize(
    ("flow", "dimension", "cells"),
    [
        (False, 1, 16),
        (False, 2, 12),
        pytest.param(False, 3, 8, marks=pytest.mark.validation),
        (True, 1, 16),
        pytest.param(True, 2, 12, marks=pytest.mark.validation),
        pytest.param(True, 3, 8, marks=pytest.mark.validation),
    ],
)
def test_every_field_converges_at_second_order_in_space(flow, dimension, cells):
    # The step shrinks with the square of the cells, so that its first-order error keeps
    # pace.
    found = orders(
        [errors(flow, dimension, n, euler(END, n**2 // 4)) for n in (cells, 2 * cells)]
    )
    report(f"order in {dimension}D, flow {flow}", 2, found)
    assert found == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("flow", [False, True])
def test_the_papers_scheme_converges_at_first_order_in_time(flow):
    found = orders([errors(flow, 1, 400, euler(END, steps)) for steps in (20, 40)])
    report(f"order in time, flow {flow}", 1, found)
    assert found == pytest.approx(1, abs=0.1)


@pytest.mark.validation
@pytest.mark.parametrize("dimension", [1, 2])
def test_with_flow_the_adaptive_scheme_converges_at_second_order_in_space_and_time_together(
    dimension,
):
    def time(cells):
        return {
            "end": f"{END} s",
            "scheme": "adaptive",
            "tolerance": 0.1,
            "max_step": f"{END / (2 * cells)} s",
        }

    found = orders([errors(True, dimension, cells, time(cells)) for cells in (32, 64)])
    report(f"order of the adaptive scheme in {dimension}D", 2, found)
    assert found == pytest.approx(2, abs=0.15)
