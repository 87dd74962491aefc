"""The values of an image at points in space."""

from collections.abc import Callable
from itertools import product

import numpy as np

from mdfem.geometry.nodes import Array

_SLACK = 1e-3  # voxels; headers hold an affine in single precision
_CHUNK = 1 << 16  # points at once, which bounds the temporary memory


def sample(voxels: Array, indices: Array, convert: Callable[[Array], Array]) -> Array:
    """Interpolate linearly between the centres of voxels of shape (i, j, k, component).

    A point has a value if it lies in or on a voxel that has one; else it gets NaN.
    Neighbours without a value, and those beyond the edge, are left out of the mean.
    `convert` turns rows of the voxels' values into those that are averaged.
    """
    chunks = np.array_split(indices, len(indices) // _CHUNK + 1)
    return np.concatenate([_sample(voxels, chunk, convert) for chunk in chunks])


def _sample(voxels: Array, indices: Array, convert: Callable[[Array], Array]) -> Array:
    shape = np.array(voxels.shape[:3])
    indices = np.clip(indices, -2, shape + 1)
    below = np.floor(indices).astype(np.int64)
    parts, total = [], np.zeros(len(indices))
    is_covered = np.zeros(len(indices), dtype=bool)
    for step in product((0, 1), repeat=3):
        voxel = below + step
        distances = np.abs(indices - voxel)
        i, j, k = np.clip(voxel, 0, shape - 1).T
        values = voxels[i, j, k].astype(float)
        has_value = np.all((voxel >= 0) & (voxel < shape), axis=1)
        has_value &= np.isfinite(values).all(axis=1)
        values[~has_value] = 0.0
        weights = np.prod(1 - distances, axis=1) * has_value
        parts.append(weights[:, None] * convert(values))
        total += weights
        is_covered |= has_value & np.all(distances <= 0.5 + _SLACK, axis=1)
    return np.sum(parts, axis=0) / np.where(is_covered, total, np.nan)[:, None]


def extent(shape: tuple[int, ...], affine: Array) -> tuple[Array, Array]:
    """The least and the largest coordinates that an image's voxels reach."""
    corners = np.array(list(product(*((-0.5, count - 0.5) for count in shape[:3]))))
    points = corners @ affine[:3, :3].T + affine[:3, 3]
    return points.min(axis=0), points.max(axis=0)
