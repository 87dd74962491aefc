"""Looks, now and then, for nodes that linger at a steady state which is not stable.

A long implicit step damps a disturbance that should grow, and its error does not show that. The eigenvalues
of a node do. They cost as much as a step of some tens of nodes, so few nodes are examined, and seldom.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.linearisation import Linearisation, grows
from mdfem.solver.sampling import Sampler

QUIET = 0.02  # a node is near a steady state if its unknowns move by less than this in the time 1 / |lambda|
NODE_STEPS = 25_000  # for which one node is examined
FEWEST, MOST = 4, 256  # nodes at a time


class Sighting(NamedTuple):
    """A node, and the mode that matters most among those for which it is near a steady state."""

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
    """When to look next. A step counts as several if it is far longer than the run's typical one."""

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
        worth = length / math.exp(self.logarithms / self.steps) if by_length else 1.0
        self.credit += max(1.0, min(worth, self.interval / 4))

    def is_due(self, time: float) -> bool:
        return self.credit >= self.interval - 1e-6 or time >= self.due

    def looked(self, time: float, interval: float) -> None:
        self.credit, self.interval, self.due, self.last = 0.0, interval, math.inf, time
        self.turn += 1


class Watch:
    """`fixed` holds the nodal values that never change, as for `Discrete`."""

    def __init__(self, discrete: Discrete, fixed: Mapping[str, Array]) -> None:
        self._discrete, self.nodes, system = discrete, discrete.nodes, discrete.system
        self._linearisation = Linearisation(system)
        self._fixed = {
            name: fixed[name]
            for name in sorted(fixed)
            if name in self._linearisation.inputs
        }
        self._sampler = Sampler(self.nodes, list(self._fixed.values()))
        self._names = [symbol.name for symbol in (*system.unknowns, *system.gates)]
        self._weights = 1 / np.sqrt(np.arange(len(system.equations)) + 1)
        self.has_gates, self.has_neighbours = bool(system.gates), system.transported > 0

    def look(self, schedule: Schedule, length: float, also: int) -> list[Sighting]:
        """At the end of a step that is solved, at some nodes and that with the id `also`. All ranks agree."""
        if not len(self._weights):
            return []
        count = min(
            max(FEWEST, int(self.nodes.total * schedule.credit / NODE_STEPS)), MOST
        )
        chosen = self._sampler.choose(
            self._discrete.values("x"), count, schedule.turn, also
        )
        found = self._examine(chosen, length)
        if self.nodes.comm.size > 1:
            found = [
                sighting
                for part in self.nodes.comm.allgather(found)
                for sighting in part
            ]
        return sorted(found)

    def place(self, node: int) -> str:
        return self.nodes.where_largest(1.0 * (self.nodes.ids == node)[None])[1]

    def _examine(self, chosen: Array, length: float) -> list[Sighting]:
        program = self._discrete.program
        time, _, _, *weights = program["clock"]
        now, *levels = (program[name][:, chosen] for name in ("x", "x0", "x1", "x2"))
        values = {name: row[chosen] for name, row in self._fixed.items()} | {
            TIME.name: time
        }
        values.update(
            zip(self._names, [*now, *program["gates"][:, chosen]], strict=True)
        )
        eigenvalues = self._linearisation.eigenvalues(values, len(chosen))

        speeds = np.abs(now - levels[0]).max(axis=0) / length
        gaps = np.abs(now - sum(map(np.multiply, weights, levels))).max(axis=0)
        sizes = np.abs(eigenvalues)
        quiet = speeds[:, None] < QUIET * sizes
        growing = quiet & grows(eigenvalues)
        concern = np.where(growing, 1 + eigenvalues.real, eigenvalues.real / sizes)
        mode = np.arange(len(chosen)), np.where(quiet, concern, -np.inf).argmax(axis=1)
        leading = np.where(quiet, eigenvalues, 0.0)[mode]
        columns = (
            leading.real,
            np.abs(leading),
            growing[mode],
            speeds,
            gaps,
            self._weights @ now,
        )
        return list(
            map(
                Sighting,
                self.nodes.ids[chosen].tolist(),
                *(column.tolist() for column in columns),
            )
        )
