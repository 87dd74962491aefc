"""Finds the course of one signal, by halving stretches of time until its bounds hide nothing."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Scalar, ordered
from mdfem.formulas.series import TimeCourse
from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.solver.intervals import Bounds, enclose

# Over a stretch that is plain, a signal may do this much, as shares of its scale:
SPAN = 0.1  # range between its bounds
HIDDEN = 0.02  # have bounds beyond its three samples
BEND = 1e-3  # have as the second difference of those samples
NOISE = 1e-7  # a smaller second difference may be round-off

FIRST_INSTANT = 1e-15  # s
FINEST = (
    2.0**-50
)  # of its own time: the length of a stretch that is taken for an instant
FEWEST_PLACES = 16
CHUNK = 1 << 13


class Stretches(NamedTuple):
    """Stretches of time, each at one place, with the signal at their start, middle and end."""

    place: Array
    start: Array
    length: Array
    first: Array
    middle: Array
    last: Array

    @property
    def end(self) -> Array:
        return self.start + self.length

    @property
    def bend(self) -> Array:
        return np.abs(self.first - 2 * self.middle + self.last)

    @property
    def change(self) -> Array:
        return np.abs(self.last - self.first)

    def only(self, chosen: Array) -> Self:
        return type(self)(*(column[chosen] for column in self))

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Course:
    """What a signal does from t = 0 to a horizon."""

    scale: float  # the furthest that it moves from its first value
    early_scale: float  # the same up to the end of the run
    smooth: Stretches  # where it varies without a break
    breaks: Stretches  # the instants of its jumps and corners
    amounts: Array  # by place: the integral of its size, or of its distance from its first value if less
    initial: Array  # by place
    late: Array  # by place: its largest size among a few samples in the second half of the time
    complete: bool  # no place was left out


def survey(
    signal: Scalar,
    places: Mapping[str, Array],
    series: Mapping[str, TimeCourse],
    end: float,
    horizon: float,
    effort: int,
) -> Course | None:
    """The course of a signal, or None if it needs more than `effort` operations on stretches at a time.

    `places` holds the signal's other inputs, with an entry for each place. Where the signal is busy at very
    many, a share of them stands for the rest. `horizon` is a power of 2, so that all stretches are exact.
    """
    order = ordered([signal])
    most_stretches = effort // max(len(order), 32)
    count = len(next(iter(places.values()), [0]))

    def at(place: Array, times: Array) -> Array:
        inputs = {name: values[place] for name, values in places.items()}
        inputs |= {name: course(times) for name, course in series.items()}
        inputs[TIME.name] = times
        (found,) = evaluate_scalars([signal], inputs, len(times))
        return np.where(np.isfinite(found), found, np.nan)

    everywhere = np.arange(count)
    first, middle, later, last = (
        at(everywhere, np.full(count, time))
        for time in (FIRST_INSTANT, horizon / 2, 0.8 * horizon, horizon)
    )
    initial, late = np.nan_to_num(first), np.abs([middle, later, last]).max(axis=0)
    live = Stretches(
        everywhere, np.zeros(count), np.full(count, horizon), first, middle, last
    )
    scale = _largest(np.abs(last - initial))
    early_scale = _largest(np.abs(at(everywhere, np.full(count, end)) - initial))
    kept, integrals = np.ones(count, dtype=bool), np.zeros((2, count))
    smooth, breaks = [], []
    while len(live.start):
        moved = np.abs(live.middle - initial[live.place])
        scale = max(scale, _largest(moved))
        early_scale = max(early_scale, _largest(moved[live.end <= end]))
        rough = _is_rough(live, _bounds(order, places, series, live), scale)
        instant = (live.length <= FINEST * live.end) | (live.end <= 1e3 * FIRST_INSTANT)
        breaks.append(live.only(rough & instant & (live.start > 1e3 * FIRST_INSTANT)))

        plain = live.only(~rough)
        smooth.append(
            plain.only(
                (plain.bend > NOISE * scale) | (plain.change > 1e3 * NOISE * scale)
            )
        )
        means = np.nan_to_num(plain.first + 4 * plain.middle + plain.last) / 6
        for integral, baseline in zip(
            integrals, (0.0, initial[plain.place]), strict=True
        ):
            np.add.at(integral, plain.place, plain.length * np.abs(means - baseline))

        live = live.only(rough & ~instant)
        while (
            len(live.start) > most_stretches // 8
            and len(busy := np.unique(live.place)) > FEWEST_PLACES
        ):
            kept[busy[1::2]] = False
            live = live.only(kept[live.place])
        if 2 * len(live.start) > most_stretches:
            return None
        place, half = np.tile(live.place, 2), np.tile(live.length / 2, 2)
        start = np.concatenate([live.start, live.start + live.length / 2])
        first, last = (
            np.concatenate([live.first, live.middle]),
            np.concatenate([live.middle, live.last]),
        )
        live = Stretches(place, start, half, first, at(place, start + half / 2), last)

    def of_kept_places(parts: list[Stretches]) -> Stretches:
        whole = Stretches.joined(parts)
        return whole.only(kept[whole.place])

    amounts, complete = kept * integrals.min(axis=0), bool(kept.all())
    return Course(
        scale,
        early_scale,
        of_kept_places(smooth),
        of_kept_places(breaks),
        amounts,
        initial,
        late,
        complete,
    )


def _is_rough(stretches: Stretches, bounds: Bounds, scale: float) -> Array:
    """Whether each stretch may hold more than its samples show. Where the signal is no number, none does."""
    samples = np.array([stretches.first, stretches.middle, stretches.last])
    with np.errstate(invalid="ignore", over="ignore"):
        span = bounds.high - bounds.low
        hidden = span - np.ptp(samples, axis=0)
        plain = (
            (span <= SPAN * scale)
            & (hidden <= HIDDEN * scale)
            & (stretches.bend <= BEND * scale)
        )
    constant = bounds.low == bounds.high
    return ~((plain & ~bounds.broken) | constant | np.isnan(samples).all(axis=0))


def _bounds(
    order: list[Scalar],
    places: Mapping[str, Array],
    series: Mapping[str, TimeCourse],
    stretches: Stretches,
) -> Bounds:
    count, ends = len(stretches.start), stretches.end
    whole = Bounds(np.empty(count), np.empty(count), np.empty(count, dtype=bool))
    for first in range(0, count, CHUNK):
        part = slice(first, first + CHUNK)
        inputs: dict[Any, Bounds] = {
            TIME.name: Bounds(stretches.start[part], ends[part])
        }
        for name, values in places.items():
            here = values[stretches.place[part]]
            inputs[name] = Bounds(here, here)
        for name, course in series.items():
            inputs[name] = Bounds(*course.bounds(stretches.start[part], ends[part]))
        for column, found in zip(whole, enclose(order, inputs), strict=True):
            column[part] = found
    return whole


def _largest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=0.0))
