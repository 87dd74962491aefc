"""The nodes that one rank works on, and the exchange of values with the ranks that share them."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdfem.parallel import Comm

BLOCK = (
    8  # nodes that fill a line of the cache, and the most that a kernel takes at once
)

type Array = NDArray[Any]


def stride_for(size: int) -> int:
    """An odd number of cache lines, which keeps rows from competing for the same cache sets."""
    return (-(-size // BLOCK) | 1) * BLOCK


class Nodes:
    """Points that exchange nothing with one another. `Grid` joins them by a mesh.

    Nodal values are rows of length `stride`: this rank's `count` nodes, then ghosts, then padding.
    """

    dimension = 0

    def __init__(self, comm: Comm, count: int, ghosts: int = 0) -> None:
        self.comm, self.count, self.ghosts = comm, count, ghosts
        self.stride = stride_for(count + ghosts)
        self.total: int = comm.allreduce(count)
        self.first: int = comm.exscan(count) or 0
        self.ids: Array = self.first + np.arange(
            count
        )  # the same on any number of ranks
        self.points: Array = np.zeros((3, count))  # m
        self.volumes: Array = np.ones(count)  # m^volume_dimension
        self.piece: Array = (
            self.ids
        )  # which connected piece of the mesh each node is in
        self.pieces = self.total
        self.references: Array = np.arange(
            count
        )  # the reference nodes of pieces that this rank owns

    @property
    def volume_dimension(self) -> int:
        """The power of length in `volumes`: with a symmetry, that of the whole body."""
        return self.dimension

    def zeros(self, rows: int) -> Array:
        """Nodal rows, aligned to cache lines."""
        raw = np.zeros(rows * self.stride + BLOCK)
        start = (-raw.ctypes.data // 8) % BLOCK
        return raw[start : start + rows * self.stride].reshape(rows, self.stride)

    def fill_ghosts(self, values: Array) -> None:
        """Copy each owner's values to the ranks that hold the node as a ghost."""

    def add_ghosts(self, values: Array) -> None:
        """Add what was gathered at ghosts to their owners."""

    def gathered(self, values: Array) -> Array:
        """A few numbers from every rank, a row for each, so that all ranks reduce them alike."""
        values = np.ascontiguousarray(values, dtype=float)
        if self.comm.size == 1:
            return values[None]
        rows = np.empty((self.comm.size, *values.shape))
        self.comm.Allgather(values, rows)
        return rows

    def least(self, values: Array) -> float:
        return float(
            self.gathered(
                np.array([np.min(np.asarray(values, float), initial=np.inf)])
            ).min()
        )

    def largest(self, values: Array) -> float:
        return -self.least(-values)

    def sum(self, values: Array) -> float:
        return float(self.gathered(np.array([np.sum(values)])).sum())

    def by_piece(self, values: Array) -> Array:
        """The sum of nodal values over each piece."""
        sums = (
            values.sum(keepdims=True)
            if self.pieces == 1
            else np.bincount(self.piece, values, self.pieces)
        )
        return self.gathered(sums).sum(axis=0)

    def where_largest(self, values: Array) -> tuple[int, str]:
        """The row that holds the largest of some nodal rows, NaN first, and its place in words."""
        best = (-np.inf, 0, 0, (0.0, 0.0, 0.0))
        if self.count:
            ranked = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
            row, node = np.unravel_index(np.argmax(ranked), values.shape)
            best = (
                ranked[row, node],
                -int(self.ids[node]),
                int(row),
                tuple(self.points[:, node]),
            )
        _, _, row, point = max(self.comm.allgather(best))
        return int(row), self.describe(point)

    def describe(self, point: tuple[float, ...]) -> str:
        return "at the single point"
