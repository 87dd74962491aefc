"""The solver's one door: it holds the state, and advances it by one accepted step at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Variation
from mdfem.errors import SolverError
from mdfem.forms.medium import Medium
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import System
from mdfem.solver.control import StepControl
from mdfem.solver.discrete import LEVELS, Discrete
from mdfem.solver.finish import Finish, Report
from mdfem.solver.gauges import Gauges
from mdfem.solver.newton import Newton
from mdfem.solver.petsc import Options
from mdfem.solver.settling import Settling
from mdfem.solver.textbook import Textbook
from mdfem.solver.transport import Transport
from mdfem.solver.watch import Watch

type Method = Literal["direct", "iterative", "textbook"]


@dataclass(frozen=True)
class Step:
    """An accepted step. Anything conserved obeys new = latest + memory (latest - before) + length rate."""

    report: Report
    length: float
    memory: float


class Stepper:
    """`levels` are the unknowns of the last accepted states, latest first, at the `times`."""

    def __init__(
        self,
        system: System,
        nodes: Nodes,
        fixed: Mapping[str, Array],
        medium: Medium,
        control: StepControl,
        method: Method,
        options: Options,
        start: Array,
    ) -> None:
        self.system, self.nodes, self.control = system, nodes, control
        discrete = self._discrete = Discrete(system, nodes, control.scheme, fixed)
        program = self._program = discrete.program
        self.times = [0.0]
        self._supplied: dict[str, Array | float] = {}
        self._holds_a_step = False
        self.counts = dict.fromkeys(
            ("steps", "rejected", "failed", "newton", "krylov"), 0
        )
        for name in ("x", *(f"x{i}" for i in range(LEVELS))):
            discrete.values(name)[:] = start
        discrete.set_clock(0.0, 1.0)

        self._transport, gauges = (
            Transport(discrete, medium, damped=method == "iterative"),
            Gauges(discrete),
        )
        self._gauges = gauges
        stores = program.output("x", discrete.guess) | program.output(
            "mobility", self._transport.mobilities
        )
        stores |= program.output("imbalance", [discrete.now(system.imbalance)])
        unusable = [
            discrete.graph.where(0, discrete.now(value), 0, 1)
            for value in system.positive
        ]
        program.define(
            "prepare", Kernel(stores, maxima=[discrete.graph.total(unusable)])
        )
        direct = method != "iterative"
        self.newton = Newton(discrete, self._transport, gauges, options, direct)
        self._solver = (
            Textbook(system, nodes, medium, options)
            if method == "textbook"
            else self.newton
        )
        self._settling = Settling(discrete, self._transport)
        self._finish = Finish(discrete, gauges)
        latest = discrete.at(discrete.levels[0])
        program.define(
            "fields",
            Kernel(
                program.output("fields", [latest(f) for f in system.fields.values()])
            ),
        )
        program.compile(
            {Variation.PER_STEP: "prepare", Variation.PER_ITERATE: "linearise"}
        )
        self._fields_are_current = False
        control.keep_watch(Watch(discrete, fixed))

    @property
    def time(self) -> float:
        return self.times[0]

    def fields(self) -> Array:
        """The system's fields now, a row each. The next step overwrites them."""
        if not self._fields_are_current:
            self._program.run("fields")
        self._fields_are_current = True
        return self._discrete.values("fields")

    def fields_at(self, level: int) -> Array:
        """A copy of the fields of an accepted state."""
        rows = self.nodes.zeros(len(self.system.fields))
        self._program.run("fields", x0=self._program[f"x{level}"], fields=rows)
        return rows[:, : self.nodes.count]

    def level(self, index: int) -> Array:
        """The unknowns of an accepted state, as a view."""
        return self._discrete.values(f"x{index}")

    def gates(self, index: int = 0) -> Array:
        return self._discrete.values(f"gates{index}")

    def restore(
        self, times: Sequence[float], levels: Sequence[Array], gates: Sequence[Array]
    ) -> None:
        """Go on from other states, latest first."""
        self.times, self._fields_are_current = list(times), False
        self._holds_a_step = False
        for index in range(LEVELS):
            self.level(index)[:] = levels[min(index, len(levels) - 1)]
        for index in range(2):
            self.gates(index)[:] = gates[min(index, len(gates) - 1)]

    def restart(self) -> None:
        """Take no account of earlier states, since something has jumped."""
        self.times = self.times[:1]

    def supply(self, values: Mapping[str, Array | float]) -> None:
        """Give inputs new values, by name. They count from the next step on."""
        self._supplied |= {name: np.array(value) for name, value in values.items()}

    def last_step(self) -> StepValues:
        """The step just taken; before any, the present state as a step of 1 s."""
        if not self._holds_a_step:
            self.report()
        return self._step_values(self._holds_a_step)

    def _step_values(self, is_taken: bool) -> StepValues:
        gauges = zip(self._gauges.gauges, self._gauges.references, strict=True)
        pins = [(gauge.unknown, nodes) for gauge, nodes in gauges]
        return StepValues(
            self._discrete.given(is_taken), self._transport.logarithms(), pins
        )

    def warnings(self) -> list[str]:
        """What the steps so far could not follow."""
        return self.control.warnings()

    def report(self) -> Report:
        """The budget of the present state, without a step."""
        self._prepare(self.time, 1.0, 0.0, [1.0])
        self._transport.multiply(self._program["x"], self._program["divergence"])
        self._program["f"].fill(0.0)
        return self._finish.run()

    def step(self, until: float) -> Step:
        """Take one step that ends no later than `until`, cutting it as often as need be."""
        control, points = self.control, self.control.points(len(self.times))
        while True:
            end = control.propose(self.times, until)
            length, memory = control.formula(self.times, end)
            self._discrete.solve_still_gates(control.guard.descends)
            failure = self._prepare(
                end, length, memory, _extrapolation(self.times[:points], end)
            ) or self._settling.solve(self._solve)
            if failure is None:
                report = self._finish.run()
                if math.isnan(report.error):
                    failure = "the new state holds a value that is not a finite number"
                elif control.accepts(self.times, end, report.error, report.typical):
                    break
            self.counts["failed" if failure else "rejected"] += 1
            if failure and not control.cut(end - self.time):
                raise self._error(failure, end)
            points = control.points(len(self.times), retry=failure is not None)
        self._discrete.rotate()
        self._holds_a_step = True
        self.times = (
            [end] if control.restarts(end) else [end, *self.times[: LEVELS - 1]]
        )
        self.counts["steps"] += 1
        self._fields_are_current = False
        return Step(report, length, memory)

    def _solve(self, again: bool) -> str | None:
        if isinstance(self._solver, Textbook):
            start = self._discrete.values("x" if again else "x0")
            x, failure = self._solver.solve(self._step_values(False), start)
            self._discrete.values("x")[:] = x
            self._transport.multiply(self._program["x"], self._program["divergence"])
            self._program["f"].fill(0.0)
            self.counts["newton"] += self._solver.iterations
            return failure
        failure = self._solver.solve(again)
        for name, count in zip(
            ("newton", "krylov"), self._solver.iterations, strict=True
        ):
            self.counts[name] += count
        return failure

    def _prepare(
        self, end: float, length: float, memory: float, weights: Sequence[float]
    ) -> str | None:
        self._holds_a_step = False
        if self._supplied:
            self._discrete.supply(self._supplied)
            self._supplied = {}
        self._discrete.set_clock(
            self.control.moment(self.time, end), length, memory, weights
        )
        unusable = self._program.run("prepare")
        if memory and self.nodes.gathered(unusable).any():
            return "a concentration or a volume is about to fall to 0"
        self._transport.assemble()
        self._gauges.balance()
        return None

    def _error(self, failure: str, end: float) -> SolverError:
        self._prepare(end, end - self.time, 0.0, [1.0])
        row, place = self.nodes.where_largest(self.newton.trouble())
        field = self.system.equations[row].field
        self.control.reset()
        return SolverError(
            f"the solver failed at t = {self.time:.6g} s, in {field} {place}: {failure}, "
            f"even with the step cut to {end - self.time:.2g} s"
        )


def _extrapolation(times: Sequence[float], end: float) -> list[float]:
    """Weights of the polynomial through the states at `times`, at `end`."""
    return [
        math.prod((end - other) / (time - other) for other in times if other != time)
        for time in times
    ]
