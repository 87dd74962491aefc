"""Steps of gates and Markov schemes. Occupancies stay within [0, 1] for any step."""

from collections.abc import Sequence

from mdfem.codegen.calculus import Row, dot
from mdfem.codegen.evaluate import Values, by_name, evaluate_scalars
from mdfem.codegen.graph import Array, Operand, Scalar
from mdfem.codegen.translate import Translator
from mdfem.formulas.symbols import Symbol
from mdfem.scheme.system import Kinetics

FOR_EVER = 1e50  # s


def advanced(
    kinetics: Kinetics, at: Translator, history: Sequence[Scalar], step: Operand
) -> list[Scalar]:
    """A backward Euler step from `history`, with the rates as `at` gives them."""
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [(history[0] + step * opening) / (1 + step * (opening + closing))]
    return _implicit(kinetics, at, history, step)


def steady(kinetics: Kinetics, at: Translator) -> list[Scalar]:
    if len(kinetics.states) == 1:
        opening, closing = _gate_rates(kinetics, at)
        return [opening / (opening + closing)]
    # A very long step reaches the steady state even if some rates are 0, where a
    # direct solve has no pivot.
    graph = at.graph
    total = graph.total(map(at, kinetics.rates.values()))
    step = FOR_EVER / graph.where(total, 1, total, 1)
    evenly = [graph.one] * len(kinetics.states)
    return _normalised(_implicit(kinetics, at, evenly, step))


def all_steady(kinetics: Sequence[Kinetics], at: Translator) -> list[Scalar]:
    """Rates may read the states of earlier kinetics."""
    found: dict[Symbol, Scalar] = {}
    for each in kinetics:
        found.update(zip(each.states, steady(each, at.knowing(found)), strict=True))
    return list(found.values())


def steady_gates(kinetics: Sequence[Kinetics], values: Values, count: int) -> Array:
    """A row for each state at its steady value, from the symbols' values by name."""
    return evaluate_scalars(all_steady(kinetics, by_name()), values, count)


def admissible(states: Sequence[Scalar]) -> list[Scalar]:
    """Extrapolated occupancies, back within [0, 1]. Smooth ones stay as they are."""
    where = states[0].graph.where
    states = [where(state, 0, 0, state) for state in states]
    if len(states) == 1:
        return [where(1, states[0], 1, states[0])]
    return _normalised(states)


def _normalised(states: Sequence[Scalar]) -> list[Scalar]:
    total = states[0].graph.total(states)
    return [state / total for state in states]


def _gate_rates(kinetics: Kinetics, at: Translator) -> tuple[Scalar, Scalar]:
    (gate,) = kinetics.states
    return at(kinetics.rates[None, gate]), at(kinetics.rates[gate, None])


def _implicit(
    kinetics: Kinetics, at: Translator, history: Sequence[Scalar], step: Operand
) -> list[Scalar]:
    """Solves (I - step Q^T) states = history.

    A state is eliminated by passing on all that enters it. Nothing is subtracted, so
    slow rates keep their effect beside rates of any size.
    """
    graph = at.graph
    index = {state: i for i, state in enumerate(kinetics.states)}
    moves: list[Row] = [{} for _ in index]  # from each state, by target
    for (source, target), rate in kinetics.rates.items():
        assert source is not None and target is not None
        moves[index[source]][index[target]] = step * at(rate)
    stays = [graph.one] * len(moves)
    states = list(history)
    eliminated = []
    for p, exits in enumerate(moves):
        inverse = 1 / (stays[p] + graph.total(exits.values()))
        shares = {j: moved * inverse for j, moved in exits.items()}
        inflows = {}
        for i in range(p + 1, len(moves)):
            if p in moves[i]:
                inflows[i] = moves[i].pop(p)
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
