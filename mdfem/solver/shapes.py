"""The nodal shapes z of the preconditioner's modes, and the diagonals of z^T (volume C + K) z."""

from collections.abc import Iterator, Sequence
from enum import IntEnum

import numpy as np

from mdfem.codegen.calculus import Row
from mdfem.codegen.emit import Kernel, Place
from mdfem.codegen.graph import Scalar, Variation
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Direction
from mdfem.solver.discrete import Discrete

STIFF = 4.0  # a mode gets a solve where transport outweighs its capacity by this much
CHUNK = 1 << 20  # entries of the nodes' blocks that NumPy works on at a time

_REUSE = [Variation.PER_STEP]
_TINY = 1e-300


class Rank(IntEnum):
    """Modes come in this order. Each is made orthogonal to the earlier ones that are not of an ion.

    A gauge's mode stays as it is: its matrix may be singular.
    """

    GAUGE = 0
    CELLS = 1
    ION = 2


class Shapes:
    """Works by kernels. `entries` are the shapes as they were last renewed: numbers, or rows of "shape i".

    `capacity` and `diagonal` are each node's blocks of C and of K / volume. `counts` are those to survey.
    """

    def __init__(
        self,
        discrete: Discrete,
        capacity: Sequence[Row],
        diagonal: Sequence[Row],
        modes: Sequence[tuple[Rank, Direction]],
        counts: Sequence[int],
    ) -> None:
        self._program, self._volume = discrete.program, discrete.volume
        self._modes, self._counts = modes, counts
        self.entries: list[Row] = []
        for name in ("capacities", "diagonals", "diagonals in use"):
            self._program.declare(name, len(modes), Variation.PER_VECTOR)
        self._define(capacity, diagonal)

    def _define(self, capacity: Sequence[Row], diagonal: Sequence[Row]) -> None:
        program, graph = self._program, self._program.graph
        # Finding the capacities anew at each survey costs less than storing them in each iteration.
        entries = [
            entry for row in capacity for entry in row.values() if entry.op != "number"
        ]
        stored = program.declare(
            "capacity", len(entries), Variation.PER_VECTOR, packed=True
        )
        program.define(
            "capacity", Kernel(program.output("capacity", entries), rare=True), _REUSE
        )
        loaded = dict(zip(entries, stored, strict=True))
        capacity = [
            {b: loaded.get(entry, entry) for b, entry in row.items()}
            for row in capacity
        ]

        capacities, stiffnesses = [], []
        for index, shape in enumerate(_orthogonal(capacity, diagonal, self._modes)):
            varying = [a for a, entry in shape.items() if entry.op != "number"]
            kept = program.declare(f"shape {index}", len(varying), Variation.PER_VECTOR)
            stores = program.output(f"shape {index}", [shape[a] for a in varying])
            if varying:
                program.define(f"shape {index}", Kernel(stores, rare=True), _REUSE)
            self.entries.append(z := shape | dict(zip(varying, kept, strict=True)))
            capacities.append(self._volume * graph.largest([_product(capacity, z, z)]))
            stiffnesses.append(self._volume * _product(diagonal, z, z))
        for count in self._counts:
            self._define_survey(capacities[:count], stiffnesses[:count])

    def _define_survey(
        self, capacities: list[Scalar], stiffnesses: list[Scalar]
    ) -> None:
        program, where = self._program, self._program.graph.where
        diagonals = [c + k for c, k in zip(capacities, stiffnesses, strict=True)]
        stiff = [
            where(STIFF * c, k, 1, 0)
            for c, k in zip(capacities, stiffnesses, strict=True)
        ]
        pairs = zip(diagonals, program.rows("diagonals in use"), strict=False)
        drifts = [
            abs(new - old) / (where(new, old, new, old) + _TINY) for new, old in pairs
        ]
        stores = program.output("diagonals", diagonals) | program.output(
            "capacities", capacities
        )
        program.define(
            f"survey {len(stiff)}",
            Kernel(stores, maxima=stiff + drifts, rare=True),
            _REUSE,
        )

    def read_blocks(self) -> None:
        """Take the nodes' present blocks for what follows."""
        self._program.run("capacity")

    def renew(self, indices: Sequence[int]) -> bool:
        """Find some shapes anew. Returns whether any of them can have changed."""
        varying = [index for index in indices if len(self._program[f"shape {index}"])]
        if varying:
            self._compute(varying)
        for index in varying:
            np.nan_to_num(
                self._program[f"shape {index}"], copy=False, posinf=0.0, neginf=0.0
            )
        return bool(varying)

    def _compute(self, indices: list[int]) -> None:
        for index in indices:
            self._program.run(f"shape {index}")

    def survey(self, count: int) -> Array:
        """Fill the first modes' rows of "capacities" and "diagonals".

        Returns for each 1 if it is stiff at a node of this rank, and then for each its largest drift.
        """
        return self._program.run(f"survey {count}")


class LongShapes(Shapes):
    """The same by NumPy's products of matrices. With many potentials, the graphs would be too large."""

    def _define(self, capacity: Sequence[Row], diagonal: Sequence[Row]) -> None:
        program, size = self._program, len(diagonal)
        self._places: dict[
            str, list[int]
        ] = {}  # of the stored entries, in a block that is read row by row
        stores: dict[Place, Scalar] = {}
        for name, block in (("capacity", capacity), ("diagonal", diagonal)):
            self._places[name] = [
                a * size + b for a, row in enumerate(block) for b in row
            ]
            stores |= program.output(
                name, [entry for row in block for entry in row.values()]
            )
        program.define("capacity", Kernel(stores, rare=True), _REUSE)

        self._directions = np.zeros((len(self._modes), size))
        self._wide = sum(rank != Rank.ION for rank, _ in self._modes)
        self._constant = max(sum(rank == Rank.GAUGE for rank, _ in self._modes), 1)
        if not self._wide:
            self._constant = len(self._modes)
        for index, (_, direction) in enumerate(self._modes):
            self._directions[index, list(direction)] = list(direction.values())
            if index < self._constant:
                program.declare(f"shape {index}", 0, Variation.PER_VECTOR)
                self.entries.append(
                    {a: program.graph.number(change) for a, change in direction.items()}
                )
            else:
                self.entries.append(
                    dict(
                        enumerate(
                            program.declare(
                                f"shape {index}", size, Variation.PER_VECTOR
                            )
                        )
                    )
                )

    def _blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of nodes, with their blocks of C and of K / volume as (node, row, column)."""
        count, size = self._program.nodes.count, self._directions.shape[1]
        length = CHUNK // size**2 + 1
        for start in range(0, count, length):
            part = slice(start, min(start + length, count))
            blocks = np.zeros((2, part.stop - start, size * size))
            for block, (name, places) in zip(blocks, self._places.items(), strict=True):
                block[:, places] = self._program[name][:, part].T
            capacity, diagonal = blocks.reshape(2, -1, size, size)
            yield part, capacity, diagonal

    @np.errstate(all="ignore")
    def _compute(self, indices: list[int]) -> None:
        needed = sorted({*range(self._wide), *indices})
        for part, capacity, diagonal in self._blocks():
            whole = capacity + diagonal
            shapes = np.tile(
                self._directions[needed], (len(whole), 1, 1)
            )  # (node, mode, potential)
            for index in range(self._wide):
                other, later = (
                    shapes[:, index, None],
                    shapes[:, max(index + 1, self._constant) :],
                )
                image = (other @ whole).swapaxes(1, 2)
                later -= (later @ image) / (other @ image + _TINY) * other
            for index in indices:
                self._program[f"shape {index}"][:, part] = shapes[
                    :, needed.index(index)
                ].T

    @np.errstate(all="ignore")
    def survey(self, count: int) -> Array:
        program, found = self._program, np.zeros((2, count))
        for part, capacity, diagonal in self._blocks():
            shapes = np.tile(self._directions[:count], (len(capacity), 1, 1))
            for index in range(self._constant, count):
                shapes[:, index] = program[f"shape {index}"][:, part].T
            volumes = program.nodes.volumes[part]
            capacities = volumes * np.einsum(
                "nma,nma->mn", shapes @ capacity, shapes
            ).clip(min=0)
            stiffnesses = volumes * np.einsum("nma,nma->mn", shapes @ diagonal, shapes)
            new, old = (
                capacities + stiffnesses,
                program["diagonals in use"][:count, part],
            )
            program["capacities"][:count, part], program["diagonals"][:count, part] = (
                capacities,
                new,
            )
            drifts = np.nan_to_num(
                np.abs(new - old) / (np.minimum(new, old) + _TINY), nan=np.inf
            )
            found = np.maximum(
                found, np.max([STIFF * capacities < stiffnesses, drifts], axis=2)
            )
        return found.ravel()


def _product(matrix: Sequence[Row], u: Row, v: Row) -> Scalar:
    total = next(iter(u.values())).graph.total
    return total(
        u[a] * total(entry * v[b] for b, entry in matrix[a].items() if b in v)
        for a in u
    )


def _orthogonal(
    capacity: Sequence[Row],
    diagonal: Sequence[Row],
    modes: Sequence[tuple[Rank, Direction]],
) -> list[Row]:
    """Gram-Schmidt with each node's block."""
    graph = next(entry.graph for row in diagonal for entry in row.values())

    def whole(u: Row, v: Row) -> Scalar:
        return _product(capacity, u, v) + _product(diagonal, u, v)

    shapes: list[Row] = []
    wide: list[Row] = []
    for rank, direction in modes:
        shape = {a: graph.number(change) for a, change in direction.items()}
        for other in wide if rank != Rank.GAUGE else ():
            share = whole(other, shape) / (whole(other, other) + _TINY)
            shape = {
                a: shape.get(a, graph.zero) - share * other.get(a, 0)
                for a in sorted({*shape, *other})
            }
        shapes.append(shape)
        if rank != Rank.ION:
            wide.append(shape)
    return shapes
