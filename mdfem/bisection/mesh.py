"""A mesh whose cells were cut from those of a coarser one, at their longest edges.

A simplex has only one way to be cut, so a point has the same two parents in every mesh
that holds it. Meshes of one coarsest mesh can thus be compared by their points' keys.
"""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sparse

from mdfem.geometry import simplices
from mdfem.geometry.nodes import Array

UNCUT = -1  # in place of the newest corner of a cell of the coarsest mesh


@dataclass(frozen=True, eq=False)
class Bisected:
    """Lengths are in the unit of the coarsest mesh, whose points come first.

    Attributes:
        points: As (point, axis).
        keys: For each point, a number that is the same in every mesh.
        parents: The ends of the edge that each point halves; else the point, twice.
        cells: As (cell, corner).
        ancestors: The cell of the coarsest mesh in which each cell lies.
        newest: The corner that came with a cell's last cut, or `UNCUT`.
        turned: Rectangles whose diagonal was turned, from their first two corners to
            their last two.
    """

    points: Array
    keys: Array
    parents: Array
    cells: Array
    ancestors: Array
    newest: Array
    turned: Array = field(default_factory=lambda: np.empty((0, 4), dtype=np.int64))

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def widths(self) -> Array:
        """The side of a square or cube that would split into such cells."""
        sizes = np.abs(simplices.measures(self.points, self.cells))
        return (factorial(self.dimension) * sizes) ** (1 / self.dimension)

    @cached_property
    def lengths(self) -> Array:
        """The longest edge of each cell."""
        squares = np.zeros(len(self.cells))
        for first, second in combinations(self.cells.T, 2):
            edges = simplices.squared_distances(self.points, first, second)
            np.maximum(squares, edges, out=squares)
        return np.sqrt(squares)

    def places_of(self, keys: Array) -> Array:
        """The point with each key, or -1."""
        return self._table.find(keys)

    def interpolation(self, is_known: Array) -> sparse.csr_array:
        """From values at some points, the coarsest among them, to values at all."""
        count = len(self.points)
        sources = np.where(is_known[:, None], np.arange(count)[:, None], self.parents)
        halves = (np.full(2 * count, 0.5), sources.ravel(), 2 * np.arange(count + 1))
        matrix = sparse.csr_array(halves, (count, count))
        matrix.sum_duplicates()
        while not is_known[matrix.indices].all():
            matrix = matrix @ matrix
        columns = (np.cumsum(is_known) - 1)[matrix.indices]
        shape = (count, int(is_known.sum()))
        return sparse.csr_array((matrix.data, columns, matrix.indptr), shape)

    @cached_property
    def from_coarsest(self) -> sparse.csr_array:
        """Takes values at the coarsest mesh's points to this mesh's."""
        return self.interpolation(self.parents[:, 0] == self.parents[:, 1])

    @cached_property
    def _table(self) -> "Table":
        return Table.of(self.keys, np.arange(len(self.keys)))


def coarsest(points: Array, cells: Array) -> Bisected:
    numbers = np.arange(len(points))
    return Bisected(
        np.ascontiguousarray(points, dtype=float),
        scrambled(numbers.astype(np.uint64) + np.uint64(1)),
        np.column_stack([numbers, numbers]),
        cells.astype(np.int64),
        np.arange(len(cells)),
        np.full(len(cells), UNCUT),
    )


@dataclass(frozen=True)
class Table:
    """Finds points by their keys."""

    keys: Array  # sorted
    places: Array

    @classmethod
    def of(cls, keys: Array, places: Array) -> "Table":
        order = np.argsort(keys)
        return cls(keys[order], places[order])

    def find(self, keys: Array) -> Array:
        """The place of each key, or -1."""
        if len(self.keys) == 0:
            return np.full(keys.shape, -1)
        index = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[index] == keys, self.places[index], -1)

    def joined(self, keys: Array, places: Array) -> "Table":
        """With further keys, which are sorted."""
        at = np.searchsorted(self.keys, keys)
        return Table(np.insert(self.keys, at, keys), np.insert(self.places, at, places))


def scrambled(numbers: Array) -> Array:
    """The mixing function of SplitMix64 (Steele, Lea and Flood, 2014).

    A point's key is that of the sum of its parents' keys. Among a million points, two
    share a key once in 40 million meshes.
    """
    numbers = (numbers ^ (numbers >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    numbers = (numbers ^ (numbers >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return numbers ^ (numbers >> np.uint64(31))
