"""The pieces into which walls cut a mesh."""

import numpy as np

from mdfem.geometry.components import LONE, linked
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.simplices import row_keys

POCKET = 10  # fewer cells are a pocket in a wall's surface, and not one of its sides


class Pieces:
    """Those of the mesh, or those that `labels` from `Grid.pieces_of` describe.

    Attributes:
        lone: Whether each node is within a wall, and so a piece by itself.
    """

    def __init__(self, nodes: Nodes, labels: Array | None = None) -> None:
        self._nodes = nodes
        self._labels = nodes.piece
        self._count = nodes.pieces
        self._is_whole = nodes.pieces == 1
        self.references = nodes.references
        self.lone = np.zeros(nodes.count, dtype=bool)
        if labels is not None and isinstance(nodes, Grid):
            self.lone = labels == LONE
            self._count = int(nodes.largest(labels)) + 2
            self._labels = np.where(self.lone, self._count - 1, labels).astype(int)
            references = nodes.farthest(self._labels, self._count)
            self.references = references[~self.lone[references]]
            self._is_whole = self._count == 2 and not nodes.sum(self.lone)

    def sums(self, values: Array) -> Array:
        """At each node, the sum over its piece; one number if there is one piece."""
        if self._is_whole:
            return self._nodes.gathered(values.sum(keepdims=True)).sum(axis=0)
        own = np.bincount(self._labels, values, self._count)
        sums = self._nodes.gathered(own).sum(axis=0)
        return np.where(self.lone, values, sums[self._labels])

    def at_references(self, values: Array) -> Array:
        """At each node, the value at its piece's reference node; shaped like `sums`."""
        if self._is_whole:
            return self.sums(values[self.references])
        chosen = np.where(self.lone, values, 0.0)
        chosen[self.references] = values[self.references]
        return self.sums(chosen)


def pinholes(grid: Grid, is_open: Array) -> Array:
    """Whether each node joins open cells that no chain of faces joins: a wall's gap."""
    comm, corners = grid.comm, grid.dimension + 1
    cells = np.sort(grid.all_ids[grid.cells[is_open]], axis=1)
    faces = np.vstack([np.delete(cells, corner, axis=1) for corner in range(corners)])
    owners = np.tile(np.arange(len(cells)), corners)

    # Cells join into parts on each rank, and the parts into the sides of walls.
    parts, faces, owners = _joined(faces, owners, len(cells))
    sizes = np.bincount(parts)
    owners = parts[owners] + (comm.exscan(len(sizes)) or 0)
    faces, owners, sizes = (
        np.concatenate(comm.allgather(own)) for own in (faces, owners, sizes)
    )
    sides, faces, owners = _joined(faces, owners, len(sizes))

    side = sides[owners]
    is_large = np.bincount(sides, sizes)[side] >= POCKET
    touching = np.column_stack(
        [faces[is_large].ravel(), np.repeat(side[is_large], grid.dimension)]
    )
    ids, counts = np.unique(np.unique(touching, axis=0)[:, 0], return_counts=True)
    at_a_wall = grid.touched_by(grid.cells[~is_open])[: grid.count]
    return np.isin(grid.ids, ids[counts > 1]) & at_a_wall


def _joined(faces: Array, owners: Array, count: int) -> tuple[Array, Array, Array]:
    """Labels for owners that share faces; and the other faces, with their owners."""
    keys = row_keys(faces)
    order = np.argsort(keys)
    faces, owners = faces[order], owners[order]
    twice = np.flatnonzero(np.diff(keys[order]) == 0)
    labels = linked(owners[twice], owners[twice + 1], count)
    once = np.ones(len(faces), dtype=bool)
    once[twice] = once[twice + 1] = False
    return labels, faces[once], owners[once]
