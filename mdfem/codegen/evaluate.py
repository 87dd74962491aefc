"""Evaluates graphs and nodal UFL with NumPy, for work that is done once and is not worth compiling."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from mdfem.codegen.graph import OPERATIONS, Graph, Scalar, eliminated, ordered
from mdfem.codegen.translate import Translator
from mdfem.formulas.formula import Expr
from mdfem.formulas.series import values_in_time
from mdfem.geometry.nodes import Array

CHUNK = 1 << 14  # nodes of the mesh at a time
MOST_VALUES = 1 << 25  # bounds the memory of intermediate values

type Values = Mapping[Any, Any]  # a number or an array for each input


def by_name() -> Translator:
    """A translator whose inputs are the symbols' names."""
    graph = Graph()
    return Translator(graph, lambda symbol: graph.input(symbol.name))


def inputs_of(nodes: Sequence[Scalar]) -> set[Hashable]:
    return {node.payload for node in ordered(nodes) if node.op == "input"}


def evaluate_scalars(nodes: Sequence[Scalar], values: Values, count: int) -> Array:
    """A row of `count` values for each node."""
    values = values_in_time(values)
    result, order = np.empty((len(nodes), count)), ordered(nodes)
    chunk = min(CHUNK, MOST_VALUES // (len(order) + 1) + 1)
    with np.errstate(all="ignore"):
        for start in range(0, count, chunk):
            part, found = slice(start, min(start + chunk, count)), {}
            for node in order:
                if node.op == "input":
                    value = values[node.payload]
                    found[node] = value[part] if np.ndim(value) else value
                else:
                    found[node] = _value(node, [found[arg] for arg in node.args])
            for row, node in zip(result, nodes, strict=True):
                row[part] = found[node]
    return result


def _value(node: Scalar, args: list[Any]) -> Any:
    match node.op:
        case "number":
            return node.payload
        case "eliminate":
            return eliminated(args, node.payload)
        case "entry":
            return args[0][node.payload]
    return OPERATIONS[node.op](*args)


def evaluate(expressions: Sequence[Expr], values: Values, count: int) -> Array:
    """A row of `count` values for each expression, given its symbols' values by name."""
    return evaluate_scalars(list(map(by_name(), expressions)), values, count)


evaluate_nodes = evaluate_scalars  # its former name
