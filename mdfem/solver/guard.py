"""Keeps a run from gliding along a steady state that is not stable, or says that it does."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from mdfem.solver.watch import QUIET, Schedule, Sighting, Watch

NOBODY = -1
PATIENCE = 30.0  # e-folds, which take round-off to a size that shows


@dataclass
class _Memory:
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
    held: list[float] = field(
        default_factory=list
    )  # the last sighting of a node that its neighbours hold


class Guard:
    """For fixed steps: it warns."""

    GROWTH_MISSED = 40.0  # more than round-off needs to become a spike

    def __init__(self, watch: Watch) -> None:
        self._watch, self._memory = watch, _Memory()

    @property
    def longest_step(self) -> float:
        return self._memory.longest

    @property
    def descends(self) -> bool:
        """Whether the steps are on their way down, and should damp as much as they can."""
        return self._memory.longest > self._memory.wanted

    def accepts(self, start: float, end: float) -> bool:
        """Whether a step that is solved may stand."""
        memory, schedule = self._memory, self._memory.schedule
        schedule.count(end - start, by_length=False)
        if memory.warning or not schedule.is_due(end):
            return True
        sightings = self._watch.look(schedule, end - start, memory.node)
        glider = self._follow(
            [s for s in sightings if s.grows and _euler_damps(s, end - start)], end
        )
        schedule.looked(end, min(max(schedule.steps / 2, 10), 500))
        if glider is None:
            return True
        schedule.due = end + self.GROWTH_MISSED / 4 / glider.growth
        if memory.lingered > self.GROWTH_MISSED and memory.sightings > 4:
            memory.warning = (
                f"time.step: by t = {end:.4g} s the tissue {self._watch.place(glider.node)} lingers at a "
                f"state that is not stable: on its own, a disturbance would grow at {glider.growth:.3g} /s. "
                f"Steps of {end - start:.3g} s damp that, so it may fire or repolarise late or never; "
                'set time.scheme = "adaptive"'
            )
        return True

    def warnings(self) -> list[str]:
        return [self._memory.warning] if self._memory.warning else []

    def state(self) -> dict[str, Any]:
        return {"kind": type(self).__name__, **asdict(self._memory)}

    def restore(self, state: Mapping[str, Any]) -> None:
        """Of another scheme's state, only the warning counts."""
        self._memory = _Memory(warning=state.get("warning", ""))
        if state.get("kind") == type(self).__name__:
            kept = {name: state[name] for name in asdict(self._memory) if name in state}
            kept["schedule"] = Schedule(**state["schedule"])
            self._memory = _Memory(**kept)

    def _follow(self, unstable: list[Sighting], time: float) -> Sighting | None:
        """Stay with one node while it lingers. A node in a passing front is gone by the next look."""
        memory = self._memory
        for sighting in unstable:
            if sighting.node == memory.node and memory.sightings:
                memory.lingered += min(memory.growth, sighting.growth) * (
                    time - memory.schedule.last
                )
                memory.growth = sighting.growth
                memory.sightings += 1
                return sighting
        fastest = max(
            unstable, key=lambda sighting: _rounded(sighting.growth), default=None
        )
        memory.lingered, memory.sightings = 0.0, int(fastest is not None)
        memory.node, memory.growth = (
            (NOBODY, 0.0) if fastest is None else (fastest.node, fastest.growth)
        )
        return fastest


class Bound(Guard):
    """For BDF2: it bounds the step for as long as a node lingers."""

    LOSS = 0.05  # of the growth, that the scheme's own damping, |lambda| (h |lambda|)^3 / 4, may take
    FINEST, COARSEST = 0.03, 0.3  # h |lambda|
    # The error of long steps would seed an oscillation, and it would show too early. Steps that shrink slowly
    # through the range in which BDF2 damps most leave only round-off.
    QUICKLY, SLOWLY, SLOWLY_FROM = 0.6, 0.88, 8.0
    CALM = 0.9  # damping

    def accepts(self, start: float, end: float) -> bool:
        memory, schedule, length = self._memory, self._memory.schedule, end - start
        schedule.count(
            length, by_length=self._watch.has_gates or memory.damping < self.CALM
        )
        if self.descends:
            factor = (
                self.SLOWLY if length * memory.size < self.SLOWLY_FROM else self.QUICKLY
            )
            memory.longest = max(
                memory.wanted, factor * min(memory.longest, 2 * length)
            )
        if not schedule.is_due(end):
            return True
        sightings = self._watch.look(schedule, length, memory.node)
        unstable = self._not_held(
            [sighting for sighting in sightings if sighting.grows], sightings
        )
        if any(sighting.growth * length > 3 for sighting in unstable):
            schedule.due = start
            return False

        if memory.wanted < math.inf:
            due = self._keep_bound(unstable, sightings, end)
        elif unstable:
            due = self._begin_bound(unstable, length, end)
        else:
            due = self._foresee(sightings, length, end)
        share = 5 if memory.damping > self.CALM else 10
        schedule.looked(end, min(max(schedule.steps / share, 4), 300))
        schedule.due = due
        return True

    def _foresee(self, sightings: list[Sighting], length: float, time: float) -> float:
        """All is stable. Returns the time half way to where the least damping, if it falls, reaches 0."""
        memory = self._memory
        stable = [sighting for sighting in sightings if not sighting.grows]
        weakest = min(
            stable, key=lambda sighting: _rounded(sighting.damping), default=None
        )
        before, memory.damping = (
            memory.damping,
            1.0 if weakest is None else _rounded(weakest.damping),
        )
        memory.lingered, memory.sightings = 0.0, 0
        if weakest is not None and not memory.held:
            memory.node = weakest.node
        if (
            weakest is None
            or memory.damping >= min(before, self.CALM)
            or length * weakest.size < self.COARSEST
        ):
            return math.inf
        return (
            time
            + (time - memory.schedule.last)
            * memory.damping
            / (before - memory.damping)
            / 2
        )

    def _begin_bound(
        self, unstable: list[Sighting], length: float, time: float
    ) -> float:
        memory = self._memory
        glider = self._follow(unstable, time)
        assert glider is not None
        memory.damping, memory.held = 0.0, []
        if memory.lingered < 1 and length < self._step_for(glider):
            return math.inf  # the error keeps the steps short enough
        if memory.lingered < 1:
            return time + 1 / _rounded(glider.growth)
        memory.size, memory.wanted = glider.size, min(map(self._step_for, unstable))
        memory.longest = memory.wanted
        was_held = memory.patience > PATIENCE
        if (
            glider.growth < (0.5 if was_held else 0.05) * glider.size
        ):  # else the descent would delay it
            memory.longest = max(memory.wanted, _on_ladder(self.QUICKLY * length))
        memory.waited = memory.gap = memory.earlier_gap = 0.0
        return math.inf

    def _keep_bound(
        self, unstable: list[Sighting], sightings: list[Sighting], time: float
    ) -> float:
        memory = self._memory
        if not unstable:
            # Once it swings widely, its eigenvalues say little. The bound stays until it has come to rest.
            if not any(
                s.node == memory.node and s.speed > QUIET * memory.size
                for s in sightings
            ):
                self._release()
            return math.inf
        glider = self._follow(unstable, time)
        assert glider is not None
        descending = self.descends
        memory.size, memory.wanted = glider.size, min(map(self._step_for, unstable))
        memory.longest = (
            max(memory.longest, memory.wanted) if descending else memory.wanted
        )
        if self._watch.has_neighbours and not descending:
            self._ask_whether_held(glider, unstable, time)
        return math.inf

    def _ask_whether_held(
        self, glider: Sighting, unstable: list[Sighting], time: float
    ) -> None:
        """Neighbours may hold a node that is unstable alone. Then nothing grows, even in short steps."""
        memory = self._memory
        memory.waited += glider.growth * (time - memory.schedule.last)
        memory.gap = max(memory.gap, 1e-14, *(sighting.gap for sighting in unstable))
        if memory.waited < memory.patience:
            return
        if memory.gap < min(1.5 * memory.earlier_gap, 1e-4):
            self._release()
            memory.held = [
                max(sighting.growth for sighting in unstable),
                glider.size,
                glider.mark,
            ]
            memory.patience *= 2  # in case it was growing after all, but slowly
        memory.waited, memory.earlier_gap, memory.gap = 0.0, memory.gap, 0.0

    def _not_held(
        self, unstable: list[Sighting], sightings: list[Sighting]
    ) -> list[Sighting]:
        """Without those that are like a node found to be held, as long as that node stays as it was."""
        memory = self._memory
        if not memory.held:
            return unstable
        growth, size, mark = memory.held
        if any(s.node == memory.node and abs(s.mark - mark) > 0.01 for s in sightings):
            memory.held = []
            return unstable
        others = []
        for sighting in unstable:
            if (
                sighting.growth > 1.1 * growth
                or not size / 4 < sighting.size < 4 * size
            ):
                others.append(sighting)
        return others

    def _release(self) -> None:
        memory = self._memory
        memory.wanted = memory.longest = math.inf
        memory.lingered, memory.sightings, memory.damping = 0.0, 0, 0.0

    def _step_for(self, sighting: Sighting) -> float:
        phase = (4 * self.LOSS * sighting.growth / sighting.size) ** (1 / 3)
        return _on_ladder(min(max(phase, self.FINEST), self.COARSEST) / sighting.size)


def _euler_damps(sighting: Sighting, length: float) -> bool:
    """Whether a step of backward Euler keeps less than half of the growth."""
    factor = math.hypot(1 - length * sighting.growth, length * sighting.frequency)
    return (
        factor > math.exp(-length * sighting.growth / 2)
        and sighting.speed < QUIET / 10 * sighting.size
    )


def _on_ladder(step: float) -> float:
    """Rounded down to a power of 2^(1/4), so that the round-off of other ranks does not move it."""
    return 2 ** (math.floor(4 * math.log2(step)) / 4)


def _rounded(value: float) -> float:
    return float(f"{value:.4g}")
