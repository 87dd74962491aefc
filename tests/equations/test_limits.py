"""The full model tends to each limit of the paper's section 4, in proportion to its
small parameter."""

import re

import numpy as np
from equations.passive import passive_tissue
from equations.tissues import F, R, euler, finished, orders, salty_cells
from published.references import report
from pytest import approx
from support import mdfem_command

SMALLER = (1e-1, 1e-2, 1e-3)


def gaps(fields, limit, cases):
    """The largest difference of each field from the limit's, for each case."""
    reference, runs = finished(limit), map(finished, cases)
    found = [
        [np.abs(run.values(name) - reference.values(name)).max() for name in fields]
        for run in runs
    ]
    report("order of the approach to the limit", 1, orders(found, 10))
    return found


def tissue(mesh, flow, changes):
    return passive_tissue(
        mesh,
        2,
        np.random.default_rng(3).uniform,
        flow,
        {"time": euler(1, 20)} | changes,
    )


def test_flow_fades_with_the_peclet_number(distorted):
    def flowing(factor):
        changes = {
            f"compartments.{k}.resistivity": f"{1e18 / factor} Pa s/m^2"
            for k in ("cell0", "ecs")
        }
        return tissue(distorted, True, changes)

    limit = tissue(distorted, True, {"limits.no_flow": True})
    found = gaps(
        ["K_ecs_mM", "vm_cell0_mV", "alpha_cell0"], limit, map(flowing, SMALLER)
    )
    assert orders(found, 10) == approx(1, abs=0.05)


def test_the_model_becomes_electroneutral_as_the_capacitance_shrinks(distorted):
    key = "compartments.cell0.membrane.capacitance"
    cases = [
        tissue(distorted, False, {key: f"{0.1 * factor} F/m^2"}) for factor in SMALLER
    ]
    limit = tissue(distorted, False, {"limits.electroneutral": True})
    assert orders(
        gaps(["K_ecs_mM", "vm_cell0_mV", "alpha_cell0"], limit, cases), 10
    ) == approx(1, abs=0.05)


def test_the_model_becomes_the_bidomain_model_as_the_ions_outnumber_the_membranes_charge():
    def cable(factor, bidomain=False):
        scale = (
            0.1 / factor
        )  # epsilon goes with 1 / concentration, while all that the limit uses stays
        changes = {
            "mesh": {"size": ["1 mm"], "cells": [50]},
            "time": euler(0.02, 20),
            "limits.bidomain": bidomain,
            "compartments.cell.voltage": "-50 mV * cos(pi * x / 1 mm)",
            "compartments.cell.concentrations": {
                "Na": f"{120 * scale} mM",
                "Cl": f"{80 * scale} mM",
            },
            "compartments.ecs.concentrations": {
                "Na": f"{100 * scale} mM",
                "Cl": f"{100 * scale} mM",
            },
            "compartments.cell.conductivity": "0.02 S/m",
            "compartments.ecs.conductivity": "0.08 S/m",
        }
        return salty_cells(changes)

    found = gaps(
        ["vm_cell_mV", "phi_ecs_mV"], cable(0.1, bidomain=True), map(cable, SMALLER)
    )
    assert orders(found, 10) == approx(1, abs=0.05)


def test_check_prints_the_small_parameters():
    printed = mdfem_command("check", "ellingsrud2021-flow").stdout
    osmotic, voltage = 100 * R * 310.15, -70.594
    fastest_gate = 1e3 * (  # m of the A-type channel, in 1/s
        0.02 * (voltage + 56.9) / (1 - np.exp(-0.1 * (voltage + 56.9)))
        + 0.0175 * (voltage + 29.9) / np.expm1(0.1 * (voltage + 29.9))
    )
    expected = {
        "epsilon": 7.5e-3 / 1.5662e-6 * osmotic / (100 * F) ** 2,
        "Pe": osmotic / 2e15 / 2.03e-9,
        "A": 2850 / osmotic,
        "delta": 2.03e-9 / 0.01**2 / fastest_gate,
    }
    found = {
        name: float(re.search(rf"^ +{name} +(\S+)", printed, re.MULTILINE)[1])
        for name in expected
    }
    assert found == approx(expected, rel=5e-3)  # three digits are printed
