"""Pointwise updates of gates and Markov schemes. Each keeps occupancies within [0, 1] for any step."""

from collections.abc import Sequence

from mdfem.equations.system import Kinetics
from mdfem.solver.kernels.calculus import Elimination, Row
from mdfem.solver.kernels.graph import Node, Operand
from mdfem.solver.kernels.translate import Translator


def advanced(kinetics: Kinetics, at: Translator, history: Sequence[Node], step: Operand) -> list[Node]:
    """A backward Euler step from `history`, with the rates of the state that `at` translates into."""
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [(history[0] + step * opening) / (1 + step * (opening + closing))]
    return _implicit(kinetics, at, step).solve(history)


def steady(kinetics: Kinetics, at: Translator) -> list[Node]:
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [opening / (opening + closing)]
    # Very long steps reach the steady state even if some rates are 0, where a direct solve has no safe pivot.
    total = at(0.0).graph.total(map(at, kinetics.rates.values()))
    elimination = _implicit(kinetics, at, 1e12 / total)
    states = [total.graph.one] * len(kinetics.states)
    for _ in range(3):
        states = _normalised(elimination.solve(states))
    return states


def admissible(states: Sequence[Node]) -> list[Node]:
    """Extrapolated occupancies, brought back within [0, 1]. It changes nothing where they are smooth."""
    where = states[0].graph.where
    states = [where(state, 0, 0, state) for state in states]
    return [where(1, states[0], 1, states[0])] if len(states) == 1 else _normalised(states)


def _normalised(states: Sequence[Node]) -> list[Node]:
    total = states[0].graph.total(states)
    return [state / total for state in states]


def _gate_rates(kinetics: Kinetics, at: Translator) -> tuple[Node, Node]:
    (gate,) = kinetics.states
    return at(kinetics.rates[None, gate]), at(kinetics.rates[gate, None])


def _implicit(kinetics: Kinetics, at: Translator, step: Operand) -> Elimination:
    """I - step Q^T, whose columns are diagonally dominant."""
    graph, index = at(0.0).graph, {state: i for i, state in enumerate(kinetics.states)}
    matrix: list[Row] = [{i: graph.one} for i in index.values()]
    for (source, target), rate in kinetics.rates.items():
        assert source is not None and target is not None
        i, j, moved = index[source], index[target], step * at(rate)
        matrix[i][i] += moved
        matrix[j][i] = -moved
    return Elimination(matrix, range(len(matrix)))
