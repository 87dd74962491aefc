"""The nodal shapes z of the modes, and the diagonals of z^T (volume C + K) z."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mdfem.codegen.calculus import Row
from mdfem.codegen.graph import Graph, Scalar, Variation
from mdfem.codegen.kernels import Buffer, Kernel, Stores
from mdfem.codegen.program import Program
from mdfem.codegen.workspace import Workspace
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Direction
from mdfem.solver.discrete import Discrete
from mdfem.solver.nodal import NodalBlock

STIFF = 4.0  # a mode gets a solve where transport outweighs its capacity by this much
TINY = 1e-300


class Rank(IntEnum):
    """Modes come in this order. Each is made orthogonal to earlier ones, but for ions.

    A gauge's mode stays as it is: its matrix may be singular.
    """

    GAUGE = 0
    CELLS = 1
    ION = 2


@dataclass(frozen=True)
class Mode:
    rank: Rank
    direction: Direction
    gauge: int | None = None  # which one it is the mode of


class Shapes(ABC):
    """What is compiled to find the shapes. Their values lie in a workspace.

    Attributes:
        entries: Each shape as it was last renewed: numbers, or rows of its buffer.
        varying: That buffer, for each shape.
        read_blocks: Takes the nodes' present blocks for `renew` and `survey`.
    """

    read_blocks: Kernel

    def __init__(self, program: Program, count: int) -> None:
        self.entries: list[Row] = []
        self.varying: list[Buffer] = []
        self.capacities = program.buffer("capacities", count)
        self.diagonals = program.buffer("diagonals", count)
        self.diagonals_in_use = program.buffer("diagonals in use", count)

    def renew(self, workspace: Workspace, indices: Sequence[int]) -> bool:
        """Find some shapes anew. Returns whether any of them can have changed."""
        indices = [index for index in indices if len(self.varying[index])]
        if indices:
            self._find(workspace, indices)
        for index in indices:
            rows = workspace[self.varying[index]]
            np.nan_to_num(rows, copy=False, posinf=0.0, neginf=0.0)
        return bool(indices)

    @abstractmethod
    def survey(self, workspace: Workspace, count: int) -> Array:
        """Fill the `capacities` and `diagonals` of the first modes.

        Returns two rows: 1 for each that is stiff at a node of this rank, and the most
        that its diagonal has drifted from the one in use.
        """

    @abstractmethod
    def _find(self, workspace: Workspace, indices: list[int]) -> None: ...


def rare_kernel(name: str, stores: Stores, maxima: Sequence[Scalar] = ()) -> Kernel:
    return Kernel(name, stores, maxima=maxima, reuses=[Variation.PER_STEP], rare=True)


class ShortShapes(Shapes):
    """Works by kernels. `counts` are the numbers of modes that a survey may take."""

    def __init__(
        self,
        discrete: Discrete,
        block: NodalBlock,
        modes: Sequence[Mode],
        counts: Sequence[int],
    ) -> None:
        program, graph = discrete.program, discrete.graph
        super().__init__(program, len(modes))
        capacity = self._stored(program, block.capacity)

        self._find_shape: dict[int, Kernel] = {}
        capacities, stiffnesses = [], []
        for index, shape in enumerate(_orthogonal(graph, capacity, block, modes)):
            computed = {a: entry for a, entry in shape.items() if entry.op != "number"}
            buffer = program.buffer("shape", len(computed))
            if computed:
                kernel = rare_kernel("shape", {buffer: list(computed.values())})
                self._find_shape[index] = program.add(kernel)
            z = shape | dict(zip(computed, buffer.rows, strict=True))
            self.varying.append(buffer)
            self.entries.append(z)
            stored = graph.largest([_product(graph, z, capacity, z)])
            capacities.append(discrete.volume * stored)
            stiffnesses.append(discrete.volume * _product(graph, z, block.diagonal, z))

        self._surveys = {}
        for count in counts:
            kernel = self._survey(graph, capacities[:count], stiffnesses[:count])
            self._surveys[count] = program.add(kernel)

    def survey(self, workspace: Workspace, count: int) -> Array:
        return workspace.run(self._surveys[count]).reshape(2, count)

    def _find(self, workspace: Workspace, indices: list[int]) -> None:
        for index in indices:
            workspace.run(self._find_shape[index])

    def _stored(self, program: Program, capacity: Sequence[Row]) -> list[Row]:
        """C as `read_blocks` leaves it. That costs less than keeping each iterate's."""
        entries = [e for row in capacity for e in row.values() if e.op != "number"]
        buffer = program.buffer("capacity", len(entries), packed=True)
        self.read_blocks = program.add(rare_kernel("capacity", {buffer: entries}))
        loaded = dict(zip(entries, buffer.rows, strict=True))
        return [{b: loaded.get(e, e) for b, e in row.items()} for row in capacity]

    def _survey(
        self, graph: Graph, capacities: list[Scalar], stiffnesses: list[Scalar]
    ) -> Kernel:
        diagonals, is_stiff, drifts = [], [], []
        for index, capacity in enumerate(capacities):
            new = capacity + stiffnesses[index]
            old = self.diagonals_in_use.rows[index]
            diagonals.append(new)
            is_stiff.append(graph.where(STIFF * capacity, stiffnesses[index], 1, 0))
            drifts.append(abs(new - old) / (graph.where(new, old, new, old) + TINY))
        stores = {self.diagonals: diagonals, self.capacities: capacities}
        return rare_kernel("survey", stores, is_stiff + drifts)


def _product(graph: Graph, u: Row, matrix: Sequence[Row], v: Row) -> Scalar:
    """u^T matrix v."""
    product = graph.zero
    for a in u:
        row = matrix[a]
        product += u[a] * graph.total(row[b] * v[b] for b in row if b in v)
    return product


def _orthogonal(
    graph: Graph, capacity: Sequence[Row], block: NodalBlock, modes: Sequence[Mode]
) -> list[Row]:
    """Gram-Schmidt with each node's block."""

    def inner(u: Row, v: Row) -> Scalar:
        return _product(graph, u, capacity, v) + _product(graph, u, block.diagonal, v)

    shapes: list[Row] = []
    wide: list[Row] = []
    for mode in modes:
        shape = {a: graph.number(change) for a, change in mode.direction.items()}
        if mode.rank != Rank.GAUGE:
            for other in wide:
                share = inner(other, shape) / (inner(other, other) + TINY)
                shape = {
                    a: shape.get(a, graph.zero) - share * other.get(a, 0)
                    for a in sorted({*shape, *other})
                }
        shapes.append(shape)
        if mode.rank != Rank.ION:
            wide.append(shape)
    return shapes
