"""Moves densities from one mesh to another, and keeps their means over each body.

The values are interpolated, and what that misses is then put back where they vary. All
densities take the same linear map, so a linear relation among them, such as the sum of
the volume fractions or of the charges, holds on the new mesh as it did on the old.
"""

import numpy as np
import scipy.sparse as sparse

from mdfem.geometry.nodes import Array
from mdfem.geometry.overlay import Overlay

OVERSHOOT = 0.02  # the share by which a density may pass its neighbours', in a front
NOISE = 1e-13  # a change below this share of a value is round-off


def transfer(
    overlay: Overlay, densities: Array, old_volumes: Array, new_volumes: Array
) -> Array:
    """From densities of 0 or more as (old node, density), to (new node, density)."""
    values = overlay.new_in_old.interpolation @ densities
    lowest, highest = _limits(overlay, densities)

    surplus = _surplus(overlay, densities, values, old_volumes, new_volumes)
    values += surplus * np.minimum(_room(values, surplus, lowest, highest), 1)[:, None]

    old_body, new_body = overlay.bodies()
    old_means, new_means = _means(old_body, old_volumes), _means(new_body, new_volumes)
    wanted = old_means @ densities
    missing = (wanted - new_means @ values)[new_body]
    room = _room(values, missing, lowest, highest)
    room[np.isinf(room)] = 0.0
    values += missing * (room / np.maximum(new_means @ room, 1)[new_body])[:, None]

    # Only a mesh far too coarse for the state leaves more than round-off to scale.
    found = new_means @ values
    factors = np.divide(wanted, found, out=np.ones_like(found), where=found > 0)
    return values * factors[new_body]


def _surplus(
    overlay: Overlay,
    densities: Array,
    values: Array,
    old_volumes: Array,
    new_volumes: Array,
) -> Array:
    """What the old nodes hold beyond the new mesh's values, handed to the new nodes."""
    back = overlay.old_in_new.interpolation
    # An old node that is larger than the new ones would heap its surplus on a few.
    volumes = np.minimum(old_volumes, back @ new_volumes)
    amounts = volumes[:, None] * (densities - back @ values)
    return back.T @ amounts / new_volumes[:, None]


def _limits(overlay: Overlay, densities: Array) -> tuple[Array, Array]:
    """At each new node: about the least and the largest of the old values around it."""
    first, *others = overlay.new_in_old.corners.T
    lowest, highest = densities[first], densities[first]
    for corner in others:
        np.minimum(lowest, densities[corner], out=lowest)
        np.maximum(highest, densities[corner], out=highest)
    for corner in overlay.old_in_new.corners.T:
        for column, density in enumerate(densities.T):
            np.minimum.at(lowest[:, column], corner, density)
            np.maximum.at(highest[:, column], corner, density)

    # A density that is level within a front must not block the others' correction.
    spans = (highest - lowest) / np.where(highest > 0, highest, 1.0)
    slack = OVERSHOOT * spans.max(axis=1, keepdims=True)
    return lowest * (1 - slack), highest * (1 + slack)


def _room(values: Array, change: Array, lowest: Array, highest: Array) -> Array:
    """How many times each node can take a change before a density meets its limit."""
    free = np.where(change > 0, highest - values, values - lowest).clip(0)
    size = np.abs(change)
    times = np.divide(
        free, size, out=np.full(free.shape, np.inf), where=size > NOISE * values
    )
    return times.min(axis=1)


def _means(labels: Array, volumes: Array) -> sparse.csr_array:
    """The matrix from nodal values to their mean over the nodes of each label."""
    shares = volumes / np.bincount(labels, volumes)[labels]
    return sparse.csr_array((shares, (labels, np.arange(len(labels)))))
