"""Small tissues, and integrals over a simulation's mesh that do not go through its
budget."""

from math import factorial

import numpy as np

import mdfem

R, F, T = 8.314462618, 96485.33212, 300.0
RT = R * T
D_NA, D_CL = 1.33e-9, 2.03e-9


def changed(tree, changes=None):
    """The case of nested tables, with changes by dotted key."""
    common = {"temperature": f"{T} K", "initial": {"rest": False}}
    return mdfem.load_case(mdfem.Case(**common | tree), changes)


def euler(end, steps):
    return {"end": f"{end} s", "scheme": "euler", "step": f"{end / steps} s"}


def ion(valence, diffusion):
    return {"valence": valence, "diffusion": f"{diffusion} m^2/s"}


def saline(changes=None):
    """1 mm of a sponge that holds 100 mM of NaCl in a quarter of its volume."""
    tree = {
        "mesh": {"size": ["1 mm"], "cells": [50]},
        "time": euler(10, 10),
        "inert_fraction": 0.75,
        "ions": {"Na": ion(1, D_NA), "Cl": ion(-1, D_CL)},
        "compartments": {"ecs": {"concentrations": {"Na": "100 mM", "Cl": "100 mM"}}},
    }
    return changed(tree, changes)


def tracer(changes=None):
    """The same sponge, with 1 mM of an uncharged solute X that has D = 1e-9 m^2/s."""
    tree = {
        "mesh": {"size": ["1 mm"], "cells": [50]},
        "time": euler(10, 10),
        "inert_fraction": 0.75,
        "ions": {"X": ion(0, 1e-9)},
        "compartments": {"ecs": {"concentrations": {"X": "1 mM"}}},
    }
    return changed(tree, changes)


def salty_cells(changes=None):
    """Cells with a fixed charge of -40 mM, whose membrane lets both Na and Cl through;
    a single point."""
    cells = {
        "volume_fraction": 0.5,
        "voltage": "0 mV",
        "concentrations": {"Na": "120 mM", "Cl": "80 mM"},
        "membrane": {"area": "1e6 1/m", "capacitance": "0.01 F/m^2"},
        "mechanisms": {
            "leak": {"type": "leak", "conductance": {"Na": "1 S/m^2", "Cl": "1 S/m^2"}}
        },
    }
    tree = {
        "time": euler(10, 10),
        "ions": {"Na": ion(1, D_NA), "Cl": ion(-1, D_CL)},
        "compartments": {
            "cell": cells,
            "ecs": {"concentrations": {"Na": "100 mM", "Cl": "100 mM"}},
        },
    }
    return changed(tree, changes)


def finished(case, **where):
    """The case at its end, having kept its books."""
    simulation = mdfem.Simulation(case, **where)
    simulation.advance()
    summary = simulation.summary()
    assert summary["ion_drift"] < 1e-10
    assert summary["energy_violation"] < 1e-10
    return simulation


def weights(simulation):
    """Each node's share of the volume, by the vertex rule."""
    cells = simulation.function("alpha_ecs").function_space.dofmap.list
    edges = simulation.points[cells[:, 1:]] - simulation.points[cells[:, :1]]
    volumes = np.sqrt(np.linalg.det(edges @ edges.transpose(0, 2, 1))) / factorial(
        edges.shape[1]
    )
    lumped = np.bincount(cells.ravel(), np.repeat(volumes, cells.shape[1]))
    return lumped / lumped.sum()


def amount(simulation, name):
    """An ion per tissue volume at each node, in mM."""
    values = simulation.values
    return sum(
        values(f"alpha_{k}") * values(f"{name}_{k}_mM")
        for k in simulation.case.compartments
        if f"{name}_{k}_mM" in simulation.fields
    )


def orders(errors, ratio=2):
    """The orders of convergence between successive errors."""
    errors = np.asarray(errors)
    return np.log(errors[:-1] / errors[1:]) / np.log(ratio)
