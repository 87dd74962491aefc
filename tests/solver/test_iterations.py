"""Iteration counts, which unlike times do not depend on the machine."""

import random

import pytest
from equations.passive import passive_tissue, write_distorted_mesh
from support import SMALL

import mdfem


def krylov_per_newton(case):
    simulation = mdfem.Simulation(case)
    simulation.advance()
    summary = simulation.summary()
    assert summary["failed_steps"] == 0
    return summary["krylov_iterations"] / summary["newton_iterations"]


def test_krylov_iterations_stay_level_as_the_mesh_is_refined():
    """Block Jacobi alone would need eight times as many on the finer mesh."""
    changes = SMALL | {"mesh.size": ["0.2 mm"] * 2, "time.end": "0.3 s"}
    coarse, fine = (
        krylov_per_newton(mdfem.load_case("mori2015", changes | {"mesh.cells": [n, n]}))
        for n in (10, 80)
    )
    assert fine < 2 * coarse
    assert fine < 6


@pytest.mark.parametrize("seed", [0, 2, 5, 365])
def test_strong_flow_on_obtuse_cells_does_not_stall_the_krylov_method(seed, tmp_path):
    mesh = write_distorted_mesh(tmp_path / "distorted.vtu")
    case = passive_tissue(
        mesh, 2, random.Random(seed).uniform, True, {"solver.method": "iterative"}
    )
    assert krylov_per_newton(case) < 30  # half of what it may take


def test_petsc_options_reach_the_solver_and_unused_ones_are_reported(capfd):
    options = {"snes_monitor": True, "ksp_converged_reason": True, "ksp_typo": 1}
    simulation = mdfem.Simulation(
        mdfem.load_case("mori2015", SMALL | {"solver.petsc": options})
    )
    simulation.step()
    printed = capfd.readouterr().out
    assert "SNES Function norm" in printed
    assert "Linear" in printed
    assert simulation.summary()["warnings"] == [
        "solver.petsc.ksp_typo: PETSc did not use this option"
    ]


def test_a_change_of_values_or_of_the_mesh_compiles_nothing_new(monkeypatch):
    mdfem.Simulation(mdfem.load_case("mori2015", SMALL))
    monkeypatch.setenv("CC", "false")
    changes = {
        "mesh.cells": 33,
        "temperature": "300 K",
        "compartments.ecs.concentrations.Cl": "90 mM",
        "compartments.neuron.mechanisms.NaP.gates.m.steady": (
            "1 / (1 + exp(-(0.15 * vm/mV + 5.9)))"
        ),
    }
    assert mdfem.Simulation(
        mdfem.load_case("mori2015", SMALL | changes)
    ).step() == pytest.approx(0.01)
