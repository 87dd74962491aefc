"""Tells whether two systems are the same model, whatever their parameters' values."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from typing import Any
from uuid import uuid4

import ufl

from mdfem.codegen.evaluate import by_name
from mdfem.codegen.translate import Translator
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
    translate = by_name()
    outline = []
    for field in fields(system):
        if field.name not in _LEFT_OUT:
            outline.append(_outline(getattr(system, field.name), translate))
    outline.append([symbol.name for symbol in system.symbols.cellwise.values()])
    outline.append(system.symbols.case_keys)

    used = set()
    for scalar in translate.graph.scalars.values():
        outline.append((scalar.op, scalar.payload, [arg.index for arg in scalar.args]))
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


def _outline(part: Any, translate: Translator) -> Any:
    """A part of a system in plain values. An expression is its place in a graph."""
    if isinstance(part, ufl.core.expr.Expr):
        return ("scalar", translate(part).index)
    if part is None or isinstance(part, str | int | float):
        return part
    if is_dataclass(part):
        part = [getattr(part, field.name) for field in fields(part)]
    if isinstance(part, Mapping):
        part = list(part.items())
    if isinstance(part, list | tuple):
        return [_outline(each, translate) for each in part]
    return uuid4()  # what cannot be compared is like nothing else
