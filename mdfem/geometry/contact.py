"""Find where bodies touch or overlap without sharing faces. The mesh is closed there,
though it looks whole.

In a sound mesh, a vertex or the centre of an outer facet lies in no cell but its own.
Bodies that were meshed apart break that rule along a flat seam, and along a curved one
too, where their facets cut into each other.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mdfem.geometry.meshdata import Coordinates, Indices, show_point
from mdfem.geometry.simplices import facets_of, first_of_each, is_among, row_keys
from mdfem.geometry.welding import components

# A gap within both is rounding: of the extent, which covers single precision, and of
# the cell's height.
_OF_EXTENT = 1e-6
_OF_CELL = 1e-3
_SMOOTH = np.cos(
    np.radians(65)
)  # an outline that turns by more at a vertex has a corner there
_OF_BULGE = (
    0.3  # how well a vertex must match the arc over an edge, to be on the same curve
)
_CHUNK = 1 << 14  # cells searched at once, which bounds the temporary memory

type Gather = Callable[[Any], list[Any]]


class _Skin(NamedTuple):
    """The facets that have only one cell, from all ranks."""

    vertices: Indices  # by their numbers in the whole mesh
    corners: Coordinates
    bodies: Indices  # alike for cells that are joined through facets
    apexes: Indices  # the cell's other vertex


class _Samples(NamedTuple):
    places: Coordinates
    vertices: (
        Indices  # of the facet that each is the centre of; a vertex repeats itself
    )


def contact_notices(
    points: Coordinates,
    cells: Indices,
    ids: Indices,
    gather: Gather = lambda part: [part],
) -> list[str]:
    """A notice if bodies touch. Each rank gives its own cells, and each point's number
    in the whole mesh.

    `gather` gives every rank the parts of all, as `comm.allgather` does.
    """
    skin, skin_cells = _find_skin(points, cells, ids, gather)
    if not len(skin.vertices):
        return []
    tdim, gdim = cells.shape[1] - 1, points.shape[1]
    first, _ = first_of_each(skin.vertices.ravel())
    vertices = np.repeat(skin.vertices.ravel()[first, None], tdim, axis=1)
    samples = _Samples(
        np.concatenate(
            [skin.corners.reshape(-1, gdim)[first], skin.corners.mean(axis=1)]
        ),
        np.concatenate([vertices, skin.vertices]),
    )
    rounding = _OF_EXTENT * np.ptp(samples.places, axis=0).max()
    if tdim < gdim:
        inside = [_in_other_cells(samples, points, cells, ids, rounding)]
    else:
        # Bodies that cross do so at their skins, and one that lies wholly in another
        # shows at any vertex.
        inside = [_in_other_cells(samples, points, cells[skin_cells], ids, rounding)]
        if np.ptp(skin.bodies):
            inside.append(
                _in_other_cells(_one_of_each_body(skin), points, cells, ids, rounding)
            )
    places = [*gather(np.concatenate(inside)), _shared_by_bodies(skin)]
    if tdim == 2:
        places.append(_on_curved_seams(skin, rounding))
    found = np.concatenate(places)
    if not len(found):
        return []
    lower, upper = (
        show_point(found.min(axis=0) + 0.0),
        show_point(found.max(axis=0) + 0.0),
    )
    where = f"at {lower}" if lower == upper else f"between {lower} and {upper}"
    return [
        f"bodies touch or overlap without sharing faces, {where} in the mesh's "
        "coordinates: ions and current "
        "pass only through the nodes that they share. If they are one tissue, mesh "
        "them together, so that "
        "their cells meet face to face (in gmsh, with BooleanFragments or Coherence)"
    ]


def _find_skin(
    points: Coordinates, cells: Indices, ids: Indices, gather: Gather
) -> tuple[_Skin, Indices]:
    """Return the skin, and this rank's cells that have a part in it."""
    corners = cells.shape[1]
    cells = np.sort(cells, axis=1)
    facets = facets_of(cells)
    single, one, other = _match(facets)
    owners = single // corners
    apexes = cells[owners, corners - 1 - single % corners]
    bodies = components(len(cells), one // corners, other // corners)
    mine = _Skin(
        ids[facets[single]], points[facets[single]], bodies[owners], ids[apexes]
    )

    # A facet between two ranks is single on each, and joins their bodies.
    parts = gather(mine)
    starts = np.cumsum([0] + [part.bodies.max(initial=-1) + 1 for part in parts])
    parts = [
        part._replace(bodies=part.bodies + start)
        for part, start in zip(parts, starts, strict=False)
    ]
    whole = _Skin(*map(np.concatenate, zip(*parts, strict=True)))
    outer, one, other = _match(np.sort(whole.vertices, axis=1))
    joined = components(int(starts[-1]), whole.bodies[one], whole.bodies[other])
    skin = _Skin(
        whole.vertices[outer],
        whole.corners[outer],
        joined[whole.bodies[outer]],
        whole.apexes[outer],
    )
    return skin, np.unique(owners[is_among(mine.vertices, skin.vertices)])


def _match(facets: Indices) -> tuple[Indices, Indices, Indices]:
    """The rows that occur once, and pairs of rows that are equal."""
    keys = row_keys(facets)
    order = np.argsort(keys)
    repeated = np.flatnonzero(np.diff(keys[order]) == 0)
    is_single = np.ones(len(keys), dtype=bool)
    is_single[order[repeated]] = is_single[order[repeated + 1]] = False
    return np.flatnonzero(is_single), order[repeated], order[repeated + 1]


def _one_of_each_body(skin: _Skin) -> _Samples:
    """The vertex that comes first along the axes, which is the same on any number of
    ranks."""
    width = skin.vertices.shape[1]
    corners = skin.corners.reshape(skin.vertices.size, -1)
    order = np.lexsort(corners.T)
    chosen = order[first_of_each(skin.bodies[order // width])[0]]
    return _Samples(corners[chosen], skin.vertices.reshape(-1, 1)[chosen])


def _near(
    places: Coordinates, lower: Coordinates, upper: Coordinates
) -> Iterator[tuple[Indices, Indices]]:
    """Pairs of a box and a place in it, in batches."""
    boxes = np.arange(len(lower))
    for axis, along in enumerate(np.sort(places, axis=0).T):
        boxes = boxes[
            along.searchsorted(lower[boxes, axis])
            < along.searchsorted(upper[boxes, axis], "right")
        ]
    if not len(boxes):
        return
    # The search is in cubes, so take out any stretch along an axis, and keep large
    # boxes apart from small.
    sizes = upper[boxes] - lower[boxes]
    scale = np.maximum(sizes.mean(axis=0), 1e-6 * sizes.max())
    tree = KDTree(places / scale, balanced_tree=False)
    centres, reach = (
        (lower[boxes] + sizes / 2) / scale,
        1.001 * (sizes / (2 * scale)).max(axis=1),
    )
    size_class = np.ceil(2 * np.log2(reach))
    for alike in (
        np.flatnonzero(size_class == value) for value in np.unique(size_class)
    ):
        for batch in np.array_split(alike, 1 + len(alike) // _CHUNK):
            other = KDTree(centres[batch], balanced_tree=False)
            pairs = other.sparse_distance_matrix(
                tree, reach[batch].max(), np.inf, output_type="ndarray"
            )
            box, place = boxes[batch][pairs["i"]], pairs["j"]
            within = np.ones(len(box), dtype=bool)
            for along, low, high in zip(places.T, lower.T, upper.T, strict=True):
                within &= (low[box] <= along[place]) & (along[place] <= high[box])
            yield box[within], place[within]


def _in_other_cells(
    samples: _Samples,
    points: Coordinates,
    cells: Indices,
    ids: Indices,
    rounding: float,
) -> Coordinates:
    """The places of the samples that lie in or on a cell which lacks some of their
    vertices."""
    lower = upper = points.take(cells[:, 0], axis=0)
    for corner in (points.take(column, axis=0) for column in cells.T[1:]):
        lower, upper = np.minimum(lower, corner), np.maximum(upper, corner)
    inside = np.zeros(len(samples.places), dtype=bool)
    for cell, sample in _near(samples.places, lower - rounding, upper + rounding):
        is_own, in_cell = (
            np.ones(len(cell), dtype=bool),
            [ids[column[cell]] for column in cells.T],
        )
        for vertex in samples.vertices.take(sample, axis=0).T:
            is_own &= np.any([vertex == corner for corner in in_cell], axis=0)
        cell, sample = cell[~is_own], sample[~is_own]
        distinct, which = np.unique(cell, return_inverse=True)
        inside[
            sample[
                _contain(
                    points[cells[distinct]], which, samples.places[sample], rounding
                )
            ]
        ] = True
    return samples.places[inside]


def _contain(
    corners: Coordinates, which: Indices, places: Coordinates, rounding: float
) -> Indices:
    """The rows of `places` that lie, to within rounding, in the cell that `which` gives
    for them."""
    edges = corners[:, 1:] - corners[:, :1]
    gradients = _gradients(edges)
    slack = np.minimum(rounding * np.linalg.norm(gradients, axis=2), _OF_CELL)
    offset = places - corners[:, 0].take(which, axis=0)
    weights = np.einsum("nvx,nx->nv", gradients.take(which, axis=0), offset)
    weights[:, 0] += 1
    rows = np.flatnonzero((weights >= -slack.take(which, axis=0)).all(axis=1))
    edges = edges[which[rows]]
    off_plane = np.linalg.norm(
        offset[rows] - np.einsum("nv,nvx->nx", weights[rows, 1:], edges), axis=1
    )
    return rows[
        off_plane <= np.minimum(rounding, _OF_CELL * np.abs(edges).max(axis=(1, 2)))
    ]


def _gradients(edges: Coordinates) -> Coordinates:
    """Of the barycentric coordinates, as (cell, vertex, axis).

    They are 0 for a cell of no size.
    """
    square = edges.shape[1] == edges.shape[2]
    matrices = edges.transpose(0, 2, 1) if square else edges @ edges.transpose(0, 2, 1)
    inverse = np.zeros_like(matrices)
    has_size = np.abs(np.linalg.det(matrices)) > 0
    inverse[has_size] = np.linalg.inv(matrices[has_size])
    others = inverse if square else inverse @ edges
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def _shared_by_bodies(skin: _Skin) -> Coordinates:
    """The vertices at which bodies hang together that share no facet."""
    first, copy_of = first_of_each(skin.vertices.ravel())
    bodies = np.repeat(skin.bodies, skin.vertices.shape[1])
    return skin.corners.reshape(len(bodies), -1)[bodies != bodies[first[copy_of]]]


def _on_curved_seams(skin: _Skin, rounding: float) -> Coordinates:
    """Vertices of an outline that lie on the arc over another outer edge, as their own
    curvature has it.

    Two surfaces that meet along a curve, or a hanging node moved onto one, leave gaps
    and no overlap.
    """
    ends, order = (
        skin.vertices.ravel(),
        np.argsort(skin.vertices.ravel(), kind="stable"),
    )
    pairs = np.flatnonzero(np.diff(ends[order]) == 0)
    one, other = order[pairs], order[pairs + 1]  # the ends of two edges at one vertex
    corners = skin.corners.reshape(len(ends), -1)
    before, after = corners[one] - corners[one ^ 1], corners[other ^ 1] - corners[other]
    lengths = np.linalg.norm([before, after], axis=2, keepdims=True)
    before, after = before / lengths[0], after / lengths[1]
    smooth = (before * after).sum(axis=1) > _SMOOTH
    vertices, samples = ends[one[smooth]], corners[one[smooth]]
    curvature = (2 * (after - before) / lengths.sum(axis=0))[smooth]

    start, edge = skin.corners[:, 0], skin.corners[:, 1] - skin.corners[:, 0]
    length = np.linalg.norm(edge, axis=1)
    margin = 0.15 * length[:, None]  # the bulge of an arc of 65 degrees
    found = [samples[:0]]
    for facet, sample in _near(
        samples, skin.corners.min(axis=1) - margin, skin.corners.max(axis=1) + margin
    ):
        offset = samples[sample] - start[facet]
        share = (offset * edge[facet]).sum(axis=1) / length[facet] ** 2
        bulge = (
            -curvature[sample] * (share * (1 - share) * length[facet] ** 2 / 2)[:, None]
        )
        miss = np.linalg.norm(offset - share[:, None] * edge[facet] - bulge, axis=1)
        height = np.linalg.norm(bulge, axis=1)
        is_own = (skin.vertices[facet] == vertices[sample, None]).any(axis=1) | (
            skin.apexes[facet] == vertices[sample]
        )
        is_arc = (
            (share > 0)
            & (share < 1)
            & (height > rounding)
            & (height < margin[facet, 0])
        )
        found.append(samples[sample[is_arc & ~is_own & (miss < _OF_BULGE * height)]])
    return np.concatenate(found)
