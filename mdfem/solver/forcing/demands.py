"""What the course of a signal asks of the steps, so that they deliver its amount."""

from dataclasses import dataclass, field

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.solver.forcing.survey import NOISE, Course, Stretches

# Limits on a step of BDF2. The first two are shares of the signal's scale.
SWING = 0.2  # how far the signal may move
ERROR = 1e-3  # the error h^2 f'' / 3 in the signal's mean
TAIL_ERROR = 1e-4  # of a pulse's amount: that in its integral, which tells in tails
# The midpoint rule's error is h^2 f'' / 24, so its steps may be this much longer.
CENTRED = np.sqrt(8)
# A step covers this share of the way to or from a time that needs shorter ones.
APPROACH = 0.3

AMOUNT_ERROR = 9e-3  # fixed steps are left as they are if they get an amount this right
STEPS_IN_DWELL = 200  # over the time for which a moving edge leaves a place switched on
STEPS_IN_BRIEF = 40  # n steps of Euler miss a relaxation by at most 0.32 / n of it
FEW_SWITCHES = 256
# If fewer of the places surveyed are busy at once, others may be busy in between.
OVERLAP = 4
MOST_POINTS = 1_000_000


def _nothing() -> Array:
    return np.empty(0)


@dataclass
class Demands:
    """What the steps have to respect.

    Attributes:
        switches: Times to land on, and to start afresh from.
        stops: Times only to land on.
        times: When a step is limited.
        longest: The longest step at each of those times.
        brief: The start and the end of each pulse that has to be divided.
        centred_from: From this time on, fixed steps take the laws at their middle.
    """

    switches: Array = field(default_factory=_nothing)
    stops: Array = field(default_factory=_nothing)
    times: Array = field(default_factory=_nothing)
    longest: Array = field(default_factory=_nothing)
    brief: Array = field(default_factory=lambda: np.empty((2, 0)))
    centred_from: float = np.inf


def demands_of(course: Course, step: float | None, coupled: bool) -> Demands:
    """`step` is the fixed one, if any. What a `coupled` signal does needs the state."""
    smooth, breaks = course.smooth, course.breaks
    order = np.lexsort((breaks.start, breaks.place))
    breaks = breaks.only(order)
    demands = Demands(switches=distinct_times(breaks.end))

    longest = _longest_steps(course)
    if step is None:
        demands.times, demands.longest = smooth.start + smooth.length / 2, longest
    elif len(longest) and _is_too_long(step, longest.min(), course, breaks):
        demands.times = smooth.start + smooth.length / 2
        demands.longest = longest if coupled else CENTRED * longest
        demands.centred_from = float(smooth.start.min())
    if not course.complete and len(demands.times):
        steep = smooth.only(smooth.change > 0.01 * course.scale)
        if _overlap(steep.start, steep.length) < OVERLAP:
            _keep_up(demands, steep.start, demands.longest.min(), bridged=np.inf)

    # An edge that moves through the tissue switches each place at a time of its own.
    if len(demands.switches) and len(course.amounts) > 1:
        dwell = _dwell(course, breaks, demands.switches)
        passing = dwell / STEPS_IN_DWELL
        lands = course.complete and _landing_is_cheaper(demands.switches, passing, step)
        if not lands:
            bridged = _gap_to_bridge(course, breaks, dwell)
            _keep_up(demands, demands.switches, passing, bridged)
            demands.switches = _nothing()
            return demands
    if step is not None and coupled:
        demands.brief = _brief_phases(breaks, 2 * step * (1 - 1e-6))
    return demands


def distinct_times(times: Array) -> Array:
    """In order, and rounded so that a switch at a round time is on it."""
    times = np.sort(times[times > 0])
    times = times[np.diff(times, prepend=0.0) > np.maximum(1e-12 * times, 1e-13)]
    return np.array([float(f"{time:.14g}") for time in times.tolist()])


def _is_too_long(step: float, needed: float, course: Course, breaks: Stretches) -> bool:
    """Whether a fixed step misses a signal's amount. BDF2's would be `needed`."""
    return step > 7 * needed or _euler_error(course, breaks, step) > AMOUNT_ERROR


def _gap_to_bridge(course: Course, breaks: Stretches, dwell: float) -> float:
    """How long a gap between switches may hide those of places that were left out."""
    if course.complete:
        return 0.0
    if _overlap(breaks.end, np.full(len(breaks.end), dwell)) < OVERLAP:
        return np.inf
    return dwell


def _keep_up(demands: Demands, times: Array, step: float, bridged: float) -> None:
    """Demand a step at some times, and throughout the gaps shorter than `bridged`."""
    if not len(times):
        return
    times = np.sort(times)
    gaps = np.diff(times)
    gaps[gaps >= bridged] = 0.0
    counts = np.ceil(gaps / max(3 * step, gaps.sum() / MOST_POINTS)).astype(int)
    marks = np.concatenate([[0], np.cumsum(np.maximum(counts, 1))])
    points = np.interp(np.arange(marks[-1] + 1), marks, times)
    demands.times = np.concatenate([demands.times, points])
    demands.longest = np.concatenate([demands.longest, np.full(len(points), step)])


def _overlap(starts: Array, lengths: Array) -> float:
    """How many of some stretches of time hold at once, on average, while any does."""
    order = np.argsort(starts)
    starts, reach = starts[order], np.maximum.accumulate((starts + lengths)[order])
    union = np.sum(reach - np.maximum(starts, np.concatenate([[0.0], reach[:-1]])))
    return float(lengths.sum() / (union + 1e-300))


def _curvatures(smooth: Stretches, scale: float) -> Array:
    return 4 * smooth.bend * (smooth.bend > NOISE * scale) / smooth.length**2


def _longest_steps(course: Course) -> Array:
    """For BDF2, in each smooth stretch."""
    smooth, scale = course.smooth, course.scale
    variation = smooth.change.sum() + np.nansum(course.breaks.change)
    pulse_amount = 2 * scale * course.amounts.sum() / (variation + 1e-300)
    curvatures = _curvatures(smooth, scale) + 1e-300
    with np.errstate(divide="ignore", over="ignore"):
        by_slope = SWING * scale * smooth.length / smooth.change
        by_curvature = np.sqrt(3 * ERROR * scale / curvatures)
        by_amount = np.cbrt(3 * TAIL_ERROR * pulse_amount / curvatures)
    return np.min([by_slope, by_curvature, by_amount], axis=0)


def _euler_error(course: Course, breaks: Stretches, step: float) -> float:
    """The relative error of an amount, if steps take the signal at their ends.

    Steps land on switches. Each smooth piece is off by h / 2 times its net change, and
    by h^2 / 12 times the changes of its slope, or twice that if a switch splits a step.
    The last piece counts only if it dies away: otherwise it is no pulse, and is only
    early by h / 2.
    """
    count, smooth = len(course.amounts), course.smooth
    after_last_break = course.initial.copy()
    # Of the entries of one place, the last wins.
    after_last_break[breaks.place] = np.nan_to_num(breaks.last)
    jumps = np.bincount(breaks.place, np.nan_to_num(breaks.last - breaks.first), count)
    dies = course.late < 0.1 * np.abs(after_last_break)
    net_change = np.where(dies, 0.0, after_last_break) - course.initial - jumps
    turning = np.bincount(
        smooth.place, _curvatures(smooth, course.scale) * smooth.length, count
    )
    splits = np.any(np.abs(breaks.end / step - np.rint(breaks.end / step)) > 1e-6)
    errors = step / 2 * np.abs(net_change) + step**2 / (6 if splits else 12) * turning
    return float(
        errors[course.amounts > 0].max(initial=0.0) / (course.amounts.max() + 1e-300)
    )


def _dwell(course: Course, breaks: Stretches, switches: Array) -> float:
    """The amount between two breaks, over their height. A corner is a small jump."""
    heights = np.fmax(breaks.change, 0.1 * course.scale)
    dwell = 2 * course.amounts[np.unique(breaks.place)].sum() / (heights.sum() + 1e-300)
    # All that there is to go by, if an edge leaves the tissue switched on.
    sweep = switches[-1] - switches[0]
    return float(min(dwell, sweep) or dwell or sweep or switches[0])


def _landing_is_cheaper(switches: Array, passing: float, step: float | None) -> bool:
    """Whether to land on each switch takes fewer steps than to pass them slowly."""
    if len(switches) <= FEW_SWITCHES and (step is None or step > passing):
        return True
    gaps = np.diff(switches)
    short_steps = 2 / APPROACH * np.log1p(APPROACH * gaps / (2 * passing))
    if step is None:
        return bool(10 * len(switches) < short_steps.sum())  # BDF2 starts again at each
    return bool(step > passing and len(switches) < short_steps.sum())


def _brief_phases(breaks: Stretches, longest: float) -> Array:
    """The start and the end of each short time between two breaks at a place."""
    follows = np.diff(breaks.place, prepend=-1) == 0
    starts, ends = np.where(follows, np.roll(breaks.end, 1), 0.0), breaks.end
    is_brief = (ends - starts < longest) & (ends - starts > 1e-8 * ends)
    return np.array([starts[is_brief], ends[is_brief]])
