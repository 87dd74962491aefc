"""Holds the state of a system, and advances it by one accepted step at a time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal

import numpy as np

from mdfem.errors import InputError, SolverError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import System
from mdfem.solver.added import AddedResidual
from mdfem.solver.bound import BoundModel, OnMesh
from mdfem.solver.compiled import CompiledModel, Variant, compiled_model
from mdfem.solver.control import StepControl
from mdfem.solver.finish import Report
from mdfem.solver.petsc import Options
from mdfem.solver.state import GATE_LEVELS, LEVELS, Clock, Values

type Method = Literal["direct", "iterative", "textbook"]

# A gate that moves less than this in a step is far from giving its node several roots.
STILL = 0.01
COUNTED = ("steps", "rejected", "failed", "newton", "krylov")


@dataclass(frozen=True)
class Step:
    """An accepted step.

    Anything conserved obeys new = latest + memory (latest - before) + length rate.
    """

    report: Report
    length: float
    memory: float


class _Holds(Enum):
    """The step whose values are in the arrays."""

    NONE = auto()
    THE_PRESENT = auto()  # the present state, as a step that changes nothing
    THE_LAST = auto()


class Stepper:
    """It starts at t = 0. All ranks call every method together.

    `times` are those of the accepted states that it holds, latest first.
    """

    def __init__(
        self,
        system: System,
        on: OnMesh,
        control: StepControl,
        method: Method,
        options: Options,
    ) -> None:
        self.system = system
        self.control = control
        self.times = [0.0]
        self._times_before = self.times  # the last step
        self._fields: Array | None = None
        self.counts = dict.fromkeys(COUNTED, 0)
        self._method = method
        self.options = options
        self._added: list[AddedResidual] = []
        self._supplied: dict[str, Array | float] = {}
        # Those of the system, until others are supplied.
        self._numbers = {s.name: value for s, value in system.symbols.numbers.items()}
        variant = Variant(control.scheme, iterative=method == "iterative")
        self._bind(self._compiled(variant, on.nodes), on)

    @property
    def time(self) -> float:
        return self.times[0]

    @property
    def nodes(self) -> Nodes:
        return self.bound.state.nodes

    def step(self, until: float) -> Step:
        """Take one step that ends no later than `until`, cut as often as need be."""
        self._take_supplied()
        control = self.control
        bound = self.bound
        times = self.times
        points = control.points(len(times))
        while True:
            end = control.propose(times, until)
            length, memory = control.formula(times, end)
            weights = _extrapolation(times[:points], end)
            failure = self._prepare(end, length, memory, weights) or bound.solve()
            self.counts["newton"] += bound.newton_iterations
            self.counts["krylov"] += bound.krylov_iterations
            if failure is None:
                report = bound.finish()
                if math.isnan(report.error):
                    failure = "the new state holds a value that is not a finite number"
                elif control.accepts(times, end, report.error, report.typical):
                    break
            self.counts["failed" if failure else "rejected"] += 1
            if failure and not control.cut(end - self.time):
                raise self._error(failure, end)
            points = control.points(len(times), retry=failure is not None)

        bound.state.accept()
        self._times_before = times
        self.times = [end, *times[: LEVELS - 1]]
        if control.restarts(end):
            self.restart()
        self.counts["steps"] += 1
        self._holds = _Holds.THE_LAST
        self._fields = None
        return Step(report, length, memory)

    @property
    def is_plain(self) -> bool:
        """Whether the next step needs only the model's kernels and its usual solver."""
        is_usual = self._method != "textbook" and not self.options.are_given
        return is_usual and not self._added and not self._supplied

    def marched_to(self, times: list[float], holds_last: bool) -> None:
        """Take note of steps that compiled code has taken in the same arrays.

        It has found their fields too. Unless it `holds_last`, it has begun another.
        """
        if times[0] != self.time:
            self._fields = self.bound.state.workspace.own(self.bound.model.fields)
        self.times = times
        self._holds = _Holds.THE_LAST
        if not holds_last:
            self._holds = _Holds.NONE
            self._set_time(self.time)

    def take_back(self) -> None:
        """Undo the step just taken, which then counts as rejected."""
        if self._holds is not _Holds.THE_LAST:
            raise ValueError("only the step just taken can be taken back")
        self.bound.state.take_back()
        self.control.take_back(self.time - self._times_before[0])
        self.times = self._times_before
        self._set_time(self.time)
        self.counts["steps"] -= 1
        self.counts["rejected"] += 1
        self._holds = _Holds.NONE
        self._fields = None

    def report(self) -> Report:
        """The budget of the present state, without a step."""
        self._take_supplied()
        self._prepare(self.time, 1.0)
        self.bound.take_as_solved()
        self._holds = _Holds.THE_PRESENT
        return self.bound.finish()

    def last_step(self) -> StepValues:
        """The step just taken, or else the present state as a step of 1 s."""
        if self._holds is _Holds.NONE:
            self.report()
        return self.bound.step_values(is_accepted=self._holds is _Holds.THE_LAST)

    def warnings(self) -> list[str]:
        """What the steps so far could not follow."""
        return self.control.warnings()

    def fields(self) -> Array:
        """The system's fields now, a row each. The next step overwrites them."""
        if self._fields is None:
            self._fields = self.bound.fields(0)
        return self._fields

    def fields_at(self, level: int) -> Array:
        """A copy of the fields of an accepted state."""
        return self.bound.fields(level, self.nodes.zeros(len(self.system.fields)))

    def level(self, index: int) -> Array:
        """The unknowns of an accepted state, as a view."""
        return self.bound.state.level(index)

    def gates(self, index: int = 0) -> Array:
        return self.bound.state.gates(index)

    def restore(
        self, times: Sequence[float], levels: Sequence[Array], gates: Sequence[Array]
    ) -> None:
        """Go on from other states, latest first."""
        self.times = list(times)
        self.bound.state.set_levels(levels, gates)
        self._holds = _Holds.NONE
        self._fields = None

    def restart(self) -> None:
        """Take no account of earlier states, since something has jumped."""
        self.times = self.times[:1]

    def supply(self, values: Values) -> None:
        """Give parameters new values, which count from the next step on.

        All ranks give the same names. Nothing is compiled.
        """
        for name, value in values.items():
            self._supplied[name] = np.array(value, dtype=float)

    def add_residual(self, residual: AddedResidual) -> None:
        """From the next step on, solve with a further implicit term."""
        if self._method == "textbook":
            raise InputError(
                'solver.method: "textbook" takes no added terms; use "auto"'
            )
        with_added = replace(self.bound.model.variant, with_added=True)
        model = self._compiled(with_added, self.nodes)
        self._added = [*self._added, residual]
        self._rebind(model)

    def move_to(self, on: OnMesh) -> None:
        """Go on from the same times on another mesh, and free the one before.

        `on` holds a level for each of the `times`. The counts, the length of the step
        and all that steers it carry over. Nothing is compiled. Added residuals belong
        to their mesh, and are dropped.
        """
        if len(on.levels) < len(self.times):
            raise ValueError(f"expected {len(self.times)} levels, one for each time")
        self._take_supplied()
        model = self.bound.model
        if self._added:
            self._added = []
            model = self._compiled(replace(model.variant, with_added=False), on.nodes)
        self.options.free_objects()
        self._bind(model, on)

    def _compiled(self, variant: Variant, nodes: Nodes) -> CompiledModel:
        with together(nodes.comm):  # a cache may fail on one machine only
            return compiled_model(self.system, variant)

    def _bind(self, model: CompiledModel, on: OnMesh) -> None:
        # Which pieces of the mesh are anchored is decided with the laws of t = 0.
        parameters = {**on.parameters, **self._numbers, **self._series_at(0.0)}
        self.bound = BoundModel(
            model,
            self.system,
            replace(on, parameters=parameters),
            self.options,
            self._added,
            by_textbook=self._method == "textbook",
        )
        self._set_time(self.time)
        self.control.guard.keep_watch(self.bound.watch)
        self._holds = _Holds.NONE
        self._fields = None

    def _rebind(self, model: CompiledModel) -> None:
        """Bind anew to the same mesh, in the same state."""
        state = self.bound.state
        levels = [state.level(index) for index in range(LEVELS)]
        gates = [state.gates(index) for index in range(GATE_LEVELS)]
        on = OnMesh(
            state.nodes, self.bound.medium, state.nodal_parameters(), levels, gates
        )
        self.options.free_objects()
        self._bind(model, on)

    def _take_supplied(self) -> None:
        if not self._supplied:
            return
        supplied, self._supplied = self._supplied, {}
        bound = self.bound
        bound.state.set_parameters(supplied)
        bound.watch.note_new_parameters()
        for name in supplied.keys() & self._numbers.keys():
            self._numbers[name] = float(supplied[name])
        self._holds = _Holds.NONE
        self._fields = None
        if supplied.keys() & bound.model.gauges.anchoring_parameters:
            self._set_time(0.0)
            if bound.gauges.are_outdated():
                self._rebind(bound.model)

    def _set_time(self, time: float) -> None:
        self.bound.state.set_clock(Clock(time, 1.0))
        self.bound.state.set_parameters(self._series_at(time))

    def _series_at(self, time: float) -> Values:
        return self.control.forcing.series_at(time)

    def _prepare(
        self,
        end: float,
        length: float,
        memory: float = 0.0,
        weights: Sequence[float] = (1.0,),
    ) -> str | None:
        self._holds = _Holds.NONE
        moment = self.control.moment(self.time, end)
        if self.system.symbols.series:
            self.bound.state.set_parameters(self._series_at(moment))
        # While the steps are on their way down, gates that are solved for damp more.
        still = STILL if self.control.guard.descends else 0.0
        return self.bound.prepare(Clock(moment, length, memory, weights, still))

    def _error(self, failure: str, end: float) -> SolverError:
        length = end - self.time
        self.control.reset()
        self._prepare(end, length)
        return SolverError(
            f"the solver failed at t = {self.time:.6g} s, "
            f"in {self.bound.worst_place()}: {failure}, "
            f"even with the step cut to {length:.2g} s"
        )


def _extrapolation(times: Sequence[float], end: float) -> list[float]:
    """Weights of the polynomial through the states at `times`, at `end`."""
    weights = []
    for time in times:
        weight = 1.0
        for other in times:
            if other != time:
                weight *= (end - other) / (time - other)
        weights.append(weight)
    return weights
