"""LU of the assembled matrix. On a line it is block tridiagonal; nothing is faster."""

from collections.abc import Sequence

import numpy as np

from mdfem.codegen.graph import Scalar
from mdfem.codegen.kernels import Kernel
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.linear.base import WITHIN_ITERATE, LinearKernels, LinearSolver
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, assembled
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness


class DirectKernels(LinearKernels):
    """`blocks` gets a row for each of the `pairs` in a node's block of volume C + K."""

    def __init__(self, discrete: Discrete, block: NodalBlock) -> None:
        super().__init__(discrete, block)
        self._volume = discrete.volume
        self.pairs = [(a, b) for a, row in enumerate(block.whole) for b in row]
        entries = [self._volume * block.whole[a][b] for a, b in self.pairs]
        self.blocks = discrete.program.buffer("blocks", len(entries))
        self.find_blocks = discrete.program.add(
            Kernel("blocks", {self.blocks: entries}, reuses=WITHIN_ITERATE)
        )

    def right_side(self, b: Sequence[Scalar]) -> list[Scalar]:
        return [self._volume * entry for entry in b]

    def solver(
        self, state: State, stiffness: Stiffness, gauges: Gauges, options: Options
    ) -> LinearSolver:
        return Direct(self, state, stiffness, gauges, options)


class Direct(LinearSolver):
    def __init__(
        self,
        kernels: DirectKernels,
        state: State,
        stiffness: Stiffness,
        gauges: Gauges,
        options: Options,
    ) -> None:
        grid = state.nodes
        assert isinstance(grid, Grid)
        self._kernels = kernels
        self._workspace = state.workspace
        self._networks = stiffness.networks
        self._shape = grid.count, stiffness.size
        self._matrix = options.keep(self._lay_out(grid, stiffness.size))
        self._right, self._solution = map(options.keep, self._matrix.createVecs())

        # Doubling a diagonal entry removes a null vector, and still solves a system
        # that is consistent.
        self._pins = []
        for floating in gauges.floating:
            a = min(floating.gauge.direction)
            self._pins.append((kernels.pairs.index((a, a)), floating.references))

        options.default("ksp_type", "preonly")
        options.default("pc_type", "lu")
        if grid.dimension > 1 or grid.comm.size > 1:
            options.default("pc_factor_mat_solver_type", "mumps")
        else:
            options.default("pc_factor_mat_ordering_type", "rcm")
        # Entries scale with the cells' volume in m^3.
        options.default("pc_factor_zeropivot", 0)
        self.ksp = options.keep(PETSc.KSP().create(grid.comm))
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setOperators(self._matrix)
        self.ksp.setFromOptions()

    def _lay_out(self, grid: Grid, size: int) -> PETSc.Mat:
        """The matrix. Its values are the nodes' blocks, then those of the edges."""
        pairs = self._kernels.pairs
        own = size * grid.numbering[: grid.count]
        rows = [own + a for a, _ in pairs]
        columns = [own + b for _, b in pairs]
        lengths = [len(pairs) * grid.count]
        for network in self._networks:
            i, j = size * grid.numbering[network.ends.T]
            for a, b in network.entries:
                rows += [i + a, j + a]
                columns += [j + b, i + b]
            lengths.append(2 * len(network.entries) * len(i))

        self._values = np.empty(sum(lengths))
        blocks, *of_networks = np.split(self._values, np.cumsum(lengths)[:-1])
        self._blocks = blocks.reshape(len(pairs), grid.count)
        self._edges: list[Array] = []  # (entry, end, edge)
        for network, values in zip(self._networks, of_networks, strict=True):
            shape = len(network.entries), 2, len(network.ends)
            self._edges.append(values.reshape(shape))
        return assembled(
            np.concatenate(rows), np.concatenate(columns), size * grid.count, grid.comm
        )

    def begin_step(self) -> None:
        self.iterations = 0
        for network, values in zip(self._networks, self._edges, strict=True):
            values[:] = -network.weights.T[list(network.entries.values()), None]

    def update(self) -> None:
        self._workspace.run(self._kernels.find_blocks)
        self._blocks[:] = self._workspace.own(self._kernels.blocks)
        for entry, references in self._pins:
            self._blocks[entry, references] *= 2
        self._matrix.setValuesCOO(self._values)

    def solve(self, size: float, error: float) -> None:
        own, kernels = self._workspace.own, self._kernels
        self._right.array_w.reshape(self._shape)[:] = own(kernels.right).T
        self.ksp.solve(self._right, self._solution)
        self.iterations += 1
        own(kernels.solution)[:] = self._solution.array_r.reshape(self._shape).T
