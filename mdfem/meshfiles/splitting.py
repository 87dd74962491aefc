"""Split polygons, pyramids, wedges and hexahedra into simplices that meet face to face.

A four-sided face of a solid is cut through its lowest-numbered vertex. The cells on
both sides of it, and a boundary cell stored for it, thus agree on the diagonal without
knowing of each other.
"""

from typing import NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices, show_point
from mdfem.geometry.simplices import orientations, repeats_a_vertex, squared_distances
from mdfem.meshfiles.rawmesh import HEXAHEDRON, PYRAMID, WEDGE, Block, MeshDefect, Shape

# All faces of a solid turn the same way, seen from outside.
_FACES = {
    PYRAMID: [[0, 3, 2, 1], [0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]],
    WEDGE: [[0, 2, 1], [3, 4, 5], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    HEXAHEDRON: [
        [0, 3, 2, 1],
        [4, 5, 6, 7],
        [0, 1, 5, 4],
        [1, 2, 6, 5],
        [2, 3, 7, 6],
        [3, 0, 4, 7],
    ],
}


class Split(NamedTuple):
    points: Coordinates  # with the centres of the warped cells appended
    simplices: Indices
    parents: Indices  # the row that each simplex came from
    warped: Indices  # the corners of the cells that gained a centre


def simplices_in(block: Block) -> int:
    """About how many simplices a block is split into."""
    shape = block.shape
    each = {PYRAMID: 2, WEDGE: 3, HEXAHEDRON: 6}.get(shape, shape.corners - shape.dim)
    return each * len(block.nodes)


def split_cells(points: Coordinates, shape: Shape, corners: Indices) -> Split:
    """Split cells of one shape into simplices."""
    if shape.corners == shape.dim + 1:
        return Split(points, corners, np.arange(len(corners)), corners[:0])
    if shape.dim == 2:
        return Split(points, *_split_polygons(points, corners), corners[:0])
    return _split_solids(points, shape, corners)


def split_facets(shape: Shape, corners: Indices) -> tuple[Indices, Indices]:
    """Return the simplices of boundary cells, cut as their solids are, and the row that
    each came from."""
    if shape.corners == shape.dim + 1:
        return corners, np.arange(len(corners))
    return _flatten(_fan(corners, corners.argmin(axis=1)))


def _fan(polygons: Indices, start: Indices) -> Indices:
    """The triangles around corner `start` of each polygon, with shape (polygons,
    triangles, 3)."""
    sides = polygons.shape[1]
    turned = np.take_along_axis(
        polygons, (start[:, None] + np.arange(sides)) % sides, axis=1
    )
    return turned[:, [[0, i, i + 1] for i in range(1, sides - 1)]]


def _flatten(children: Indices) -> tuple[Indices, Indices]:
    # Some meshers write a wedge as a hexahedron with repeated vertices, whose collapsed
    # children are no loss.
    keep = ~repeats_a_vertex(children)
    return children[keep], np.nonzero(keep)[0]


def _split_polygons(points: Coordinates, polygons: Indices) -> tuple[Indices, Indices]:
    """Take the fan with the shortest diagonals among those that stay inside the
    polygon, if any does."""
    space = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    # Starting from the lowest vertex breaks ties alike for a cell that the file lists
    # twice.
    lowest = polygons.argmin(axis=1)
    best, best_cost = _fan(polygons, lowest), np.full(len(polygons), np.inf)
    for turn in range(2 if polygons.shape[1] == 4 else polygons.shape[1]):
        fan = _fan(polygons, lowest + turn)
        a, b, c = (space[fan[..., i]] for i in range(3))
        normals = np.cross(b - a, c - a)
        total = normals.sum(axis=1, keepdims=True)
        upright = (normals * total).sum(axis=2) > 1e-8 * (total**2).sum(axis=2)
        valid = (upright | repeats_a_vertex(fan)).all(axis=1) & upright.any(axis=1)
        cost = squared_distances(space, fan[:, 1:, 0], fan[:, 1:, 1]).sum(axis=1)
        better = valid & (cost < best_cost)
        best[better], best_cost[better] = fan[better], cost[better]
    for row in np.flatnonzero(np.isinf(best_cost)):
        if not (ears := _clip_ears(space, polygons[row].tolist())):
            break
        best[row], best_cost[row] = ears, 0
    _refuse(points, polygons[np.isinf(best_cost)])
    return _flatten(best)


def _clip_ears(space: Coordinates, polygon: list[int]) -> list[list[int]]:
    """Triangles for a polygon that no fan fills, or none if it crosses itself or has no
    area."""
    outline = space[polygon] - space[polygon[0]]
    normal = np.cross(outline, np.roll(outline, -1, axis=0)).sum(axis=0)
    least = 1e-8 * normal @ normal
    ears = []
    while len(polygon) >= 3:
        for i in range(len(polygon)):
            ear = [polygon[i - 2], polygon[i - 1], polygon[i]]
            corners, others = (
                space[ear],
                space[[point for point in polygon if point not in ear]],
            )
            edges = np.roll(corners, -1, axis=0) - corners
            is_inside = (
                np.cross(edges, others[:, None] - corners) @ normal >= -least
            ).all(axis=1)
            if np.cross(edges[0], edges[1]) @ normal > least and not is_inside.any():
                break
        else:
            return []
        ears.append(ear)
        del polygon[i - 1]
    return ears


def _split_solids(points: Coordinates, shape: Shape, solids: Indices) -> Split:
    """Join the lowest vertex of each solid to the faces that do not hold it."""
    faces = [solids[:, face] for face in _FACES[shape]]
    hull = np.concatenate([_fan(face, face.argmin(axis=1)) for face in faces], axis=1)
    cells, parents, failed = _cone(points, solids.min(axis=1), hull)
    if not failed.any():
        return Split(points, cells, parents, solids[:0])
    # In a strongly warped solid some face is hidden from that vertex, but seldom from
    # the centre.
    warped = np.flatnonzero(failed)
    centres = len(points) + np.arange(len(warped))
    points = np.concatenate([points, points[solids[warped]].mean(axis=1)])
    more_cells, more_parents, hopeless = _cone(points, centres, hull[warped])
    _refuse(points, solids[warped[hopeless]])
    keep = ~failed[parents]
    return Split(
        points,
        np.concatenate([cells[keep], more_cells]),
        np.concatenate([parents[keep], warped[more_parents]]),
        solids[warped],
    )


def _cone(
    points: Coordinates, apex: Indices, hull: Indices
) -> tuple[Indices, Indices, np.ndarray]:
    """Tetrahedra from `apex` to `hull`, their parents, and the parents that they fail
    to fill just once."""
    tips = np.broadcast_to(apex[:, None, None], (*hull.shape[:2], 1))
    cells, parents = _flatten(np.concatenate([tips, hull], axis=2))
    count = np.bincount(parents, minlength=len(hull))
    agreeing = np.abs(
        np.bincount(parents, orientations(points, cells), minlength=len(hull))
    )
    return cells, parents, (agreeing < count) | (count == 0)


def _refuse(points: Coordinates, cells: Indices) -> None:
    if len(cells):
        raise MeshDefect(
            "cells have zero size or are too twisted to split into simplices: "
            f"{len(cells):,}, "
            f"the first at {show_point(points[cells[0]].mean(axis=0))}"
        )
