"""Says if a run glides along a steady state that is not stable."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from mdfem.solver.stability.watch import NOBODY, QUIET, Schedule, Sighting, Watch

PATIENCE = 30.0  # e-folds, which take round-off to a size that shows


@dataclass
class Memory:
    """All that a checkpoint keeps. Growth is counted in e-folds."""

    schedule: Schedule = field(default_factory=Schedule)
    node: int = NOBODY  # the one that is followed
    growth: float = 0.0  # 1/s, at its last sighting
    lingered: float = 0.0  # the growth that it has sat through
    sightings: int = 0  # of it, one after another
    damping: float = 1.0  # the least at the last look
    warning: str = ""
    # While the steps are bounded:
    size: float = 0.0  # of the eigenvalue
    wanted: float = math.inf  # the step that follows its growth
    longest: float = math.inf  # on the way down to that
    # Whether anything does grow:
    patience: float = PATIENCE  # the growth over which the gaps are gathered
    waited: float = 0.0
    gap: float = 0.0
    earlier_gap: float = 0.0
    # The growth, size and mark of a node that its neighbours hold, if there is one.
    held: list[float] = field(default_factory=list)


class Guard(ABC):
    """It needs a watch before the first step."""

    kind: str  # as checkpoints name it
    _watch: Watch

    def __init__(self) -> None:
        self._memory = Memory()

    def keep_watch(self, watch: Watch) -> None:
        """On a new mesh, it goes on with the node nearest to the one it followed."""
        memory = self._memory
        if memory.node != NOBODY and watch.nodes is not self._watch.nodes:
            memory.node = watch.nearest(self._watch.position(memory.node))
        self._watch = watch

    @abstractmethod
    def accepts(self, start: float, end: float) -> bool:
        """Whether a step that is solved may stand."""

    @property
    def schedule(self) -> Schedule:
        return self._memory.schedule

    @property
    def counts_by_length(self) -> bool:
        """Whether a long step counts as several in the schedule."""
        return False

    @property
    def has_given_up(self) -> bool:
        """Whether it looks no more, since it has warned already."""
        return False

    @property
    def longest_step(self) -> float:
        return self._memory.longest

    @property
    def descends(self) -> bool:
        """Whether the steps are on their way down, and should damp all they can."""
        return self._memory.longest > self._memory.wanted

    def warnings(self) -> list[str]:
        return [self._memory.warning] if self._memory.warning else []

    def state(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self._memory)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Of another scheme's state, only the warning counts."""
        self._memory = Memory(warning=state.get("warning", ""))
        if state.get("kind") == self.kind:
            kept = {name: state[name] for name in asdict(self._memory) if name in state}
            kept["schedule"] = Schedule(**state["schedule"])
            self._memory = Memory(**kept)

    def _follow(self, unstable: list[Sighting], time: float) -> Sighting:
        """Stay with one node while it lingers. One in a passing front is soon gone."""
        memory = self._memory
        for sighting in unstable:
            if sighting.node == memory.node and memory.sightings:
                elapsed = time - memory.schedule.last
                memory.lingered += min(memory.growth, sighting.growth) * elapsed
                memory.growth = sighting.growth
                memory.sightings += 1
                return sighting
        fastest = max(unstable, key=lambda sighting: rounded(sighting.growth))
        self._lose_sight()
        memory.node = fastest.node
        memory.growth = fastest.growth
        memory.sightings = 1
        return fastest

    def _lose_sight(self) -> None:
        self._memory.lingered = 0.0
        self._memory.sightings = 0


class WarningGuard(Guard):
    """For fixed steps, which it cannot change."""

    kind = "Guard"
    GROWTH_MISSED = 40.0  # more than round-off needs to become a spike

    @property
    def has_given_up(self) -> bool:
        return bool(self._memory.warning)

    def accepts(self, start: float, end: float) -> bool:
        memory = self._memory
        schedule = memory.schedule
        length = end - start
        schedule.count(length, self.counts_by_length)
        if self.has_given_up or not schedule.is_due(end):
            return True
        sightings = self._watch.look(schedule, length, memory.node)
        damped = [each for each in sightings if _euler_damps(each, length)]
        interval = min(max(schedule.steps / 2, 10), 500)
        if not damped:
            self._lose_sight()
            memory.node = NOBODY
            schedule.looked(end, interval)
            return True

        glider = self._follow(damped, end)
        schedule.looked(end, interval, due=end + self.GROWTH_MISSED / 4 / glider.growth)
        if memory.lingered > self.GROWTH_MISSED and memory.sightings > 4:
            memory.warning = (
                f"time.step: by t = {end:.4g} s the tissue "
                f"{self._watch.place(glider.node)} lingers at a state that is not "
                "stable: on its own, a disturbance would grow at "
                f"{glider.growth:.3g} /s. Steps of {length:.3g} s damp that, so it may "
                'fire or repolarise late or never; set time.scheme = "adaptive"'
            )
        return True


def _euler_damps(sighting: Sighting, length: float) -> bool:
    """Whether it grows, and a step of backward Euler keeps less than half of that."""
    if not sighting.grows:
        return False
    divisor = math.hypot(1 - length * sighting.growth, length * sighting.frequency)
    is_very_quiet = sighting.speed < QUIET / 10 * sighting.size
    return is_very_quiet and divisor > math.exp(-length * sighting.growth / 2)


def rounded(value: float) -> float:
    """So that the round-off of other ranks does not move it."""
    return float(f"{value:.4g}")
