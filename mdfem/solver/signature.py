"""Tells whether two systems are the same model, whatever their parameters' values."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any
from uuid import uuid4

import ufl

from mdfem.codegen.evaluate import by_name
from mdfem.codegen.graph import Scalar, ordered
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import TIME
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, System

# Nothing is compiled from these.
_LEFT_OUT = {"symbols", "layout", "requirements", "from_fields", "fluxes", "notices"}


@dataclass(frozen=True)
class Signature:
    """Systems with equal signatures run on the same compiled code."""

    digest: str  # of the laws
    numbers: tuple[str, ...]  # the parameters that are the same at all nodes
    nodal: tuple[str, ...]  # those with a value at each node


def signature_of(system: System) -> Signature:
    places = _Places()
    outline = []
    for field in fields(system):
        if field.name not in _LEFT_OUT:
            outline.append(_outline(getattr(system, field.name), places))
    outline.append([symbol.name for symbol in system.symbols.cellwise.values()])
    outline.append(system.symbols.case_keys)

    used = set()
    for scalar in places.numbers:
        args = [places.numbers[arg] for arg in scalar.args]
        outline.append((scalar.op, scalar.payload, args))
        if scalar.op == "input":
            used.add(scalar.payload)

    uniform = [*system.symbols.numbers, *system.symbols.series.values()]
    changing = [TIME, STEP, MEAN_IMBALANCE, *system.stored, *system.gates]
    for equation in system.equations:
        changing += [equation.unknown, equation.past, equation.misfit]
    nodal = used - {symbol.name for symbol in (*uniform, *changing)}
    return Signature(
        digest=hashlib.sha256(repr(outline).encode()).hexdigest(),
        numbers=tuple(symbol.name for symbol in uniform),
        nodal=tuple(sorted(nodal)),
    )


class _Places:
    """Numbers the parts of some expressions, in the order in which they come."""

    def __init__(self) -> None:
        self._translate = by_name()
        self.numbers: dict[Scalar, int] = {}

    def of(self, expression: Expr) -> int:
        root = self._translate(expression)
        for scalar in ordered([root], self.numbers):
            self.numbers.setdefault(scalar, len(self.numbers))
        return self.numbers[root]


def _outline(part: Any, places: _Places) -> Any:
    """A part of a system in plain values. An expression is its place in a graph."""
    if isinstance(part, ufl.core.expr.Expr):
        return ("scalar", places.of(part))
    if part is None or isinstance(part, str | int | float):
        return part
    if is_dataclass(part):
        part = [getattr(part, field.name) for field in fields(part)]
    if isinstance(part, Mapping):
        part = list(part.items())
    if isinstance(part, list | tuple):
        return [_outline(each, places) for each in part]
    return uuid4()  # what cannot be compared is like nothing else
