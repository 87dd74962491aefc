"""The tissue at t = 0: as the case gives it, or as a checkpoint has it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.equations import water
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.results.checkpoint import Checkpoint
from mdfem.scheme import fields
from mdfem.simulation.continuation import earlier_state
from mdfem.simulation.placed import Placed, Values
from mdfem.solver import steady_gates


@dataclass(frozen=True)
class Initial:
    """Nodal rows by name."""

    solutes: dict[str, Array]  # the immobile amounts and charges
    fields: dict[str, Array]
    gates: dict[str, Array] = field(default_factory=dict)  # any other is steady

    @property
    def lasting(self) -> dict[str, Array]:
        """What the laws read at all later times, by the names of its symbols."""
        at_start = {fields.START + name: row for name, row in self.fields.items()}
        return self.solutes | at_start


def as_given(placed: Placed) -> Initial:
    """The values that the case states."""
    start = placed.model.start
    values = {**placed.inputs, TIME.name: 0.0}
    solutes = {symbol.name: value for symbol, value in start.solutes.items()}
    amounts = evaluated(solutes, values, placed.nodes.count)
    state = evaluated(start.fields, values | amounts, placed.nodes.count)
    outside = fields.pressure(placed.case.extracellular)
    return Initial(amounts, {outside: np.zeros(placed.nodes.count)} | state)


def as_resumed(given: Initial, saved: Checkpoint) -> Initial:
    """The start of the run that wrote a checkpoint."""
    solutes = saved.group("", list(given.solutes))
    return Initial(solutes, given.fields | saved.group(fields.START))


def as_continued(
    placed: Placed, given: Initial, folder: str
) -> tuple[Initial, list[str]]:
    """The last state of an earlier run, with its immobile amounts; and notices."""
    case, names = placed.case, placed.model.start.fields
    optional = [fields.pressure(case.extracellular), *map(fields.state, case.states)]
    needed = [name for name in names if name not in optional]
    immobile = [water.immobile_amount(k).name for k in case.compartments]
    try:
        saved, notices = earlier_state(case, placed.nodes, folder, given.fields)
        saved.group("level0 ", needed)
        amounts = saved.group("", immobile)
    except InputError as error:
        raise InputError(f"initial.state: {error}") from None
    last = saved.group("level0 ")
    state = {name: last[name] for name in names if name in last}
    gates = saved.group("gates0 ")
    return Initial(given.solutes | amounts, given.fields | state, gates), notices


def with_charges_balanced(placed: Placed, initial: Initial) -> Initial:
    """The same tissue, with the immobile charges that fit its fields exactly."""
    start = placed.model.start
    charges = {symbol.name: value for symbol, value in start.charges.items()}
    values = {**placed.inputs, TIME.name: 0.0, **initial.lasting}
    fitted = evaluated(charges, values, placed.nodes.count)
    return replace(initial, solutes=initial.solutes | fitted)


def values_of(placed: Placed, initial: Initial) -> Values:
    """The value of every symbol at t = 0."""
    system, nodes = placed.system, placed.nodes
    values = {**placed.inputs, TIME.name: 0.0, **initial.lasting, **initial.fields}
    unknowns = evaluate(system.from_fields, values, nodes.count)
    for equation, row in zip(system.equations, unknowns, strict=True):
        values[equation.unknown.name] = values[equation.past.name] = row
    steady = steady_gates(system.kinetics, values, nodes.count)
    for gate, row in zip(system.gates, steady, strict=True):
        values[gate.name] = initial.gates.get(gate.name, row)
    _require_finite_gates(placed, values)
    return values


def evaluated(
    expressions: Mapping[str, Expr], values: Mapping[str, Array | float], count: int
) -> dict[str, Array]:
    """A row of nodal values for each of some named expressions."""
    rows = evaluate(list(expressions.values()), values, count)
    return dict(zip(expressions, rows, strict=True))


def _require_finite_gates(placed: Placed, values: Values) -> None:
    problems = []
    for kinetics in placed.system.kinetics:
        states = np.array([values[state.name] for state in kinetics.states])
        if not np.isfinite(placed.nodes.sum(states)):
            problems.append(
                f"{kinetics.key}: its gates have no steady value at the start, where a "
                "rate is not a number or all are 0; write u / (exp(u) - 1) as "
                "1 / exprel(u)"
            )
    if problems:
        raise InputError("\n".join(dict.fromkeys(problems)))
