"""Turns the diagonals of rectangles, so that a cut box has a uniform mesh's cells.

Bisection leaves nodes with four and with eight triangles in turn. Their volumes differ
twofold, which slows a front that crosses the cells askew by 1.5%. The other diagonal of
a rectangle gives the same stiffness, and equal volumes.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from mdfem.bisection.mesh import Bisected
from mdfem.geometry.nodes import Array

ALIKE = 1e-5  # of a diagonal: by so much it may miss another and count as the same
LEAST_SHARE = 0.5  # of a positive value that a transfer may leave of it

type Lumping = Callable[[Array, Array], Array]  # (points, cells) -> volumes by corner


def with_diagonals_alike(mesh: Bisected, coarsest: Bisected) -> Bisected:
    """Each rectangle of two cells is split parallel to their ancestor's hypotenuse."""
    if mesh.dimension != 2:
        return mesh
    is_right, sides = _right_triangles(coarsest.points, coarsest.cells)
    hypotenuses = coarsest.points[sides[:, 2]] - coarsest.points[sides[:, 1]]
    (cells,) = np.nonzero(is_right[mesh.ancestors])
    is_right, corners = _right_triangles(mesh.points, mesh.cells[cells])
    cells, corners = cells[is_right], corners[is_right]

    sums = mesh.keys[corners[:, 1]] + mesh.keys[corners[:, 2]]
    order = np.argsort(sums, kind="stable")
    (places,) = np.nonzero(sums[order][1:] == sums[order][:-1])
    one, other = order[places], order[places + 1]
    quadrangles = np.column_stack(
        [corners[one, 1:], corners[one, 0], corners[other, 0]]
    )
    one, other = cells[one], cells[other]

    a, c, b, d = mesh.points[quadrangles.T]
    length = np.linalg.norm(d - b, axis=1)
    wanted = hypotenuses[mesh.ancestors[one]]
    wanted *= (np.sum(wanted * (d - b), axis=1) / np.sum(wanted**2, axis=1))[:, None]
    misses = np.abs(d - b - wanted) + np.abs(a + c - b - d)
    turns = misses.sum(axis=1) < ALIKE * length
    turns &= mesh.ancestors[one] == mesh.ancestors[other]

    turned, new_cells = quadrangles[turns], mesh.cells.copy()
    a, c, b, d = turned.T[:, :, None]
    for rows, old, new in ((one[turns], c, d), (other[turns], a, b)):
        new_cells[rows] = np.where(new_cells[rows] == old, new, new_cells[rows])
    return replace(mesh, cells=new_cells, turned=turned)


def _right_triangles(points: Array, cells: Array) -> tuple[Array, Array]:
    """Whether each is one, and its corners from that with the largest angle on."""
    corners = points[cells]
    opposite = np.roll(corners, -1, axis=1) - np.roll(corners, -2, axis=1)
    squares = np.sum(opposite**2, axis=2)
    longest = squares.max(axis=1, initial=0.0)
    is_right = np.abs(squares.sum(axis=1) - 2 * longest) < ALIKE * longest
    order = (squares.argmax(axis=1)[:, None] + np.arange(3)) % 3
    return is_right, np.take_along_axis(cells, order, axis=1)


@dataclass(frozen=True)
class Turns:
    """Rectangles whose diagonals turn, and the volume that each corner gains by it."""

    corners: Array
    gains: Array

    @classmethod
    def only_in(cls, mesh: Bisected, other: Bisected, lumping: Lumping) -> "Turns":
        """Those that were turned in one mesh, and not in the other."""
        here, there = (m.keys[m.turned[:, :2]].sum(axis=1) for m in (mesh, other))
        corners = mesh.turned[~np.isin(here, there)]
        gains = np.zeros(corners.shape)
        if len(corners):
            for triangle in ([0, 2, 3], [1, 2, 3]):
                gains[:, triangle] += lumping(mesh.points, corners[:, triangle])
            for triangle in ([0, 1, 2], [0, 1, 3]):
                gains[:, triangle] -= lumping(mesh.points, corners[:, triangle])
        return cls(corners, gains)

    def undone(self) -> "Turns":
        return replace(self, gains=-self.gains)

    def volumes_after(self, volumes: Array) -> Array:
        gains = np.bincount(self.corners.ravel(), self.gains.ravel(), len(volumes))
        return volumes + gains

    def conserved(self, values: Array, volumes: Array, positive: Array) -> Array:
        """Densities, as (point, row), with the same amounts in the `volumes` after.

        The corners share what the new volumes would add, which is of second order.
        Where that would leave too little of a positive value, the corners that lose
        volume hand it over with their mean value.
        """
        if len(self.corners) == 0:
            return values
        at_corners, gains = values[self.corners], self.gains[:, :, None]
        shared = -(gains * at_corners).sum(axis=1, keepdims=True) / 4
        losses = np.minimum(gains, 0.0)
        mean = (losses * at_corners).sum(axis=1) / losses.sum(axis=1)
        handed = np.maximum(gains, 0.0) * (mean[:, None] - at_corners)

        is_handed = np.zeros(len(self.corners), dtype=bool)
        while True:
            amounts = np.where(is_handed[:, None, None], handed, shared)
            moved = values.copy()
            np.add.at(moved, self.corners, amounts / volumes[self.corners][:, :, None])
            is_low = (moved < LEAST_SHARE * values)[:, positive].any(axis=1)
            to_hand = is_low[self.corners].any(axis=1) & ~is_handed
            if not to_hand.any():
                return moved
            is_handed |= to_hand
