"""Distances within a mesh: along a curve or a folded surface, and round holes.

The distances at the corners of a face say where the source seems to be, as seen from
that face with the mesh unfolded. If the straight line from there to the cell's other
corner passes through the face, it is a path to that corner. So a flat mesh gives exact
distances whatever the shape of its cells, where the source is in sight.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.sparse as sparse

from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.hats import dot
from mdfem.geometry.nearest import along_edges
from mdfem.geometry.nodes import Array
from mdfem.geometry.patch import (
    Landing,
    Patch,
    distances_from,
    gather,
    land,
    least_in_cells,
    why_far,
)
from mdfem.geometry.simplices import row_keys
from mdfem.parallel import on_root

MARGIN = 3  # cell widths beyond the reach, whose distances bear on those within it
SETTLED = 1e-7  # a distance that shrinks by less than this share is not passed on
ROUNDING = 1e-10


def surface_distance(grid: Grid, centre: Sequence[float], reach: float) -> Array:
    """From a point on or near the mesh to each node, in m; inf beyond `reach`."""
    point = np.pad(np.array(centre, dtype=float), (0, 3 - len(centre)))
    (start,) = land(grid, point[None])
    if not start.is_near:
        raise InputError(why_far(grid, start))
    straight = least_in_cells(grid, distances_from(grid, start.point))
    patch = gather(grid, straight <= reach + MARGIN * grid.cell_widths)
    ids, within = on_root(grid.comm, lambda: _within_reach(patch, start, reach))

    distances = np.full(grid.count, np.inf)
    is_reached = np.isin(grid.ids, ids)
    distances[is_reached] = within[np.searchsorted(ids, grid.ids[is_reached])]
    return distances


def _within_reach(
    patch: Patch | None, start: Landing, reach: float
) -> tuple[Array, Array]:
    assert patch is not None
    distances = np.full(len(patch.ids), np.inf)
    first = np.searchsorted(patch.ids, start.ids)
    distances[first] = np.linalg.norm(patch.points[first] - start.point, axis=1)
    _spread(patch, distances)
    is_within = distances <= reach
    return patch.ids[is_within], distances[is_within]


def _spread(patch: Patch, distances: Array) -> None:
    """Shorten the distances until no path does, a band of the nearest at a time."""
    points = np.ascontiguousarray(patch.points.T)
    kinds = [_Crossings(patch, size) for size in range(1, patch.cells.shape[1])]
    edges = patch.points[patch.cells[:, 1]] - patch.points[patch.cells[:, 0]]
    band = np.median(np.linalg.norm(edges, axis=1)) / 2

    waiting = np.flatnonzero(np.isfinite(distances))
    while len(waiting):
        is_next = distances[waiting] <= distances[waiting].min() + band
        changed, waiting = waiting[is_next], waiting[~is_next]
        for crossings in kinds:
            faces, targets = crossings.beside(changed, distances)
            found = _through(points[:, faces], distances[faces], points[:, targets])
            is_shorter = found < (1 - SETTLED) * distances[targets]
            np.minimum.at(distances, targets[is_shorter], found[is_shorter])
            waiting = np.union1d(waiting, targets[is_shorter])


class _Crossings:
    """The ways through a cell from a face of `size` corners to another corner."""

    def __init__(self, patch: Patch, size: int) -> None:
        corners = range(patch.cells.shape[1])
        choices = [
            (*face, target)
            for face in combinations(corners, size)
            for target in corners
            if target not in face
        ]
        ways = patch.cells[:, choices].reshape(-1, size + 1)
        ways = ways[np.unique(row_keys(ways), return_index=True)[1]]
        self._faces, self._targets = ways[:, :-1].T, ways[:, -1]
        pairs = self._faces.ravel(), np.tile(np.arange(len(ways)), size)
        self._of_vertex = sparse.csr_array(
            (np.ones(self._faces.size, bool), pairs), (len(patch.ids), len(ways))
        )

    def beside(self, vertices: Array, distances: Array) -> tuple[Array, Array]:
        """Faces at these vertices with a distance at each corner, and their targets."""
        ways = np.unique(self._of_vertex[vertices].indices)
        ways = ways[np.isfinite(distances[self._faces[:, ways]]).all(axis=0)]
        return self._faces[:, ways], self._targets[ways]


def _through(corners: Array, distances: Array, targets: Array) -> Array:
    """The distance of each target by a straight line through its face; inf if none.

    `corners` are (axis, corner, face), with `distances` as (corner, face).
    """
    edges, to_target = corners[:, 1:] - corners[:, :1], targets - corners[:, 0]
    if len(distances) == 1:
        return distances[0] + np.linalg.norm(to_target, axis=0)

    # The feet of source and target on the face's plane, and their heights over it.
    squares = distances**2
    source = along_edges(edges, (squares[0] - squares[1:] + dot(edges, edges)) / 2)
    target = along_edges(edges, dot(edges, to_target[:, None]))
    source_foot, target_foot = (edges * source).sum(1), (edges * target).sum(1)
    depth_squared = squares[0] - dot(source_foot, source_foot)
    exists = depth_squared >= -ROUNDING * squares.max(axis=0)
    depth = np.sqrt(np.maximum(depth_squared, 0))
    height = np.linalg.norm(to_target - target_foot, axis=0)

    crossing = (source * height + target * depth) / (height + depth)
    is_through = (crossing >= 0).all(axis=0) & (crossing.sum(axis=0) <= 1)
    length = np.hypot(np.linalg.norm(target_foot - source_foot, axis=0), height + depth)
    return np.where(exists & is_through, length, np.inf)
