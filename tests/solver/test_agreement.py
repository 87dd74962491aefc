"""All ways to solve give one answer. Each of 30 steps may err by the tolerance."""

import os
import sys
from functools import cache

import numpy as np
import pytest
from solver import agreement
from support import ROOT, finish, start

AGREEMENT = 30 * 1e-8

serial = cache(agreement.last_state)


QUICK = ["1D", "2D", "3D"]
FLIPPED = "flips, a wall and an empty bath"
LONG = ["flips and a wall", "obtuse tetrahedra", "obtuse flow", "a wall in 3D"]


@pytest.mark.parametrize(
    "name",
    [
        *QUICK,
        *(
            pytest.param(name, marks=pytest.mark.validation)
            for name in ["flow", FLIPPED, *LONG]
        ),
    ],
)
def test_the_tuned_solver_agrees_with_the_textbook(name):
    tuned, textbook = (
        serial(name),
        agreement.last_state(name, {"solver.method": "textbook"}),
    )
    assert np.ptp(tuned, axis=1).max() > 1, "the wave has not started"
    print(np.abs(tuned - textbook).max())
    assert np.abs(tuned - textbook).max() < AGREEMENT


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("1D", {"solver.method": "iterative"}),
        ("2D", {"solver.method": "direct"}),
        ("flow", {"solver.petsc.mode_pc_type": "gamg"}),
    ],
)
def test_other_linear_solvers_agree(name, changes):
    assert np.abs(agreement.last_state(name, changes) - serial(name)).max() < AGREEMENT


@pytest.mark.parametrize("ranks", [2, pytest.param(3, marks=pytest.mark.validation)])
@pytest.mark.parametrize(
    "names",
    [
        [*QUICK, "flow", "adaptive", FLIPPED],
        pytest.param(LONG, marks=pytest.mark.validation),
    ],
    ids=["quick", "long"],
)
def test_any_number_of_ranks_agrees(names, ranks, tmp_path):
    command = [sys.executable, agreement.__file__, tmp_path / "states.npz", *names]
    done = finish(
        start(command, ranks, env={"PYTHONPATH": f"{ROOT / 'tests'}{os.pathsep}{ROOT}"})
    )
    assert done.returncode == 0, done.stderr
    for name, state in np.load(tmp_path / "states.npz").items():
        print(name, np.abs(state - serial(name)).max())
        assert np.abs(state - serial(name)).max() < AGREEMENT, name
