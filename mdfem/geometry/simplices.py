"""Sizes, facets and identity of simplices, for whole arrays at a time."""

from itertools import combinations
from math import factorial

import numpy as np
from numpy.typing import NDArray

from mdfem.geometry.meshdata import Coordinates, Indices

# Size over longest edge ** tdim. Far below any usable sliver, and above the rounding of
# a flat cell.
FLAT = 1e-10


def measures(points: Coordinates, cells: Indices) -> NDArray[np.float64]:
    """Length, area or volume of each cell, signed by orientation where the cells fill
    their space."""
    tdim, gdim = cells.shape[1] - 1, points.shape[1]
    origin = points.take(cells[:, 0], axis=0)
    edges = [points.take(cells[:, i + 1], axis=0) - origin for i in range(tdim)]
    match tdim, gdim:
        case 1, 1:
            size = edges[0][:, 0]
        case 1, _:
            size = np.linalg.norm(edges[0], axis=1)
        case 2, 2:
            size = edges[0][:, 0] * edges[1][:, 1] - edges[0][:, 1] * edges[1][:, 0]
        case 2, _:
            size = np.linalg.norm(np.cross(edges[0], edges[1]), axis=1)
        case _:
            size = np.einsum("ij,ij->i", np.cross(edges[0], edges[1]), edges[2])
    return size / factorial(tdim)


def squared_distances(
    points: Coordinates, start: Indices, end: Indices
) -> NDArray[np.float64]:
    """The squared distance from each point of `start` to its partner in `end`."""
    step = points.take(end, axis=0) - points.take(
        start, axis=0
    )  # several times faster than indexing
    return np.einsum("...j,...j->...", step, step)


def orientations(points: Coordinates, cells: Indices) -> Indices:
    """For each cell 1, or -1 if it is inverted, or 0 if it has no size."""
    longest = np.zeros(len(cells))
    for start, end in combinations(cells.T, 2):
        np.maximum(longest, squared_distances(points, start, end), out=longest)
    size = measures(points, cells)
    has_size = np.abs(size) > FLAT * np.sqrt(longest) ** (cells.shape[1] - 1)
    return np.sign(size).astype(np.int64) * has_size


def repeats_a_vertex(simplices: Indices) -> NDArray[np.bool_]:
    """Which simplices list one vertex twice."""
    return (np.diff(np.sort(simplices, axis=-1), axis=-1) == 0).any(axis=-1)


def facets_of(cells: Indices) -> Indices:
    """The facets of every cell. One that two cells share comes twice."""
    corners = cells.shape[1]
    return cells[:, list(combinations(range(corners), corners - 1))].reshape(
        -1, corners - 1
    )


def row_keys(rows: Indices) -> Indices:
    """One integer for each row of indices, equal where the rows are.

    Sorting these is many times faster than `np.unique(rows, axis=0)`.
    """
    base = int(rows.max(initial=0)) + 1
    keys = rows[:, 0]
    for column in rows.T[1:]:
        if (int(keys.max(initial=0)) + 1) * base >= 2**63:
            keys = np.unique(keys, return_inverse=True)[1]
        keys = keys * base + column
    return keys


def simplex_keys(simplices: Indices) -> Indices:
    """As `row_keys`, whatever the order of the vertices.

    Keys of separate calls do not compare.
    """
    return row_keys(np.sort(simplices, axis=1))


def first_of_each(keys: Indices) -> tuple[Indices, Indices]:
    """Where each key first occurs, in the order given, and for every entry its place in
    that list."""
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    is_first = np.zeros(len(keys), dtype=bool)
    is_first[first] = True
    return np.flatnonzero(is_first), (np.cumsum(is_first) - 1)[first[inverse]]


def marks(count: int, *indices: Indices) -> NDArray[np.bool_]:
    """Which of `count` things occur among the indices."""
    marked = np.zeros(count, dtype=bool)
    for some in indices:
        marked[some] = True
    return marked


def is_among(simplices: Indices, others: Indices) -> NDArray[np.bool_]:
    """Which of `simplices` have the same vertices as one of `others`."""
    keys = simplex_keys(np.concatenate([simplices, others]))
    return np.isin(keys[: len(simplices)], keys[len(simplices) :])


def rows_among(simplices: Indices, others: Indices) -> Indices:
    """For each of `simplices`, the row of `others` with the same vertices, or -1."""
    first, copy_of = first_of_each(simplex_keys(np.concatenate([others, simplices])))
    rows = first[copy_of[len(others) :]]
    return np.where(rows < len(others), rows, -1)


def facets_within(cells: Indices, vertices: Indices) -> Indices:
    """The facets with all their vertices among `vertices`, once for each cell."""
    is_chosen = marks(int(max(cells.max(), vertices.max(initial=0))) + 1, vertices)
    facets = facets_of(cells[is_chosen[cells].sum(axis=1) >= cells.shape[1] - 1])
    return facets[is_chosen[facets].all(axis=1)]


def are_facets(simplices: Indices, cells: Indices) -> NDArray[np.bool_]:
    """Which of `simplices` are a facet of one of the cells."""
    return is_among(simplices, facets_within(cells, simplices))
