"""Remove the triangles of no area that scanned surfaces hold, without opening a crack
where they were."""

from itertools import pairwise

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.simplices import (
    first_of_each,
    measures,
    repeats_a_vertex,
    simplex_keys,
    squared_distances,
)
from mdfem.geometry.welding import components
from mdfem.meshfiles.rawmesh import Block, MeshDefect, subdivided

# A sliver's height is within both: the rounding of single precision, and a small share
# of its length.
_OF_COORDINATES = 1e-6
_OF_LENGTH = 1e-3
_ROUNDS = 5  # mending can leave a new sliver, but seldom does
_EDGES = [[0, 1], [1, 2], [2, 0]]


def find_slivers(points: Coordinates, polygons: list[Indices]) -> list[np.ndarray]:
    """For each array of polygons, which of them have no area."""
    rounding = max(_rounding(points, corners) for corners in polygons)
    marks = []
    for corners in polygons:
        fan = [corners[:, [0, i, i + 1]] for i in range(1, corners.shape[1] - 1)]
        marks.append(
            np.all(
                [_are_slivers(points, triangles, rounding) for triangles in fan], axis=0
            )
        )
    return marks


def mend_slivers(points: Coordinates, block: Block) -> tuple[Block, Indices]:
    """Return the triangles, and the point that each point has been merged into.

    An edge of no length is collapsed. Where three corners lie in a line, the triangles
    beside it are split.
    """
    triangles, parents, same_as = (
        block.nodes,
        np.arange(len(block.nodes)),
        np.arange(len(points)),
    )
    rounding = _rounding(points, triangles)
    is_sliver = _are_slivers(points, triangles, rounding)
    for _ in range(_ROUNDS):
        merged = _collapse_short_edges(points, triangles[is_sliver], rounding)
        same_as, triangles = merged[same_as], merged[triangles]
        keep = ~repeats_a_vertex(triangles)
        triangles, parents = triangles[keep], parents[keep]
        is_sliver = _are_slivers(points, triangles, rounding)
        triangles, rows = _split_beside(
            points, triangles[~is_sliver], triangles[is_sliver]
        )
        parents = parents[~is_sliver][rows]
        if not (is_sliver := _are_slivers(points, triangles, rounding)).any():
            break
    if not len(triangles):
        raise MeshDefect("all its cells have zero size")
    return subdivided(block, block.shape, triangles, parents), same_as


def _rounding(points: Coordinates, triangles: Indices) -> float:
    return _OF_COORDINATES * np.abs(points).max(axis=1)[triangles].max()


def _lengths(points: Coordinates, triangles: Indices) -> np.ndarray:
    return np.sqrt(squared_distances(points, triangles, np.roll(triangles, -1, axis=1)))


def _are_slivers(
    points: Coordinates, triangles: Indices, rounding: float
) -> np.ndarray:
    longest = _lengths(points, triangles).max(axis=1)
    return 2 * np.abs(measures(points, triangles)) <= longest * np.minimum(
        rounding, _OF_LENGTH * longest
    )


def _collapse_short_edges(
    points: Coordinates, slivers: Indices, rounding: float
) -> Indices:
    lengths = _lengths(points, slivers)
    short = slivers[:, _EDGES][
        lengths
        <= 2 * np.minimum(rounding, _OF_LENGTH * lengths.max(axis=1, keepdims=True))
    ]
    first, cluster = first_of_each(components(len(points), short[:, 0], short[:, 1]))
    return first[cluster]


def _split_beside(
    points: Coordinates, triangles: Indices, slivers: Indices
) -> tuple[Indices, Indices]:
    """Split triangles at the slivers' corners on their edges; return them, and the row
    each came from."""
    on_edge = _points_on_edges(points, slivers)
    is_near = np.isin(triangles, slivers).sum(axis=1) >= 2
    waiting = [
        (row, triangles[row].tolist()) for row in np.flatnonzero(is_near).tolist()
    ]
    done = []
    while waiting:
        row, corners = waiting.pop()
        for turn in range(3):
            start, end, apex = corners[turn:] + corners[:turn]
            if between := [
                point for point in on_edge.get((start, end), []) if point != apex
            ]:
                waiting += [
                    (row, [a, b, apex]) for a, b in pairwise([start, *between, end])
                ]
                break
        else:
            done.append([row, *corners])
    split = np.array(done, dtype=np.int64).reshape(-1, 4)
    return np.concatenate([triangles[~is_near], split[:, 1:]]), np.concatenate(
        [np.flatnonzero(~is_near), split[:, 0]]
    )


def _points_on_edges(
    points: Coordinates, slivers: Indices
) -> dict[tuple[int, int], list[int]]:
    """For each edge of a sliver, the points inside it, in order.

    Slivers that share edges lie on one line.
    """
    if not len(slivers):
        return {}
    edges = slivers[:, _EDGES].reshape(-1, 2)
    first, copy_of = first_of_each(simplex_keys(edges))
    line_of = np.repeat(
        components(len(slivers), np.arange(len(edges)) // 3, first[copy_of] // 3), 3
    )
    order = np.argsort(line_of, kind="stable")
    on_edge = {}
    for line in np.split(edges[order], np.flatnonzero(np.diff(line_of[order])) + 1):
        vertices = np.unique(line)
        direction = np.diff(
            points[line[squared_distances(points, *line.T).argmax()]], axis=0
        )[0]
        along = vertices[np.argsort(points[vertices] @ direction)].tolist()
        for start, end in line.tolist():
            low, high = sorted([along.index(start), along.index(end)])
            on_edge[along[low], along[high]] = along[low + 1 : high]
            on_edge[along[high], along[low]] = along[low + 1 : high][::-1]
    return on_edge
