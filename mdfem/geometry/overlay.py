"""Two meshes of one domain, laid over each other on one rank."""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np
import scipy.sparse as sparse

from mdfem.errors import InputError
from mdfem.geometry import hats
from mdfem.geometry.components import linked
from mdfem.geometry.nearest import closest_in, nearest
from mdfem.geometry.nodes import Array
from mdfem.geometry.symmetry import Symmetry, corner_weights

# Flat cells cut a curved shape, so two meshes of it may lie apart by this share of a
# cell's width, and differ in size by the second.
APART = 0.3
OTHER_SIZE = 0.15
ROUNDED = 1e-6  # the share by which files of single precision may differ
NUDGE = 1e-6  # of the way to a cell's centre


@dataclass(frozen=True, eq=False)
class WholeMesh:
    points: Array  # (node, 3), m
    cells: Array
    symmetry: Symmetry | None

    @property
    def dimension(self) -> int:
        return self.cells.shape[1] - 1

    @cached_property
    def cell_sizes(self) -> Array:
        return hats.sizes(self.points.T, self.cells)

    @cached_property
    def volumes(self) -> Array:
        """Of the nodes, as the solver has them."""
        shares = np.ones(self.cells.shape)
        if self.symmetry is not None:
            shares = corner_weights(self.symmetry, self.points[self.cells, 0].clip(0))
        shares *= self.cell_sizes[:, None] / (self.dimension + 1)
        return np.bincount(self.cells.ravel(), shares.ravel(), len(self.points))

    @cached_property
    def pieces(self) -> Array:
        first = np.repeat(self.cells[:, 0], self.dimension)
        return linked(first, self.cells[:, 1:].ravel(), len(self.points))

    @cached_property
    def widths(self) -> Array:
        """The longest edge at each node."""
        longest = np.zeros(len(self.points))
        for start, end in combinations(self.cells.T, 2):
            lengths = np.linalg.norm(self.points[end] - self.points[start], axis=1)
            np.maximum.at(longest, start, lengths)
            np.maximum.at(longest, end, lengths)
        return longest

    @property
    def is_box(self) -> bool:
        sides = np.sort(np.ptp(self.points, axis=0))[::-1]
        is_flat = np.all(sides[self.dimension :] <= ROUNDED * sides[0])
        filled = self.cell_sizes.sum() / np.prod(sides[: self.dimension])
        return bool(is_flat and abs(filled - 1) < ROUNDED)


class Footing:
    """Where the nodes of one mesh stand in another.

    Attributes:
        corners: Of the cell under each node, as (node, corner).
        interpolation: The matrix from values on the other mesh to these nodes.
        gaps: How far each node is from the other mesh, in m.
    """

    def __init__(self, mesh: WholeMesh, other: WholeMesh) -> None:
        # Where two bodies touch, a node moved a little into its own cell finds its own.
        own_cell = np.empty(len(mesh.points), dtype=int)
        own_cell[mesh.cells] = np.arange(len(mesh.cells))[:, None]
        inward = mesh.points[mesh.cells[own_cell]].mean(axis=1) - mesh.points
        found = nearest(other.points, other.cells, mesh.points + NUDGE * inward)

        self.corners = other.cells[found.cells]
        weights, self.gaps = closest_in(other.points[self.corners].T, mesh.points.T)
        starts = self.corners.shape[1] * np.arange(len(mesh.points) + 1)
        self.interpolation = sparse.csr_array(
            (weights.T.ravel(), self.corners.ravel(), starts),
            (len(mesh.points), len(other.points)),
        )
        self.widths = np.maximum(mesh.widths, other.widths[self.corners].max(axis=1))


class Overlay:
    """It refuses an old and a new mesh that are not of one domain."""

    def __init__(self, old: WholeMesh, new: WholeMesh) -> None:
        if old.dimension != new.dimension:
            raise InputError(
                f"its mesh is {old.dimension}D, and this one {new.dimension}D"
            )
        self.old, self.new = old, new
        self.new_in_old, self.old_in_new = Footing(new, old), Footing(old, new)
        self.growth = float(new.volumes.sum() / old.volumes.sum() - 1)
        self._require_one_domain()

    def _require_one_domain(self) -> None:
        footings = self.new_in_old, self.old_in_new
        gaps = np.concatenate([footing.gaps for footing in footings])
        allowed = APART * np.concatenate([footing.widths for footing in footings])
        if (self.old.is_box and self.new.is_box) or abs(self.growth) > OTHER_SIZE:
            allowed[:] = ROUNDED * np.ptp(self.new.points, axis=0).max()
        if np.all(gaps <= allowed):
            return
        worst = int(np.argmax(np.where(gaps > allowed, gaps, 0.0)))
        point = np.concatenate([self.new.points, self.old.points])[worst]
        axes = 1 + np.flatnonzero(np.any(self.new.points, 0) | (point != 0)).max()
        place = "(" + ", ".join(f"{1e3 * x:.4g}" for x in point[:axes]) + ") mm"
        one, other = "this mesh", "its mesh"
        if worst >= len(self.new.points):
            one, other = other, one
        raise InputError(
            f"{one} reaches {place}, {1e3 * gaps[worst]:.3g} mm outside {other}"
        )

    def bodies(self) -> tuple[Array, Array]:
        """Labels for the old and the new nodes, alike where pieces overlie."""
        old, new = self.old.pieces, self.new.pieces + self.old.pieces.max() + 1
        own = np.concatenate([new, old])
        under = np.concatenate(
            [old[self.new_in_old.corners[:, 0]], new[self.old_in_new.corners[:, 0]]]
        )
        labels = linked(own, under, new.max() + 1)
        return labels[old], labels[new]
