"""Moves nodal values from one bisected mesh to another.

A new point takes its parents' mean. A point that goes hands its parents only its
surplus over their mean, times its volume. That keeps every amount, and changes nothing
where a field is linear.
"""

import numpy as np
import scipy.sparse as sparse

from mdfem.bisection.diagonals import LEAST_SHARE, Lumping, Turns
from mdfem.bisection.mesh import Bisected
from mdfem.geometry.nodes import Array


class Transfer:
    """Values are given as (point, row).

    Args:
        old_volumes: The lumped volume of each of the old mesh's points.
        new_volumes: The same for the new mesh.
        targets: The points of the new mesh at which values are wanted.
        lumping: The volumes that some triangles give to their corners.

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
        lumping: Lumping,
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

        # Volumes add up from parents to children only with the diagonals as cut.
        self._old_turns = Turns.only_in(old, new, lumping).undone()
        self._new_turns = Turns.only_in(new, old, lumping)
        self._new_volumes, self._targets = new_volumes, targets
        old_volumes = self._old_volumes = self._old_turns.volumes_after(old_volumes)
        new_volumes = self._new_turns.undone().volumes_after(new_volumes)

        # The volume that each point that goes hands to each that stays.
        self._handed = (self._to_gone.T * old_volumes[self._gone]).tocsr()
        self._volumes = old_volumes[self._kept] + self._handed.sum(axis=1)
        self._wanted_volumes = to_new.T @ new_volumes
        self._to_all, self._to_new = to_new, to_new[targets]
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
        values = self._old_turns.conserved(values, self._old_volumes, positive)
        at_kept = self._in_new_volumes(self._without_gone(values, positive))
        if len(self._new_turns.corners) == 0:
            return self._to_new @ at_kept
        at_all = self._to_all @ at_kept
        turned = self._new_turns.conserved(at_all, self._new_volumes, positive)
        return turned[self._targets]

    def _without_gone(self, values: Array, positive: Array) -> Array:
        kept, gone = values[self._kept], values[self._gone]
        surpluses = gone - self._to_gone @ kept
        shares = sparse.diags_array(1 / self._volumes) @ self._handed
        moved = kept + shares @ surpluses
        is_averaged = np.zeros(len(gone), dtype=bool)
        while True:
            is_low = (moved < LEAST_SHARE * kept)[:, positive].any(axis=1)
            to_average = (self._to_gone @ (1.0 * is_low) > 0) & ~is_averaged
            if not to_average.any():
                return moved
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
