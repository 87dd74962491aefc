"""What a user of DOLFINx does with `Simulation.forms`, on any number of ranks."""

from importlib import import_module

import numpy as np
import pytest

from mdfem.runtime import MPI, dolfinx

fem = dolfinx.fem
import_module("dolfinx.fem.petsc")

COLUMNS = {"G": "G_J_per_m3", "I_bulk": "I_bulk_W_per_m3", "I_mem": "I_mem_W_per_m3"}


def integral(form):
    compiled = fem.form(form)
    return compiled.mesh.comm.allreduce(fem.assemble_scalar(compiled))


def mean(forms, form):
    return integral(form) / integral(1 * forms.dx)


def residual_norm(forms):
    vector = fem.assemble_vector(fem.form(forms.F))
    vector.scatter_reverse(dolfinx.la.InsertMode.add)
    return dolfinx.la.norm(vector)


def largest(values):
    return MPI.COMM_WORLD.allreduce(np.abs(values).max(initial=0), MPI.MAX)


def assert_functionals_are_the_budget(simulation):
    forms, budget = simulation.forms(), simulation.budget()
    for name, column in COLUMNS.items():
        assert budget[column] != 0
        found = mean(forms, getattr(forms, name))
        assert found == pytest.approx(budget[column], rel=1e-8, abs=0), name


def assert_the_step_is_a_root(simulation):
    """Take a step, which must remove nearly all the residual of the state before."""
    forms = simulation.forms()
    before = forms.u.x.array.copy()
    simulation.step()
    after = residual_norm(forms)
    forms.u.x.array[:] = before
    assert after < 1e-5 * residual_norm(forms)


def assert_dolfinx_finds_the_step(simulation):
    """Take a step, then have DOLFINx solve it again from the state before."""
    forms = simulation.forms()
    before = forms.u.x.array.copy()
    simulation.step()
    tuned = forms.u.x.array.copy()
    forms.u.x.array[:] = before
    problem = fem.petsc.NonlinearProblem(
        forms.F,
        forms.u,
        J=forms.J,
        bcs=forms.bcs,
        petsc_options_prefix="again_",
        petsc_options={
            "snes_linesearch_type": "basic",
            "snes_rtol": 1e-12,
            "snes_stol": 1e-11,
            "snes_error_if_not_converged": True,
            "ksp_type": "preonly",
            "pc_type": "lu",
            "pc_factor_mat_solver_type": "mumps",
        },
    )
    problem.solve()
    assert largest(tuned - before) > 1e-5
    assert largest(forms.u.x.array - tuned) < 1e-7
