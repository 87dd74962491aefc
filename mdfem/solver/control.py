"""How long each step is."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from mdfem.solver.discrete import Scheme
from mdfem.solver.forcing import Forcing
from mdfem.solver.guard import Bound, Guard
from mdfem.solver.steering import Steering
from mdfem.solver.watch import Watch

SAME_TIME = 1e-13  # relative: times this close differ only by round-off
# Laws see the time just before a step's end, so that a step that lands on a switch belongs to its near side.
JUST_BEFORE = 1 - 1e-12


class FixedSteps:
    """Fixed steps of backward Euler. A step that was cut grows back, and stays on the same times."""

    scheme: Scheme = "euler"
    guard_kind = Guard

    def __init__(self, step: float, forcing: Forcing) -> None:
        self._longest, self._forcing = step, forcing
        self.step = step  # the next one, unless something comes sooner
        self.held_at: float | None = None  # a time at which the laws stand still
        self._uncut = step  # the present one, had no solve failed
        self._known_warnings = len(
            forcing.warnings
        )  # those of the set-up are among its notices

    def keep_watch(self, watch: Watch) -> None:
        """The stepper gives it a view of the state, before the first step."""
        self.guard = self.guard_kind(watch)

    def points(self, available: int, retry: bool = False) -> int:
        """How many past states the first guess is extrapolated from."""
        return 1 if retry else min(available, 2)

    def propose(self, times: Sequence[float], until: float) -> float:
        """The time at which the next step ends."""
        time, stop = times[0], self._next_stop(times[0], until)
        end = (math.floor(time / self.step * (1 + SAME_TIME) + 1e-6) + 1) * self.step
        if stop < end + 1e-6 * self.step:
            end = stop
        allowed = self._forcing.longest_step(time)
        self._uncut = min(
            self._longest, allowed, self._forcing.next_switch(time) - time
        )
        parts = math.ceil((end - time) / allowed * (1 - 1e-6))
        return end if parts <= 1 else time + (end - time) / parts

    def moment(self, start: float, end: float) -> float:
        """The time at which a step takes the laws: its end, unless that would miss a pulse's amount."""
        if self.held_at is not None:
            return self.held_at
        if end > self._forcing.centred_from:
            return (start + end) / 2
        if self._forcing.switches_at(
            end
        ):  # the round-off of mod goes by its period, which may be long
            return min(end * JUST_BEFORE, end - 1e-7 * (end - start))
        return end * JUST_BEFORE

    def formula(self, times: Sequence[float], end: float) -> tuple[float, float]:
        """The length and the memory of the step."""
        return end - times[0], 0.0

    def accepts(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        self.step = min(2 * self.step, self._longest)
        return self.guard.accepts(times[0], end)

    def cut(self, failed: float) -> bool:
        """Shorten the step after a failed solve. False at the limit."""
        while self.step > 0.75 * failed:
            self.step /= 2
        return self.step > 1e-4 * self._uncut

    def restarts(self, time: float) -> bool:
        """Whether states before this time are no guide to those after it."""
        return self._forcing.switches_at(time)

    def reset(self) -> None:
        self.step = self._longest

    def warnings(self) -> list[str]:
        """What the steps so far could not follow."""
        return self._forcing.warnings[self._known_warnings :] + self.guard.warnings()

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps. Fixed steps start again at their full length."""
        return {"guard": self.guard.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from the `state` of any scheme."""
        self.guard.restore(state.get("guard", {}))

    def _next_stop(self, time: float, until: float) -> float:
        self._forcing.cover(until)
        switch = self._forcing.next_switch(time)
        return switch if switch < until * (1 - SAME_TIME) else until


class AdaptiveSteps(FixedSteps):
    """BDF2, with the step set by the gap between the solution and its quadratic predictor."""

    scheme: Scheme = "bdf2"
    guard_kind = Bound

    FIRST = 1e-5  # s: the first steps after a switch go unchecked, so they start short
    SHORTEST = 1e-10  # s
    CRAWL = 1e-6  # s: solves that keep failing at shorter steps end the run, which would never finish
    GAP = 5.5  # the gap that gives a relative error of about 1, found on waves and on smooth decay
    STRICT = 5.0  # weight of the typical error: tissue that drifts to a threshold together leaves it late

    def __init__(self, tolerance: float, longest: float, forcing: Forcing) -> None:
        super().__init__(longest, forcing)
        self._target = self.GAP * tolerance
        self.reset()

    def reset(self) -> None:
        self.step, self._steering, self._crawling = self.FIRST, Steering(), 0

    def points(self, available: int, retry: bool = False) -> int:
        return available

    def propose(self, times: Sequence[float], until: float) -> float:
        time, stop = times[0], self._next_stop(times[0], until)
        if len(times) == 1:
            self.step = min(
                self.step, self.FIRST, 1e-3 * (self._forcing.next_switch(time) - time)
            )
            self.step = max(
                self.step, 1e-11 * time
            )  # it has to get clear of the switch
        longest = min(
            self._longest, self._forcing.longest_step(time), self.guard.longest_step
        )
        if len(times) > 1:
            longest = min(
                longest, 2.2 * (time - times[1])
            )  # BDF2 is stable up to a ratio of 2.41
        step = min(self._steering.on_ladder(self.step), longest)
        steps = math.ceil((stop - time) / step * (1 - 1e-9))
        if steps > 8:
            return time + step
        return (
            stop if steps <= 1 else time + (stop - time) / steps
        )  # share out what is left evenly

    def formula(self, times: Sequence[float], end: float) -> tuple[float, float]:
        if len(times) == 1:
            return end - times[0], 0.0
        ratio = (end - times[0]) / (times[0] - times[1])
        return (end - times[0]) * (1 + ratio) / (1 + 2 * ratio), ratio**2 / (
            1 + 2 * ratio
        )

    def accepts(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        if not self._is_accurate(times, end, error, typical):
            return False
        if not self.guard.accepts(times[0], end):
            self.step = (end - times[0]) / 4
            return False
        return True

    def _is_accurate(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        taken = end - times[0]
        self._crawling *= taken < 10 * self.CRAWL
        if len(times) < 3:
            self.step = 2 * taken
            self._steering.restart()
            return True
        # Milne's factor between the gap and the step's own error, scaled to 1 for equal steps.
        scale = 4.5 * self.formula(times, end)[0] / (end - times[2]) / self._target
        error, typical = scale * error + 1e-12, self.STRICT * scale * typical + 1e-12
        if taken > 2 * self.SHORTEST and (
            shorter := self._steering.cut(error, typical)
        ):
            self.step = max(taken * shorter, self.SHORTEST)
            return False
        # A step cut short by an output time says what the planned one would have given.
        planned = min(self.step, 2 * taken)
        longer = max(planned / taken, 1.0) ** 2
        self.step = max(
            self._steering.next_step(planned, longer * error, longer * typical),
            self.SHORTEST,
        )
        return True

    def state(self) -> dict[str, Any]:
        return super().state() | {"step": self.step, **asdict(self._steering)}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.step = state.get("step", self.FIRST)
        self._steering = Steering(
            *(state.get(name, 0.0) for name in asdict(self._steering))
        )

    def cut(self, failed: float) -> bool:
        self.step = failed / 4
        self._crawling += failed < self.CRAWL
        return self.step > self.SHORTEST and self._crawling < 30


StepControl = FixedSteps
