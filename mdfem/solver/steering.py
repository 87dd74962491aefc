"""From the errors of a step to the length of the next. The tolerance is an error of 1.

The error ripples as a front crosses cells. Steps that follow the ripple slow the front,
and make its speed jump about when a parameter moves. So the step drifts to the right
error on average, and moves fast only if the error is new or stays low.
"""

import math
from dataclasses import dataclass

GAIN = 0.02  # of the drift, per step
EASING = 0.06  # the share of a pending drift that one step takes up
RECENT = 0.98  # how `peak` fades, per step
FAMILIAR = 0.995  # how `ripple` does
RIPPLE = 12.0  # the most that the error may rise above its mean without a quick answer
# Rungs of the ladder of steps, in a factor of 2. A steady front shows a coarse one.
COARSE = 16
FINE = 256
CALM = 20  # steps of mere drift, after which a front counts as steady


def on_ladder(step: float, rungs: int) -> float:
    """The rung at or below a step, which the round-off of other ranks does not move."""
    return 2 ** (math.floor(rungs * math.log2(step)) / rungs)


@dataclass
class Steering:
    """`error` is the arithmetic mean over the tissue, and `typical` the geometric."""

    peak: float = 0.0  # of the error, over the last few dozen steps
    ripple: float = 0.0  # the same over hundreds, which outlasts the crossing of a cell
    pending: float = 0.0  # the logarithm of the drift that is still to be taken up
    cruise: float = 0.0  # s: the latest step that drifted
    calm: float = 0.0  # steps in a row that have only drifted

    def cut(self, error: float, typical: float) -> float | None:
        """The factor that shortens a step which has to be taken again, or None."""
        typical = self._apart_from_the_front(error, typical)
        if typical <= 2 and error <= 6 * self._familiar():
            return None
        self.pending = self.calm = 0.0
        return max(0.2, max(error, typical) ** -0.5)

    def next_step(self, step: float, error: float, typical: float) -> float:
        apart = self._apart_from_the_front(error, typical)
        surprise = max(error / (1.5 * self._familiar()), apart)
        at_most = min(2.0, surprise**-0.5)
        self.peak = max(error, RECENT * self.peak)
        self.ripple = max(error, FAMILIAR * self.ripple)
        self.pending += GAIN * (1 - error * math.exp(2 * self.pending))
        drift = math.exp(EASING * self.pending)
        growth = (1.5 * self.peak) ** -0.25
        if self.ripple > 2 and step < self.cruise < step * growth:
            # Back at the step of before a switch. A front is about, and the lull will
            # end with its next cell.
            growth = self.cruise / step
            self.peak = self.ripple
        if drift <= at_most and growth <= max(drift, 1):
            self.pending *= 1 - EASING
            self.cruise = step * drift
            self.calm += 1
            return self.cruise
        self.pending = self.calm = 0.0
        if at_most < 1:
            self.cruise = min(self.cruise, step * at_most)
        return step * min(max(drift, growth), at_most)

    def restart(self) -> None:
        """After a switch the steps start short, and have to grow at once."""
        self.peak = self.pending = self.calm = 0.0

    def on_ladder(self, step: float) -> float:
        is_steady = self.calm > CALM and self.ripple > 2
        return on_ladder(step, FINE if is_steady else COARSE)

    def _familiar(self) -> float:
        return min(max(1.0, 1.5 * self.ripple), RIPPLE)

    def _apart_from_the_front(self, error: float, typical: float) -> float:
        """In a small tissue the front's ripple shows in the typical error too."""
        return typical * min(1.0, 2 * typical / max(error, self.ripple) ** 3)
