"""Finds the course of a signal, by halving stretches until its bounds hide nothing."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Scalar, ordered
from mdfem.formulas.series import TimeCourse
from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.solver.forcing.intervals import Bounds, enclose

# Over a stretch that is plain, a signal may do this much, as shares of its scale:
SPAN = 0.1  # range between its bounds
HIDDEN = 0.02  # have bounds beyond its three samples
BEND = 1e-3  # have as the second difference of those samples
NOISE = 1e-7  # a smaller second difference may be round-off

FIRST_INSTANT = 1e-15  # s
FINEST = 2.0**-50  # of its own time: a stretch this short is taken for an instant
FEWEST_PLACES = 16
CHUNK = 1 << 13


class Stretches(NamedTuple):
    """Stretches of time, each at one place, with the signal at three times in each."""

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
    """What a signal does from t = 0 to a horizon.

    Attributes:
        scale: The furthest that it moves from its first value.
        early_scale: The same up to the end of the run.
        smooth: Where it varies without a break.
        breaks: The instants of its jumps and corners.
        amounts: By place, the integral of its size, or of its distance from its first
            value if that is less.
        initial: Its first value, by place.
        late: By place, its largest size among a few samples in the second half.
        complete: Whether no place was left out.
    """

    scale: float
    early_scale: float
    smooth: Stretches
    breaks: Stretches
    amounts: Array
    initial: Array
    late: Array
    complete: bool


class Signal:
    """A formula of time. `places` holds its nodal inputs, an entry for each place."""

    def __init__(
        self,
        formula: Scalar,
        places: Mapping[str, Array],
        series: Mapping[str, TimeCourse],
    ) -> None:
        self._formula, self._places, self._series = formula, places, series
        self._order = ordered([formula])
        self.operations = len(self._order)
        self.places = len(next(iter(places.values()), [0]))

    def outline(self) -> Hashable | None:
        """Equal for signals that take the same course; None if it would be long."""
        if self.places > 1 or self._series:
            return None
        numbers = {part: number for number, part in enumerate(self._order)}
        parts = [(p.op, p.payload, *map(numbers.get, p.args)) for p in self._order]
        return *parts, *((name, row.tobytes()) for name, row in self._places.items())

    def at(self, place: Array, times: Array) -> Array:
        """NaN where it is not finite."""
        inputs = {name: values[place] for name, values in self._places.items()}
        inputs |= {name: course(times) for name, course in self._series.items()}
        inputs[TIME.name] = times
        (found,) = evaluate_scalars([self._formula], inputs, len(times))
        return np.where(np.isfinite(found), found, np.nan)

    def everywhere(self, time: float) -> Array:
        return self.at(np.arange(self.places), np.full(self.places, time))

    def halves(self, whole: Stretches) -> Stretches:
        place, length = np.tile(whole.place, 2), np.tile(whole.length / 2, 2)
        start = np.concatenate([whole.start, whole.start + whole.length / 2])
        first = np.concatenate([whole.first, whole.middle])
        last = np.concatenate([whole.middle, whole.last])
        middle = self.at(place, start + length / 2)
        return Stretches(place, start, length, first, middle, last)

    def bounds(self, stretches: Stretches) -> Bounds:
        count = len(stretches.start)
        whole = Bounds(np.empty(count), np.empty(count), np.empty(count, dtype=bool))
        for first in range(0, count, CHUNK):
            part = slice(first, first + CHUNK)
            starts = stretches.start[part]
            ends = starts + stretches.length[part]
            inputs: dict[Any, Bounds] = {TIME.name: Bounds(starts, ends)}
            for name, values in self._places.items():
                here = values[stretches.place[part]]
                inputs[name] = Bounds(here, here)
            for name, course in self._series.items():
                inputs[name] = Bounds(*course.bounds(starts, ends))
            for column, found in zip(whole, enclose(self._order, inputs), strict=True):
                column[part] = found
        return whole


def survey(signal: Signal, end: float, horizon: float, effort: int) -> Course | None:
    """The course of a signal; None if it needs more than `effort` operations at a time.

    Where the signal is busy at very many places, a share of them stands for the rest.
    `horizon` is a power of 2, so that all stretches are exact.
    """
    most_stretches, count = effort // max(signal.operations, 32), signal.places
    samples = FIRST_INSTANT, horizon / 2, 0.8 * horizon, horizon
    first, middle, later, last = map(signal.everywhere, samples)
    initial = np.nan_to_num(first)
    late = np.abs([middle, later, last]).max(axis=0)
    scale = _largest(np.abs(last - initial))
    early_scale = _largest(np.abs(signal.everywhere(end) - initial))

    starts, lengths = np.zeros(count), np.full(count, horizon)
    live = Stretches(np.arange(count), starts, lengths, first, middle, last)
    kept = np.ones(count, dtype=bool)
    sizes, distances = np.zeros((2, count))  # integrals, from 0 and from `initial`
    smooth, breaks = [], []
    while len(live.start):
        moved = np.abs(live.middle - initial[live.place])
        scale = max(scale, _largest(moved))
        early_scale = max(early_scale, _largest(moved[live.end <= end]))
        rough = _is_rough(live, signal.bounds(live), scale)
        instant = (live.length <= FINEST * live.end) | (live.end <= 1e3 * FIRST_INSTANT)
        breaks.append(live.only(rough & instant & (live.start > 1e3 * FIRST_INSTANT)))

        plain = live.only(~rough)
        varies = (plain.bend > NOISE * scale) | (plain.change > 1e3 * NOISE * scale)
        smooth.append(plain.only(varies))
        means = np.nan_to_num(plain.first + 4 * plain.middle + plain.last) / 6
        np.add.at(sizes, plain.place, plain.length * np.abs(means))
        distance = np.abs(means - initial[plain.place])
        np.add.at(distances, plain.place, plain.length * distance)

        live = live.only(rough & ~instant)
        while len(live.start) > most_stretches // 8:
            busy = np.unique(live.place)
            if len(busy) <= FEWEST_PLACES:
                break
            kept[busy[1::2]] = False
            live = live.only(kept[live.place])
        if 2 * len(live.start) > most_stretches:
            return None
        live = signal.halves(live)

    def of_kept_places(parts: list[Stretches]) -> Stretches:
        whole = Stretches.joined(parts)
        return whole.only(kept[whole.place])

    return Course(
        scale=scale,
        early_scale=early_scale,
        smooth=of_kept_places(smooth),
        breaks=of_kept_places(breaks),
        amounts=kept * np.minimum(sizes, distances),
        initial=initial,
        late=late,
        complete=bool(kept.all()),
    )


def _is_rough(stretches: Stretches, bounds: Bounds, scale: float) -> Array:
    """Whether each stretch may hold more than its samples show.

    Where the signal is no number, none does.
    """
    samples = np.array([stretches.first, stretches.middle, stretches.last])
    with np.errstate(invalid="ignore", over="ignore"):
        span = bounds.high - bounds.low
        hidden = span - np.ptp(samples, axis=0)
        plain = (span <= SPAN * scale) & (hidden <= HIDDEN * scale)
        plain &= stretches.bend <= BEND * scale
    constant = bounds.low == bounds.high
    return ~((plain & ~bounds.broken) | constant | np.isnan(samples).all(axis=0))


def _largest(values: Array) -> float:
    return float(np.fmax.reduce(values, initial=0.0))
