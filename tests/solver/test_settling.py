"""Steps that are long against diffusion across a cell, next to an empty bath."""

import pytest
from equations.test_empty_baths import assert_straight, between
from equations.test_walls import BRINE, THIN, box
from equations.tissues import euler, finished, saline
from pytest import approx


def test_the_adaptive_scheme_needs_no_more_steps_on_a_fine_mesh():
    simulation = between(
        "100 mM", "0 mM", {"mesh.cells": [300], "time.scheme": "adaptive"}
    )
    assert_straight(simulation, 100, 0, within=1e-4)
    assert simulation.summary()["steps"] < 500


@pytest.mark.parametrize("cells", [50, 200])
def test_a_few_long_steps_reach_the_straight_line(cells):
    simulation = between(
        "100 mM", "0 mM", {"mesh.cells": [cells], "time": euler(1e4, 8)}
    )
    assert_straight(simulation, 100, 0, within=1e-3)


@pytest.mark.validation
def test_a_layer_that_conducts_next_to_nothing_runs_in_2d():
    wall = {
        "compartments.ecs.tortuosity": {"wall": 1e5, "default": 1},
        "time": euler(1e4, 20),
    }
    simulation = finished(saline(box(2) | THIN | BRINE | wall))
    assert simulation.values("Na_ecs_mM")[simulation.points[:, 0] > 0.59] == approx(
        100, rel=1e-6
    )
