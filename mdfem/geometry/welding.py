"""Find the points of a mesh that lie at the same place."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.simplices import first_of_each, row_keys, squared_distances

# Of the extent, which covers single precision; and of the shortest edge, so that no
# cell collapses.
_OF_EXTENT = 1e-6
_OF_EDGE = 1e-3


def weld(points: Coordinates, cells: list[Indices]) -> Indices:
    """For each point, the first point that it repeats to within rounding, or else
    itself."""
    in_use = [np.bincount(block.ravel(), minlength=len(points)) > 0 for block in cells]
    extent = max(np.ptp(points[chosen], axis=0).max() for chosen in in_use)
    shortest = np.inf
    for block in cells:
        for start, end in zip(block.T, np.roll(block.T, 1, axis=0), strict=True):
            lengths = squared_distances(points, start, end)
            shortest = min(shortest, lengths.min(where=lengths > 0, initial=np.inf))
    tolerance = min(_OF_EXTENT * extent, _OF_EDGE * np.sqrt(shortest))

    # Exact copies go first, because the tree would list every pair of them.
    distinct, copy_of = exact_copies(points)
    pairs = KDTree(points[distinct], balanced_tree=False).query_pairs(
        tolerance, output_type="ndarray"
    )
    first, cluster = first_of_each(components(len(distinct), pairs[:, 0], pairs[:, 1]))
    return distinct[first[cluster[copy_of]]]


def exact_copies(points: Coordinates) -> tuple[Indices, Indices]:
    """Where each distinct point first occurs, and for every point its place in that
    list."""
    ranks = np.column_stack(
        [np.unique(axis, return_inverse=True)[1] for axis in points.T]
    )
    return first_of_each(row_keys(ranks))


def components(count: int, start: Indices, end: Indices) -> Indices:
    """Label `count` points from 0 up, alike where the links from `start` to `end` join
    them."""
    graph = coo_array(
        (np.ones(len(start), dtype=bool), (start, end)), shape=(count, count)
    )
    return connected_components(graph, directed=False)[1].astype(np.int64)
