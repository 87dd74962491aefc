"""Solves (C + K / volume) y = b, which is left once nodal unknowns are eliminated.

These classes are the interface, and all that is needed where nothing is transported.
"""

from collections.abc import Sequence

from mdfem.codegen.graph import Scalar, Variation
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

WITHIN_ITERATE = (Variation.PER_STEP, Variation.PER_ITERATE)  # what a kernel may reuse


class LinearSolver:
    """On one mesh. It counts its `iterations` since the step began."""

    iterations = 0

    def begin_step(self) -> None:
        """Follow new weights of the edges."""
        self.iterations = 0

    def update(self) -> None:
        """Follow a new Jacobian of the nodes."""

    def solve(self, size: float, error: float) -> None:
        """From `right`, whose largest entry is `size`, to within about `error`."""


class LinearKernels:
    """A solve reads the buffer `right`, and writes y into `solution`."""

    def __init__(self, discrete: Discrete, block: NodalBlock) -> None:
        self.right = discrete.program.buffer("condensed", block.size)
        self.solution = discrete.program.buffer("potentials", block.size)

    def right_side(self, b: Sequence[Scalar]) -> list[Scalar]:
        """What `right` is to hold."""
        return []

    def solver(
        self, state: State, stiffness: Stiffness, gauges: Gauges, options: Options
    ) -> LinearSolver:
        return LinearSolver()
