"""Evaluates graphs and UFL with NumPy, for work that is not worth compiling."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from mdfem.codegen.graph import OPERATIONS, Array, Graph, Scalar, eliminated, ordered
from mdfem.codegen.translate import Translator
from mdfem.formulas.formula import Expr
from mdfem.formulas.series import values_in_time

CHUNK = 1 << 14  # nodes at a time
MOST_VALUES = 1 << 25  # bounds the memory of intermediate values

type Values = Mapping[Any, Any]  # a number or an array for each input


_shared: ContextVar[Translator | None] = ContextVar("translator", default=None)


def by_name() -> Translator:
    """A translator whose inputs are the symbols' names."""
    if shared := _shared.get():
        return shared
    graph = Graph()
    return Translator(graph, lambda symbol: graph.input(symbol.name))


@contextmanager
def translating_once() -> Iterator[None]:
    """Within this block, `by_name` reads no part of a law twice."""
    token = _shared.set(by_name())
    try:
        yield
    finally:
        _shared.reset(token)


def inputs_of(scalars: Sequence[Scalar]) -> set[Hashable]:
    return {scalar.payload for scalar in ordered(scalars) if scalar.op == "input"}


def evaluate_scalars(scalars: Sequence[Scalar], values: Values, count: int) -> Array:
    """A row of `count` values for each scalar."""
    values = values_in_time(values)
    result = np.empty((len(scalars), count))
    order = ordered(scalars)
    chunk = min(CHUNK, MOST_VALUES // (len(order) + 1) + 1)
    with np.errstate(all="ignore"):
        for start in range(0, count, chunk):
            part = slice(start, min(start + chunk, count))
            found = {}
            for scalar in order:
                if scalar.op == "input":
                    value = values[scalar.payload]
                    found[scalar] = value[part] if np.ndim(value) else value
                else:
                    found[scalar] = _value(scalar, [found[arg] for arg in scalar.args])
            for row, scalar in zip(result, scalars, strict=True):
                row[part] = found[scalar]
    return result


def _value(scalar: Scalar, args: list[Any]) -> Any:
    match scalar.op:
        case "number":
            return scalar.payload
        case "eliminate":
            return eliminated(args, scalar.payload)
        case "entry":
            return args[0][scalar.payload]
    return OPERATIONS[scalar.op](*args)


def evaluate(expressions: Sequence[Expr], values: Values, count: int) -> Array:
    """A row of `count` values for each expression. `values` go by symbols' names."""
    return evaluate_scalars(list(map(by_name(), expressions)), values, count)
