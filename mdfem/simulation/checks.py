"""Refuses a set-up that is ill-posed, with the cause, before any step is taken."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mdfem.codegen.calculus import slope_along
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_nodes
from mdfem.formulas.formula import FormulaError
from mdfem.formulas.symbols import TIME, symbols_in
from mdfem.geometry.grid import CHUNK, Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.pieces import Pieces
from mdfem.parallel import together
from mdfem.schema.symbols import Symbols
from mdfem.scheme.system import Requirement, System
from mdfem.simulation.placement import Placement

type Values = Mapping[str, Array | float]


def check_ranges(
    symbols: Symbols, values: Values, nodes: Nodes, times: Sequence[float]
) -> None:
    """Check each formula whose variables all have values so far."""
    for key, (parameter, expression) in list(symbols.ranges.items()):
        needed = {symbol.name for symbol in symbols_in(expression)}
        if not needed <= {*values, TIME.name}:
            continue
        del symbols.ranges[key]
        for time in times if TIME.name in needed else [0.0]:
            (found,) = evaluate([expression], {**values, TIME.name: time}, nodes.count)
            least, largest = nodes.least(found), nodes.largest(found)
            try:
                parameter.unit.check_range(least, largest)
            except FormulaError as error:
                _, place = nodes.where_largest(
                    (found if largest > parameter.unit.at_most else -found)[None]
                )
                when = f" at t = {time:.4g} s" if TIME.name in needed else ""
                symbols.problems[key] = (
                    f"found {parameter!r:.90}: {error}, but that fails {place}{when}"
                )
                break
    symbols.raise_problems()


def check_requirements(
    system: System, requirements: Iterable[Requirement], values: Values, nodes: Nodes
) -> None:
    translate = by_name()
    for requirement in requirements:
        node = translate(requirement.value)
        if requirement.slope is not None:
            quantity, direction = requirement.slope
            node += abs(
                slope_along(
                    translate(quantity),
                    list(map(translate, system.unknowns)),
                    direction,
                )
            )
        (found,) = evaluate_nodes([node], values, nodes.count)
        if not requirement.everywhere and not nodes.largest(found) > 1e-30:
            system.symbols.problems[requirement.key] = requirement.message
        elif requirement.everywhere and not nodes.least(found) > 0:
            place = (
                f" ({nodes.where_largest(-found[None])[1]})"
                if nodes.largest(found) > 0
                else ""
            )
            system.symbols.problems[requirement.key] = requirement.message + place
    system.symbols.raise_problems()


def check_tensors(system: System, placement: Placement, nodes: Nodes) -> None:
    if not isinstance(nodes, Grid):
        return
    with together(nodes.comm):
        for tensor in dict.fromkeys(
            c.tensor for c in system.couplings if c.tensor is not None
        ):
            for start in range(0, len(nodes.cells), CHUNK):
                placement.tensors(system.symbols, tensor, slice(start, start + CHUNK))


def check_inflows(
    system: System, values: Values, nodes: Nodes, times: Sequence[float]
) -> None:
    """What enters a piece of tissue that is closed has to sum to nothing, at any time and in any state."""
    moved = dict(values)
    for index, equation in enumerate(system.equations):
        shift = 1e-4 * np.sqrt(
            index + 2
        )  # unequal, so that no difference of unknowns stays as it was
        moved |= {
            symbol.name: values[symbol.name] + shift
            for symbol in (equation.unknown, equation.past)
        }
    trials = [(values, time, f"at t = {time:.4g} s") for time in times]
    trials += [(moved, time, "once the state changes") for time in times]
    for gauge in (gauge for gauge in system.gauges if gauge.inflow):
        pieces = Pieces(
            nodes, None if gauge.piece is None else np.asarray(values[gauge.piece.name])
        )
        closed = pieces.sums(evaluate([gauge.anchor], values, nodes.count)[0]) == 0
        for state, time, when in trials if nodes.sum(closed) else ():
            parts = (
                evaluate(gauge.inflow, {**state, TIME.name: time}, nodes.count)
                * nodes.volumes
            )
            net, gross = (
                pieces.sums(parts.sum(axis=0)),
                pieces.sums(np.abs(parts).sum(axis=0)),
            )
            share = nodes.largest(closed * np.abs(net) / (gross + 1e-300))
            if share > 1e-9:
                problem = f"{gauge.refusal} ({when}, {100 * share:.3g}% of what is moved is left over)"
                system.symbols.problems["sources and boundaries"] = problem
                break
    system.symbols.raise_problems()
