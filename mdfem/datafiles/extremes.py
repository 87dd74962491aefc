"""Bounds on the values of an image within boxes of any size, at a fixed cost."""

from itertools import product

import numpy as np

from mdfem.geometry.nodes import Array


class Extremes:
    """Keeps the least and the largest value of blocks of 1, 2, 4, ... voxels a side.

    NaN is no value, and the voxels on the rim stand for all that lies beyond it.
    """

    def __init__(self, voxels: Array) -> None:
        self._levels = [(voxels, voxels)]
        while max(self._levels[-1][0].shape) > 1:
            least, largest = self._levels[-1]
            self._levels.append((_halved(least, np.fmin), _halved(largest, np.fmax)))

    def within(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """For boxes between two voxel indices, each of shape (box, 3).

        The bounds hold for all that is interpolated there. They may be those of a box
        that is up to four times as wide.
        """
        rim = np.array(self._levels[0][0].shape) - 1
        first = np.floor(lower).clip(0, rim).astype(np.int64)
        last = np.ceil(upper).clip(0, rim).astype(np.int64)
        # At this level a box meets at most two blocks along each axis.
        levels = np.ceil(np.log2((last - first).max(axis=1).clip(1))).astype(int)
        low, high = np.full((2, len(first)), np.nan)
        for level in np.unique(levels):
            least, largest = self._levels[level]
            boxes = np.flatnonzero(levels == level)
            ends = np.array([first[boxes].T, last[boxes].T]) >> level
            for block in product(*ends.transpose(1, 0, 2)):
                low[boxes] = np.fmin(low[boxes], least[block])
                high[boxes] = np.fmax(high[boxes], largest[block])
        return low, high


def _halved(values: Array, pick: np.ufunc) -> Array:
    for axis, length in enumerate(values.shape):
        values = pick.reduceat(values, np.arange(0, length, 2), axis=axis)
    return values
