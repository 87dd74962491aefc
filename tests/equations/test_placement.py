"""Parameters that vary by region, by formula, with time or with the volume fraction."""

import numpy as np
from equations.tissues import F, euler, finished, salty_cells, tracer
from pytest import approx

import mdfem

BATHS = {
    "x_min": {"type": "bath", "concentrations": {"X": "2 mM"}},
    "x_max": {"type": "bath"},
}
STEADY = {"time": euler(1e5, 50), "mesh.cells": [200], "boundaries": BATHS}


def test_regions_of_different_tortuosity_resist_in_series():
    changes = {
        "regions.dense": "x > 0.5 mm",
        "compartments.ecs.tortuosity": {"dense": 2, "default": 1},
    }
    simulation = finished(tracer(STEADY | changes))
    expected = np.interp(simulation.points[:, 0], [0, 0.5, 1], [2, 1.8, 1])
    assert simulation.values("X_ecs_mM") == approx(expected, abs=1e-5)


def test_a_tensor_by_region_resists_in_series_with_a_sharp_interface():
    fibres = {
        "fibre": [{"turned": 0, "default": 1}, {"turned": 1, "default": 0}],
        "along": 4,
    }
    changes = {"regions.turned": "x > 0.5 mm", "compartments.ecs.anisotropy": fibres}
    simulation = finished(tracer(STEADY | changes))
    expected = np.interp(simulation.points[:, 0], [0, 0.5, 1], [2, 1.8, 1])
    assert simulation.values("X_ecs_mM") == approx(expected, abs=1e-5)


def test_diffusion_follows_a_volume_fraction_that_varies_in_space():
    changes = {
        "inert_fraction": "0.8 - 0.6 * x / 1 mm",
        "compartments.ecs.coupling": "alpha^2",
    }
    simulation = finished(tracer(STEADY | changes))
    alpha = 0.2 + 0.6 * simulation.points[:, 0]
    assert simulation.values("alpha_ecs") == approx(alpha)
    assert simulation.values("X_ecs_mM") == approx(
        1 + (1 / alpha - 1.25) / 3.75, abs=1e-4
    )


def test_initial_values_come_from_regions_formulas_and_functions():
    changes = {
        "mesh": {"size": ["1 mm"], "cells": [4]},
        "regions.left": "x < 0.5 mm",
        "inert_fraction": 0.1,
        "compartments.cell.volume_fraction": {"left": 0.3, "default": 0.5},
        "compartments.cell.voltage": "-60 mV * x / 1 mm",
        "compartments.ecs.concentrations.Na": lambda site: 100 + 4e4 * site.x[0],
    }
    simulation = mdfem.Simulation(salty_cells(changes))
    order = np.argsort(simulation.points[:, 0])
    assert simulation.values("alpha_ecs")[order] == approx([0.6, 0.6, 0.5, 0.4, 0.4])
    assert simulation.values("vm_cell_mV")[order] == approx([0, -15, -30, -45, -60])
    assert simulation.values("Na_ecs_mM")[order] == approx([100, 110, 120, 130, 140])


def test_each_region_starts_from_its_own_rest_state():
    changes = {
        "mesh": {"size": ["1 mm"], "cells": [4]},
        "initial.rest": True,
        "limits.electroneutral": True,
        "regions.left": "x < 0.5 mm",
        "compartments.cell.concentrations.Na": {"left": "140 mM", "default": "120 mM"},
    }
    simulation = mdfem.Simulation(salty_cells(changes))
    order = np.argsort(simulation.points[:, 0])
    inside = np.array([140, 140, 130, 120, 120])
    gain = (100**2 - 80 * inside) / (
        inside + 80 + 200
    )  # from (Na + g)(80 + g) = (100 - g)^2
    assert simulation.values("Cl_cell_mM")[order] == approx(80 + gain, rel=1e-8)


def test_a_pump_whose_strength_varies_in_time_moves_the_integral_of_its_rate():
    pump = {
        "type": "pump",
        "stoichiometry": {"Na": 1, "Cl": 1},
        "max_current": "0.1 A/m^2 * sin(pi * t / 10 s)^2",
    }
    changes = {
        "compartments.cell.mechanisms.leak.enabled": False,
        "compartments.cell.mechanisms.pump": pump,
    }
    simulation = finished(salty_cells(changes))
    assert simulation.values("Na_ecs_mM") == approx(
        100 + 1e6 * 0.1 / F * 5 / 0.5, rel=1e-8
    )
