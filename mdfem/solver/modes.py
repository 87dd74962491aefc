"""Scalar elliptic solves for the changes of the potentials that block Jacobi cannot carry far enough."""

import numpy as np

from mdfem.codegen.calculus import dot
from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Variation
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Direction
from mdfem.solver.discrete import Discrete
from mdfem.solver.elliptic import Elliptic
from mdfem.solver.gauges import Gauges
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options
from mdfem.solver.shapes import LongShapes, Rank, Shapes
from mdfem.solver.transport import Transport

DRIFT = 0.3  # a mode's matrix is renewed once a diagonal entry is off by this share
SURVEY = 4  # steps between looks at the drift, unless the Krylov method struggles
REVIEW = 16  # steps after which every mode without a solve is looked at again
FEW_POTENTIALS = (
    10  # up to which kernels find the shapes; their graphs grow with the cube of this
)


class Modes:
    """A mode is a scalar field times a nodal shape z, and has the matrix z^T (volume C + K) z.

    Shapes are orthogonal within each node, so that the modes' answers simply add up.
    """

    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        block: NodalBlock,
        gauges: Gauges,
        options: Options,
    ) -> None:
        grid, program = discrete.nodes, discrete.program
        assert isinstance(grid, Grid)
        self._grid, self._program = grid, program

        def rank(z: Direction) -> Rank:
            if gauges.pins(z) is not None:
                return Rank.GAUGE
            lone_ion = (
                len(z) == 1 and discrete.system.equations[min(z)].conserved is not None
            )
            return Rank.ION if lone_ion else Rank.CELLS

        directions = sorted(discrete.system.modes, key=rank)
        modes = [(rank(z), z) for z in directions]
        self._without_ions = sum(rank(z) != Rank.ION for z in directions)
        counts = sorted({self._without_ions, len(modes)})  # ions are rarely stiff
        kind = Shapes if transport.size <= FEW_POTENTIALS else LongShapes
        self._shapes = kind(discrete, block.capacity, transport.diagonal, modes, counts)
        for name in ("mode rights", "mode solutions"):
            program.declare(name, len(modes), Variation.PER_VECTOR)
        for count in counts:
            self._define_transfers(count)
        rows = zip(program["mode rights"], program["mode solutions"], strict=True)
        self._solvers = [
            Elliptic(grid, transport.networks, gauges.pins(z), options, *pair)
            for z, pair in zip(directions, rows, strict=True)
        ]
        self.active: list[int] = []
        self._count, self._steps = self._without_ions, 0

    def _define_transfers(self, count: int) -> None:
        program, shapes = self._program, self._shapes.entries[:count]
        rare = count > self._without_ions
        rights = [dot(shape, program.rows("neighbours")) for shape in shapes]
        program.define(
            f"restrict {count}",
            Kernel(program.output("mode rights", rights), rare=rare),
        )
        corrected = program.rows("base")
        for shape, solution in zip(
            shapes, program.rows("mode solutions"), strict=False
        ):
            corrected = [
                y - shape[a] * solution if a in shape else y
                for a, y in enumerate(corrected)
            ]
        program.define(
            f"prolong {count}",
            Kernel(program.output("corrected", corrected), rare=rare),
        )

    def update(self, struggling: bool) -> None:
        """Choose the modes that need a solve in this step, and renew the matrices that have drifted."""
        program, grid, before, count = (
            self._program,
            self._grid,
            self.active,
            self._count,
        )
        steps, self._steps = self._steps, self._steps + 1
        if not struggling and steps % SURVEY:
            return
        self._shapes.read_blocks()
        if struggling or steps % REVIEW == 0:
            count = len(self._solvers)
            self._shapes.renew([index for index in range(count) if index not in before])
        stiff, drifts = (
            grid.gathered(self._shapes.survey(count)).max(axis=0).reshape(2, -1)
        )
        self.active = np.flatnonzero(stiff).tolist()
        drifted = [
            index
            for index in self.active
            if drifts[index] > DRIFT or index not in before
        ]
        if self._shapes.renew(drifted):
            self._shapes.survey(count)
        for index in drifted:
            if np.isfinite(grid.sum(program["diagonals"][index])):
                program["diagonals in use"][index] = program["diagonals"][index]
                self._solvers[index].renew(
                    program["capacities"][index], self._values(index)
                )
            else:
                self.active.remove(index)  # Newton's method is about to fail
                self._steps = 0
        for index in {*before} - {*self.active}:
            program["mode solutions"][index] = 0.0
        self._count = (
            len(self._solvers)
            if max(self.active, default=-1) >= self._without_ions
            else self._without_ions
        )

    def corrected(self, values: Array) -> Array:
        """`values` plus each active mode's answer to the imbalance that the buffer "neighbours" causes."""
        self._program.run(f"restrict {self._count}")
        for index in self.active:
            self._solvers[index].solve()
        self._program.run(f"prolong {self._count}", base=values)
        return self._program["corrected"]

    def _values(self, index: int) -> dict[int, Array]:
        """A shape's entries at this rank's nodes and ghosts."""
        rows = self._program[f"shape {index}"].copy()
        if len(rows):
            self._grid.fill_ghosts(rows)
        stride = self._grid.stride
        return {
            a: np.broadcast_to(entry.payload, stride)
            if entry.op == "number"
            else rows[entry.payload[1]]
            for a, entry in self._shapes.entries[index].items()
        }
