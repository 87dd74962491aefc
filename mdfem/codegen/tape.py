"""Evaluates a graph again and again at a few nodes, with nothing compiled."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from mdfem.codegen.graph import OPERATIONS, Array, Scalar, ordered

_ARITHMETIC = ("add", "sub", "mul", "neg")


class Tape:
    """Equal operations at one depth are one call of NumPy.

    So a graph costs by its depth and not its size. `inputs` names the rows that a call
    takes.
    """

    def __init__(self, roots: Sequence[Scalar]) -> None:
        graph = roots[0].graph
        order = ordered([graph.zero, graph.one, graph.number(-1.0), *roots])
        inputs = [scalar for scalar in order if scalar.op == "input"]
        numbers = [scalar for scalar in order if scalar.op == "number"]

        rows = {scalar: row for row, scalar in enumerate(inputs + numbers)}
        self._calls = []
        for name, group in _groups(order):
            operands = [[rows[arg] for arg in _operands(scalar)] for scalar in group]
            results = slice(len(rows), len(rows) + len(group))
            for scalar in group:
                rows[scalar] = len(rows)
            function = OPERATIONS.get(name, _sum_of_products)
            self._calls.append((function, np.transpose(operands).copy(), results))
        self.inputs: list[Hashable] = [scalar.payload for scalar in inputs]
        self.size = len(rows)
        self._numbers = np.array([scalar.payload for scalar in numbers])[:, None]
        self._roots = np.array([rows[root] for root in roots])

    def __call__(self, inputs: Array) -> Array:
        """A row for each root."""
        values = np.empty((self.size, inputs.shape[1]))
        values[: len(inputs)] = inputs
        values[len(inputs) : len(inputs) + len(self._numbers)] = self._numbers
        with np.errstate(all="ignore"):
            for function, operands, results in self._calls:
                values[results] = function(*values.take(operands, axis=0))
        return values[self._roots]


def _groups(order: Sequence[Scalar]) -> list[tuple[str, list[Scalar]]]:
    """The operations of one kind and depth, the shallowest first."""
    depths: dict[Scalar, int] = {}
    groups: dict[tuple[int, str], list[Scalar]] = defaultdict(list)
    for scalar in order:
        depth = 1 + max((depths[arg] for arg in scalar.args), default=-1)
        depths[scalar] = depth
        if scalar.op in _ARITHMETIC:
            groups[depth, "arithmetic"].append(scalar)
        elif scalar.args:
            groups[depth, scalar.op].append(scalar)
    return [(name, group) for (_, name), group in sorted(groups.items())]


def _sum_of_products(a: Array, b: Array, c: Array, d: Array) -> Array:
    return a * b + c * d


def _operands(scalar: Scalar) -> Sequence[Scalar]:
    """All arithmetic is written as a b + c d."""
    graph, args = scalar.graph, scalar.args
    match scalar.op:
        case "add":
            return args[0], graph.one, args[1], graph.one
        case "sub":
            return args[0], graph.one, args[1], graph.number(-1.0)
        case "mul":
            return args[0], args[1], graph.zero, graph.zero
        case "neg":
            return args[0], graph.number(-1.0), graph.zero, graph.zero
    return args
