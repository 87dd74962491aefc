"""Labels the connected pieces of a mesh that is spread over ranks."""

from typing import TYPE_CHECKING

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.csgraph import connected_components

from mdfem.geometry.nodes import Array

if TYPE_CHECKING:
    from mdfem.geometry.grid import Grid

LONE = -1  # in place of a piece, at a node that no cell joins to another


def linked(first: Array, second: Array, count: int) -> Array:
    """A label for each of `count` things, the same where a chain of pairs joins two."""
    links = sparse.csr_array((np.ones(len(first), bool), (first, second)), (count,) * 2)
    return connected_components(links, directed=False)[1]


def pieces_of(grid: "Grid", cells: Array) -> Array:
    """For each node, the piece that it is in if only these cells join nodes."""
    comm, size = grid.comm, grid.count + grid.ghosts
    labels = linked(np.repeat(cells[:, 0], grid.dimension), cells[:, 1:].ravel(), size)

    # A node without any of the cells takes no label, so that no rank lists them all.
    is_joined = grid.touched_by(cells)[:size]
    kept, labels[is_joined] = np.unique(labels[is_joined], return_inverse=True)
    labels = labels + (comm.exscan(len(kept)) or 0)

    at_owners = grid.with_ghosts(labels)[:size]
    at_ghosts = np.vstack([labels, at_owners])[:, grid.count :]
    joins = np.unique(at_ghosts[:, is_joined[grid.count :]], axis=1)
    first, second = np.hstack(comm.allgather(joins))
    merged = linked(first, second, comm.allreduce(len(kept)))

    pieces = np.full(size, LONE)
    pieces[is_joined] = merged[labels[is_joined]]
    return pieces[: grid.count]
