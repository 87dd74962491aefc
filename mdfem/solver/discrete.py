"""One step's equations as graphs: what history, past and gates are in each scheme.

Every scheme is a backward Euler step of some length from some history. For BDF2 the
history is extrapolated from two states and the step is shortened, so conservation and
the energy inequality carry over.
"""

from collections.abc import Mapping, Sequence
from typing import Literal

from mdfem.codegen.calculus import dot, jacobian, slope_along
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.program import Program
from mdfem.codegen.translate import Translator
from mdfem.formulas.symbols import TIME, Symbol
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, Kinetics, System
from mdfem.solver import gates
from mdfem.solver.signature import Signature
from mdfem.solver.state import StateBuffers

type Scheme = Literal["euler", "bdf2", "rest"]
type Gates = dict[Symbol, Scalar]


class Discrete:
    """The graphs that a model's kernels are made of. It lasts only while they are made.

    `now` translates UFL at the step's iterate `x`, and `guess` is its first value.
    """

    def __init__(self, system: System, signature: Signature, scheme: Scheme) -> None:
        self.system = system
        self.scheme = scheme
        self.program = Program()
        self.graph = self.program.graph
        self.buffers = buffers = StateBuffers(self.program, system, signature)

        time, self.step, self.memory, self._still, *weights = buffers.clock.rows
        if scheme == "rest":  # each point settles at its own pace
            self.own_steps = self.program.buffer("step", 1, Variation.PER_STEP)
            (self.step,) = self.own_steps.rows
        (self.volume,) = buffers.volume.rows
        self.x = buffers.x.rows
        self.levels = [level.rows for level in buffers.levels]
        self.guess = [
            dot(dict(enumerate(weights)), earlier)
            for earlier in zip(*self.levels, strict=True)
        ]

        given = self._given = {TIME: time, STEP: self.step}
        (given[MEAN_IMBALANCE],) = buffers.mean_imbalance.rows
        for name, parameter in buffers.parameters.items():
            given[Symbol(name)] = parameter
        past = self.guess if scheme == "bdf2" else self.levels[0]
        for row, equation in enumerate(system.equations):
            given[equation.past] = past[row]
            given[equation.misfit] = buffers.residual.rows[row]
        latest = self.at(self.levels[0])
        before = self.at(self.levels[1])
        for symbol, stored in system.stored.items():
            given[symbol] = self._history(latest(stored), before(stored))

        self._gate_history = self._history_of_gates()
        self.now = self.in_step(self.x)
        self.residuals = [self.now(equation.residual) for equation in system.equations]

    def at(
        self, unknowns: Sequence[Scalar], others: Mapping[Symbol, Scalar] | None = None
    ) -> Translator:
        """Translates UFL at a value of the unknowns, and perhaps of `others`."""
        meanings = dict(self._given)
        meanings.update(zip(self.system.unknowns, unknowns, strict=True))
        meanings.update(others or {})
        return Translator(self.graph, meanings.__getitem__)

    def in_step(self, unknowns: Sequence[Scalar]) -> Translator:
        """The same, with the gates that the step takes at those unknowns."""
        return self.at(unknowns, self._gates_in_step(unknowns))

    def with_past(self, unknowns: Sequence[Scalar]) -> Translator:
        """Translates UFL of the past, with these unknowns in its place."""
        pasts = [equation.past for equation in self.system.equations]
        return self.at(self.x, dict(zip(pasts, unknowns, strict=True)))

    def given(self) -> dict[str, Scalar]:
        """Every symbol that is no unknown, by name."""
        symbols = [*self._given, *self.system.gates]
        return {symbol.name: self.now(symbol) for symbol in symbols}

    def with_losses(self, losses: Sequence[Scalar]) -> list[Scalar]:
        """The whole residual, given what the first rows lose to other nodes."""
        zero = self.graph.zero
        losses = [*losses, *[zero] * (len(self.residuals) - len(losses))]
        rows = [own + loss for own, loss in zip(self.residuals, losses, strict=True)]
        for index, equation in enumerate(self.system.equations):
            if equation.rewritten is not None:
                weights, remainder = equation.rewritten
                balances = self.graph.total(w * rows[j] for j, w in weights.items())
                lost = self.graph.total(w * losses[j] for j, w in weights.items())
                own = self.step * (balances - (lost + self.now(remainder)))
                rows[index] = own + losses[index]
        return rows

    def gates_after(self, at: Translator) -> Gates:
        """The gates at the end of the step, with the rates of one state.

        Rates that read the gates of earlier kinetics get them at the end of the step.
        """
        after: Gates = {}
        for kinetics in self.system.kinetics:
            history = [self._gate_history[state] for state in kinetics.states]
            advanced = gates.advanced(kinetics, at.knowing(after), history, self.step)
            after.update(zip(kinetics.states, advanced, strict=True))
        return after

    def _history(self, latest: Scalar, before: Scalar) -> Scalar:
        if self.scheme == "bdf2":
            return latest + self.memory * (latest - before)
        return latest

    def _history_of_gates(self) -> Gates:
        latest, before = self.buffers.gate_levels
        extrapolated = map(self._history, latest.rows, before.rows)
        history = dict(zip(self.system.gates, extrapolated, strict=True))
        if self.scheme == "bdf2":
            for kinetics in self.system.kinetics:
                states = gates.admissible([history[s] for s in kinetics.states])
                history.update(zip(kinetics.states, states, strict=True))
        return history

    def _gates_in_step(self, unknowns: Sequence[Scalar]) -> Gates:
        """The paper lags all gates.

        BDF2 solves for a gate where it opposes a change of voltage. It predicts one
        that feeds the change, since that would give the node's equation several roots.
        """
        if self.scheme == "euler":
            return self._gate_history
        if self.scheme == "rest":
            steady = gates.all_steady(self.system.kinetics, self.at(unknowns))
            return dict(zip(self.system.gates, steady, strict=True))

        predicted = self.gates_after(self.at(self.guess))
        solved = self.gates_after(self.at(unknowns))
        chosen = {}
        for kinetics in self.system.kinetics:
            opposition = self._opposition(kinetics, predicted)
            for state in kinetics.states:
                chosen[state] = self.graph.where(
                    0, opposition, solved[state], predicted[state]
                )
        return chosen

    def _opposition(self, kinetics: Kinetics, predicted: Gates) -> Scalar:
        """The sum of (dI/ds) (ds/dV) over the states s; or 1 where they are still."""
        states = [predicted[state] for state in kinetics.states]
        current = self.at(self.guess, predicted)(kinetics.current)
        (effects,) = jacobian([current], states)
        opposition = self.graph.total(
            effect * slope_along(states[i], self.guess, kinetics.depolarisation)
            for i, effect in effects.items()
        )
        motion = self.graph.total(
            abs(predicted[state] - self._gate_history[state])
            for state in kinetics.states
        )
        return self.graph.where(motion, self._still, 1, opposition)
