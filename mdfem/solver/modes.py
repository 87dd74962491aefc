"""Scalar elliptic solves for the changes of the potentials that block Jacobi cannot carry far enough."""

from collections.abc import Sequence

import numpy as np

from mdfem.equations.system import Direction
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.elliptic import Elliptic
from mdfem.solver.gauges import Gauges
from mdfem.solver.kernels.calculus import Row, dot
from mdfem.solver.kernels.emit import Kernel
from mdfem.solver.kernels.graph import Level, Node
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options
from mdfem.solver.transport import Transport

STIFF = 4.0  # a mode gets a solve where transport outweighs its capacity by this much
DRIFT = 0.3  # its matrix is renewed once a diagonal entry is off by this share
SURVEY = 4  # steps between looks at the drift, unless the Krylov method struggles
REVIEW = 16  # steps after which every mode without a solve is looked at again

_GAUGE, _CELLS, _ION = range(3)
_REUSE = [Level.STEP]


class Modes:
    """A mode is a scalar field times a nodal shape z, and has the matrix z^T (volume C + K) z.

    Shapes are orthogonal within each node, so that the modes' answers simply add up.
    """

    def __init__(
        self, discrete: Discrete, transport: Transport, block: NodalBlock, gauges: Gauges, options: Options
    ) -> None:
        grid, program, graph = discrete.nodes, discrete.program, discrete.graph
        assert isinstance(grid, Grid)
        self._grid, self._program = grid, program

        def rank(z: Direction) -> int:
            lone_ion = len(z) == 1 and discrete.system.equations[min(z)].conserved is not None
            return _GAUGE if gauges.pins(z) is not None else _ION if lone_ion else _CELLS

        # Finding the capacities anew at each survey costs less than storing them in each iteration.
        entries = [entry for row in block.capacity for entry in row.values() if entry.op != "number"]
        stored = program.declare("capacity", len(entries), Level.VECTOR, packed=True)
        program.define("capacity", Kernel(program.output("capacity", entries)), _REUSE)
        loaded = dict(zip(entries, stored, strict=True))
        capacity = [{b: loaded.get(entry, entry) for b, entry in row.items()} for row in block.capacity]

        directions = sorted(discrete.system.modes, key=rank)
        ranks = list(map(rank, directions))
        self._without_ions = len(ranks) - ranks.count(_ION)
        self._shapes: list[Row] = []  # as they were when each matrix was made
        capacities, stiffnesses = [], []
        for index, shape in enumerate(_orthogonal(capacity, transport.diagonal, directions, ranks)):
            varying = [a for a, entry in shape.items() if entry.op != "number"]
            kept = program.declare(f"shape {index}", len(varying), Level.VECTOR)
            stores = program.output(f"shape {index}", [shape[a] for a in varying])
            if varying:
                program.define(f"shape {index}", Kernel(stores), _REUSE)
            self._shapes.append(z := shape | dict(zip(varying, kept, strict=True)))
            capacities.append(discrete.volume * graph.largest([_product(capacity, z, z)]))
            stiffnesses.append(discrete.volume * _product(transport.diagonal, z, z))

        for name in ("capacities", "diagonals", "diagonals in use", "mode rights", "mode solutions"):
            program.declare(name, len(ranks), Level.VECTOR)
        for count in sorted({self._without_ions, len(ranks)}):  # ions are rarely stiff
            self._define_survey(capacities[:count], stiffnesses[:count])
            self._define_transfers(count)
        rows = zip(program["mode rights"], program["mode solutions"], strict=True)
        self._solvers = [
            Elliptic(grid, transport.networks, gauges.pins(z), options, *pair)
            for z, pair in zip(directions, rows, strict=True)
        ]
        self.active: list[int] = []
        self._count, self._steps = self._without_ions, 0

    def _define_survey(self, capacities: list[Node], stiffnesses: list[Node]) -> None:
        program, where = self._program, self._program.graph.where
        diagonals = [c + k for c, k in zip(capacities, stiffnesses, strict=True)]
        stiff = [where(STIFF * c, k, 1, 0) for c, k in zip(capacities, stiffnesses, strict=True)]
        pairs = zip(diagonals, program.rows("diagonals in use"), strict=False)
        drifts = [abs(new - old) / (where(new, old, new, old) + 1e-300) for new, old in pairs]
        stores = program.output("diagonals", diagonals) | program.output("capacities", capacities)
        program.define(f"survey {len(stiff)}", Kernel(stores, maxima=stiff + drifts), _REUSE)

    def _define_transfers(self, count: int) -> None:
        program, shapes = self._program, self._shapes[:count]
        rights = [dot(shape, program.rows("neighbours")) for shape in shapes]
        program.define(f"restrict {count}", Kernel(program.output("mode rights", rights)))
        corrected = program.rows("base")
        for shape, solution in zip(shapes, program.rows("mode solutions"), strict=False):
            corrected = [y - shape[a] * solution if a in shape else y for a, y in enumerate(corrected)]
        program.define(f"prolong {count}", Kernel(program.output("corrected", corrected)))

    def update(self, struggling: bool) -> None:
        """Choose the modes that need a solve in this step, and renew the matrices that have drifted."""
        program, grid, before, count = self._program, self._grid, self.active, self._count
        steps, self._steps = self._steps, self._steps + 1
        if not struggling and steps % SURVEY:
            return
        program.run("capacity")
        if struggling or steps % REVIEW == 0:
            count = len(self._solvers)
            self._reshape([index for index in range(count) if index not in before])
        stiff, drifts = grid.gathered(program.run(f"survey {count}")).max(axis=0).reshape(2, -1)
        self.active = np.flatnonzero(stiff).tolist()
        drifted = [index for index in self.active if drifts[index] > DRIFT or index not in before]
        if self._reshape(drifted):
            program.run(f"survey {count}")
        for index in drifted:
            if np.isfinite(grid.sum(program["diagonals"][index])):
                program["diagonals in use"][index] = program["diagonals"][index]
                self._solvers[index].renew(program["capacities"][index], self._values(index))
            else:
                self.active.remove(index)  # Newton's method is about to fail
                self._steps = 0
        for index in {*before} - {*self.active}:
            program["mode solutions"][index] = 0.0
        self._count = (
            len(self._solvers) if max(self.active, default=-1) >= self._without_ions else self._without_ions
        )

    def corrected(self, values: Array) -> Array:
        """`values` plus each active mode's answer to the imbalance that the buffer "neighbours" causes."""
        self._program.run(f"restrict {self._count}")
        for index in self.active:
            self._solvers[index].solve()
        self._program.run(f"prolong {self._count}", base=values)
        return self._program["corrected"]

    def _reshape(self, indices: list[int]) -> bool:
        names = [f"shape {index}" for index in indices if len(self._program[f"shape {index}"])]
        for name in names:
            self._program.run(name)
            np.nan_to_num(self._program[name], copy=False, posinf=0.0, neginf=0.0)
        return bool(names)

    def _values(self, index: int) -> dict[int, Array]:
        """A shape's entries at this rank's nodes and ghosts."""
        rows = self._program[f"shape {index}"].copy()
        if len(rows):
            self._grid.fill_ghosts(rows)
        stride = self._grid.stride
        return {
            a: np.broadcast_to(entry.payload, stride) if entry.op == "number" else rows[entry.payload[1]]
            for a, entry in self._shapes[index].items()
        }


def _product(matrix: Sequence[Row], u: Row, v: Row) -> Node:
    total = next(iter(u.values())).graph.total
    return total(u[a] * total(entry * v[b] for b, entry in matrix[a].items() if b in v) for a in u)


def _orthogonal(
    capacity: Sequence[Row], diagonal: Sequence[Row], directions: list[Direction], ranks: list[int]
) -> list[Row]:
    """Gram-Schmidt with each node's block. A gauge's mode stays as it is: its matrix may be singular."""
    graph = next(entry.graph for row in diagonal for entry in row.values())

    def whole(u: Row, v: Row) -> Node:
        return _product(capacity, u, v) + _product(diagonal, u, v)

    shapes: list[Row] = []
    for direction, rank in zip(directions, ranks, strict=True):
        shape = {a: graph.number(change) for a, change in direction.items()}
        for other in [s for s, r in zip(shapes, ranks, strict=False) if r != _ION and rank != _GAUGE]:
            share = whole(other, shape) / (whole(other, other) + 1e-300)
            shape = {a: shape.get(a, graph.zero) - share * other.get(a, 0) for a in sorted({*shape, *other})}
        shapes.append(shape)
    return shapes
