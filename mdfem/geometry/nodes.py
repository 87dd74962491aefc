"""The nodes that one rank works on, and sums and extremes over all ranks."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdfem.parallel import Comm

BLOCK = 8  # nodes that fill a cache line, and the most that a kernel takes at once

type Array = NDArray[Any]


def stride_for(size: int) -> int:
    """An odd number of cache lines, which keeps rows out of the same cache sets."""
    return (-(-size // BLOCK) | 1) * BLOCK


class Nodes:
    """Points that exchange nothing with one another. `Grid` joins them by a mesh.

    Nodal values are rows of length `stride`: this rank's `count` nodes, then ghosts,
    then padding.

    Attributes:
        ids: The nodes' numbers, which are the same on any number of ranks.
        points: As (3, node), in m.
        volumes: In m to the power of `volume_dimension`.
        piece: Which of the mesh's connected `pieces` each node is in.
        references: Of the one reference node of each piece, those that this rank owns.
    """

    dimension = 0
    axes = 0  # of the space in which they lie

    def __init__(self, comm: Comm, count: int, ghosts: int = 0) -> None:
        self.comm, self.count, self.ghosts = comm, count, ghosts
        self.stride = stride_for(count + ghosts)
        self.total: int = comm.allreduce(count)
        self.first: int = comm.exscan(count) or 0
        self.ids: Array = self.first + np.arange(count)
        self.points: Array = np.zeros((3, count))
        self.volumes: Array = np.ones(count)
        self.piece: Array = self.ids
        self.pieces = self.total
        self.references: Array = np.arange(count)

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
        """A few numbers from every rank, a row for each, for all to reduce alike."""
        values = np.ascontiguousarray(values, dtype=float)
        if self.comm.size == 1:
            return values[None]
        rows = np.empty((self.comm.size, *values.shape))
        self.comm.Allgather(values, rows)
        return rows

    def least(self, values: Array) -> float:
        own = np.min(np.asarray(values, float), initial=np.inf)
        return float(self.gathered(np.array([own])).min())

    def largest(self, values: Array) -> float:
        return -self.least(-values)

    def sum(self, values: Array) -> float:
        return float(self.gathered(np.array([np.sum(values)])).sum())

    def by_piece(self, values: Array) -> Array:
        """The sum of nodal values over each piece."""
        if self.pieces == 1:
            return np.array([self.sum(values)])
        return self.gathered(np.bincount(self.piece, values, self.pieces)).sum(axis=0)

    def where_largest(self, values: Array) -> tuple[int, str]:
        """Which nodal row holds the largest value, NaN first; and where, in words."""
        best = (-np.inf, 0, 0, (0.0, 0.0, 0.0))
        if self.count:
            ranked = np.nan_to_num(values, nan=np.inf, posinf=np.inf)
            row, node = np.unravel_index(np.argmax(ranked), values.shape)
            point = tuple(self.points[:, node])
            best = (ranked[row, node], -int(self.ids[node]), int(row), point)
        _, _, row, point = max(self.comm.allgather(best))
        return int(row), self.describe(point)

    def describe(self, point: tuple[float, ...]) -> str:
        return "at the single point"
