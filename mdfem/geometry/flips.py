"""The stencil of a mesh with obtuse triangles: that of its Delaunay triangles.

One rank flips the whole mesh, in the order of the nodes' ids, so that the partition has
no say.
"""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from mdfem.geometry import delaunay
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import row_keys
from mdfem.geometry.stencil import Parts, Stencil, Tensors, distinct_edges
from mdfem.geometry.symmetry import swept
from mdfem.parallel import together

OBTUSE = 1e-6  # a weight that is negative by a smaller share is a rounded right angle
SMOOTH = 0.3  # no flip joins two cells whose tensors differ by more than this share


@dataclass(frozen=True)
class _Triangles:
    """What a flip needs of each cell. Its corners are in the order of their ids."""

    ids: Array
    numbers: Array  # of the corners, as in `Grid.numbering`
    sides: Array  # the weight from each corner to the next, without a symmetry's factor
    is_held: Array  # whether each of these sides has to stay
    materials: Array
    tensors: Array  # (cell, entry), with no entries where there is no tensor
    ranks: Array

    @classmethod
    def joined(cls, shares: list[Self]) -> Self:
        """All of them, in an order that the ranks have no say in."""
        order = np.argsort(row_keys(np.concatenate([share.ids for share in shares])))
        columns = []
        for column in fields(cls):
            whole = np.concatenate([getattr(share, column.name) for share in shares])
            columns.append(whole.take(order, axis=0))
        return cls(*columns)


def are_needed(grid: Grid, cells: Parts) -> bool:
    return grid.dimension == 2 and grid.sum(cells.is_obtuse(OBTUSE)) > 0


def after_flips(
    grid: Grid, cells: Parts, tensors: Tensors | None, is_open: Array
) -> Stencil:
    """This rank's parts, with corners by `Grid.numbering`: some may be new to it.

    No flip crosses from one material to another, the axis of a symmetry, or a face
    whose nodes are `is_open` to the outside.
    """
    comm = grid.comm
    gathered = comm.gather(_triangles(grid, cells, tensors, is_open))
    factors = None
    if grid.symmetry is not None:
        factors = comm.gather(swept(grid.symmetry, grid.radii(grid.points[0])))
    shares = None
    with together(comm):
        if gathered is not None:
            mesh = _Triangles.joined(gathered)
            triangles, origins = _flipped(mesh)
            if factors is not None:
                _sweep(triangles, mesh.numbers[origins], np.concatenate(factors))
            shares = _shared_out(triangles, mesh.ranks[origins], comm.size)
    return comm.scatter(shares)


def _sweep(triangles: Parts, former_corners: Array, factors: Array) -> None:
    """Put a symmetry's factor, which is known at the nodes, on the weights.

    A flip into a mirror image may leave a triangle with all its corners on the axis.
    It takes the factor of the cell that it came from, or it would cut a node off.
    """
    own, former = factors[triangles.corners], factors[former_corners]
    means = np.where(own.any(axis=1), own.mean(axis=1), former.mean(axis=1))
    triangles.weights[:] *= means[:, None]


def _triangles(
    grid: Grid, cells: Parts, tensors: Tensors | None, is_open: Array
) -> _Triangles:
    by_id = np.argsort(grid.all_ids[cells.corners], axis=1)
    corners = np.take_along_axis(cells.corners, by_id, axis=1)
    # Pair 2 - k is opposite corner k, and the side from corner k is opposite k + 2.
    sides = np.take_along_axis(cells.weights, 2 - by_id[:, [2, 0, 1]], axis=1)

    def joins(is_marked: Array) -> Array:
        at_corners = is_marked[corners]
        return at_corners & at_corners[:, [1, 2, 0]]

    entries = np.empty((len(cells), 0))
    if tensors is not None:
        entries = tensors(slice(None)).reshape(-1, grid.axes**2)
    return _Triangles(
        grid.all_ids[corners],
        grid.numbering[corners],
        sides / grid.cell_weight[:, None],
        joins(is_open) | joins(grid.with_ghosts(grid.on_axis)),
        cells.materials,
        entries,
        np.full(len(cells), grid.comm.rank, dtype=np.int32),
    )


def _flipped(mesh: _Triangles) -> tuple[Parts, Array]:
    """The Delaunay triangles, and for each one of the mesh that is near it."""
    other = delaunay.neighbours(mesh.numbers)
    here, there = np.arange(len(other)) // 3, other // 3
    is_held = mesh.is_held.ravel() | (mesh.materials[here] != mesh.materials[there])
    if mesh.tensors.size:
        sizes = np.linalg.norm(mesh.tensors, axis=1)
        jumps = np.linalg.norm(mesh.tensors[here] - mesh.tensors[there], axis=1)
        is_held |= jumps > SMOOTH * np.minimum(sizes[here], sizes[there])
    other[is_held] = delaunay.FIXED
    corners, sides, origins = delaunay.flipped(mesh.numbers, mesh.sides, other)
    triangles = Parts(corners, sides[:, [0, 2, 1]], mesh.materials[origins])
    return triangles, origins


def _shared_out(triangles: Parts, ranks: Array, size: int) -> list[Stencil]:
    """Of each rank. A cell stays whole if it would leave one of its edges negative."""
    ends, materials = triangles.ends().reshape(-1, 2), np.repeat(triangles.materials, 3)
    first, edge = distinct_edges(ends, materials)
    ends, materials = ends.take(first, axis=0), materials[first]
    is_loop = ends[:, 0] == ends[:, 1]
    ties = delaunay.FLAT * np.bincount(edge, np.repeat(triangles.largest_weights, 3))

    weights = triangles.weights.ravel()
    negatives = np.flatnonzero(weights < 0)
    whole = np.zeros(len(triangles), dtype=bool)
    while True:
        totals = np.bincount(edge, weights * np.repeat(~whole, 3))
        is_negative = (totals < -ties) & ~is_loop
        if not is_negative.any():
            break
        whole[negatives[is_negative[edge[negatives]]] // 3] = True

    edges = Parts(ends, totals[:, None], materials)
    conducts, edge_ranks = (totals > ties) & ~is_loop, ranks[first // 3]
    shares = []
    for rank in range(size):
        own_edges = edges[conducts & (edge_ranks == rank)]
        shares.append(Stencil(own_edges, triangles[whole & (ranks == rank)]))
    return shares
