"""The typical duration of a depolarisation, while part of the tissue has still to
recover."""

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.simulation.wave.passage import Passage


def median_duration(
    nodes: Nodes, passage: Passage, weights: Array, now: float
) -> float | None:
    """The time within which half of the tissue recovers, of that which has been watched
    for so long.

    The median of those that have recovered would favour the quick. It is found by
    bisection, so that no rank has to hold all the values.
    """
    counted = (weights > 0) & np.isfinite(passage.arrival)
    weights, duration = weights[counted], passage.duration(now)[counted]
    recovered = np.isfinite(duration)
    watched = np.where(
        recovered, now - passage.arrival[counted], passage.duration_so_far(now)[counted]
    )

    def half_recover_within(time: float) -> bool:
        long_enough = watched >= time
        quick = long_enough & recovered & (duration <= time)
        return nodes.sum(weights[quick]) >= 0.5 * (1 - 1e-9) * nodes.sum(
            weights[long_enough]
        )

    low, high = 0.0, nodes.largest(duration[recovered])
    if not (np.isfinite(high) and half_recover_within(high)):
        return None
    for _ in range(45):
        middle = (low + high) / 2
        low, high = (low, middle) if half_recover_within(middle) else (middle, high)
    return high
