"""FGMRES on (I + M N) y = M b. M inverts each node's block, and N is the rest of K.

In this form a residual is an error of the potentials, whatever the step and the mesh.
The preconditioner solves a scalar problem for each mode that reaches far, between two
sweeps of block Jacobi. None of it needs a symmetric K.
"""

from collections.abc import Sequence

import numpy as np

from mdfem.codegen.graph import Scalar
from mdfem.codegen.kernels import Kernel
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import GaugeGraphs, Gauges
from mdfem.solver.linear.base import WITHIN_ITERATE, LinearKernels, LinearSolver
from mdfem.solver.linear.modes import ModeKernels, Modes
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, Shell, as_vector, function_matrix
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

RESTART = 20
MOST_ITERATIONS = 60
STRUGGLE = 7  # iterations, above which the modes are looked at again at once


class IterativeKernels(LinearKernels):
    """From a `vector` y and `neighbours` N y, `multiply` gives y + M N y in `out`.

    `sweep` gives y - M N y.
    """

    def __init__(
        self, discrete: Discrete, block: NodalBlock, gauges: GaugeGraphs
    ) -> None:
        super().__init__(discrete, block)
        program = discrete.program
        self._inverse = block.potentials
        self.vector = program.buffer("vector", block.size)
        self.neighbours = program.buffer("neighbours", block.size)
        self.out = program.buffer("out", block.size)

        losses = [row / discrete.volume for row in self.neighbours.rows]
        pairs = list(zip(self.vector.rows, self._inverse.solve(losses), strict=True))
        product = [y + answer for y, answer in pairs]
        swept = [y - answer for y, answer in pairs]
        self.multiply = program.add(
            Kernel("multiply", {self.out: product}, reuses=WITHIN_ITERATE)
        )
        self.sweep = program.add(
            Kernel("sweep", {self.out: swept}, reuses=WITHIN_ITERATE)
        )
        self.modes = ModeKernels(discrete, block, gauges, self.vector, self.neighbours)

    def right_side(self, b: Sequence[Scalar]) -> list[Scalar]:
        return self._inverse.solve(b)

    def solver(
        self, state: State, stiffness: Stiffness, gauges: Gauges, options: Options
    ) -> LinearSolver:
        return Iterative(self, state, stiffness, gauges, options)


class Iterative(LinearSolver):
    def __init__(
        self,
        kernels: IterativeKernels,
        state: State,
        stiffness: Stiffness,
        gauges: Gauges,
        options: Options,
    ) -> None:
        self._kernels = kernels
        self._stiffness = stiffness
        self._stride = state.nodes.stride
        self._workspace = workspace = state.workspace
        self._neighbours = workspace[kernels.neighbours]
        self.modes = Modes(kernels.modes, state, stiffness, gauges, options)
        self._modes_are_current = False

        comm = state.nodes.comm
        self._right = options.keep(as_vector(workspace[kernels.right], comm))
        self._solution = options.keep(as_vector(workspace[kernels.solution], comm))
        ksp = self.ksp = options.keep(PETSc.KSP().create(comm))
        ksp.setOptionsPrefix(options.prefix)
        ksp.setOperators(options.keep(function_matrix(self._right, self._multiply)))
        ksp.setType("fgmres")
        ksp.setGMRESRestart(RESTART)
        ksp.setTolerances(atol=0.0, max_it=MOST_ITERATIONS)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Shell(self._precondition))
        ksp.setFromOptions()

    def begin_step(self) -> None:
        self.iterations = 0
        self._modes_are_current = False

    def update(self) -> None:
        if not self._modes_are_current:
            self.modes.update(struggling=self.ksp.getIterationNumber() > STRUGGLE)
        self._modes_are_current = True

    def solve(self, size: float, error: float) -> None:
        if not 0 < size < np.inf:
            solution = self._workspace.own(self._kernels.solution)
            solution[:] = 0.0 if size == 0 else np.nan
            return
        self.ksp.setTolerances(rtol=min(0.1, error / size))
        self._right.array_w  # noqa: B018  (tells PETSc that the values have changed)
        self.ksp.solve(self._right, self._solution)
        self.iterations += self.ksp.getIterationNumber()

    def _multiply(self, vector: PETSc.Vec, out: PETSc.Vec) -> None:
        kernels = self._kernels
        y = vector.array_r.reshape(-1, self._stride)
        self._stiffness.multiply(y, self._neighbours, off_diagonal=True)
        stand_ins = {kernels.vector: y, kernels.out: out.array_w}
        self._workspace.run(kernels.multiply, stand_ins)

    def _precondition(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        """The residual is itself the first sweep, and leaves -N y unbalanced."""
        kernels = self._kernels
        y = residual.array_r.reshape(-1, self._stride)
        self._stiffness.multiply(y, self._neighbours, off_diagonal=True)
        if self.modes.active:
            corrected = self.modes.corrected(y)
            self._stiffness.multiply(corrected, self._neighbours, off_diagonal=True)
        stand_ins = {kernels.vector: y, kernels.out: out.array_w}
        self._workspace.run(kernels.sweep, stand_ins)
