"""Scalar elliptic solves for the changes of the potentials that block Jacobi cannot carry far enough."""

from collections.abc import Sequence
from dataclasses import dataclass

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


@dataclass(frozen=True)
class _Mode:
    """At each node, a direction z less its parts along the wider modes, so that their solves simply add up."""

    shape: Row  # scaled to have the stiffness of z
    capacity: Node
    stiffness: Node


class Modes:
    """Each mode z has the matrix volume C + z^T K z. Those of the potential and the pressure have no C."""

    def __init__(
        self, discrete: Discrete, transport: Transport, block: NodalBlock, gauges: Gauges, options: Options
    ) -> None:
        grid, program, graph = discrete.nodes, discrete.program, discrete.graph
        assert isinstance(grid, Grid)
        self._grid, self._program = grid, program
        equations = discrete.system.equations

        def rank(z: Direction) -> int:
            """0 for a gauge, 1 for a kind of cell, and 2 for a lone ion."""
            return (
                0
                if gauges.pins(z) is not None
                else 1 + (len(z) == 1 and equations[min(z)].conserved is not None)
            )

        directions = sorted(discrete.system.modes, key=rank)
        ranks = list(map(rank, directions))
        self._collective = len(ranks) - ranks.count(2)
        modes = _orthogonal(discrete, block, transport.diagonal, directions, ranks)

        diagonals = [discrete.volume * (mode.capacity + mode.stiffness) for mode in modes]
        in_use = program.declare("diagonals in use", len(modes), Level.VECTOR)
        stiff = [graph.where(STIFF * mode.capacity, mode.stiffness, 1, 0) for mode in modes]
        pairs = zip(diagonals, in_use, strict=True)
        drifts = [abs(new - old) / graph.where(new, old, new, old) for new, old in pairs]
        reuse = [Level.STEP, Level.ITERATE]
        program.define("survey", Kernel(program.output("diagonals", diagonals), maxima=stiff + drifts), reuse)
        program.declare("mode rights", len(modes), Level.VECTOR)
        program.declare("mode solutions", len(modes), Level.VECTOR)
        # Ions are rarely stiff, so there are kernels without them.
        for count in {self._collective, len(modes)}:
            self._define(count, [mode.shape for mode in modes[:count]])
        rows = zip(program["mode rights"], program["mode solutions"], strict=True)
        self._solvers = [
            Elliptic(grid, transport.networks, z, gauges.pins(z), options, *pair)
            for z, pair in zip(directions, rows, strict=True)
        ]
        self.active: list[int] = []
        self._count = self._collective

    def _define(self, count: int, shapes: list[Row]) -> None:
        program = self._program
        varying = list(
            dict.fromkeys(e for shape in shapes for e in shape.values() if e.level > Level.UNIFORM)
        )
        stored = dict(
            zip(varying, program.declare(f"shapes {count}", len(varying), Level.VECTOR, True), strict=True)
        )
        keep = Kernel(program.output(f"shapes {count}", varying))
        program.define(f"shape {count}", keep, [Level.STEP, Level.ITERATE])
        shapes = [{a: stored.get(entry, entry) for a, entry in shape.items()} for shape in shapes]

        rights = [dot(shape, program.rows("neighbours")) for shape in shapes]
        program.define(f"restrict {count}", Kernel(program.output("mode rights", rights)))
        corrected = program.rows("base")
        for shape, solution in zip(shapes, program.rows("mode solutions"), strict=False):
            corrected = [y - shape[a] * solution if a in shape else y for a, y in enumerate(corrected)]
        program.define(f"prolong {count}", Kernel(program.output("corrected", corrected)))

    def update(self) -> None:
        """Choose the modes that need a solve in this step, and renew the matrices that have drifted."""
        program, grid, before = self._program, self._grid, self.active
        stiff, drifts = grid.gathered(program.run("survey")).max(axis=0).reshape(2, -1)
        self.active = []
        for index in np.flatnonzero(stiff).tolist():
            if drifts[index] > DRIFT:
                diagonal = program["diagonals"][index, : grid.count]
                if not np.isfinite(grid.sum(diagonal)):
                    continue  # Newton's method is about to fail
                program["diagonals in use"][index, : grid.count] = diagonal
                self._solvers[index].renew(diagonal)
            self.active.append(index)
        for index in {*before} - {*self.active}:
            program["mode solutions"][index] = 0.0
        if self.active:
            self._count = self._collective if self.active[-1] < self._collective else len(self._solvers)
            program.run(f"shape {self._count}")

    def corrected(self, values: Array) -> Array:
        """`values` plus each active mode's answer to the imbalance that the buffer "neighbours" causes."""
        self._program.run(f"restrict {self._count}")
        for index in self.active:
            self._solvers[index].solve()
        self._program.run(f"prolong {self._count}", base=values)
        return self._program["corrected"]


def _orthogonal(
    discrete: Discrete,
    block: NodalBlock,
    diagonal: Sequence[Row],
    directions: list[Direction],
    ranks: list[int],
) -> list[_Mode]:
    """Gram-Schmidt with each node's block. A gauge's mode stays as it is, since its matrix may be singular."""
    graph = discrete.graph

    def product(matrix: Sequence[Row], u: Row, v: Row) -> Node:
        return graph.total(u[a] * graph.total(e * v[b] for b, e in matrix[a].items() if b in v) for a in u)

    def whole(u: Row, v: Row) -> Node:
        return product(block.capacity, u, v) + product(diagonal, u, v)

    modes: list[_Mode] = []
    wider: list[Row] = []
    for direction, rank in zip(directions, ranks, strict=True):
        z = shape = {a: graph.number(change) for a, change in direction.items()}
        for other in wider if rank else ():
            share = whole(other, z) / (whole(other, other) + 1e-300)
            shape = {a: shape.get(a, graph.zero) - share * other.get(a, 0) for a in sorted({*shape, *other})}
        if rank < 2:
            wider.append(shape)
        stiffness, left = product(diagonal, z, z), product(diagonal, shape, shape)
        gain = graph.one if shape is z else graph.where(1e-6 * stiffness, left, stiffness / left, 1e6)
        scale = graph.apply("sqrt", gain)
        capacity = gain * graph.largest([product(block.capacity, shape, shape)])
        modes.append(_Mode({a: scale * entry for a, entry in shape.items()}, capacity, stiffness))
    return modes
