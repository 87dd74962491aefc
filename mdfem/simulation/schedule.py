"""Which fields a run writes, and when. Times are in s."""

import math
from bisect import bisect_right
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import pairwise

import numpy as np

from mdfem.cases.output import MAX_FRAMES, SAME_FRAME
from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.model.names import FLUX, GATE
from mdfem.solver import SAME_TIME

USUAL_FRAMES = 50
MOST_STOPS = 4096  # times of rows that are listed at once
ON_THE_BEAT = 1e-6  # of the interval: a time this close to a multiple counts as that


@dataclass(frozen=True)
class Schedule:
    """There are frames at 0, at the multiples of `interval`, at `times` and at
    `end`."""

    end: float
    interval: float | None
    times: tuple[float, ...]  # in order, between 0 and the end

    def next_after(self, time: float) -> float:
        """The time of the next frame."""
        candidates = [self.end]
        index = bisect_right(self.times, time * (1 + SAME_FRAME))
        candidates += self.times[index : index + 1]
        if self.interval is not None:
            beats = math.floor(time / self.interval + ON_THE_BEAT) + 1
            multiple = float(f"{beats * self.interval:.15g}")  # 0.3, not 3 * 0.1
            if multiple < self.end - ON_THE_BEAT * self.interval:
                candidates.append(multiple)
        return min(candidates)

    def after(self, time: float) -> list[float]:
        """The times of all the frames that follow one at `time`."""
        found = [self.next_after(time)]
        while found[-1] < self.end:
            found.append(self.next_after(found[-1]))
        return found

    @property
    def longest_gap(self) -> float:
        """Steps end on frames, so no step is longer than this."""
        if self.interval is not None and not self.times:
            return self.interval
        return max(b - a for a, b in pairwise([0.0, *self.after(0.0)]))


@dataclass(frozen=True)
class RowTimes:
    """Which steps get a row in the tables: all, or one for each `interval`.

    That is the first to reach each multiple of it, and the last of the run. Steps that
    adapt `land` on the multiples. Fixed ones stay as they are.
    """

    end: float
    interval: float | None
    land: bool

    def stops(self, time: float, frame: float) -> Array:
        """The next times to land on, which go no further than that of a frame."""
        if self.interval is None or not self.land:
            return np.array([frame])
        first = math.floor(time / self.interval + ON_THE_BEAT) + 1
        at_frame = math.ceil(frame / self.interval - ON_THE_BEAT)
        multiples = self.interval * np.arange(first, min(at_frame, first + MOST_STOPS))
        if len(multiples) == MOST_STOPS:
            return multiples
        return np.append(multiples, frame)

    def are_due(self, starts: Array | float, ends: Array | float) -> Array:
        """For each of some steps, whether it gets a row."""
        if self.interval is None:
            return np.full(np.shape(ends), True)
        before, after = np.floor(np.array([starts, ends]) / self.interval + ON_THE_BEAT)
        return (after > before) | (ends >= self.end * (1 - SAME_TIME))


def row_times_of(case: Case) -> RowTimes:
    interval = case.output.probe_interval
    return RowTimes(
        end=float(case.time.end),
        interval=None if interval is None else float(interval),
        land=case.time.scheme != "euler",
    )


def schedule_of(case: Case, earlier: float | None = None) -> Schedule:
    """`earlier` is the interval of the run that is resumed, which stays the default."""
    output, end = case.output, float(case.time.end)
    if output.interval is not None:
        interval = float(output.interval)
    elif output.times is not None:
        interval = None
    elif earlier is not None and end / earlier <= MAX_FRAMES:
        interval = earlier
    else:
        interval = _round_interval(case)
    times = {float(time) for time in output.times or ()}
    inside = [time for time in sorted(times) if 0 < time < end * (1 - SAME_FRAME)]
    return Schedule(end, interval, tuple(inside))


def _round_interval(case: Case) -> float:
    """1, 2 or 5 times a power of ten; with fixed steps, a whole number of those."""
    rough = case.time.end / USUAL_FRAMES
    decade = 10.0 ** math.floor(math.log10(rough))
    interval = min(
        n * decade for n in (1, 2, 5, 10) if n * decade >= rough * (1 - 1e-9)
    )
    if case.time.scheme == "euler" and case.time.step is not None:
        return math.ceil(interval / case.time.step * (1 - 1e-9)) * case.time.step
    return interval


def chosen_fields(case: Case, available: list[str]) -> list[str]:
    """The fields of each frame, in the order of those available."""
    patterns = case.output.fields
    if patterns is None:
        return [name for name in available if not name.startswith((GATE, FLUX))]
    chosen: set[str] = set()
    problems = []
    for pattern in patterns:
        matches = [name for name in available if fnmatchcase(name, pattern)]
        if not pattern.startswith(FLUX):  # there are many, so they have to be asked for
            matches = [name for name in matches if not name.startswith(FLUX)]
        chosen.update(matches)
        if not matches:
            problems.append(unknown_name("field", pattern, available))
    if problems:
        raise InputError("\n".join(f"output.fields: {p}" for p in problems))
    return [name for name in available if name in chosen]
