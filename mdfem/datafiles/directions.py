"""Means of directions such as fibres, for which v and -v are the same.

A plain mean of v and -v would be 0. So a direction is turned into its moments, of
which any weighted mean may be taken, and then turned back.
"""

import numpy as np

from mdfem.geometry.nodes import Array

_TIE = 1e-7  # share of the length below which a difference is left to a rule


def to_moments(vectors: Array) -> Array:
    """From shape (n, 3) to (n, 12): each v, and v v^T / |v|, whose trace is |v|."""
    lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
    units = vectors / np.where(lengths == 0, 1.0, lengths)
    tensors = vectors[:, :, None] * units[:, None, :]
    return np.hstack([vectors, tensors.reshape(-1, 9)])


def from_moments(moments: Array) -> Array:
    """The mean direction, with the mean length."""
    vectors = moments[:, :3].copy()
    tensors = moments[:, 3:].reshape(-1, 3, 3)
    lengths = np.trace(tensors, axis1=1, axis2=2)
    is_mixed = np.linalg.norm(vectors, axis=1) < (1 - 1e-14) * lengths
    lengths = lengths[is_mixed, None]
    means = vectors[is_mixed] / lengths
    axes = _principal_axes(tensors[is_mixed] / lengths[:, :, None])
    vectors[is_mixed] = lengths * _signs(axes, means)[:, None] * axes
    return vectors


def _principal_axes(tensors: Array) -> Array:
    """Where fibres cross with equal weight, x goes before y and z, not round-off."""
    weights, axes = np.linalg.eigh(tensors)
    is_tie = weights[:, 2] - weights[:, 1] < _TIE
    preference = _TIE * np.diag([2.0, 1.0, 0.0])
    axes[is_tie] = np.linalg.eigh(tensors[is_tie] + preference).eigenvectors
    return axes[:, :, 2]


def _signs(axes: Array, means: Array) -> Array:
    """Along the plain mean; if that is 0, with the first large component positive."""
    along = np.sum(axes * means, axis=1)
    first_large = np.argmax(np.abs(axes) > 0.4, axis=1)
    leading = axes[np.arange(len(axes)), first_large]
    return np.sign(np.where(np.abs(along) > _TIE, along, leading))
