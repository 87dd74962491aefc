"""Refuses a set-up that is ill-posed, with the cause, before any step is taken."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mdfem.codegen.calculus import slope_along
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.formulas.formula import Expr, FormulaError
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.grid import CHUNK, Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.pieces import Pieces
from mdfem.parallel import together
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import Symbols
from mdfem.scheme.system import Gauge, Requirement, System
from mdfem.simulation.placement import Placement

type Values = Mapping[str, Array | float]

BALANCED = 1e-9  # of what enters and leaves: a smaller net inflow is round-off


def check_ranges(
    symbols: Symbols, values: Values, nodes: Nodes, times: Sequence[float]
) -> None:
    """Check each formula whose variables all have values so far."""
    for key, (parameter, expression) in symbols.ranges.items():
        needed = {symbol.name for symbol in symbols_in(expression)}
        if not needed <= {*values, TIME.name}:
            continue
        is_timed = TIME.name in needed
        for time in times if is_timed else [0.0]:
            then = {**values, TIME.name: time}
            if problem := _out_of_range(parameter, expression, then, nodes):
                when = f" at t = {time:.4g} s" if is_timed else ""
                symbols.problems[key] = problem + when
                break
    symbols.raise_problems()


def _out_of_range(
    parameter: Parameter, expression: Expr, values: Values, nodes: Nodes
) -> str | None:
    (found,) = evaluate([expression], values, nodes.count)
    least, largest = nodes.least(found), nodes.largest(found)
    try:
        parameter.unit.check_range(least, largest)
    except FormulaError as error:
        excess = found if largest > parameter.unit.at_most else -found
        _, place = nodes.where_largest(excess[None])
        return f"found {parameter!r:.90}: {error}, but that fails {place}"
    return None


def check_requirements(
    system: System, requirements: Iterable[Requirement], values: Values, nodes: Nodes
) -> None:
    translate = by_name()
    unknowns = list(map(translate, system.unknowns))
    for requirement in requirements:
        value = translate(requirement.value)
        if requirement.slope is not None:
            quantity, direction = requirement.slope
            value += abs(slope_along(translate(quantity), unknowns, direction))
        (found,) = evaluate_scalars([value], values, nodes.count)

        message = requirement.message
        if requirement.everywhere:
            is_met = nodes.least(found) > 0
            if not is_met and nodes.largest(found) > 0:
                _, place = nodes.where_largest(-found[None])
                message += f" ({place})"
        else:
            is_met = nodes.largest(found) > 1e-30
        if not is_met:
            system.symbols.problems[requirement.key] = message
    system.symbols.raise_problems()


def check_tensors(system: System, placement: Placement, nodes: Nodes) -> None:
    """Evaluating a tensor refuses one that is not symmetric and positive definite."""
    if not isinstance(nodes, Grid):
        return
    tensors = dict.fromkeys(coupling.tensor for coupling in system.couplings)
    with together(nodes.comm):
        for tensor in filter(None, tensors):
            for start in range(0, len(nodes.cells), CHUNK):
                placement.tensors(system.symbols, tensor, slice(start, start + CHUNK))


def check_inflows(
    system: System, values: Values, nodes: Nodes, times: Sequence[float]
) -> None:
    """What enters a closed piece of tissue must sum to 0, at any time, in any state."""
    moved = dict(values)
    for index, equation in enumerate(system.equations):
        shift = 1e-4 * np.sqrt(index + 2)  # unequal, so that differences change too
        for symbol in (equation.unknown, equation.past):
            moved[symbol.name] = values[symbol.name] + shift
    trials = [({**values, TIME.name: t}, f"at t = {t:.4g} s") for t in times]
    trials += [({**moved, TIME.name: t}, "once the state changes") for t in times]

    for gauge in system.gauges:
        if gauge.inflow and (problem := _net_inflow(gauge, values, nodes, trials)):
            system.symbols.problems["sources and boundaries"] = problem
    system.symbols.raise_problems()


def _net_inflow(
    gauge: Gauge, values: Values, nodes: Nodes, trials: Sequence[tuple[Values, str]]
) -> str | None:
    """The refusal for the first of some states, with their words, that has one."""
    labels = None if gauge.piece is None else np.asarray(values[gauge.piece.name])
    pieces = Pieces(nodes, labels)
    (anchor,) = evaluate([gauge.anchor], values, nodes.count)
    is_closed = pieces.sums(anchor) == 0
    if not nodes.sum(is_closed):
        return None
    for state, when in trials:
        parts = evaluate(gauge.inflow, state, nodes.count) * nodes.volumes
        net = pieces.sums(parts.sum(axis=0))
        gross = pieces.sums(np.abs(parts).sum(axis=0))
        share = nodes.largest(is_closed * np.abs(net) / (gross + 1e-300))
        if share > BALANCED:
            left_over = f"{100 * share:.3g}% of what is moved is left over"
            return f"{gauge.refusal} ({when}, {left_over})"
    return None
