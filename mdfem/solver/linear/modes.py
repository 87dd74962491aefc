"""Scalar solves for the changes of the potentials that block Jacobi cannot carry far.

A mode is a scalar field times a nodal shape z, and has the matrix z^T (volume C + K) z.
Shapes are orthogonal within each node, so that the modes' answers simply add up.
"""

import numpy as np

from mdfem.codegen.calculus import dot
from mdfem.codegen.kernels import Buffer, Kernel
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Direction
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import GaugeGraphs, Gauges
from mdfem.solver.linear.elliptic import Elliptic
from mdfem.solver.linear.long_shapes import LongShapes
from mdfem.solver.linear.shapes import Mode, Rank, Shapes, ShortShapes
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

DRIFT = 0.3  # a mode's matrix is renewed once a diagonal entry is off by this share
SURVEY = 4  # steps between looks at the drift, unless the Krylov method struggles
REVIEW = 16  # steps after which every mode without a solve is looked at again
FEW_POTENTIALS = 10  # kernels find the shapes of these; graphs grow with their cube


class ModeKernels:
    """`restrict` takes `neighbours` to the modes' `rights`.

    `prolong` takes `vector`, less the modes' `solutions`, to `corrected`. Single ions
    are rarely stiff, so both come in two lengths: for the `wide` modes, and for all.
    """

    def __init__(
        self,
        discrete: Discrete,
        block: NodalBlock,
        gauges: GaugeGraphs,
        vector: Buffer,
        neighbours: Buffer,
    ) -> None:
        modes = [_mode(z, discrete, gauges) for z in discrete.system.modes]
        self.modes = sorted(modes, key=lambda mode: mode.rank)
        self.wide = sum(mode.rank != Rank.ION for mode in modes)
        counts = sorted({self.wide, len(modes)})
        self.shapes: Shapes
        if block.size <= FEW_POTENTIALS:
            self.shapes = ShortShapes(discrete, block, self.modes, counts)
        else:
            self.shapes = LongShapes(discrete, block, self.modes)

        program = discrete.program
        self.vector = vector
        self.rights = program.buffer("mode rights", len(modes))
        self.solutions = program.buffer("mode solutions", len(modes))
        self.corrected = program.buffer("corrected", block.size)
        self.restrict: dict[int, Kernel] = {}
        self.prolong: dict[int, Kernel] = {}
        for count in counts:
            shapes = self.shapes.entries[:count]
            rights = [dot(shape, neighbours.rows) for shape in shapes]
            corrected = list(vector.rows)
            for shape, solution in zip(shapes, self.solutions.rows, strict=False):
                for a, entry in shape.items():
                    corrected[a] -= entry * solution
            rare = count > self.wide
            self.restrict[count] = program.add(
                Kernel("restrict", {self.rights: rights}, rare=rare)
            )
            self.prolong[count] = program.add(
                Kernel("prolong", {self.corrected: corrected}, rare=rare)
            )


def _mode(direction: Direction, discrete: Discrete, gauges: GaugeGraphs) -> Mode:
    if direction in gauges.directions:
        return Mode(Rank.GAUGE, direction, gauge=gauges.directions.index(direction))
    equation = discrete.system.equations[min(direction)]
    if len(direction) == 1 and equation.conserved is not None:
        return Mode(Rank.ION, direction)
    return Mode(Rank.CELLS, direction)


class Modes:
    """On one mesh. Only the `active` ones get a solve."""

    def __init__(
        self,
        kernels: ModeKernels,
        state: State,
        stiffness: Stiffness,
        gauges: Gauges,
        options: Options,
    ) -> None:
        grid, workspace = state.nodes, state.workspace
        assert isinstance(grid, Grid)
        self._kernels = kernels
        self._grid = grid
        self._workspace = workspace
        self._solvers = []
        for index, mode in enumerate(kernels.modes):
            pins = np.empty(0, dtype=int)
            if mode.gauge is not None:
                pins = gauges.floating[mode.gauge].references
            right = workspace.own(kernels.rights)[index]
            solution = workspace.own(kernels.solutions)[index]
            self._solvers.append(
                Elliptic(grid, stiffness.networks, pins, options, right, solution)
            )
        self.active: list[int] = []
        self._count = kernels.wide  # of the first modes, among which are the active
        self._steps = 0

    def update(self, struggling: bool) -> None:
        """Choose the modes that need a solve, and renew matrices that have drifted."""
        steps = self._steps
        self._steps += 1
        if not struggling and steps % SURVEY:
            return
        kernels, workspace = self._kernels, self._workspace
        shapes = kernels.shapes
        before = self.active
        count = self._count
        workspace.run(shapes.read_blocks)
        if struggling or steps % REVIEW == 0:
            count = len(kernels.modes)
            shapes.renew(workspace, [i for i in range(count) if i not in before])

        survey = self._grid.gathered(shapes.survey(workspace, count))
        is_stiff, drifts = survey.max(axis=0)
        self.active = np.flatnonzero(is_stiff).tolist()
        drifted = [i for i in self.active if drifts[i] > DRIFT or i not in before]
        if shapes.renew(workspace, drifted):
            shapes.survey(workspace, count)
        for index in drifted:
            self._renew_matrix(index)

        for index in {*before} - {*self.active}:
            workspace[kernels.solutions][index] = 0.0
        has_ions = max(self.active, default=-1) >= kernels.wide
        self._count = len(kernels.modes) if has_ions else kernels.wide

    def corrected(self, vector: Array) -> Array:
        """A vector, plus each active mode's answer to what it leaves unbalanced."""
        kernels, workspace = self._kernels, self._workspace
        workspace.run(kernels.restrict[self._count])
        for index in self.active:
            self._solvers[index].solve()
        workspace.run(kernels.prolong[self._count], {kernels.vector: vector})
        return workspace[kernels.corrected]

    def _renew_matrix(self, index: int) -> None:
        shapes, workspace = self._kernels.shapes, self._workspace
        diagonal = workspace[shapes.diagonals][index]
        if not np.isfinite(
            self._grid.sum(diagonal)
        ):  # Newton's method is about to fail
            self.active.remove(index)
            self._steps = 0
            return
        workspace[shapes.diagonals_in_use][index] = diagonal
        capacity = workspace[shapes.capacities][index]
        self._solvers[index].renew(capacity, self._shape(index))

    def _shape(self, index: int) -> dict[int, Array]:
        """A shape's entries at this rank's nodes and ghosts."""
        shapes = self._kernels.shapes
        rows = self._workspace[shapes.varying[index]].copy()
        if len(rows):
            self._grid.fill_ghosts(rows)
        shape = {}
        for a, entry in shapes.entries[index].items():
            if entry.op == "number":
                shape[a] = np.broadcast_to(entry.payload, self._grid.stride)
            else:
                _, row = entry.payload
                shape[a] = rows[row]
        return shape
