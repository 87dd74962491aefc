"""The pieces into which walls cut a mesh."""

import numpy as np

from mdfem.geometry.components import LONE, linked
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes

POCKET = 10  # cells: fewer than this are a pocket in the surface of a wall, and not one of its sides


class Pieces:
    """Those of the mesh, or those that `labels` from `Grid.pieces_of` describe."""

    def __init__(self, nodes: Nodes, labels: Array | None = None) -> None:
        self._nodes = nodes
        self._labels, self._count, self.references = (
            nodes.piece,
            nodes.pieces,
            nodes.references,
        )
        self.lone = np.zeros(
            nodes.count, dtype=bool
        )  # nodes within a wall, each a piece by itself
        self._is_whole = nodes.pieces == 1
        if labels is not None and isinstance(nodes, Grid):
            self.lone = labels == LONE
            self._count = int(nodes.largest(labels)) + 2
            self._labels = np.where(self.lone, self._count - 1, labels).astype(int)
            references = nodes.farthest(self._labels, self._count)
            self.references = references[~self.lone[references]]
            self._is_whole = self._count == 2 and not nodes.sum(self.lone)

    def sums(self, values: Array) -> Array:
        """At each node, the sum of nodal values over its piece. It is one number if there is one piece."""
        if self._is_whole:
            return self._nodes.gathered(values.sum(keepdims=True)).sum(axis=0)
        sums = self._nodes.gathered(np.bincount(self._labels, values, self._count)).sum(
            axis=0
        )
        return np.where(self.lone, values, sums[self._labels])

    def at_references(self, values: Array) -> Array:
        """At each node, the value at the reference node of its piece; shaped like `sums`."""
        if self._is_whole:
            return self.sums(values[self.references])
        chosen = np.where(self.lone, values, 0.0)
        chosen[self.references] = values[self.references]
        return self.sums(chosen)


def pinholes(grid: Grid, is_open: Array) -> Array:
    """Whether each node joins parts of the open cells that no face joins, through a gap in the others."""
    cells = np.sort(grid.all_ids[grid.cells[is_open]], axis=1)
    corners = grid.dimension + 1
    faces = np.concatenate(
        [np.delete(cells, corner, axis=1) for corner in range(corners)]
    )
    parts, faces, owners = _joined(
        faces, np.tile(np.arange(len(cells)), corners), len(cells)
    )
    sizes = np.bincount(parts)
    owners = parts[owners] + (grid.comm.exscan(len(sizes)) or 0)
    faces, owners, sizes = map(
        np.concatenate, zip(*grid.comm.allgather((faces, owners, sizes)), strict=True)
    )
    sides, faces, owners = _joined(faces, owners, len(sizes))

    is_large = (np.bincount(sides, sizes) >= POCKET)[sides[owners]]
    touching = np.column_stack(
        [faces[is_large].ravel(), np.repeat(sides[owners][is_large], grid.dimension)]
    )
    ids, counts = np.unique(np.unique(touching, axis=0)[:, 0], return_counts=True)
    return np.isin(grid.ids, ids[counts > 1]) & (grid.lumped(1.0 * ~is_open) > 0)


def _joined(faces: Array, owners: Array, count: int) -> tuple[Array, Array, Array]:
    """Labels for owners that share faces; and the faces that are not shared, with their owners."""
    order = np.lexsort(faces.T)
    faces, owners = faces[order], owners[order]
    twice = np.flatnonzero((faces[1:] == faces[:-1]).all(axis=1))
    labels = linked(owners[twice], owners[twice + 1], count)
    once = np.ones(len(faces), dtype=bool)
    once[twice] = once[twice + 1] = False
    return labels, faces[once], owners[once]
