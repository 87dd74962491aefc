"""What a time series with very many corners asks of the steps.

A survey of each corner, and a fresh start of BDF2 at each, would cost tens of steps a
row. So steps only land on the corners, and start afresh where the pace of the table
changes.
"""

import numpy as np

from mdfem.formulas.series import TimeCourse
from mdfem.geometry.nodes import Array
from mdfem.solver.forcing.demands import Demands

FEW_CORNERS = 200  # a table with no more than these is surveyed like a formula
MANY_CORNERS = 5000  # in one with more, steps pass over those that are slight
SLIGHT = 1e-4  # of the range, or of the value if less: how far a slight one is off line
SWING = 0.05  # of the range, that a step may cover if it passes over rows
SHARP = 0.01  # of the range: how far a sharp corner turns within its shorter side
UNEVEN = 4.0  # ratio of its sides' lengths, from which on BDF2 starts afresh there


def is_long(course: TimeCourse) -> bool:
    return len(course.corners) > FEW_CORNERS


def demands_of_rows(course: TimeCourse) -> Demands:
    """For a table that is not long, only its corners: the survey finds the rest."""
    if not is_long(course):
        return Demands(switches=course.times[course.corners])
    rows = course.corners
    if len(rows) > MANY_CORNERS:
        rows = rows[_marked(course.times[rows], course.values[rows])]
    times, values = course.times[rows], course.values[rows]
    # The middle of a step has the mean of a straight line, so Euler's amount is exact.
    return Demands(
        switches=times[_breaks(times, values)], stops=times, centred_from=0.0
    )


def _marked(times: Array, values: Array) -> Array:
    """Rows such that the straight lines between them stay close to all the others."""
    span = np.ptp(values)
    allowed = SLIGHT * np.minimum(span, np.abs(values) + 1e-3 * span)
    is_jump = np.diff(times) == 0
    kept = np.concatenate([[True], is_jump]) | np.concatenate([is_jump, [True]])
    while True:
        ends = np.flatnonzero(kept)
        line = np.interp(times, times[ends], values[ends])
        excess = np.where(kept, 0.0, np.abs(values - line) - allowed)
        worst = np.maximum.reduceat(excess, ends[:-1])
        is_steep = np.abs(np.diff(values[ends])) > SWING * span
        is_split = (worst > 0) | (is_steep & (np.diff(ends) > 1))
        if not is_split.any():
            return ends
        # Halving as well bounds the number of rounds, whatever the shape.
        kept[(ends[:-1] + ends[1:])[is_split] // 2] = True
        kept[:-1] |= (excess[:-1] > 0) & (excess[:-1] == worst.repeat(np.diff(ends)))


def _breaks(times: Array, values: Array) -> Array:
    """Whether each row is a jump, or a sharp corner between very unequal sides."""
    lengths = np.diff(times)
    shorter = np.minimum(lengths[:-1], lengths[1:])
    longer = np.maximum(lengths[:-1], lengths[1:])
    with np.errstate(all="ignore"):
        turn = np.abs(np.diff(np.diff(values) / lengths)) * shorter
    is_sharp = (turn > SHARP * np.ptp(values)) & (longer > UNEVEN * shorter)
    return np.concatenate([[True], is_sharp | (shorter == 0), [True]])
