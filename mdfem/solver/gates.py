"""Pointwise updates of gates and Markov schemes. Each keeps occupancies within [0, 1] for any step."""

from collections.abc import Sequence

import numpy as np

from mdfem.codegen.calculus import Row, dot
from mdfem.codegen.evaluate import Values, by_name, evaluate_scalars
from mdfem.codegen.graph import Operand, Scalar
from mdfem.codegen.translate import Translator
from mdfem.geometry.nodes import Array
from mdfem.scheme.system import Kinetics

FOR_EVER = 1e50  # s


def advanced(
    kinetics: Kinetics, at: Translator, history: Sequence[Scalar], step: Operand
) -> list[Scalar]:
    """A backward Euler step from `history`, with the rates of the state that `at` translates into."""
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [(history[0] + step * opening) / (1 + step * (opening + closing))]
    return _implicit(kinetics, at, history, step)


def steady(kinetics: Kinetics, at: Translator) -> list[Scalar]:
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [opening / (opening + closing)]
    # A very long step reaches the steady state even if some rates are 0, where a direct solve has no pivot.
    graph = at(0.0).graph
    total = graph.total(map(at, kinetics.rates.values()))
    step = FOR_EVER / graph.where(total, 1, total, 1)
    return _normalised(
        _implicit(kinetics, at, [graph.one] * len(kinetics.states), step)
    )


def steady_gates(kinetics: Sequence[Kinetics], values: Values, count: int) -> Array:
    """A row for each state at its steady value, from the symbols' values by name."""
    at = by_name()
    states = [state for each in kinetics for state in steady(each, at)]
    return evaluate_scalars(states, values, count)


def admissible(states: Sequence[Scalar]) -> list[Scalar]:
    """Extrapolated occupancies, brought back within [0, 1]. It changes nothing where they are smooth."""
    where = states[0].graph.where
    states = [where(state, 0, 0, state) for state in states]
    return (
        [where(1, states[0], 1, states[0])] if len(states) == 1 else _normalised(states)
    )


def _normalised(states: Sequence[Scalar]) -> list[Scalar]:
    total = states[0].graph.total(states)
    return [state / total for state in states]


def _gate_rates(kinetics: Kinetics, at: Translator) -> tuple[Scalar, Scalar]:
    (gate,) = kinetics.states
    return at(kinetics.rates[None, gate]), at(kinetics.rates[gate, None])


def _implicit(
    kinetics: Kinetics, at: Translator, history: Sequence[Scalar], step: Operand
) -> list[Scalar]:
    """Solves (I - step Q^T) states = history, eliminating a state by passing on all that enters it.

    Nothing is subtracted, so slow rates keep their effect beside rates of any size.
    """
    graph, index = (
        history[0].graph,
        {state: i for i, state in enumerate(kinetics.states)},
    )
    moves: list[Row] = [{} for _ in index]  # from each state, by target
    for (source, target), rate in kinetics.rates.items():
        assert source is not None and target is not None
        moves[index[source]][index[target]] = step * at(rate)
    stays, states = [graph.one] * len(moves), list(history)
    eliminated = []
    for p, exits in enumerate(moves):
        inverse = 1 / (stays[p] + graph.total(exits.values()))
        shares = {j: moved * inverse for j, moved in exits.items()}
        inflows = {
            i: moves[i].pop(p) for i in range(p + 1, len(moves)) if p in moves[i]
        }
        for i, inflow in inflows.items():
            stays[i] += inflow * (stays[p] * inverse)
            for j, share in shares.items():
                if j != i:
                    moves[i][j] = moves[i].get(j, graph.zero) + inflow * share
        for j, share in shares.items():
            states[j] += share * states[p]
        eliminated.append((p, inverse, inflows))
    for p, inverse, inflows in reversed(eliminated):
        states[p] = (states[p] + dot(inflows, states)) * inverse
    return states


def propagators(generators: Array) -> Array:
    """exp(G) for a stack of matrices G = time Q^T, whose columns sum to 0.

    SciPy's expm would lose the occupancies' sum, and then overflow, where a rate times the time is huge.
    """
    identity = np.eye(generators.shape[-1])
    fastest = np.abs(generators).max(axis=(1, 2))
    halvings = np.ceil(np.log2(np.maximum(fastest, 0.25))).astype(int) + 2
    # The shift leaves no entry negative. It multiplies the result by a factor that the sums then remove.
    shifted = np.ldexp(generators, -halvings[:, None, None]) + identity / 4
    found = term = np.broadcast_to(identity, generators.shape)
    for order in range(1, 14):
        term = term @ shifted / order
        found = found + term
    found = found / found.sum(axis=1, keepdims=True)
    for done in range(halvings.max(initial=0)):
        short = halvings > done
        squared = found[short] @ found[short]
        found[short] = squared / squared.sum(axis=1, keepdims=True)
    return found
