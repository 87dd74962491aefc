"""How long each step is."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

from mdfem.solver.discrete import Scheme
from mdfem.solver.forcing.plan import Forcing
from mdfem.solver.stability.bounding import BoundingGuard
from mdfem.solver.stability.guard import Guard, WarningGuard
from mdfem.solver.steering import Steering

SAME_TIME = 1e-13  # relative: times this close differ only by round-off
# Laws see the time just before a step's end, so that a step that lands on a switch
# belongs to its near side.
JUST_BEFORE = 1 - 1e-12


class StepControl(ABC):
    """Times are in s. `times` are those of the accepted states, latest first.

    Attributes:
        step: The next one, unless something comes sooner.
        held_at: A time at which the laws stand still, if they do.
    """

    scheme: Scheme
    step: float

    def __init__(self, forcing: Forcing, guard: Guard) -> None:
        self.forcing = forcing
        self.guard = guard
        self.held_at: float | None = None
        self._known_warnings = len(forcing.warnings)  # the set-up tells of those

    @abstractmethod
    def propose(self, times: Sequence[float], until: float) -> float:
        """The time at which the next step ends."""

    @abstractmethod
    def formula(self, times: Sequence[float], end: float) -> tuple[float, float]:
        """The length and the memory of the step."""

    @abstractmethod
    def points(self, available: int, retry: bool = False) -> int:
        """How many past states the first guess is extrapolated from."""

    @abstractmethod
    def accepts(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        """Whether a step that is solved may stand. Either way it plans the next."""

    @abstractmethod
    def cut(self, failed: float) -> bool:
        """Shorten the step after a failed solve. False at the limit."""

    @abstractmethod
    def reset(self) -> None:
        """Plan the next step as if it were the first."""

    @abstractmethod
    def take_back(self, length: float) -> None:
        """The step just accepted, of this length, is to be taken again."""

    def moment(self, start: float, end: float) -> float:
        """When a step takes the laws: at its end, unless that would miss an amount."""
        if self.held_at is not None:
            return self.held_at
        if end > self.forcing.centred_from:
            return (start + end) / 2
        if self.forcing.switches_at(end):
            # The round-off of mod goes by its period, which may be long.
            return min(end * JUST_BEFORE, end - 1e-7 * (end - start))
        return end * JUST_BEFORE

    def restarts(self, time: float) -> bool:
        """Whether states before this time are no guide to those after it."""
        return self.forcing.switches_at(time)

    def warnings(self) -> list[str]:
        """What the steps so far could not follow."""
        return self.forcing.warnings[self._known_warnings :] + self.guard.warnings()

    def state(self) -> dict[str, Any]:
        """What a checkpoint keeps."""
        return {"guard": self.guard.state()}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Go on from the `state` of any scheme."""
        self.guard.restore(state.get("guard", {}))

    def _next_stop(self, time: float, until: float) -> float:
        self.forcing.cover(until)
        switch = self.forcing.next_switch(time)
        if switch < until * (1 - SAME_TIME):
            return switch
        return until


class FixedSteps(StepControl):
    """Backward Euler. A step that was cut grows back, and keeps to the same times."""

    scheme = "euler"

    def __init__(self, step: float, forcing: Forcing) -> None:
        super().__init__(forcing, WarningGuard())
        self.step = self.full = step
        self.uncut = step  # the present one, had no solve failed

    def propose(self, times: Sequence[float], until: float) -> float:
        time = times[0]
        stop = self._next_stop(time, until)
        steps_done = math.floor(time / self.step * (1 + SAME_TIME) + 1e-6)
        end = (steps_done + 1) * self.step
        if stop < end + 1e-6 * self.step:
            end = stop
        allowed = self.forcing.longest_step(time)
        self.uncut = min(self.full, allowed, self.forcing.next_switch(time) - time)
        parts = math.ceil((end - time) / allowed * (1 - 1e-6))
        if parts <= 1:
            return end
        return time + (end - time) / parts

    def formula(self, times: Sequence[float], end: float) -> tuple[float, float]:
        return end - times[0], 0.0

    def points(self, available: int, retry: bool = False) -> int:
        return 1 if retry else min(available, 2)

    def accepts(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        self.step = min(2 * self.step, self.full)
        return self.guard.accepts(times[0], end)

    def cut(self, failed: float) -> bool:
        while self.step > 0.75 * failed:
            self.step /= 2
        return self.step > 1e-4 * self.uncut

    def reset(self) -> None:
        self.step = self.full

    def take_back(self, length: float) -> None:
        """The times of the steps are fixed anyway."""


class AdaptiveSteps(StepControl):
    """BDF2, with the step set by the gap between the solution and its predictor."""

    scheme = "bdf2"

    FIRST = 1e-5  # s: the first steps after a switch go unchecked, so they start short
    SHORTEST = 1e-10  # s
    # Solves that keep failing at steps below this end a run that would never finish.
    CRAWL = 1e-6  # s
    MOST_CRAWLS = 30
    GAP = 5.5  # for a relative error of about 1, as found on waves and on smooth decay
    # The typical error's weight. Tissue that drifts to a threshold together is late.
    STRICT = 5.0
    LARGEST_RATIO = 2.2  # of a step to the one before; BDF2 is stable up to 2.41

    def __init__(self, tolerance: float, longest: float, forcing: Forcing) -> None:
        super().__init__(forcing, BoundingGuard())
        self.longest = longest
        self.target = self.GAP * tolerance
        self.reset()

    def propose(self, times: Sequence[float], until: float) -> float:
        time = times[0]
        stop = self._next_stop(time, until)
        longest = min(
            self.longest, self.forcing.longest_step(time), self.guard.longest_step
        )
        if len(times) == 1:
            to_switch = self.forcing.next_switch(time) - time
            self.step = min(self.step, self.FIRST, 1e-3 * to_switch)
            self.step = max(self.step, 1e-11 * time)  # to get clear of the last switch
        else:
            longest = min(longest, self.LARGEST_RATIO * (time - times[1]))
        step = min(self.steering.on_ladder(self.step), longest)

        steps_left = math.ceil((stop - time) / step * (1 - 1e-9))
        if steps_left > 8:
            return time + step
        if steps_left > 1:  # share out what is left evenly
            return time + (stop - time) / steps_left
        return stop

    def formula(self, times: Sequence[float], end: float) -> tuple[float, float]:
        step = end - times[0]
        if len(times) == 1:
            return step, 0.0
        ratio = step / (times[0] - times[1])
        length = step * (1 + ratio) / (1 + 2 * ratio)
        memory = ratio**2 / (1 + 2 * ratio)
        return length, memory

    def points(self, available: int, retry: bool = False) -> int:
        return available

    def accepts(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        if not self._is_accurate(times, end, error, typical):
            return False
        if not self.guard.accepts(times[0], end):
            self.step = (end - times[0]) / 4
            return False
        return True

    def cut(self, failed: float) -> bool:
        self.step = failed / 4
        if failed < self.CRAWL:
            self.crawls += 1
        return self.step > self.SHORTEST and self.crawls < self.MOST_CRAWLS

    def reset(self) -> None:
        self.step = self.FIRST
        self.steering = Steering()
        self.crawls = 0

    def take_back(self, length: float) -> None:
        self.step = min(self.step, length)

    def state(self) -> dict[str, Any]:
        return super().state() | {"step": self.step, **asdict(self.steering)}

    def restore(self, state: Mapping[str, Any]) -> None:
        super().restore(state)
        self.step = state.get("step", self.FIRST)
        kept = {name: state[name] for name in asdict(self.steering) if name in state}
        self.steering = Steering(**kept)

    def _is_accurate(
        self, times: Sequence[float], end: float, error: float, typical: float
    ) -> bool:
        taken = end - times[0]
        if taken >= 10 * self.CRAWL:
            self.crawls = 0
        if len(times) < 3:
            self.step = 2 * taken
            self.steering.restart()
            return True

        # Milne's factor from the gap to the step's own error, as 1 for equal steps.
        length, _ = self.formula(times, end)
        scale = 4.5 * length / (end - times[2]) / self.target
        error = scale * error + 1e-12
        typical = self.STRICT * scale * typical + 1e-12
        if taken > 2 * self.SHORTEST:
            shorter = self.steering.cut(error, typical)
            if shorter is not None:
                self.step = max(taken * shorter, self.SHORTEST)
                return False

        # A step cut short by an output time says what the planned one would have given.
        planned = min(self.step, 2 * taken)
        longer = max(planned / taken, 1.0) ** 2
        step = self.steering.next_step(planned, longer * error, longer * typical)
        self.step = max(step, self.SHORTEST)
        return True
