"""Newton's method with a further residual, which may join any unknowns at any nodes.

With the model's Jacobian J and the added one E, GMRES solves
(I + J^-1 E) update = J^-1 residual. Each of its iterations is one tuned linear solve,
and its residual is an error of the unknowns, however the rows are scaled.
"""

from collections.abc import Sequence
from typing import Protocol

from mdfem.codegen.kernels import Kernel
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.scheme.step_values import StepValues
from mdfem.solver.discrete import Discrete
from mdfem.solver.linear.base import WITHIN_ITERATE, LinearKernels, LinearSolver
from mdfem.solver.newton import Newton, NewtonKernels
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, function_matrix
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

OUTER_ACCURACY = 1e-3  # relative, of GMRES
INNER_ACCURACY = 1e-5  # of the tuned solves within it
MOST_ITERATIONS = 200  # of GMRES
RESTART = 50
# Of Newton's method. They take the place of those that improve the guess node by node.
FURTHER_ITERATIONS = 15


class AddedResidual(Protocol):
    """Arrays are (row, this rank's node), in the units of `System.equations`."""

    def begin(self, step: StepValues) -> None:
        """A solve of this step is about to start."""

    def residual(self, x: Array) -> Array:
        """What each row loses, for each unit of volume."""

    def apply(self, x: Array, dx: Array) -> Array:
        """The derivative along `dx`, at the `x` of the latest `residual`."""


class AddedKernels(NewtonKernels):
    def __init__(
        self, discrete: Discrete, block: NodalBlock, linear: LinearKernels
    ) -> None:
        program = discrete.program
        rows = discrete.buffers.x.labels
        self.added = program.buffer("added", rows)
        super().__init__(discrete, block, linear, self.added.rows)

        self.right = program.buffer("right", rows)
        stores, size = self.condensed(self.right.rows)
        self.condense = program.add(
            Kernel("condense", stores, maxima=[size], reuses=WITHIN_ITERATE)
        )
        self.expand_fully = program.add(
            Kernel("expand fully", {self.update: self.expanded}, reuses=WITHIN_ITERATE)
        )
        limited = block.limited(self.update.rows)
        self.limit = program.add(
            Kernel("limit", {self.update: limited}, reuses=WITHIN_ITERATE)
        )


class NewtonWithAdded(Newton):
    _kernels: AddedKernels

    def __init__(
        self,
        kernels: AddedKernels,
        state: State,
        stiffness: Stiffness,
        linear: LinearSolver,
        options: Options,
        residuals: Sequence[AddedResidual],
    ) -> None:
        super().__init__(kernels, state, stiffness, linear, options)
        self._residuals = residuals
        self._iterate = state.own_x.copy()  # at which they were last evaluated
        self.snes.setTolerances(max_it=options.max_iterations + FURTHER_ITERATIONS)
        self._right = options.keep(self._x.duplicate())
        self._right.zeroEntries()
        ksp = self._ksp = options.keep(PETSc.KSP().create(state.nodes.comm))
        ksp.setOptionsPrefix(options.prefix + "term_")
        ksp.setOperators(options.keep(function_matrix(self._x, self._multiply)))
        ksp.setType("gmres")
        ksp.setGMRESRestart(RESTART)
        ksp.setTolerances(rtol=OUTER_ACCURACY, atol=0.0, max_it=MOST_ITERATIONS)
        ksp.getPC().setType("none")
        ksp.setFromOptions()

    def _improve_guess(self) -> None:
        """Within a node, nothing is known of how the added residual answers."""

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        self._iterate = self._own(x).copy()
        added = self._state.workspace.own(self._kernels.added)
        added[:] = sum(each.residual(self._iterate) for each in self._residuals)
        super()._residual(snes, x, residual)

    def _find_update(self, _: PETSc.Vec, update: PETSc.Vec) -> None:
        self._solve_condensed(self._size, self._right)
        self._ksp.solve(self._right, update)
        if self._ksp.getIterationNumber() == 0:  # it is 0, or is not finite
            self._right.copy(update)
        kernels = self._kernels
        self._state.workspace.run(kernels.limit, {kernels.update: update.array})

    def _multiply(self, vector: PETSc.Vec, product: PETSc.Vec) -> None:
        state = self._state
        change = self._own(vector)
        right = state.workspace.own(self._kernels.right)
        right[:] = sum(each.apply(self._iterate, change) for each in self._residuals)
        size = state.nodes.largest(state.workspace.run(self._kernels.condense))
        product.zeroEntries()
        self._solve_condensed(size, product)
        product.axpy(1.0, vector)

    def _solve_condensed(self, size: float, solution: PETSc.Vec) -> None:
        self.linear.solve(size, INNER_ACCURACY * size)
        kernels = self._kernels
        stand_in = {kernels.update: solution.array}
        self._state.workspace.run(kernels.expand_fully, stand_in)

    def _own(self, vector: PETSc.Vec) -> Array:
        nodes = self._state.nodes
        return vector.array_r.reshape(-1, nodes.stride)[:, : nodes.count]
