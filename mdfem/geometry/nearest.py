"""The points of a mesh that are nearest to given ones, on one rank."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mdfem.geometry.hats import dot
from mdfem.geometry.nodes import Array

INSIDE = 1e-9  # of a cell's size: a point this close is in the cell
PAIRS = 1 << 15  # of a point and a cell, tried at once


@dataclass(frozen=True)
class Nearest:
    """For each point: the cell, its corners' weights there, and how far away it is."""

    cells: Array
    weights: Array
    gaps: Array


def nearest(vertices: Array, cells: Array, points: Array) -> Nearest:
    """Vertices and points are (count, 3). The cells may differ widely in size."""
    count = len(points)
    found = Nearest(
        np.zeros(count, int), np.zeros((count, cells.shape[1])), np.full(count, np.inf)
    )
    corners = vertices.T[:, cells.T]  # (axis, corner, cell)
    centres = corners.mean(axis=1)
    radii = np.linalg.norm(corners - centres[:, None], axis=0).max(axis=0)
    octaves = np.floor(np.log2(radii.max() / radii))
    searches = [
        _Search(np.flatnonzero(octaves == octave), centres, radii, count)
        for octave in np.unique(octaves)
    ]
    ranks = range(1, 2)
    while any(len(search.waiting) for search in searches):
        for search in searches:
            search.try_neighbours(ranks, corners, points, found)
        ranks = range(ranks.stop, 2 * ranks.stop + 1)
    return found


class _Search:
    """Among cells of about one size, in the order of their centres' distances."""

    def __init__(self, cells: Array, centres: Array, radii: Array, count: int) -> None:
        self._cells, self._radii = cells, radii[cells]
        self._tree = KDTree(centres.T[cells], balanced_tree=False)
        self.waiting = np.arange(count)  # points that may yet find a nearer cell here

    def try_neighbours(
        self, ranks: range, corners: Array, points: Array, found: Nearest
    ) -> None:
        """Improve `found` with the n-th nearest cells, for each n of `ranks`."""
        largest = self._radii.max()
        waiting = self.waiting[found.gaps[self.waiting] > INSIDE * largest]
        goes_on = np.zeros(len(waiting), dtype=bool)
        length = max(PAIRS // len(ranks), 1)
        for start in range(0, len(waiting), length):
            run = slice(start, start + length)
            these = waiting[run]
            distances, members = self._tree.query(points[these], list(ranks))
            # A missing neighbour is infinitely far, and has an index beyond the last.
            at_least = distances - self._radii.take(members, mode="clip")
            row, column = np.nonzero(at_least < found.gaps[these, None])
            cells = self._cells[members[row, column]]
            _improve(found, these[row], cells, corners, points)
            goes_on[run] = distances[:, -1] - largest < found.gaps[these]
        self.waiting = waiting[goes_on]


def _improve(
    found: Nearest, tried: Array, cells: Array, corners: Array, points: Array
) -> None:
    weights, gaps = closest_in(corners[..., cells], points[tried].T)
    np.minimum.at(found.gaps, tried, gaps)
    is_best = gaps == found.gaps[tried]
    found.cells[tried[is_best]] = cells[is_best]
    found.weights[tried[is_best]] = weights.T[is_best]


def closest_in(corners: Array, points: Array) -> tuple[Array, Array]:
    """Weights, as (corner, pair), of each simplex's nearest point; and its distance.

    `corners` are (axis, corner, pair), and `points` (axis, pair).
    """
    weights = barycentric(corners, points)
    gaps = np.linalg.norm(np.einsum("akp,kp->ap", corners, weights) - points, axis=0)
    is_beyond = weights < 0
    gaps[is_beyond.any(axis=0)] = np.inf
    for corner, beyond in enumerate(is_beyond):
        if not beyond.any():
            continue
        pairs = np.flatnonzero(beyond)
        face = np.delete(corners[..., pairs], corner, axis=1)
        on_face, to_face = closest_in(face, points[:, pairs])
        nearer = to_face < gaps[pairs]
        gaps[pairs[nearer]] = to_face[nearer]
        weights[:, pairs[nearer]] = np.insert(on_face[:, nearer], corner, 0.0, axis=0)
    return weights, gaps


def barycentric(corners: Array, points: Array) -> Array:
    """Weights of each point's projection on the line, plane or space of its simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    along = along_edges(edges, dot(edges, (points - corners[:, 0])[:, None]))
    return np.vstack([1 - along.sum(axis=0), along])


def along_edges(edges: Array, products: Array) -> Array:
    """The multiples of edges (axis, edge, pair) whose sum has these dot products."""
    match len(products):
        case 0:
            return products
        case 1:
            return products / dot(edges, edges)
    # Gram and Schmidt: take the first edge out of the others.
    first, others = edges[:, :1], edges[:, 1:]
    square = dot(first, first)
    overlaps = dot(first, others) / square
    rest = along_edges(others - first * overlaps, products[1:] - products[0] * overlaps)
    return np.vstack([products[:1] / square - dot(overlaps, rest), rest])
