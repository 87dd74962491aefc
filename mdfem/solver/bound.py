"""A compiled model on one mesh: its arrays, its stiffness and its objects of PETSc."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Scalar
from mdfem.codegen.kernels import Place
from mdfem.forms.medium import Medium
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import System
from mdfem.solver.added import AddedKernels, AddedResidual, NewtonWithAdded
from mdfem.solver.compiled import CompiledModel
from mdfem.solver.finish import Report
from mdfem.solver.gauges import Gauges
from mdfem.solver.newton import Newton
from mdfem.solver.petsc import Options
from mdfem.solver.stability.watch import Watch
from mdfem.solver.state import Clock, State, Values
from mdfem.solver.stiffness.matrix import Stiffness
from mdfem.solver.stiffness.mobility import carried_in
from mdfem.solver.textbook import Textbook


@dataclass(frozen=True)
class OnMesh:
    """A system's parameters and state on some nodes. Arrays are at this rank's own.

    Attributes:
        nodes: A `Grid`, or points that exchange nothing.
        medium: The tissue cell by cell. Points need none.
        parameters: The value of each nodal symbol by name. Numbers come from the
            system.
        levels: The unknowns of the last accepted states, latest first.
        gates: The gates of the same. Two are used at most.
    """

    nodes: Nodes
    medium: Medium | None
    parameters: Values
    levels: Sequence[Array]
    gates: Sequence[Array]


class BoundModel:
    """Takes a step in three parts: `prepare`, `solve` and `finish`.

    It counts the iterations of the last `solve`.
    """

    def __init__(
        self,
        model: CompiledModel,
        system: System,
        on: OnMesh,
        options: Options,
        added: Sequence[AddedResidual] = (),
        by_textbook: bool = False,
    ) -> None:
        self.model = model
        self.medium = on.medium
        self._added = added
        self._carried = carried_in(system)
        self.newton_iterations = self.krylov_iterations = 0

        state = self.state = State(
            model.buffers, model.executable, on.nodes, on.parameters
        )
        state.set_levels(on.levels, on.gates)
        state.own_x[:] = state.level(0)

        damped = model.variant.iterative
        self.stiffness = Stiffness(model.mobility, state, system, on.medium, damped)
        self.gauges = Gauges(model.gauges, state)
        self.watch = Watch(model.linearisation, system, state)
        self.newton = self._make_newton(options)
        self._textbook = None
        if by_textbook:
            assert isinstance(on.nodes, Grid) and on.medium is not None
            self._textbook = Textbook(system, on.nodes, on.medium, options)

    def _make_newton(self, options: Options) -> Newton:
        state, stiffness, kernels = self.state, self.stiffness, self.model.newton
        linear = self.model.linear.solver(state, stiffness, self.gauges, options)
        if isinstance(kernels, AddedKernels):
            added = self._added
            return NewtonWithAdded(kernels, state, stiffness, linear, options, added)
        return Newton(kernels, state, stiffness, linear, options)

    def prepare(self, clock: Clock) -> str | None:
        """Find all that a step holds fixed. Returns why it cannot be taken, if so."""
        state = self.state
        state.set_clock(clock)
        self.newton_iterations = self.krylov_iterations = 0
        unusable = state.workspace.run(self.model.prepare)
        if clock.memory and state.nodes.gathered(unusable).any():
            return "a concentration or a volume is about to fall to 0"
        self.stiffness.assemble()
        self.gauges.balance()
        return None

    def solve(self) -> str | None:
        """Returns why it failed, if it did."""
        return self.model.settling.solve(self.state, self.stiffness, self._solve_once)

    def finish(self) -> Report:
        report = self.model.finish.run(self.state, self.stiffness)
        self.gauges.fix()
        return report

    def take_as_solved(self) -> None:
        """Let the iterate stand as it is: `finish` is to move no amounts."""
        state = self.state
        self.stiffness.multiply(state.x, state.divergence)
        state.residual.fill(0.0)
        if isinstance(self.model.newton, AddedKernels):
            state.workspace[self.model.newton.added].fill(0.0)

    def fields(self, level: int, out: Array | None = None) -> Array:
        """Those of an accepted state, in whole rows `out` or in the model's own."""
        workspace = self.state.workspace
        model = self.model
        if out is None:
            assert level == 0
            workspace.run(model.find_fields)
            return workspace.own(model.fields)
        levels = model.buffers.levels
        stand_ins = {levels[0]: workspace[levels[level]], model.fields: out}
        workspace.run(model.find_fields, stand_ins)
        return out[:, : workspace.count]

    def step_values(self, is_accepted: bool = False) -> StepValues:
        """Those of the step that was last prepared."""
        count = self.state.nodes.count
        values = _Given(self.model.given, self.state.inputs(is_accepted), count)
        logarithms = {
            carried: self.stiffness.logarithm(index)
            for index, carried in enumerate(self._carried)
        }
        return StepValues(values, logarithms, self.gauges.pins())

    def worst_place(self) -> str:
        """The field and the place in which a prepared step is furthest from solved."""
        for residual in self._added:
            residual.begin(self.step_values())
        self.newton.evaluate()
        return self.model.diagnosis.worst_place(self.state)

    def _solve_once(self, again: bool) -> str | None:
        if self._textbook is not None:
            return self._solve_by_textbook(self._textbook, again)
        for residual in self._added:
            residual.begin(self.step_values())
        newton = self.newton
        failure = newton.solve(again)
        self.newton_iterations += newton.iterations
        self.krylov_iterations += newton.linear.iterations
        if failure is not None and not np.isfinite(newton.error):
            gate = self.model.diagnosis.gate_at_fault(self.state)
            if gate is not None:
                return f"{failure} in {gate}"
        return failure

    def _solve_by_textbook(self, textbook: Textbook, again: bool) -> str | None:
        state = self.state
        start = state.own_x if again else state.level(0)
        solution, failure = textbook.solve(self.step_values(), start)
        state.own_x[:] = solution
        self.take_as_solved()  # its conservation is its own
        self.newton_iterations += textbook.iterations
        return failure


class _Given(Mapping[str, Array | float]):
    """The values of a step's symbols, each computed when it is asked for."""

    def __init__(
        self, scalars: Mapping[str, Scalar], inputs: Mapping[Place, Array], count: int
    ) -> None:
        self._scalars = scalars
        self._inputs = inputs
        self._count = count

    def __getitem__(self, name: str) -> Array | float:
        scalar = self._scalars[name]
        if scalar.is_uniform:
            return evaluate_scalars([scalar], self._inputs, 1).item()
        return evaluate_scalars([scalar], self._inputs, self._count)[0]

    def __contains__(self, name: object) -> bool:
        return name in self._scalars

    def __iter__(self) -> Iterator[str]:
        return iter(self._scalars)

    def __len__(self) -> int:
        return len(self._scalars)
