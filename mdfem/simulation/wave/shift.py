"""The DC shift: the deepest that the extracellular potential stays, below that of
tissue not yet reached."""

import math
from typing import Any

# of the longest depolarisation: a level that is held for less is a spike's, or one
# step's
SUSTAINED = 0.005
SAME_LEVEL = 1e-4  # relative


class Shift:
    """Keeps, for each length of time to within a factor of 2, the deepest level that
    was held for so long.

    The clock stands still while a current is imposed, since its ohmic drop is not the
    wave's.
    """

    def __init__(self) -> None:
        self.watched = self.masked = 0.0  # s without and with such a current
        self._held: list[
            tuple[float, float]
        ] = []  # levels still held, each deeper, and since when
        self._deepest: dict[int, float] = {}  # by the logarithm of the time held

    def enter(self, step: float, level: float, masked: bool) -> None:
        if masked:
            self.masked += step
            return
        since = self.watched
        while self._held and self._held[-1][0] < level:
            left, since = self._held.pop()
            octave = math.floor(math.log2(max(self.watched - since, 1e-300)))
            self._deepest[octave] = min(self._deepest.get(octave, 0.0), left)
        if (
            level
            < (1 + SAME_LEVEL) * (self._held[-1][0] if self._held else 0.0) - 1e-12
        ):
            self._held.append((level, since))
        self.watched += step

    def sustained(self, depolarised: float) -> float:
        """In mV, given the longest time in s that any tissue has been depolarised."""
        least = min(SUSTAINED * depolarised, self.watched / 10)
        ended = [
            level for octave, level in self._deepest.items() if 2.0**octave >= least
        ]
        going_on = [
            level for level, since in self._held if self.watched - since >= least
        ]
        return min([0.0, *ended, *going_on])

    def state(self) -> dict[str, Any]:
        return {
            "watched": self.watched,
            "masked": self.masked,
            "held": self._held,
            "deepest": list(self._deepest.items()),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self.watched, self.masked = state["watched"], state["masked"]
        self._held, self._deepest = (
            [(level, since) for level, since in state["held"]],
            dict(state["deepest"]),
        )

    def assume(self, level: float, watched: float) -> None:
        """Go on from a checkpoint that has only the deepest level."""
        self.watched, self._deepest = watched, {64: level}
