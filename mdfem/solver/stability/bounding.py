"""Bounds the steps of BDF2 for as long as a node lingers where it is not stable."""

import math

from mdfem.solver.stability.guard import PATIENCE, Guard, rounded
from mdfem.solver.stability.watch import QUIET, Sighting
from mdfem.solver.steering import on_ladder

# The share of the growth that the scheme's own damping, |lambda| (h |lambda|)^3 / 4,
# may take.
LOSS = 0.05
FINEST = 0.03  # h |lambda|
COARSEST = 0.3
# The error of long steps would seed an oscillation, which would show too early. Steps
# that shrink slowly through the range in which BDF2 damps most leave only round-off.
QUICKLY = 0.6
SLOWLY = 0.88
SLOWLY_FROM = 8.0  # h |lambda|
CALM = 0.9  # damping
MOST_UNSEEN = 300  # steps between two looks
MOST_UNSEEN_AT_A_POINT = 1200  # there a look costs as much as a hundred steps
RUNGS = 4  # of the ladder of bounds, in a factor of 2


class BoundingGuard(Guard):
    kind = "Bound"

    @property
    def counts_by_length(self) -> bool:
        """It does wherever the tissue may swing."""
        return self._watch.has_gates or self._memory.damping < CALM

    def accepts(self, start: float, end: float) -> bool:
        memory = self._memory
        schedule = memory.schedule
        length = end - start
        schedule.count(length, self.counts_by_length)
        if self.descends:
            factor = SLOWLY if length * memory.size < SLOWLY_FROM else QUICKLY
            shorter = factor * min(memory.longest, 2 * length)
            memory.longest = max(memory.wanted, shorter)
        if not schedule.is_due(end):
            return True

        sightings = self._watch.look(schedule, length, memory.node)
        unstable = self._unstable_and_not_held(sightings)
        if any(sighting.growth * length > 3 for sighting in unstable):
            schedule.due = start
            return False
        due = math.inf
        if memory.wanted < math.inf:
            self._keep_bound(unstable, sightings, end)
        elif unstable:
            due = self._begin_bound(unstable, length, end)
        else:
            due = self._foresee(sightings, length, end)
        looks = 5 if memory.damping > CALM else 10  # while the steps so far double
        most = MOST_UNSEEN
        if self._watch.nodes.total == 1 and not unstable and memory.wanted == math.inf:
            most = MOST_UNSEEN_AT_A_POINT
        schedule.looked(end, min(max(schedule.steps / looks, 4), most), due)
        return True

    def _foresee(self, sightings: list[Sighting], length: float, time: float) -> float:
        """All is stable. Returns the time half way to where damping would be lost."""
        memory = self._memory
        self._lose_sight()
        before = memory.damping
        stable = [sighting for sighting in sightings if not sighting.grows]
        if not stable:
            memory.damping = 1.0
            return math.inf
        weakest = min(stable, key=lambda sighting: rounded(sighting.damping))
        damping = memory.damping = rounded(weakest.damping)
        if not memory.held:
            memory.node = weakest.node
        if damping >= min(before, CALM) or length * weakest.size < COARSEST:
            return math.inf
        elapsed = time - memory.schedule.last
        return time + elapsed * damping / (before - damping) / 2

    def _begin_bound(
        self, unstable: list[Sighting], length: float, time: float
    ) -> float:
        """Begin once a node has lingered. Until then, returns when to look again."""
        memory = self._memory
        glider = self._follow(unstable, time)
        memory.damping = 0.0
        memory.held = []
        if memory.lingered < 1:
            if length < _step_for(glider):  # the error keeps the steps short enough
                return math.inf
            return time + 1 / rounded(glider.growth)

        memory.size = glider.size
        memory.longest = memory.wanted = min(map(_step_for, unstable))
        was_held = memory.patience > PATIENCE
        slow_growth = (0.5 if was_held else 0.05) * glider.size
        if glider.growth < slow_growth:  # else the descent would delay it
            memory.longest = max(memory.wanted, on_ladder(QUICKLY * length, RUNGS))
        memory.waited = memory.gap = memory.earlier_gap = 0.0
        return math.inf

    def _keep_bound(
        self, unstable: list[Sighting], sightings: list[Sighting], time: float
    ) -> None:
        memory = self._memory
        if not unstable:
            # Once it swings widely, its eigenvalues say little. The bound stays until
            # it has come to rest.
            speeds = [each.speed for each in sightings if each.node == memory.node]
            if max(speeds, default=0.0) <= QUIET * memory.size:
                self._release()
            return
        glider = self._follow(unstable, time)
        was_descending = self.descends
        memory.size = glider.size
        memory.wanted = min(map(_step_for, unstable))
        if was_descending:
            memory.longest = max(memory.longest, memory.wanted)
            return
        memory.longest = memory.wanted
        if self._watch.has_neighbours:
            self._ask_whether_held(glider, unstable, time)

    def _ask_whether_held(
        self, glider: Sighting, unstable: list[Sighting], time: float
    ) -> None:
        """Neighbours may hold a node that is unstable alone. Then nothing grows."""
        memory = self._memory
        memory.waited += glider.growth * (time - memory.schedule.last)
        memory.gap = max(memory.gap, 1e-14, *(sighting.gap for sighting in unstable))
        if memory.waited < memory.patience:
            return
        if memory.gap < min(1.5 * memory.earlier_gap, 1e-4):
            self._release()
            growth = max(sighting.growth for sighting in unstable)
            memory.held = [growth, glider.size, glider.mark]
            memory.patience *= 2  # in case it was growing after all, but slowly
        memory.earlier_gap = memory.gap
        memory.waited = memory.gap = 0.0

    def _unstable_and_not_held(self, sightings: list[Sighting]) -> list[Sighting]:
        """Those like a node that is held do not count, while it stays as it was."""
        memory = self._memory
        unstable = [sighting for sighting in sightings if sighting.grows]
        if not memory.held:
            return unstable
        growth, size, mark = memory.held
        for sighting in sightings:
            if sighting.node == memory.node and abs(sighting.mark - mark) > 0.01:
                memory.held = []
                return unstable
        others = []
        for sighting in unstable:
            is_as_large = size / 4 < sighting.size < 4 * size
            if sighting.growth > 1.1 * growth or not is_as_large:
                others.append(sighting)
        return others

    def _release(self) -> None:
        memory = self._memory
        memory.wanted = memory.longest = math.inf
        memory.damping = 0.0
        self._lose_sight()


def _step_for(sighting: Sighting) -> float:
    phase = (4 * LOSS * sighting.growth / sighting.size) ** (1 / 3)
    return on_ladder(min(max(phase, FINEST), COARSEST) / sighting.size, RUNGS)
