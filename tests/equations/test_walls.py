"""Regions are sharp: a wall holds, and a thin layer resists as much as it should."""

import numpy as np
import pytest
from equations.tissues import D_CL, D_NA, RT, F, euler, finished, saline, tracer
from pytest import approx

import mdfem

ECS = "compartments.ecs"
BRINE = {
    "boundaries.x_min": {
        "type": "bath",
        "concentrations": {"Na": "150 mM", "Cl": "150 mM"},
    }
}
SHUT = {f"{ECS}.coupling": {"wall": 0, "default": "alpha"}}
THIN = {"regions.wall": "0.5 mm < x < 0.6 mm"}
LONG = pytest.mark.validation


def box(dimension, cells=10):
    return {
        "mesh": {
            "size": ["1 mm", "0.3 mm", "0.2 mm"][:dimension],
            "cells": [cells, 3, 2][:dimension],
        }
    }


def assert_holds(changes, behind=0.6):
    simulation = finished(saline(BRINE | {"time": euler(1e4, 20)} | changes))
    x, sodium = simulation.points[:, 0], simulation.values("Na_ecs_mM")
    assert sodium[x < 0.5 + 1e-9] == approx(150, rel=1e-6)
    assert sodium[x > behind - 1e-9] == approx(100, rel=1e-8)
    assert simulation.values("phi_ecs_mV") == approx(0, abs=1e-4)
    assert simulation.summary()["failed_steps"] == 0
    assert simulation.summary()["warnings"] == []


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize("end", [0.6, 0.8])
def test_a_wall_of_one_cell_or_several_holds(dimension, end):
    assert_holds(box(dimension) | SHUT | {"regions.wall": f"0.5 mm < x < {end} mm"})


@pytest.mark.parametrize(
    "wall",
    [
        pytest.param({f"{ECS}.tortuosity": {"wall": 1e7, "default": 1}}, marks=LONG),
        pytest.param(
            {f"{ECS}.coupling": "alpha * (1 - (0.5 mm < x < 0.6 mm))"}, marks=LONG
        ),
        pytest.param(
            {
                f"{ECS}.diffusion.{i}": {"wall": 0, "default": "4e-10 m^2/s"}
                for i in ("Na", "Cl")
            },
            marks=LONG,
        ),
        pytest.param(
            SHUT
            | {
                f"{ECS}.resistivity": {
                    "wall": "1e30 Pa s/m^2",
                    "default": "1e13 Pa s/m^2",
                }
            },
            marks=LONG,
        ),
    ],
)
def test_any_parameter_makes_a_wall(wall):
    assert_holds(box(1) | THIN | wall)


@pytest.mark.parametrize(
    "dimension", [1, pytest.param(2, marks=LONG), pytest.param(3, marks=LONG)]
)
def test_a_thin_layer_is_a_resistance_in_series_for_current(dimension):
    electrodes = {
        "x_min": {"type": "flux", "current": "2 A/m^2"},
        "x_max": {"type": "ground"},
    }
    layer = {
        f"{ECS}.coupling": {"wall": 0.25e-3, "default": 0.25},
        "boundaries": electrodes,
    }
    simulation = finished(saline(box(dimension) | THIN | layer))
    conductivity = 0.25 * F**2 / RT * 100 * (D_NA + D_CL)
    equivalent = np.interp(
        simulation.points[:, 0], [0, 0.5, 0.6, 1], [100.9, 100.4, 0.4, 0]
    )  # mm of tissue
    assert simulation.values("phi_ecs_mV") == approx(
        2 / conductivity * equivalent, abs=1e-3
    )


@LONG
def test_a_thin_layer_with_little_space_is_a_resistance_in_series_for_diffusion():
    baths = {
        "x_min": {"type": "bath", "concentrations": {"X": "4.4 mM"}},
        "x_max": {"type": "bath"},
    }
    changes = {
        "inert_fraction": {"wall": 0.99, "default": 0.75},
        "boundaries": baths,
        "time": euler(1e6, 20),
    }
    simulation = finished(tracer(box(1) | THIN | changes))
    expected = np.interp(simulation.points[:, 0], [0, 0.5, 0.6, 1], [4.4, 3.9, 1.4, 1])
    assert simulation.values("X_ecs_mM") == approx(expected, rel=1e-4)


@LONG
@pytest.mark.parametrize("dimension", [1, 3])
def test_a_thin_layer_is_a_resistance_in_series_for_flow(dimension):
    changes = {
        f"{ECS}.resistivity": {"wall": "91e12 Pa s/m^2", "default": "1e12 Pa s/m^2"},
        "boundaries": {
            "x_min": {"type": "bath", "pressure": "10 kPa"},
            "x_max": {"type": "bath"},
        },
    }
    simulation = finished(tracer(box(dimension) | THIN | changes))
    expected = np.interp(simulation.points[:, 0], [0, 0.5, 0.6, 1], [1e4, 9500, 400, 0])
    assert simulation.values("p_ecs_Pa") == approx(expected, abs=0.1)
    assert simulation.values("u_ecs_um_per_s") - [1, 0, 0] == approx(0, abs=1e-4)


def test_a_current_that_a_wall_cuts_off_from_the_ground_is_refused():
    electrodes = {
        "x_min": {"type": "flux", "current": "2 A/m^2"},
        "x_max": {"type": "ground"},
    }
    with pytest.raises(mdfem.InputError, match="net current"):
        mdfem.Simulation(saline(box(1) | THIN | SHUT | {"boundaries": electrodes}))


def test_a_wall_that_opens_in_time_is_refused_with_the_cure():
    opening = {f"{ECS}.coupling": {"wall": "alpha * (t > 5 s)", "default": "alpha"}}
    with pytest.raises(mdfem.InputError, match=r"opens or closes in time.*1e-6"):
        mdfem.Simulation(saline(box(1) | THIN | opening))


@pytest.mark.parametrize(("thickness", "leaks"), [(0.1, True), (0.16, False)])
def test_a_slanting_wall_holds_or_is_warned_of(thickness, leaks):
    changes = {
        "mesh": {"size": ["1 mm"] * 2, "cells": [12, 12]},
        "regions.wall": f"abs(x + 0.4 * y - 0.7 mm) < {thickness / 2} mm",
        "time": euler(1e3, 5),
    }
    simulation = finished(saline(BRINE | SHUT | changes))
    behind = simulation.values("Na_ecs_mM")[simulation.points[:, 0] > 0.9]
    assert (behind.max() > 100 + 1e-6) == leaks
    assert (
        any("leaks through" in warning for warning in simulation.summary()["warnings"])
        == leaks
    )
