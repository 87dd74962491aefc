"""The same step in the textbook way: the weak form, assembled cell by cell, and LU.

It is slow. It shares only the laws with the tuned solver, which makes it a check on
all the rest.
"""

from functools import cached_property
from importlib import import_module

import numpy as np
import ufl

from mdfem.cache import form_options
from mdfem.forms import weak_form
from mdfem.forms.binding import Binding
from mdfem.forms.medium import Medium
from mdfem.forms.parts import StencilTransport
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc, dolfinx, fem
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import System
from mdfem.solver.petsc import Options, assembled, reason_of

import_module("dolfinx.fem.petsc")

LONGEST_UPDATE = 2.0  # of a logarithm or a potential over RT/F
# A face next to an empty bath needs these; the tuned solver takes them node by node.
DAMPED_ITERATIONS = 40


class Textbook:
    """It compiles its forms at the first step."""

    def __init__(
        self, system: System, grid: Grid, medium: Medium, options: Options
    ) -> None:
        self._system, self._grid = system, grid
        self._medium, self._options = medium, options
        self._problem: _Problem | None = None
        self.iterations = 0

    def solve(self, step: StepValues, start: Array) -> tuple[Array, str | None]:
        """The unknowns after a step, and why the solve failed, if it did."""
        if self._problem is None:
            on = Binding(self._system, self._grid, self._medium, step)
            self._problem = _Problem(on, step, self._options)
        solution = self._problem.solve(step, start)
        self.iterations = self._problem.snes.getIterationNumber()
        return solution, reason_of(self._problem.snes)


class _Problem:
    """DOLFINx's own problem, with a matrix for transport that is not by cells."""

    def __init__(self, on: Binding, step: StepValues, options: Options) -> None:
        self._on, self._options = on, options
        state, grid = on.state, on.grid
        self._stencil = StencilTransport(on, step)
        form = weak_form.balances(on)
        form += weak_form.transport(on, self._stencil.in_cells, state.tests)
        self._pinned = fem.Function(state.space)
        self._is_pinned = state.is_pinned(step.pins).ravel()

        direct = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        if grid.dimension == 1 and grid.comm.size == 1:
            direct = {
                "pc_factor_mat_ordering_type": "natural",
                "pc_factor_zeropivot": 0,
            }
        with form_options(grid.comm.rank == 0) as jit:
            self._problem = dolfinx.fem.petsc.NonlinearProblem(
                form,
                state.u,
                J=ufl.derivative(form, state.u),
                bcs=[state.condition(step.pins, self._pinned)],
                petsc_options_prefix=options.prefix + "textbook_",
                petsc_options={
                    "snes_linesearch_type": "basic",
                    "ksp_type": "preonly",
                    "pc_type": "lu",
                    **direct,
                },
                jit_options=jit,
            )
        snes = self.snes = self._problem.solver
        snes.setTolerances(max_it=options.max_iterations + DAMPED_ITERATIONS)
        snes.setConvergenceTest(self._converged)
        snes.setLineSearchPreCheck(_damp)
        if self._stencil.by_parts:
            vector, self._own_residual = snes.getFunction()
            _, _, self._own_jacobian = snes.getJacobian()
            self._stiffness = options.keep(self._problem.A.duplicate())
            self._sum = options.keep(self._problem.A.duplicate())
            snes.setFunction(self._residual, vector)

    def solve(self, step: StepValues, start: Array) -> Array:
        state = self._on.state
        self._on.coefficients.update(step)
        state.write(state.u, start)
        state.write(self._pinned, start)
        if self._stencil.by_parts:
            self._assemble_parts(step)
        self._problem.solve()
        return state.read(state.u.x.array)

    @cached_property
    def _numbers(self) -> Array:
        """PETSc's number for each entry of the unknowns' nodal rows, end to end."""
        state, grid = self._on.state, self._on.grid
        first, _ = state.space.dofmap.index_map.local_range
        rows = first + state.dofs.astype(np.int64)
        return np.concatenate([grid.with_ghosts(row) for row in rows])

    def _assemble_parts(self, step: StepValues) -> None:
        """Transport is linear within a step, so one matrix serves both callbacks."""
        entries = self._stencil.matrix(step)
        is_free = ~self._is_pinned[entries.row]
        rows = self._numbers[entries.row[is_free]]
        columns = self._numbers[entries.col[is_free]]
        size, _ = self._problem.A.getLocalSize()
        self._stiffness.destroy()
        self._sum.destroy()
        self._stiffness = assembled(rows, columns, size, self._on.grid.comm)
        self._stiffness.setValuesCOO(entries.data[is_free] / self._on.cubic_metres)
        self._sum = self._stiffness.copy()
        self.snes.setJacobian(self._jacobian, self._sum, self._sum)

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        function, arguments, keywords = self._own_residual
        function(snes, x, f, *arguments, **keywords)
        self._stiffness.multAdd(x, f, f)

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat
    ) -> None:
        function, arguments, keywords = self._own_jacobian
        function(snes, x, self._problem.A, self._problem.A, *arguments, **keywords)
        matrix.zeroEntries()
        matrix.axpy(1.0, self._problem.A)
        matrix.axpy(1.0, self._stiffness)

    def _converged(self, snes: PETSc.SNES, iteration: int, _: object) -> int:
        """With exact solves, Newton's method leaves the square of its last update."""
        reasons = PETSc.SNES.ConvergedReason
        if iteration == 0:
            return reasons.ITERATING
        update = snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY)
        if update**2 < self._options.tolerance / 10:
            return reasons.CONVERGED_SNORM_RELATIVE
        return reasons.ITERATING


def _damp(_: PETSc.Vec, update: PETSc.Vec) -> bool:
    """Shorten an update that would overshoot in an exponential."""
    size = update.norm(PETSc.NormType.INFINITY)
    if size > LONGEST_UPDATE:
        update.scale(LONGEST_UPDATE / size)
    return size > LONGEST_UPDATE
