"""Many accepted steps at once."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dtbtrs

from mdfem.geometry.nodes import Array
from mdfem.solver.finish import Reports
from mdfem.solver.stepper import Step


@dataclass(frozen=True)
class Steps:
    """Each array has the step as its first axis. The next march overwrites them.

    Attributes:
        starts: When each step began, in s; `ends` has when it ended.
        moments: When it took the laws.
        lengths: As in `Step`, and so are the `memories`.
        last: The last step alone. It is not overwritten.
        fields: As (step, field, node), at the end of the step. So are `unknowns` and
            `gates`.
    """

    starts: Array
    ends: Array
    moments: Array
    lengths: Array
    memories: Array
    reports: Reports
    last: Step
    fields: Array
    unknowns: Array
    gates: Array

    def __len__(self) -> int:
        return len(self.ends)

    def integrated(self, rates: Array, latest: Array, before: Array) -> Array:
        """Amounts after each step, by the rule in `Step`, as (step, amount).

        `latest` and `before` are their last two values ahead of the first step.
        """
        gains = self.lengths[:, None] * rates
        if not gains.size:
            return gains
        gains[0] += self.memories[0] * (latest - before)
        # A step's change is its gain, plus its memory of the change before.
        bidiagonal = np.ones((2, len(self)))
        bidiagonal[1, :-1] = -self.memories[1:]
        changes, _ = dtbtrs(bidiagonal, gains, uplo="L")
        return latest + np.cumsum(changes, axis=0)
