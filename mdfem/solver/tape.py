"""Evaluates a graph again and again at a few nodes, with nothing compiled."""

from collections import defaultdict
from collections.abc import Hashable, Sequence

import numpy as np

from mdfem.codegen.graph import OPERATIONS, Scalar, ordered
from mdfem.geometry.nodes import Array

_ARITHMETIC = ("add", "sub", "mul", "neg")


class Tape:
    """Equal operations at one depth are one call of NumPy, so a graph costs by its depth and not its size.

    `inputs` names the rows that a call takes.
    """

    def __init__(self, roots: Sequence[Scalar]) -> None:
        graph = roots[0].graph
        order = ordered([graph.zero, graph.one, graph.number(-1.0), *roots])
        inputs = [node for node in order if node.op == "input"]
        numbers = [node for node in order if node.op == "number"]
        depths = dict.fromkeys(inputs + numbers, 0)
        groups: dict[tuple[int, str], list[Scalar]] = defaultdict(list)
        for node in order:
            if node not in depths:
                depths[node] = 1 + max(depths[arg] for arg in node.args)
                groups[
                    depths[node], "arithmetic" if node.op in _ARITHMETIC else node.op
                ].append(node)

        rows = {node: row for row, node in enumerate(inputs + numbers)}
        self._calls = []
        for (_, name), nodes in sorted(groups.items()):
            operands = np.array(
                [[rows[arg] for arg in _operands(node)] for node in nodes]
            ).T.copy()
            results = slice(len(rows), len(rows) + len(nodes))
            rows.update(zip(nodes, range(results.start, results.stop), strict=True))
            self._calls.append(
                (OPERATIONS.get(name, _sum_of_products), operands, results)
            )
        self.inputs: list[Hashable] = [node.payload for node in inputs]
        self.size = len(rows)
        self._numbers = np.array([node.payload for node in numbers])[:, None]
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


def _sum_of_products(a: Array, b: Array, c: Array, d: Array) -> Array:
    return a * b + c * d


def _operands(node: Scalar) -> Sequence[Scalar]:
    """All arithmetic is written as a b + c d."""
    graph, args = node.graph, node.args
    match node.op:
        case "add":
            return args[0], graph.one, args[1], graph.one
        case "sub":
            return args[0], graph.one, args[1], graph.number(-1.0)
        case "mul":
            return args[0], args[1], graph.zero, graph.zero
        case "neg":
            return args[0], graph.number(-1.0), graph.zero, graph.zero
    return args
