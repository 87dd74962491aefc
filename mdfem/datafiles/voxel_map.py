"""An image as a function of the place on a mesh."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mdfem.datafiles import sampling
from mdfem.datafiles.extremes import Extremes
from mdfem.datafiles.quantity import Quantity
from mdfem.geometry.nodes import Array

_SMALL = 0.5  # voxels: the corners of a cell that is no wider show what lies in it


@dataclass(frozen=True, eq=False)
class VoxelMap:
    """Points are (..., 3), in the mesh's coordinates and in m.

    Attributes:
        voxels: Shape (i, j, k, component), in the file's unit.
        to_indices: 3 by 4, from a point to indices, which are whole at the centres.
    """

    quantity: Quantity
    voxels: Array
    to_indices: Array

    def indices(self, points: Array) -> Array:
        return points @ self.to_indices[:, :3].T + self.to_indices[:, 3]

    def terms_at(self, points: Array) -> Array:
        """NaN where the image has no value."""
        indices = self.indices(points)
        return sampling.sample(self.voxels, indices, self.quantity.terms_of)

    def terms_of_nearest(self, points: Array) -> Array:
        indices = np.round(self.indices(points))
        return sampling.sample(self.voxels, indices, self.quantity.terms_of)

    def around(self, nodes: Array) -> Self:
        """With only the voxels that bear on a mesh of these nodes."""
        indices, shape = self.indices(nodes), np.array(self.voxels.shape[:3])
        first = np.floor(indices.min(axis=0) - 1).clip(0, shape - 1).astype(int)
        ends = np.ceil(indices.max(axis=0) + 2).clip(1, shape).astype(int)
        voxels = self.voxels[tuple(map(slice, first, ends))]
        to_indices = self.to_indices.copy()
        to_indices[:, 3] -= first
        return replace(self, voxels=np.array(voxels, order="C"), to_indices=to_indices)

    def bounds(self, corners: Array) -> tuple[Array, Array]:
        """About the least and the largest of single values in each cell, in SI.

        `corners` are (corner, cell, 3). Both are 0 in a cell without values.
        """
        indices = self.indices(corners)
        lower, upper = indices.min(axis=0), indices.max(axis=0)
        low, high = self._extremes.within(lower + 1, upper + 1)

        is_small = (upper - lower).max(axis=1) <= _SMALL
        values = self.terms_at(corners[:, is_small].reshape(-1, 3))
        values = np.where(np.isnan(values), self.quantity.outside(), values)
        values = values.reshape(len(corners), -1)
        low[is_small], high[is_small] = np.fmin.reduce(values), np.fmax.reduce(values)
        return np.nan_to_num(low), np.nan_to_num(high)

    @cached_property
    def _extremes(self) -> Extremes:
        """With a rim of one voxel, which holds the value outside."""
        values = self.quantity.terms_of(self.voxels[..., 0])
        values = np.pad(values, 1, constant_values=np.nan)
        values[~np.isfinite(values)] = self.quantity.outside().item()
        return Extremes(values)
