"""Which nodes exchange with which, and how strongly: a mesh's stiffness, in parts.

Each part is semidefinite by itself, so it may take a mobility of its own. An edge can
be a part where its weight is not negative. Elsewhere a whole cell has to be.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.hats import dot
from mdfem.geometry.nodes import Array
from mdfem.parallel import together

# A weight below this share of its cell's largest is 0, as half of those of a box are.
RIGHT_ANGLE = 1e-11

type Tensors = Callable[[slice], Array]  # in a run of cells, as (cell, axis, axis)


@dataclass(frozen=True)
class Parts:
    """Edges or cells. The energy of each is sum(weight * difference^2) over pairs."""

    corners: Array  # (part, corner): this rank's nodes
    weights: Array  # (part, pair of corners)
    materials: Array

    @property
    def pairs(self) -> Array:
        """The first and the second corner of each pair."""
        return np.array(list(combinations(range(self.corners.shape[1]), 2))).T

    def __getitem__(self, chosen: Array | slice) -> "Parts":
        return Parts(self.corners[chosen], self.weights[chosen], self.materials[chosen])

    def __len__(self) -> int:
        return len(self.corners)

    @property
    def largest_weights(self) -> Array:
        return reduce(np.maximum, self.weights.T)  # far faster than max along a row

    def is_obtuse(self, margin: float = 0.0) -> Array:
        """Whether a weight is negative, by more than this share of the largest."""
        if self.weights.min(initial=0.0) >= 0:
            return np.zeros(len(self), dtype=bool)
        return reduce(np.minimum, self.weights.T) < -margin * self.largest_weights

    def ends(self) -> Array:
        """The nodes of each pair, the lower first, as (part, pair, 2)."""
        first, second = (self.corners[:, end] for end in self.pairs)
        return np.stack([np.minimum(first, second), np.maximum(first, second)], axis=2)

    def renumbered(self, number_of: Callable[[Array], Array]) -> "Parts":
        return replace(self, corners=number_of(self.corners))


@dataclass(frozen=True)
class Stencil:
    edges: Parts
    cells: Parts
    is_plain: bool = False  # it is just the cells of the mesh, on all ranks


def cells_of(grid: Grid, tensors: Tensors | None, materials: Array) -> Parts:
    """The mesh's cells, with the weights -volume grad(hat_i) . tensor grad(hat_j)."""
    pairs = list(combinations(range(grid.dimension + 1), 2))
    weights = np.empty((len(grid.cells), len(pairs)))
    with together(grid.comm):
        for run, gradients in grid.hat_gradients():
            fluxes = gradients
            if tensors is not None:
                fluxes = np.einsum("cij,kjc->kic", tensors(run), gradients)
            products = np.array([dot(gradients[i], fluxes[j]) for i, j in pairs])
            sizes = np.abs(products)
            products *= -grid.cell_sizes[run] * grid.cell_weight[run]
            products[sizes <= RIGHT_ANGLE * sizes.max(axis=0)] = 0.0
            weights[run] = products.T
    return Parts(grid.cells, weights, materials)


def plain(cells: Parts) -> Stencil:
    return Stencil(_edges_of(cells[:0]), cells, is_plain=True)


def by_edges(cells: Parts) -> Stencil:
    """Edges, except in obtuse cells."""
    obtuse = cells.is_obtuse()
    return Stencil(_edges_of(cells[~obtuse]), cells[obtuse])


def _edges_of(cells: Parts) -> Parts:
    """Each edge that conducts, once for each material beside it."""
    cell, pair = np.nonzero(cells.weights)
    ends, materials = cells.ends()[cell, pair], cells.materials[cell]
    first, edge = distinct_edges(ends, materials)
    weights = np.bincount(edge, cells.weights[cell, pair], len(first))
    return Parts(ends[first], weights[:, None], materials[first])


def distinct_edges(ends: Array, materials: Array) -> tuple[Array, Array]:
    """Where each edge of each material is first listed, and which each entry is."""
    keys = ends[:, 0].astype(np.int64) * (int(ends.max(initial=0)) + 1) + ends[:, 1]
    keys = keys * (int(materials.max(initial=0)) + 1) + materials
    # With return_index, np.unique would take a stable sort, which is much slower.
    distinct, which = np.unique(keys, return_inverse=True)
    first = np.full(len(distinct), len(keys))
    np.minimum.at(first, which, np.arange(len(keys)))
    return first, which
