"""Steps closed points, each with steps of its own, until they no longer change."""

from dataclasses import dataclass

import numpy as np

from mdfem.codegen.graph import Variation
from mdfem.codegen.kernels import Kernel
from mdfem.codegen.recent import Recent
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import Comm
from mdfem.scheme.system import System
from mdfem.solver.discrete import Discrete
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.signature import Signature, signature_of
from mdfem.solver.stability.linearisation import Linearisation
from mdfem.solver.state import State, Values

FIRST_STEP = 1e-3  # s
SHORTEST_STEP = 1e-9  # s
LONGEST_STEP = 1e4  # s
SETTLED = 1e-13  # 1/s, as a relative rate; the paper stops at 1e-12
# In one step, so that the tissue settles where its own dynamics would take it.
LARGEST_CHANGE = 0.3
# Newton's method aims for an update below the first, and has failed above the second.
WANTED_UPDATE = 1e-10
LARGEST_UPDATE = 1e-8
MOST_ITERATIONS = 12


@dataclass(frozen=True)
class Outcome:
    """All is by point."""

    unknowns: Array
    settled: Array
    moving: Array  # each unknown's change in the last step that was solved


class Steadying:
    """What is compiled for the rest state of one model."""

    def __init__(self, system: System, signature: Signature) -> None:
        discrete = Discrete(system, signature, "rest")
        program = discrete.program
        self._buffers = discrete.buffers
        self._steps = discrete.own_steps
        self._update = program.buffer("update", 1)  # the size of the last one
        x = discrete.buffers.x
        self._prepare = program.add(Kernel("prepare", {x: discrete.levels[0]}))
        improved, size = NodalBlock(discrete, []).improved(discrete.with_losses([]))
        self._solve = program.add(
            Kernel(
                "steady",
                {x: improved, self._update: [size]},
                reuses=[Variation.PER_STEP],
                repeat_while=size - WANTED_UPDATE,
                most_repeats=MOST_ITERATIONS,
                rare=True,
            )
        )
        self._executable = program.compile({Variation.PER_STEP: self._prepare})
        self.linearisation = Linearisation(system)

    def run(
        self, alone: Comm, values: Values, starts: Array, is_bold: Array, most: int
    ) -> Outcome:
        """Take `most` steps at most.

        A bold point takes the longest that can be solved, as Newton's method would.
        """
        state = State(
            self._buffers, self._executable, Nodes(alone, len(is_bold)), values
        )
        workspace = state.workspace
        x, latest = state.own_x, state.level(0)
        (step,) = workspace.own(self._steps)
        (update,) = workspace.own(self._update)
        latest[:] = starts
        step[:] = np.where(is_bold, LONGEST_STEP, FIRST_STEP)
        moving = np.zeros(latest.shape)
        settled = np.zeros(len(is_bold), dtype=bool)
        going = ~settled
        for _ in range(most):
            workspace.run(self._prepare)
            workspace.run(self._solve)
            changes = np.abs(x - latest)
            change = changes.max(axis=0)
            # The first step may have to charge the membranes at once.
            is_allowed = (change < LARGEST_CHANGE) | (step <= FIRST_STEP) | is_bold
            taken = going & (update < LARGEST_UPDATE) & is_allowed
            np.copyto(latest, x, where=taken)
            np.copyto(moving, changes, where=taken)
            settled |= taken & (step == LONGEST_STEP) & (change < SETTLED * step)

            growth = np.where((change < LARGEST_CHANGE / 2) | is_bold, 2.0, 1.1)
            factor = np.where(taken, growth, 0.25)
            np.copyto(step, np.minimum(factor * step, LONGEST_STEP), where=going)
            going = ~settled & (step >= SHORTEST_STEP)
            if not going.any():
                break
        return Outcome(latest.copy(), settled, moving)


recent_steadyings = Recent[Steadying](4)


def steadying_of(system: System) -> Steadying:
    """One that this process has made lately, or else a new one."""
    signature = signature_of(system)
    return recent_steadyings.get(signature, lambda: Steadying(system, signature))
