"""A measured time series as a function of time."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdfem.formulas.symbols import TIME

ROUND_OFF = 1e-12  # of the largest value: a row this near to a straight line is on it


class TimeCourse:
    """Values joined by straight lines, in SI. A time that comes twice is a jump.

    Before the first time and after the last the value is `outside`. Without that it
    stays as it is at the nearer end, and the course is known only up to `end`.
    """

    def __init__(self, times: Any, values: Any, outside: float | None = None) -> None:
        self.end = float(times[-1])
        if outside is not None:
            self.end = np.inf
            times = np.concatenate([times[:1], times, times[-1:]])
            values = np.concatenate([[outside], values, [outside]])
        self.times: NDArray[Any] = np.asarray(times, dtype=float)
        self.values: NDArray[Any] = np.asarray(values, dtype=float)
        self.least, self.largest = float(self.values.min()), float(self.values.max())

    def __call__(self, time: Any) -> Any:
        """The value at a time, or at each of an array. At a jump it is the new one."""
        return np.interp(time, self.times, self.values)

    @cached_property
    def corners(self) -> NDArray[Any]:
        """The numbers of the rows at which it bends or jumps, and of both ends."""
        times, values = self.times, self.values
        before, after = np.diff(times)[:-1], np.diff(times)[1:]
        with np.errstate(invalid="ignore"):
            on_line = (values[:-2] * after + values[2:] * before) / (before + after)
        noise = ROUND_OFF * np.abs(values).max()
        is_corner = np.ones(len(times), dtype=bool)
        is_corner[1:-1] = np.abs(values[1:-1] - on_line) > noise
        is_corner[1:-1] |= (before == 0) | (after == 0)
        return np.flatnonzero(is_corner)

    def bounds(self, starts: Any, ends: Any) -> tuple[Any, Any, Any]:
        """For stretches of time: two bounds, and whether a corner lies within."""
        corners = self.times[self.corners]
        passed = np.searchsorted(corners, [starts, ends], side="right")
        has_corner = passed[1] > passed[0]
        first, last = self(starts), self(ends)
        low = np.where(has_corner, self.least, np.minimum(first, last))
        high = np.where(has_corner, self.largest, np.maximum(first, last))
        return low, high, has_corner

    def times_of_extremes(self, end: float) -> list[float]:
        """When it is least and when it is largest, from t = 0 to `end`."""
        rows = self.times[(self.times > 0) & (self.times <= end)]
        before_jumps = rows[1:][np.diff(rows) == 0] * (1 - 1e-12)
        times = np.concatenate([[0.0, end], rows, before_jumps])
        values = self(times)
        return [float(times[values.argmin()]), float(times[values.argmax()])]


def values_in_time(values: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """The values of symbols, with each `TimeCourse` taken at the time among them."""
    taken = {}
    for name, value in values.items():
        if isinstance(value, TimeCourse):
            taken[name] = value(values.get(TIME.name, 0.0))
    if not taken:
        return values
    return {**values, **taken}
