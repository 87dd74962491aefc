"""Which nodes exchange with which, and how strongly: the stiffness of a mesh, split into small parts.

Each part is semidefinite by itself, so it may take a mobility of its own. An edge can be a part where its
weight is not negative. Elsewhere a whole cell has to be.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from mdfem.geometry import delaunay
from mdfem.geometry.grid import Grid
from mdfem.geometry.hats import dot
from mdfem.geometry.nodes import Array
from mdfem.parallel import together

RIGHT_ANGLE = 1e-11  # a weight below this share of its cell's largest is 0, as half of those of a box are
OBTUSE = 1e-6  # one that is negative by less than this share is a right angle, rounded in a file
SMOOTH = 0.3  # no flip joins two cells whose tensors differ by more than this share

type Tensors = Callable[[slice], Array]  # in a run of cells, as (cell, axis, axis)


@dataclass(frozen=True)
class Parts:
    """Edges or cells. Each has the energy sum(weight * difference^2) over the pairs of its corners."""

    corners: Array  # (part, corner): this rank's nodes
    weights: Array  # (part, pair)
    materials: Array

    @property
    def pairs(self) -> Array:
        """The first and the second corner of each pair."""
        return np.array(list(combinations(range(self.corners.shape[1]), 2))).T

    def __getitem__(self, chosen: Array | slice) -> "Parts":
        return Parts(self.corners[chosen], self.weights[chosen], self.materials[chosen])

    def __len__(self) -> int:
        return len(self.corners)

    def is_obtuse(self, margin: float = 0.0) -> Array:
        return self.weights.min(axis=1) < -margin * self.weights.max(axis=1)

    def ends(self) -> Array:
        """The nodes of each pair, the lower first, as (part, pair, 2)."""
        return np.sort(self.corners[:, self.pairs.T], axis=2)


@dataclass(frozen=True)
class Stencil:
    edges: Parts
    cells: Parts
    is_plain: bool = False  # it is just the cells of the mesh, on all ranks


def cells_of(grid: Grid, tensors: Tensors | None, materials: Array) -> Parts:
    """The mesh's own cells, with the weights -volume grad(hat_i) . tensor grad(hat_j)."""
    corners = grid.dimension + 1
    cells = Parts(
        grid.cells, np.empty((len(grid.cells), corners * (corners - 1) // 2)), materials
    )
    first, second = cells.pairs
    with together(grid.comm):
        for run, gradients in grid.hat_gradients():
            fluxes = gradients
            if tensors is not None:
                fluxes = np.einsum("cij,kjc->kic", tensors(run), gradients)
            products = np.array(
                [
                    dot(gradients[i], fluxes[j])
                    for i, j in zip(first, second, strict=True)
                ]
            )
            sizes = np.abs(products)
            products[sizes <= RIGHT_ANGLE * sizes.max(axis=0)] = 0.0
            products *= -grid.cell_sizes[run] * grid.cell_weight[run]
            cells.weights[run] = products.T
    return cells


def plain(cells: Parts) -> Stencil:
    return Stencil(_edges_of(cells[:0]), cells, is_plain=True)


def by_edges(cells: Parts) -> Stencil:
    """Edges, except in obtuse cells."""
    obtuse = cells.is_obtuse()
    return Stencil(_edges_of(cells[~obtuse]), cells[obtuse])


def needs_flips(grid: Grid, cells: Parts) -> bool:
    return grid.dimension == 2 and grid.sum(cells.is_obtuse(OBTUSE)) > 0


def after_flips(
    grid: Grid, cells: Parts, tensors: Tensors | None, is_open: Array
) -> Stencil:
    """The edges of the Delaunay triangles. The grid gains as ghosts the nodes that they reach.

    No flip crosses from one material to another, or a face whose nodes are `is_open` to the outside. One rank
    flips the whole mesh, in the order of the nodes' ids, so that the partition has no say.
    """
    by_id = np.argsort(grid.all_ids[cells.corners], axis=1)
    corners = np.take_along_axis(cells.corners, by_id, axis=1)
    opposite_corners = cells.weights[:, ::-1]
    sides = np.roll(np.take_along_axis(opposite_corners, by_id, axis=1), 1, axis=1)
    shapes = (
        np.ones((len(cells), 1))
        if tensors is None
        else tensors(slice(None)).reshape(-1, grid.axes**2)
    )
    ranks = np.full(len(cells), grid.comm.rank)
    table = (
        grid.all_ids[corners],
        grid.numbering[corners],
        sides,
        cells.materials,
        shapes,
        is_open[corners],
    )
    gathered = grid.comm.gather((*table, ranks))
    shares = None
    with together(grid.comm):
        if gathered is not None:
            ids, *columns = map(np.concatenate, zip(*gathered, strict=True))
            order = np.lexsort(ids.T)
            *columns, ranks = (column[order] for column in columns)
            shares = _shared_out(_flipped(*columns), np.tile(ranks, 2), grid.comm.size)
    edges, cells = grid.comm.scatter(shares)
    local = grid.include(np.concatenate([edges.corners.ravel(), cells.corners.ravel()]))
    return Stencil(
        Parts(
            local[: edges.corners.size].reshape(-1, 2), edges.weights, edges.materials
        ),
        Parts(
            local[edges.corners.size :].reshape(-1, 3), cells.weights, cells.materials
        ),
    )


def _flipped(
    corners: Array, sides: Array, materials: Array, shapes: Array, is_open: Array
) -> Parts:
    other = delaunay.neighbours(corners)
    here, there = np.arange(corners.size) // 3, other // 3
    sizes = np.linalg.norm(shapes, axis=1)
    jumps = np.linalg.norm(shapes[here] - shapes[there], axis=1) / np.minimum(
        sizes[here], sizes[there]
    )
    on_a_face = (is_open & np.roll(is_open, -1, axis=1)).ravel()
    other[on_a_face | (materials[here] != materials[there]) | (jumps > SMOOTH)] = (
        delaunay.FIXED
    )
    corners, sides = delaunay.flipped(corners, sides, other)
    return Parts(corners, sides[:, [0, 2, 1]], np.tile(materials, 2))


def _shared_out(triangles: Parts, ranks: Array, size: int) -> list[tuple[Parts, Parts]]:
    """The edges and the cells of each rank. A cell stays whole if it leaves one of its edges negative."""
    ends, materials = triangles.ends().reshape(-1, 2), np.repeat(triangles.materials, 3)
    first, edge = _distinct(ends, materials)
    weights, is_loop = triangles.weights, ends[first, 0] == ends[first, 1]
    ties = delaunay.FLAT * np.bincount(edge, np.repeat(weights.max(axis=1), 3))
    whole = np.zeros(len(triangles), dtype=bool)
    while True:
        totals = np.bincount(edge, (weights * ~whole[:, None]).ravel())
        is_negative = (totals < -ties) & ~is_loop
        if not is_negative.any():
            break
        whole |= (is_negative[edge].reshape(-1, 3) & (weights < 0)).any(axis=1)
    edges = Parts(ends[first], totals[:, None], materials[first])
    conducts = (totals > ties) & ~is_loop
    return [
        (
            edges[conducts & (ranks[first // 3] == rank)],
            triangles[whole & (ranks == rank)],
        )
        for rank in range(size)
    ]


def _edges_of(cells: Parts) -> Parts:
    """Each edge that conducts, once for each material beside it."""
    cell, pair = np.nonzero(cells.weights)
    ends, materials = cells.ends()[cell, pair], cells.materials[cell]
    first, edge = _distinct(ends, materials)
    weights = np.bincount(edge, cells.weights[cell, pair], len(first))
    return Parts(ends[first], weights[:, None], materials[first])


def _distinct(ends: Array, materials: Array) -> tuple[Array, Array]:
    """Where each edge of each material is first listed, and which of these each entry is."""
    keys = ends[:, 0].astype(np.int64) * (int(ends.max(initial=0)) + 1) + ends[:, 1]
    keys = keys * (int(materials.max(initial=0)) + 1) + materials
    _, first, which = np.unique(keys, return_index=True, return_inverse=True)
    return first, which
