"""Looks, now and then, for nodes that linger at a steady state which is not stable.

A long implicit step damps a disturbance that should grow, and its error does not show
that. The eigenvalues of a node do. They cost as much as a step of some tens of nodes,
so few nodes are examined, and seldom.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import System
from mdfem.solver.stability.linearisation import Linearisation, grows
from mdfem.solver.stability.sampling import Sampler
from mdfem.solver.state import State, Values

# A node is near a steady state if its unknowns move by less than this in the time
# 1 / |lambda|.
QUIET = 0.02
NODE_STEPS = 25_000  # for which one node is examined
FEWEST = 4  # nodes at a time
MOST = 256
NOBODY = -1  # in place of a node's id


class Sighting(NamedTuple):
    """A node, and the chief mode among those for which it is near a steady state."""

    node: int
    growth: float  # 1/s: the real part of the eigenvalue
    size: float  # 1/s: its magnitude, or 0 if there is no such mode
    grows: bool
    speed: float  # 1/s: of the unknown that moves fastest
    gap: float  # from the predictor, which is all that shows of a small oscillation
    mark: float  # a sum of its unknowns, by which to tell that it has moved

    @property
    def damping(self) -> float:
        """1 for plain decay, and 0 for an oscillation that lasts."""
        return -self.growth / self.size if self.size else 1.0

    @property
    def frequency(self) -> float:
        return math.sqrt(max(self.size**2 - self.growth**2, 0.0))


@dataclass
class Schedule:
    """When to look next. A step far longer than the typical one counts as several."""

    steps: int = 0
    logarithms: float = 0.0  # the sum of those of the steps
    credit: float = 0.0  # steps since the last look
    interval: float = 4.0  # steps between looks
    due: float = math.inf  # s: look by this time in any case
    last: float = 0.0  # s
    turn: int = 0

    def count(self, length: float, by_length: bool) -> None:
        self.steps += 1
        self.logarithms += math.log(length)
        worth = 1.0
        if by_length:
            worth = length / math.exp(self.logarithms / self.steps)
        self.credit += max(1.0, min(worth, self.interval / 4))

    def is_due(self, time: float) -> bool:
        return self.credit >= self.interval - 1e-6 or time >= self.due

    def looked(self, time: float, interval: float, due: float = math.inf) -> None:
        self.credit = 0.0
        self.interval = interval
        self.due = due
        self.last = time
        self.turn += 1


class Watch:
    """On one mesh. All ranks call together, and get the same answers."""

    def __init__(
        self, linearisation: Linearisation, system: System, state: State
    ) -> None:
        self._linearisation = linearisation
        self._state = state
        self.nodes = state.nodes
        self.has_gates = bool(system.gates)
        self.has_neighbours = system.transported > 0
        self._variables = [symbol.name for symbol in (*system.unknowns, *system.gates)]
        self._mark_weights = 1 / np.sqrt(np.arange(len(system.equations)) + 1)
        self._nodal = self._nodal_parameters()
        self.note_new_parameters()

    def note_new_parameters(self) -> None:
        self._sampler: Sampler | None = None

    def look(self, schedule: Schedule, length: float, also: int) -> list[Sighting]:
        """After a step is solved: at some nodes, and that with the id `also`."""
        state, nodes = self._state, self.nodes
        if len(state.x) == 0:
            return []
        if self._sampler is None:
            self._sampler = Sampler(nodes, list(self._nodal.values()))
        count = int(nodes.total * schedule.credit / NODE_STEPS)
        count = min(max(FEWEST, count), MOST)
        chosen = self._sampler.choose(state.own_x, count, schedule.turn, also)
        found = self._examine(chosen, length)
        if nodes.comm.size > 1:
            found = [each for part in nodes.comm.allgather(found) for each in part]
        return sorted(found)

    def place(self, node: int) -> str:
        """In words."""
        return self.nodes.describe(tuple(self.position(node)))

    def position(self, node: int) -> Array:
        nodes = self.nodes
        own = nodes.points[:, nodes.ids == node].sum(axis=1)
        return nodes.gathered(own).sum(axis=0)

    def nearest(self, position: Array) -> int:
        """The id of the node nearest to a position."""
        nodes = self.nodes
        distances = np.linalg.norm(nodes.points - position[:, None], axis=0)
        return int(nodes.least(nodes.ids[distances <= nodes.least(distances)]))

    def _nodal_parameters(self) -> dict[str, Array]:
        """Those that the linearisation reads, as views."""
        inputs = set(self._linearisation.inputs)
        rows = self._state.nodal_parameters()
        return {name: row for name, row in rows.items() if name in inputs}

    def _values(self, chosen: Array) -> Values:
        """All that the linearisation reads, at the end of the step."""
        state = self._state
        values = {**state.numbers(), TIME.name: state.clock.time}
        nodal = {name: row[chosen] for name, row in self._nodal.items()}
        gates = state.workspace[state.buffers.new_gates][:, chosen]
        nodal.update(zip(self._variables, [*state.x[:, chosen], *gates], strict=True))
        return values | nodal

    def _examine(self, chosen: Array, length: float) -> list[Sighting]:
        state = self._state
        x = state.x[:, chosen]
        speeds = np.abs(x - state.level(0)[:, chosen]).max(axis=0) / length
        guess = np.zeros(x.shape)
        for level, weight in enumerate(state.clock.weights):
            guess += weight * state.level(level)[:, chosen]
        gaps = np.abs(x - guess).max(axis=0)

        values, least = self._values(chosen), speeds / QUIET
        eigenvalues = self._linearisation.eigenvalues(values, len(chosen), least)
        sizes = np.abs(eigenvalues)
        quiet = speeds[:, None] < QUIET * sizes
        growing = quiet & grows(eigenvalues)
        # The fastest to grow matters most, and else the least damped.
        concern = np.where(growing, 1 + eigenvalues.real, eigenvalues.real / sizes)
        chief = np.arange(len(chosen)), np.where(quiet, concern, -np.inf).argmax(axis=1)
        leading = np.where(quiet, eigenvalues, 0.0)[chief]
        sightings = map(
            Sighting,
            self.nodes.ids[chosen].tolist(),
            leading.real.tolist(),
            np.abs(leading).tolist(),
            growing[chief].tolist(),
            speeds.tolist(),
            gaps.tolist(),
            (self._mark_weights @ x).tolist(),
        )
        return list(sightings)
