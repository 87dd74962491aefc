"""When a voltage rises through a threshold at each of some places, and how long it stays above."""

from collections.abc import Mapping

import numpy as np

from mdfem.geometry.nodes import Array

_NOWHERE = np.empty(0, dtype=int)
_QUARTER, _HALF, _ABOVE = (
    1,
    2,
    3,
)  # a voltage's zone: how many of its marks on the way up it is beyond


class Passage:
    """Times are in s, and NaN until the event has happened."""

    def __init__(self, threshold: float, start: Array) -> None:
        self.threshold, self.start = threshold, start.copy()
        self.starts_above = start > threshold
        height = np.maximum(threshold - start, 0)
        marks = threshold - np.array([[0.75], [0.5], [0.0]]) * height
        self._edges = np.pad(
            marks, [(1, 1), (0, 0)], constant_values=[(-np.inf, np.inf), (0, 0)]
        )  # of the zones
        self.arrival = np.full(
            len(start), np.nan
        )  # the first rise through the threshold
        self.onset = self.arrival.copy()  # the last rise through halfway before that
        self.stirring = self.arrival.copy()  # and through a quarter of the way
        self.risen = (
            self.arrival.copy()
        )  # the latest rise, while the voltage is still above
        self.longest = self.arrival.copy()  # of the stays above that have ended
        self._voltage, self._zone = start.copy(), np.zeros(len(start), dtype=int)
        self._floor, self._ceiling = np.empty(
            (2, len(start))
        )  # of each voltage's present zone
        self._enter_zones(np.arange(len(start)), start)

    def enter(self, start: float, end: float, voltage: Array) -> Array:
        """Take in a step. Returns the places at which the wave has just arrived."""
        (moved,) = ((voltage > self._ceiling) | (voltage <= self._floor)).nonzero()
        arrived = (
            self._cross(start, end, moved, voltage[moved]) if len(moved) else _NOWHERE
        )
        np.copyto(self._voltage, voltage)
        return arrived

    def duration(self, now: float) -> Array:
        """The longest stay above the threshold; NaN while the one that goes on is the longest."""
        return np.where(now - self.risen > self.longest, np.nan, self.longest)

    def duration_so_far(self, now: float) -> Array:
        """The same, with a stay that goes on counted up to now."""
        return np.fmax(self.longest, now - self.risen)

    def rows(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        rises = {
            "stirring": self.stirring,
            "onset": self.onset,
            "arrival": self.arrival,
            "risen": self.risen,
        }
        return {**rises, "recovery": self.arrival + self.longest}

    def restore(self, rows: Mapping[str, Array], voltage: Array) -> None:
        """Go on from `rows`, of which only the arrival and the recovery have to be there."""
        self._voltage = voltage.copy()
        self._enter_zones(np.arange(len(voltage)), voltage)
        self.arrival, self.longest = (
            rows["arrival"].copy(),
            rows["recovery"] - rows["arrival"],
        )
        self.onset, self.stirring = (
            rows.get(name, self.arrival).copy() for name in ("onset", "stirring")
        )
        self.risen = rows.get(
            "risen", np.where(np.isnan(self.longest), self.arrival, np.nan)
        ).copy()

    def _enter_zones(self, places: Array, voltage: Array) -> Array:
        zone = self._zone[places] = (voltage > self._edges[1:-1, places]).sum(axis=0)
        self._floor[places], self._ceiling[places] = (
            self._edges[zone, places],
            self._edges[zone + 1, places],
        )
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
        self.longest[fallen] = np.fmax(
            self.longest[fallen], at_threshold[falls] - self.risen[fallen]
        )
        self.risen[fallen] = np.nan
        return places[rises & waiting]
