"""Uniform refinement of a simplex mesh."""

from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.sparse import vstack

from mdfem.errors import InputError
from mdfem.geometry.meshdata import Coordinates, Indices, MeshData
from mdfem.geometry.simplices import squared_distances

# One process holds the whole mesh, and needs several GB to refine to this size.
MAX_CELLS = 50_000_000

# A simplex's nodes are its vertices, then the midpoints of its edges in the order 01,
# 02, 03, 12, 13, 23. The tables are keyed by the number of vertices, and every child is
# oriented as its parent.
_CHILDREN = {
    1: [[0]],
    2: [[0, 2], [2, 1]],
    3: [[0, 3, 4], [3, 1, 5], [4, 5, 2], [3, 5, 4]],
    4: [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]],
}
# Cutting the corners off a tetrahedron leaves an octahedron: four more children around
# any one diagonal.
_OCTAHEDRON = {
    (4, 9): [[4, 9, 5, 6], [4, 9, 6, 8], [4, 9, 8, 7], [4, 9, 7, 5]],
    (5, 8): [[5, 8, 6, 4], [5, 8, 9, 6], [5, 8, 7, 9], [5, 8, 4, 7]],
    (6, 7): [[6, 7, 4, 5], [6, 7, 5, 9], [6, 7, 9, 8], [6, 7, 8, 4]],
}


def refine(data: MeshData, times: int) -> MeshData:
    """Halve every edge `times` times, keeping regions, boundaries and the numbers of
    the old points.

    New points lie on the old cells, so a curved surface gets no rounder.
    """
    if times < 0:
        raise InputError(f"mesh.refine: expected 0 or more, found {times}")
    allowed = 0
    while max(len(data.cells), 1) * 2 ** (data.tdim * (allowed + 1)) <= MAX_CELLS:
        allowed += 1
    if times > allowed:
        raise InputError(
            f"mesh.refine: {times} would take this mesh of {len(data.cells):,} cells "
            "past the limit of "
            f"{MAX_CELLS:,} cells; the most it allows is {allowed}"
        )
    for _ in range(times):
        data = _halve(data)
    return data


def _halve(data: MeshData) -> MeshData:
    count = len(data.points)
    edges, edges_of_cells = np.unique(
        _edge_keys(data.cells, count), return_inverse=True
    )
    start, end = np.divmod(edges, count)
    points = np.concatenate([data.points, (data.points[start] + data.points[end]) / 2])

    def split(simplices: Indices, their_edges: Indices) -> Indices:
        nodes = np.hstack([simplices, count + their_edges])
        children = nodes[:, _CHILDREN[simplices.shape[1]]]
        if simplices.shape[1] == 4:
            children = np.concatenate(
                [children, _split_octahedra(points, nodes)], axis=1
            )
        return children.reshape(-1, simplices.shape[1])

    brood = 2**data.tdim
    source = data.source
    if source is not None:
        midpoints = (source.weights[start] + source.weights[end]) / 2
        source = replace(
            source,
            weights=vstack([source.weights, midpoints], format="csr"),
            cell_origin=np.repeat(source.cell_origin, brood),
        )
    return replace(
        data,
        source=source,
        points=points,
        cells=split(data.cells, edges_of_cells.reshape(len(data.cells), -1)),
        regions={
            name: (brood * cells[:, None] + np.arange(brood)).ravel()
            for name, cells in data.regions.items()
        },
        boundaries={
            name: split(facets, np.searchsorted(edges, _edge_keys(facets, count)))
            for name, facets in data.boundaries.items()
        },
    )


def _edge_keys(simplices: Indices, point_count: int) -> Indices:
    pairs = np.array(
        list(combinations(range(simplices.shape[1]), 2)), dtype=np.int64
    ).reshape(-1, 2)
    start, end = simplices[:, pairs[:, 0]], simplices[:, pairs[:, 1]]
    return np.minimum(start, end) * point_count + np.maximum(start, end)


def _split_octahedra(points: Coordinates, nodes: Indices) -> Indices:
    # The shortest diagonal keeps the children from growing flatter with each
    # refinement.
    lengths = [
        squared_distances(points, nodes[:, a], nodes[:, b]) for a, b in _OCTAHEDRON
    ]
    local = np.array(list(_OCTAHEDRON.values()), dtype=np.int8)[
        np.argmin(lengths, axis=0)
    ]
    return nodes[np.arange(len(nodes))[:, None, None], local]
