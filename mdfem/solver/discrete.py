"""One step's equations as graphs: what history, the lagged state and the gates stand for in each scheme.

Every scheme is a backward Euler step of some length from some history. For BDF2 the history is extrapolated
from two states and the step is shortened, so conservation and the energy inequality carry over.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Literal

import numpy as np

from mdfem.codegen.calculus import jacobian, slope_along
from mdfem.codegen.evaluate import Values, evaluate_scalars
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.program import Program
from mdfem.codegen.translate import Translator
from mdfem.formulas.symbols import TIME, Symbol
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, System
from mdfem.solver import gates

type Scheme = Literal["euler", "bdf2", "rest"]

LEVELS = 3  # accepted states that are kept, in the buffers "x0" (the latest) to "x2"
STILL = 0.01  # a gate that moves less than this in a step is far from giving its node several roots


class _Given(Mapping[str, Array | float]):
    def __init__(self, scalars: dict[str, Scalar], inputs: Values, count: int) -> None:
        self._scalars, self._inputs, self._count = scalars, inputs, count

    def __getitem__(self, name: str) -> Array | float:
        scalar = self._scalars[name]
        if scalar.level == Variation.UNIFORM:
            return float(evaluate_scalars([scalar], self._inputs, 1)[0, 0])
        return evaluate_scalars([scalar], self._inputs, self._count)[0]

    def __iter__(self) -> Iterator[str]:
        return iter(self._scalars)

    def __len__(self) -> int:
        return len(self._scalars)


class Discrete:
    """The program of a system on some nodes, and the graphs that its kernels are made of.

    `fixed` holds the nodal values that never change, by the names of their symbols.
    """

    def __init__(
        self, system: System, nodes: Nodes, scheme: Scheme, fixed: Mapping[str, Array]
    ) -> None:
        self.system, self.nodes, self.scheme = system, nodes, scheme
        program = self.program = Program(nodes)
        self.graph, size, gate_count = (
            program.graph,
            len(system.equations),
            len(system.gates),
        )

        time, self.step, self.memory, *self._weights = program.declare(
            "clock", 3 + LEVELS, Variation.UNIFORM
        )
        if scheme == "rest":  # each point settles at its own pace
            (self.step,) = program.declare("step", 1, Variation.PER_STEP)
        (self._still,) = program.declare("still", 1, Variation.UNIFORM)
        numbers = program.declare(
            "numbers", len(system.symbols.numbers), Variation.UNIFORM
        )
        program["numbers"][:] = list(system.symbols.numbers.values())
        self.volume, *statics = program.declare(
            "fixed", 1 + len(fixed), Variation.PER_STEP
        )
        for row, values in zip(
            program["fixed"], (nodes.volumes, *fixed.values()), strict=True
        ):
            row[: nodes.count], row[nodes.count :] = values, 1.0
        self._given = {
            TIME: time,
            STEP: self.step,
            **dict(zip(system.symbols.numbers, numbers, strict=True)),
        }
        self._given |= {
            Symbol(name): node for name, node in zip(fixed, statics, strict=True)
        }
        # It changes once a step, but only after the kernel that prepares the step has run.
        (self._given[MEAN_IMBALANCE],) = program.declare(
            "mean imbalance", 1, Variation.PER_ITERATE
        )

        self.x = program.declare("x", size, Variation.PER_ITERATE)
        self.f = program.declare("f", size, Variation.PER_VECTOR)  # the residual
        self._given |= {
            equation.misfit: node
            for equation, node in zip(system.equations, self.f, strict=True)
        }
        self.divergence = program.declare(
            "divergence", system.transported, Variation.PER_VECTOR
        )  # K y
        self.levels = [
            program.declare(f"x{i}", size, Variation.PER_STEP) for i in range(LEVELS)
        ]
        program.declare("spare", size, Variation.PER_STEP)
        self._gate_levels = [
            program.declare(f"gates{i}", gate_count, Variation.PER_STEP)
            for i in range(2)
        ]
        self.guess = [
            self.graph.total(map(Scalar.__mul__, self._weights, old))
            for old in zip(*self.levels, strict=True)
        ]
        lagged = self.guess if scheme == "bdf2" else self.levels[0]
        self._given |= {
            equation.past: node
            for equation, node in zip(system.equations, lagged, strict=True)
        }

        latest, before = self.at(self.levels[0]), self.at(self.levels[1])
        self._given |= {
            symbol: self._history(latest(value), before(value))
            for symbol, value in system.stored.items()
        }
        self.gate_history = self._gate_history()
        self.now = self.at(self.x, self._gates_in_step())
        self.residuals = [self.now(equation.residual) for equation in system.equations]

    def set_clock(
        self,
        time: float,
        step: float,
        memory: float = 0.0,
        weights: Sequence[float] = (1.0,),
    ) -> None:
        """History is latest + memory (latest - before). The first guess is the weighted sum of the levels."""
        self.program["clock"][:] = (
            time,
            step,
            memory,
            *weights,
            *(0.0,) * (LEVELS - len(weights)),
        )

    def solve_still_gates(self, wanted: bool) -> None:
        """Have BDF2 solve for every gate that hardly moves, which damps more than a predicted one does."""
        self.program["still"][0] = STILL if wanted else 0.0

    def at(
        self,
        unknowns: Sequence[Scalar],
        gate_values: Mapping[Symbol, Scalar] | None = None,
    ) -> Translator:
        """Translates UFL at a given value of the unknowns."""
        bound = {
            **self._given,
            **dict(zip(self.system.unknowns, unknowns, strict=True)),
            **(gate_values or {}),
        }
        return Translator(self.graph, bound.__getitem__)

    def with_transport(self, fluxes: Sequence[Scalar]) -> list[Scalar]:
        """The whole residual, given the divergences of the transported rows' fluxes."""
        rows = [
            r + flux for r, flux in zip(self.residuals, fluxes, strict=False)
        ] + self.residuals[len(fluxes) :]
        for index, equation in enumerate(self.system.equations):
            if equation.rewritten is not None:
                weights, remainder = equation.rewritten
                moved = self.graph.total(
                    w * fluxes[j] for j, w in weights.items() if j < len(fluxes)
                )
                balances = self.graph.total(w * rows[j] for j, w in weights.items())
                rows[index] = self.step * (balances - (moved + self.now(remainder)))
        return rows

    def gates_after(self, at: Translator) -> dict[Symbol, Scalar]:
        """The gates at the end of the step, with the rates of one state."""
        values: dict[Symbol, Scalar] = {}
        for kinetics in self.system.kinetics:
            history = [self.gate_history[state] for state in kinetics.states]
            values.update(
                zip(
                    kinetics.states,
                    gates.advanced(kinetics, at, history, self.step),
                    strict=True,
                )
            )
        return values

    def values(self, name: str) -> Array:
        """A buffer's rows at this rank's own nodes."""
        return self.program[name][:, : self.nodes.count]

    def evaluate(self, nodes: Sequence[Scalar]) -> Array:
        """Graphs at the buffers' present values, without a kernel."""
        return evaluate_scalars(nodes, self.program.inputs(), self.nodes.count)

    def supply(self, values: Mapping[str, Array | float]) -> None:
        inputs = self.program.inputs()
        for name, value in values.items():
            buffer, row = self._given[Symbol(name)].payload
            if buffer.uniform:
                self.program["numbers"][row] = value
            else:
                inputs[buffer, row][: self.nodes.count] = value

    def given(self, is_taken: bool) -> Mapping[str, Array | float]:
        """The values of a step's symbols. One that `is_taken` has moved the levels."""
        program, inputs = self.program, self.program.inputs()
        if is_taken:
            names = ["x1", "x2", "spare", "gates1", "gates"]
            for scalars, name in zip(
                self.levels + self._gate_levels, names, strict=True
            ):
                inputs.update(
                    zip((s.payload for s in scalars), program[name], strict=True)
                )
        symbols = [*self._given, *self.system.gates]
        return _Given({s.name: self.now(s) for s in symbols}, inputs, self.nodes.count)

    def rotate(self) -> None:
        """Make the solved state the latest. The buffer "x" stays in place, since PETSc holds it."""
        program = self.program
        program.rotate([*(f"x{i}" for i in range(LEVELS)), "spare"])
        program.rotate(["gates0", "gates1", "gates"])
        np.copyto(program["x0"], program["x"])

    def _history(self, latest: Scalar, before: Scalar) -> Scalar:
        return (
            latest + self.memory * (latest - before)
            if self.scheme == "bdf2"
            else latest
        )

    def _gate_history(self) -> dict[Symbol, Scalar]:
        history = dict(
            zip(self.system.gates, map(self._history, *self._gate_levels), strict=True)
        )
        for kinetics in self.system.kinetics if self.scheme == "bdf2" else ():
            history.update(
                zip(
                    kinetics.states,
                    gates.admissible([history[s] for s in kinetics.states]),
                    strict=True,
                )
            )
        return history

    def _gates_in_step(self) -> dict[Symbol, Scalar]:
        """The paper lags all gates. BDF2 solves for a gate where it opposes a change of voltage, and predicts
        it where it feeds the change, since there an implicit gate gives the nodal equation several roots.
        """
        system = self.system
        if self.scheme == "euler":
            return self.gate_history
        if self.scheme == "rest":
            now = self.at(self.x)
            return {
                s: v
                for k in system.kinetics
                for s, v in zip(k.states, gates.steady(k, now), strict=True)
            }
        predicted, solved = (
            self.gates_after(self.at(self.guess)),
            self.gates_after(self.at(self.x)),
        )
        at_guess, values = self.at(self.guess, predicted), dict(predicted)
        for kinetics in system.kinetics:
            states = [predicted[state] for state in kinetics.states]
            (effects,) = jacobian([at_guess(kinetics.current)], states)
            feedback = self.graph.total(
                effect * slope_along(states[i], self.guess, kinetics.depolarisation)
                for i, effect in effects.items()
            )
            motion = self.graph.total(
                abs(predicted[s] - self.gate_history[s]) for s in kinetics.states
            )
            feedback = self.graph.where(motion, self._still, 1, feedback)
            values |= {
                s: self.graph.where(0, feedback, solved[s], predicted[s])
                for s in kinetics.states
            }
        return values
