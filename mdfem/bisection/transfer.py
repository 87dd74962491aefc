"""Moves nodal values from one bisected mesh to another.

A new point takes its parents' mean. A point that goes hands its parents only its
surplus over their mean, times its volume. That keeps every amount, and changes nothing
where a field is linear.
"""

import numpy as np
import scipy.sparse as sparse

from mdfem.bisection.mesh import Bisected
from mdfem.geometry.nodes import Array

LEAST_SHARE = 0.5  # of a positive value that the surpluses may leave of it


class Transfer:
    """Values are given as (point, row).

    Args:
        old_volumes: The lumped volume of each of the old mesh's points.
        new_volumes: The same for the new mesh.
        targets: The points of the new mesh at which values are wanted.

    Attributes:
        is_kept: For each point of the old mesh.
        is_new: For each target.
    """

    def __init__(
        self,
        old: Bisected,
        new: Bisected,
        old_volumes: Array,
        new_volumes: Array,
        targets: Array,
    ) -> None:
        # Points are numbered by their keys, so those that stay keep their order.
        origins = old.places_of(new.keys)
        self._kept = origins[origins >= 0]
        self.is_new = origins[targets] < 0
        is_kept = self.is_kept = np.zeros(len(old.points), dtype=bool)
        is_kept[self._kept] = True
        self._gone = np.flatnonzero(~is_kept)
        self._to_gone = old.interpolation(is_kept)[self._gone]
        to_new = new.interpolation(origins >= 0)

        # The volume that each point that goes hands to each that stays.
        self._handed = (self._to_gone.T * old_volumes[self._gone]).tocsr()
        self._volumes = old_volumes[self._kept] + self._handed.sum(axis=1)
        self._wanted_volumes = to_new.T @ new_volumes
        self._to_new = to_new[targets]
        self._radii = old.points[self._kept, 0] if old.dimension == 1 else None

    def sampled(self, values: Array) -> Array:
        """For what is not conserved: points that stay keep their values."""
        return self._to_new @ values[self._kept]

    def extreme(self, values: Array, pick: np.ufunc) -> Array:
        """A new point takes what `pick`, such as `np.fmin`, makes of its parents."""
        parents = values[self._kept[self._to_new.indices]]
        if len(parents) == 0:
            return parents
        return pick.reduceat(parents, self._to_new.indptr[:-1], axis=0)

    def conserved(self, values: Array, positive: Array) -> Array:
        """For densities. All rows get the same linear map, which keeps their sums.

        The rows marked `positive` stay so: around a point at which one would not,
        the points that go are averaged in, which is less accurate.
        """
        kept, gone = values[self._kept], values[self._gone]
        surpluses = gone - self._to_gone @ kept
        shares = sparse.diags_array(1 / self._volumes) @ self._handed
        moved = kept + shares @ surpluses
        is_averaged = np.zeros(len(gone), dtype=bool)
        while True:
            is_low = (moved < LEAST_SHARE * kept)[:, positive].any(axis=1)
            to_average = (self._to_gone @ (1.0 * is_low) > 0) & ~is_averaged
            if not to_average.any():
                return self._to_new @ self._in_new_volumes(moved)
            is_averaged |= to_average
            moved = kept + shares @ np.where(is_averaged[:, None], gone, surpluses)
            moved -= (shares @ (1.0 * is_averaged))[:, None] * kept

    def _in_new_volumes(self, values: Array) -> Array:
        """On a radius, the border between two points' shells moves with the mesh.

        What lies between its two places is handed over, at their mean value.
        """
        excess = self._volumes - self._wanted_volumes
        if self._radii is None or np.abs(excess / self._volumes).max() < 1e-13:
            return values
        order = np.argsort(self._radii)
        inner, outer = order[:-1], order[1:]
        outward = np.cumsum(excess[order])[:-1, None]
        steps = outward * (values[outer] - values[inner]) / 2
        moved = values.copy()
        moved[inner] -= steps / self._wanted_volumes[inner, None]
        moved[outer] -= steps / self._wanted_volumes[outer, None]
        return moved
