"""When the laws change with time by themselves, so that no step passes a stimulus."""

import math
from bisect import bisect_right
from collections.abc import Mapping
from typing import Any

import numpy as np

from mdfem.codegen.evaluate import inputs_of
from mdfem.codegen.graph import Scalar
from mdfem.codegen.recent import Recent
from mdfem.formulas.series import TimeCourse
from mdfem.formulas.symbols import POSITION
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System
from mdfem.solver.forcing.demands import (
    APPROACH,
    STEPS_IN_BRIEF,
    Demands,
    demands_of,
    distinct_times,
)
from mdfem.solver.forcing.rows import demands_of_rows, is_long
from mdfem.solver.forcing.signals import Signals
from mdfem.solver.forcing.survey import FEWEST_PLACES, Course, Signal, survey

# Operations on stretches at a time: about a million stretches of a short formula.
EFFORT = 1 << 25
SMALL_EFFORT = 1 << 19
MOST_PLACES = 1 << 20  # of a larger mesh, a share of the nodes stands for the rest
SHORTEST = 1e-10  # of the time, or in s before 1 s

_courses = Recent[Course | None](8)


class Forcing:
    """Surveys each signal of the laws. Steps land on its breaks; the rest limits them.

    `values` holds the position and the geometry at the `nodes`, and the time series.
    `step` is the fixed one, if there is one. Every rank surveys the same places, so all
    come to the same plan. `warnings` names what is not followed.
    """

    def __init__(
        self,
        system: System,
        end: float,
        nodes: Nodes,
        values: Mapping[str, Any],
        step: float | None = None,
    ) -> None:
        symbols = system.symbols
        geometry = [*POSITION, *symbols.geometry.values(), *symbols.cellwise.values()]
        names = [symbol.name for symbol in geometry]
        self.series: dict[str, TimeCourse] = {
            symbol.name: values[symbol.name] for symbol in symbols.series.values()
        }
        self._of_rows = [demands_of_rows(course) for course in self.series.values()]
        self._surveyed = {
            name: course for name, course in self.series.items() if not is_long(course)
        }
        self._signals, self._step = Signals(system, names, self._surveyed), step
        self._formulas = {key: formula for key, (_, formula) in symbols.ranges.items()}
        self._places = _places_of(self._signals, nodes, {n: values[n] for n in names})
        self.warnings: list[str] = []
        for node in self._signals.entangled:
            self._warn(node, "its timing depends on the state of the tissue")
        self._plan(end)

    def cover(self, time: float) -> None:
        """Look as far ahead as this. A script may step on past the case's end."""
        if time > self._end * (1 + 1e-12):
            self._plan(max(time, 2 * self._end))

    def series_at(self, time: float) -> dict[str, float]:
        """The value of each time series, by the name of its symbol."""
        return {name: float(course(time)) for name, course in self.series.items()}

    def next_switch(self, time: float) -> float:
        """The next time to land on: a switch, or a corner of a time series."""
        return _next_after(self.stops, time)

    def switches_at(self, time: float) -> bool:
        """Whether the laws break at this time, so that the past is no guide."""
        return _next_after(self.switches, time * (1 - 2e-12)) <= time * (1 + 1e-12)

    def longest_step(self, time: float) -> float:
        times, longest = self.limited_at, self.limits
        index = bisect_right(times, time)
        step = min(
            longest[index - 1] + APPROACH * (time - times[index - 1]),
            longest[index] + APPROACH * (times[index] - time),
            self.within[bisect_right(self.switches, time * (1 + 1e-12))],
        )
        return max(step, SHORTEST * max(time, 1.0))

    def sample_times(self) -> list[float]:
        """Times that between them show each phase of the forcing."""
        times = {0.0}
        for course in self.series.values():
            times.update(course.times_of_extremes(self._end))
        if self._places:
            switches = [time for time in self.switches[:40] if time < self._end]
            edges = np.array([0.0, *switches, self._end])
            times.update(((edges[1:] + edges[:-1]) / 2).tolist(), self._busy_times)
        return sorted(times)

    def _plan(self, end: float) -> None:
        self._end = end
        courses = []
        demands = [Demands(), *self._of_rows]
        for signal, coupled in self._signals.found.items():
            course = self._course(signal)
            if course is None:
                self._warn(signal, "it changes too often")
            else:
                courses.append(course)
                demands.append(demands_of(course, self._step, coupled))
        switches = distinct_times(np.concatenate([each.switches for each in demands]))
        self.switches: list[float] = switches.tolist()
        stops = np.concatenate([switches, *(demand.stops for demand in demands)])
        self.stops: list[float] = distinct_times(stops).tolist()
        self.limited_at, self.limits = _envelope(demands)
        self.within: list[float] = _steps_in_brief_phases(demands, switches).tolist()
        self.centred_from = min(demand.centred_from for demand in demands)
        self._busy_times = _busy_times(courses, end)

    def _course(self, formula: Scalar) -> Course | None:
        """A fit makes many simulations of a point with the same protocol."""
        signal = Signal(formula, self._places[formula], self._surveyed)
        end, outline = max(self._end, 16 * (self._step or 0.0)), signal.outline()
        if outline is None:
            return self._surveyed_until(end, signal)
        return _courses.get((outline, end), lambda: self._surveyed_until(end, signal))

    @staticmethod
    def _surveyed_until(end: float, signal: Signal) -> Course | None:
        """Far past the end if that is cheap, so the steps do not depend on the end."""
        far = 16.0 ** math.ceil(math.log(4 * end, 16))
        course = survey(signal, end, far, SMALL_EFFORT)
        if course is not None and course.complete:
            dwarfs_the_run = 0 < course.early_scale < course.scale / 16
            if not dwarfs_the_run:
                return course
        near = 2.0 ** math.ceil(math.log2(1.01 * end))
        return survey(signal, end, near, EFFORT)

    def _warn(self, node: Scalar, cause: str) -> None:
        keys = ", ".join(self._signals.keys_of(node, self._formulas)) or "a mechanism"
        limit = "time.max_step" if self._step is None else "time.step"
        warning = (
            f"{keys}: the steps cannot follow this formula in time, since {cause}. "
            "They may pass over a pulse and deliver a wrong amount, unless "
            f"{limit} is far shorter than the pulse"
        )
        if warning not in self.warnings:
            self.warnings.append(warning)


def _next_after(times: list[float], time: float) -> float:
    index = bisect_right(times, time * (1 + 1e-12))
    return times[index] if index < len(times) else np.inf


def _places_of(
    signals: Signals, nodes: Nodes, nodal: Mapping[str, Array | float]
) -> dict[Scalar, dict[str, Array]]:
    """For each signal, its nodal inputs at the places where it is to be surveyed."""
    found: dict[Scalar, dict[str, Array]] = {}
    by_inputs: dict[tuple[str, ...], dict[str, Array]] = {}
    for signal in signals.found:
        needed = inputs_of([signal])
        inputs = {name: values for name, values in nodal.items() if name in needed}
        names = tuple(inputs)
        if names not in by_inputs:
            by_inputs[names] = _distinct_places(nodes, inputs)
        found[signal] = by_inputs[names]
        if not signals.travels(signal):
            found[signal] = _few_of(found[signal])
    return found


def _distinct_places(
    nodes: Nodes, inputs: Mapping[str, Array | float]
) -> dict[str, Array]:
    """The combinations of some nodal values that occur on any rank."""
    if not inputs:
        return {}
    table = np.array(
        [np.broadcast_to(values, nodes.count) for values in inputs.values()]
    )
    table = table[:, nodes.ids % math.ceil(nodes.total / MOST_PLACES) == 0]
    table = _distinct_columns(np.hstack(nodes.comm.allgather(_distinct_columns(table))))
    return dict(zip(inputs, table, strict=True))


def _few_of(places: dict[str, Array]) -> dict[str, Array]:
    """Some places, among them those where each input is least and largest."""
    chosen: set[int] = set()
    for values in places.values():
        ranks = np.linspace(0, len(values) - 1, FEWEST_PLACES).astype(int)
        chosen.update(np.argsort(values, kind="stable")[ranks].tolist())
    return {name: values[sorted(chosen)] for name, values in places.items()}


def _distinct_columns(table: Array) -> Array:
    table = table[:, np.lexsort(table)]
    return table[:, np.diff(table, axis=1, prepend=np.inf).any(axis=0)]


def _envelope(demands: list[Demands]) -> tuple[list[float], list[float]]:
    """Times, and the longest step at each that also respects all the others.

    The first and the last have no limit.
    """
    times = np.concatenate([demand.times for demand in demands])
    longest = np.concatenate([demand.longest for demand in demands])
    order = np.argsort(times)
    times, longest = times[order], longest[order]
    slope = APPROACH * times
    from_before = np.minimum.accumulate(longest - slope)
    from_after = np.minimum.accumulate((longest + slope)[::-1])[::-1]
    binds = (longest - slope <= from_before) & (longest + slope <= from_after)
    times = np.concatenate([[-np.inf], times[binds], [np.inf]])
    longest = np.concatenate([[np.inf], longest[binds], [np.inf]])
    return times.tolist(), longest.tolist()


def _steps_in_brief_phases(demands: list[Demands], switches: Array) -> Array:
    """The longest step before each switch, and after the last."""
    longest = np.full(len(switches) + 1, np.inf)
    for demand in demands:
        starts, ends = demand.brief
        firsts, lasts = np.searchsorted(switches, demand.brief * (1 + 1e-11))
        for first, last, duration in zip(firsts, lasts, ends - starts, strict=True):
            within = longest[first:last]
            np.minimum(within, duration / STEPS_IN_BRIEF, out=within)
    return longest


def _busy_times(courses: list[Course], end: float) -> list[float]:
    """Times that share out the signals' variation evenly."""
    times = np.concatenate([[0.0], *(course.smooth.end for course in courses)])
    moves = np.concatenate(
        [[0.0], *(course.smooth.change / course.scale for course in courses)]
    )
    order = np.argsort(times)
    times, variation = times[order], np.cumsum(moves[order])
    shares = np.linspace(0, np.interp(end, times, variation), 17)[1:-1]
    return np.minimum(np.interp(shares, variation, times), end).tolist()
