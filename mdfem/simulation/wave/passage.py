"""When a voltage rises through a threshold at some places, and how long it stays."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from mdfem.geometry.nodes import Array

_NOWHERE = np.empty(0, dtype=int)
# A voltage's zone: how many of its marks on the way up it is beyond.
_QUARTER, _HALF, _ABOVE = 1, 2, 3


class Passage:
    """Times are in s, and NaN until the event has happened.

    Attributes:
        arrival: The first rise through the threshold.
        onset: The last rise through half of the way before that.
        stirring: The same for a quarter of the way.
        risen: The latest rise through the threshold, while the voltage is above it.
        longest: Of the stays above it that have ended.
    """

    def __init__(self, threshold: float, start: Array) -> None:
        count = len(start)
        self.threshold, self.start = threshold, start.copy()
        self.starts_above = start > threshold
        height = np.maximum(threshold - start, 0)
        marks = threshold - np.array([[0.75], [0.5], [0.0]]) * height
        self._edges = np.vstack(
            [np.full(count, -np.inf), marks, np.full(count, np.inf)]
        )

        times = np.full((5, count), np.nan)
        self.arrival, self.onset, self.stirring, self.risen, self.longest = times
        self._voltage, self._zone = start.copy(), np.zeros(count, dtype=int)
        self._floor, self._ceiling = np.empty((2, count))  # of each voltage's zone
        self._enter_zones(np.arange(count), start)

    @classmethod
    def of(cls, threshold: float, rows: Mapping[str, Array]) -> Self:
        """The one that has these `all_rows`."""
        passage = cls(threshold, rows["start"])
        passage.restore(rows, rows["voltage"])
        return passage

    def enter(self, start: float, end: float, voltage: Array) -> Array:
        """Take in a step. Returns the places at which the wave has just arrived."""
        (moved,) = ((voltage > self._ceiling) | (voltage <= self._floor)).nonzero()
        arrived = _NOWHERE
        if len(moved):
            arrived = self._cross(start, end, moved, voltage[moved])
        np.copyto(self._voltage, voltage)
        return arrived

    def enter_many(self, starts: Array, ends: Array, voltages: Array) -> Array:
        """Take in many steps, with their voltages as (step, place).

        Returns for each place the step in which the wave has arrived, or -1.
        """
        arrived_in = np.full(len(self.arrival), -1)
        has_moved = (voltages > self._ceiling) | (voltages <= self._floor)
        (moved,) = has_moved.any(axis=0).nonzero()
        if len(moved):
            trace = np.vstack([self._voltage[moved], voltages[:, moved]])
            arrived_in[moved] = self._cross_many(starts, ends, moved, trace)
            self._enter_zones(moved, trace[-1])
        np.copyto(self._voltage, voltages[-1])
        return arrived_in

    def duration(self, now: float) -> Array:
        """The longest stay above the threshold; NaN while that one goes on."""
        return np.where(now - self.risen > self.longest, np.nan, self.longest)

    def duration_so_far(self, now: float) -> Array:
        """The same, with a stay that goes on counted up to now."""
        return np.fmax(self.longest, now - self.risen)

    def rows(self) -> dict[str, Array]:
        """What a checkpoint keeps of a mesh that never changes."""
        return {**self._rises(), "recovery": self.arrival + self.longest}

    def all_rows(self) -> dict[str, Array]:
        voltages = {"start": self.start, "voltage": self._voltage}
        return {**self._rises(), "longest": self.longest, **voltages}

    def restore(self, rows: Mapping[str, Array], voltage: Array) -> None:
        """Go on from either kind of rows, or from just the arrival and the recovery."""
        self._voltage = voltage.copy()
        self._enter_zones(np.arange(len(voltage)), voltage)
        self.arrival[:] = rows["arrival"]
        self.onset[:] = rows.get("onset", self.arrival)
        self.stirring[:] = rows.get("stirring", self.arrival)
        if "longest" in rows:
            self.longest[:] = rows["longest"]
        else:
            self.longest[:] = rows["recovery"] - self.arrival
        not_recovered = np.where(np.isnan(self.longest), self.arrival, np.nan)
        self.risen[:] = rows.get("risen", not_recovered)

    def _rises(self) -> dict[str, Array]:
        return {
            "stirring": self.stirring,
            "onset": self.onset,
            "arrival": self.arrival,
            "risen": self.risen,
        }

    def _enter_zones(self, places: Array, voltage: Array) -> Array:
        zone = self._zone[places] = (voltage > self._edges[1:-1, places]).sum(axis=0)
        self._floor[places] = self._edges[zone, places]
        self._ceiling[places] = self._edges[zone + 1, places]
        return zone

    def _cross(self, start: float, end: float, places: Array, voltage: Array) -> Array:
        before, was = self._voltage[places], self._zone[places]
        zone = self._enter_zones(places, voltage)
        share = (self._edges[1:-1, places] - before) / (voltage - before)
        at_quarter, at_half, at_threshold = start + share * (end - start)
        waiting = np.isnan(self.arrival[places])

        for times, mark, when in (
            (self.stirring, _QUARTER, at_quarter),
            (self.onset, _HALF, at_half),
        ):
            passed = waiting & (was < mark) & (zone >= mark)
            times[places[passed]] = when[passed]
        rises, falls = zone == _ABOVE, was == _ABOVE
        self.risen[places[rises]] = at_threshold[rises]
        self.arrival[places[rises & waiting]] = at_threshold[rises & waiting]
        fallen = places[falls]
        stay = at_threshold[falls] - self.risen[fallen]
        self.longest[fallen] = np.fmax(self.longest[fallen], stay)
        self.risen[fallen] = np.nan
        return places[rises & waiting]

    def _cross_many(
        self, starts: Array, ends: Array, places: Array, trace: Array
    ) -> Array:
        """`trace` has the voltages before the first step, and after each."""

        def crossings(mark: int) -> Iterator[tuple[int, int, float, bool]]:
            """In order: the step, the index in `places`, the time, and if it rises."""
            level = self._edges[mark, places]
            is_above = trace > level
            step, index = (is_above[1:] != is_above[:-1]).nonzero()
            before, after = trace[step, index], trace[step + 1, index]
            share = (level[index] - before) / (after - before)
            when = starts[step] + share * (ends[step] - starts[step])
            columns = step, index, when, after > before
            return zip(*(column.tolist() for column in columns), strict=True)

        was_waiting = np.isnan(self.arrival[places])
        arrived_in = np.full(len(places), -1)
        for step, index, when, rises in crossings(_ABOVE):
            place = places[index]
            if not rises:
                stay = when - self.risen[place]
                self.longest[place] = np.fmax(self.longest[place], stay)
            elif np.isnan(self.arrival[place]):
                self.arrival[place], arrived_in[index] = when, step
            self.risen[place] = when if rises else np.nan

        if was_waiting.any():
            for times, mark in ((self.stirring, _QUARTER), (self.onset, _HALF)):
                for step, index, when, rises in crossings(mark):
                    has_arrived = 0 <= arrived_in[index] < step
                    if rises and was_waiting[index] and not has_arrived:
                        times[places[index]] = when
        return arrived_in
