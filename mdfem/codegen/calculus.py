"""Derivatives and Gaussian elimination, carried out on graphs so that only nonzero entries cost anything."""

import math
from collections.abc import Mapping, Sequence

from mdfem.codegen.graph import Graph, Scalar, eliminated, ordered

type Row = dict[int, Scalar]  # the nonzero entries, by column

DENSE = 20  # rows from which on a full matrix is eliminated by loops: written out, it takes size^3 nodes


def jacobian(outputs: Sequence[Scalar], inputs: Sequence[Scalar]) -> list[Row]:
    """The derivative of each output by each input. An input may be a computed node, taken as independent."""
    slopes: dict[Scalar, Row] = {
        node: {column: node.graph.one} for column, node in enumerate(inputs)
    }
    tables: dict[Scalar, list[Row]] = {}
    for node in ordered(outputs, set(inputs)):
        if node in slopes:
            continue
        if node.op == "eliminate":
            tables[node] = jacobian(list(eliminated(node.args, node.payload)), inputs)
        elif node.op == "entry":
            slopes[node] = tables[node.args[0]][node.payload]
        elif not any(slopes[arg] for arg in node.args):
            slopes[node] = {}
        else:
            parts = [slopes[arg] for arg in node.args]
            columns = sorted(
                {
                    column
                    for part in (parts[2:] if node.op == "where" else parts)
                    for column in part
                }
            )
            zero = node.graph.zero
            row = {
                column: _chain(node, [part.get(column, zero) for part in parts])
                for column in columns
            }
            slopes[node] = {
                column: slope for column, slope in row.items() if slope is not zero
            }
    return [slopes[node] for node in outputs]


def slope_along(
    output: Scalar, inputs: Sequence[Scalar], direction: Mapping[int, float]
) -> Scalar:
    (row,) = jacobian([output], inputs)
    return output.graph.total(
        change * row[column] for column, change in direction.items() if column in row
    )


def _chain(node: Scalar, slopes: list[Scalar]) -> Scalar:
    graph, a, da = node.graph, node.args[0], slopes[0]
    match node.op:
        case "add" | "sub" | "neg":
            return graph.apply(node.op, *slopes)
        case "mul":
            return da * node.args[1] + a * slopes[1]
        case "where":
            return graph.where(a, node.args[1], slopes[2], slopes[3])
    return (
        da
        * {
            "inv": lambda: -(node * node),
            "exp": lambda: node,
            "log": lambda: 1 / a,
            "sqrt": lambda: 0.5 / node,
            "abs": lambda: graph.where(a, 0, -1, 1),
            "sin": lambda: graph.apply("cos", a),
            "cos": lambda: -graph.apply("sin", a),
            "tan": lambda: 1 + node * node,
            "tanh": lambda: 1 - node * node,
            "atan": lambda: 1 / (1 + a * a),
            "erf": lambda: 2 / math.sqrt(math.pi) * graph.apply("exp", -(a * a)),
        }[node.op]()
    )


def dot(row: Row, vector: Sequence[Scalar]) -> Scalar:
    return vector[0].graph.total(
        entry * vector[column] for column, entry in row.items()
    )


class Elimination:
    """Eliminates the unknowns `pivots`, in that order and each with its own row, from a square matrix.

    There is no search for pivots: the order has to be safe for all values.
    """

    def __init__(self, matrix: Sequence[Row], pivots: Sequence[int]) -> None:
        self._rows = {i: dict(row) for i, row in enumerate(matrix)}
        self._steps: list[tuple[int, Scalar, Row, Row]] = []
        for done, p in enumerate(pivots):
            graph = next(entry.graph for row in matrix for entry in row.values())
            if self._is_dense(p):
                self._eliminate_by_loops(graph, pivots[done:])
                break
            self._eliminate(graph, p)
        self.complement: list[Row] = list(
            self._rows.values()
        )  # Schur's, in the original columns

    def _is_dense(self, pivot: int) -> bool:
        """Whether many rows are left, and the next step changes most of their entries."""
        rows = self._rows
        changed = len(rows[pivot]) * sum(pivot in row for row in rows.values())
        return len(rows) >= DENSE and changed > len(rows) ** 2 / 2

    def _eliminate(self, graph: Graph, p: int) -> None:
        rows = self._rows
        upper = rows.pop(p)
        inverse = 1 / upper.pop(p, graph.zero)
        lower = {i: row.pop(p) * inverse for i, row in rows.items() if p in row}
        for i, multiple in lower.items():
            for column, entry in upper.items():
                rows[i][column] = rows[i].get(column, graph.zero) - multiple * entry
        self._steps.append((p, inverse, lower, upper))

    def _eliminate_by_loops(self, graph: Graph, pivots: Sequence[int]) -> None:
        order = [*pivots, *(i for i in self._rows if i not in pivots)]
        entries = [self._rows[i].get(j, graph.zero) for i in order for j in order]
        factors = iter(graph.eliminate(entries, len(pivots)))
        rows = self._rows = {i: {j: next(factors) for j in order} for i in order}
        for p in pivots:
            upper = rows.pop(p)
            inverse = upper.pop(p)
            lower = {i: row.pop(p) for i, row in rows.items()}
            self._steps.append((p, inverse, lower, upper))

    def forward(self, right: Sequence[Scalar]) -> list[Scalar]:
        """The right-hand side after elimination."""
        values = list(right)
        for p, _, lower, _ in self._steps:
            for i, multiple in lower.items():
                values[i] = values[i] - multiple * values[p]
        return values

    def backward(
        self, eliminated: Sequence[Scalar], known: Sequence[Scalar] = ()
    ) -> list[Scalar]:
        """All unknowns, from the result of `forward` and the leading unknowns that were not eliminated."""
        values = [*known, *eliminated[len(known) :]]
        for p, inverse, _, upper in reversed(self._steps):
            values[p] = (values[p] - dot(upper, values)) * inverse
        return values

    def solve(self, right: Sequence[Scalar]) -> list[Scalar]:
        return self.backward(self.forward(right))
