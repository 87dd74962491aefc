"""Derivatives and Gaussian elimination on graphs, where zeros cost nothing."""

import math
from collections.abc import Callable, Mapping, Sequence

from mdfem.codegen.graph import Graph, Scalar, eliminated, ordered

type Row = dict[int, Scalar]  # the nonzero entries, by column

# Rows from which on a full matrix is eliminated by loops. Written out, it would take
# the cube of as many operations.
DENSE = 20


def jacobian(outputs: Sequence[Scalar], inputs: Sequence[Scalar]) -> list[Row]:
    """The derivative of each output by each input.

    An input may be a computed scalar, which is then taken as independent.
    """
    slopes: dict[Scalar, Row] = {}
    for column, scalar in enumerate(inputs):
        slopes[scalar] = {column: scalar.graph.one}
    matrices: dict[Scalar, list[Row]] = {}  # the slopes of each entry
    for scalar in ordered(outputs, set(inputs)):
        if scalar in slopes:
            continue
        if scalar.op == "eliminate":
            entries = list(eliminated(scalar.args, scalar.payload))
            matrices[scalar] = jacobian(entries, inputs)
        elif scalar.op == "entry":
            slopes[scalar] = matrices[scalar.args[0]][scalar.payload]
        else:
            slopes[scalar] = _slopes(scalar, [slopes[arg] for arg in scalar.args])
    return [slopes[scalar] for scalar in outputs]


def slope_along(
    output: Scalar, inputs: Sequence[Scalar], direction: Mapping[int, float]
) -> Scalar:
    (row,) = jacobian([output], inputs)
    return output.graph.total(
        change * row[column] for column, change in direction.items() if column in row
    )


def _slopes(scalar: Scalar, of_arguments: list[Row]) -> Row:
    """The nonzero derivatives of a scalar, from those of its arguments."""
    zero = scalar.graph.zero
    # The two sides of a comparison do not count.
    counted = of_arguments[2:] if scalar.op == "where" else of_arguments
    row = {}
    for column in sorted(set[int]().union(*counted)):
        slope = _chain_rule(scalar, [part.get(column, zero) for part in of_arguments])
        if slope is not zero:
            row[column] = slope
    return row


def _chain_rule(scalar: Scalar, slopes: list[Scalar]) -> Scalar:
    args = scalar.args
    match scalar.op:
        case "add" | "sub" | "neg":
            return scalar.graph.apply(scalar.op, *slopes)
        case "mul":
            return slopes[0] * args[1] + args[0] * slopes[1]
        case "where":
            return scalar.graph.where(args[0], args[1], slopes[2], slopes[3])
    return slopes[0] * _DERIVATIVES[scalar.op](args[0], scalar)


# Of each function y(x).
_DERIVATIVES: dict[str, Callable[[Scalar, Scalar], Scalar]] = {
    "inv": lambda x, y: -(y * y),
    "exp": lambda x, y: y,
    "log": lambda x, y: 1 / x,
    "sqrt": lambda x, y: 0.5 / y,
    "abs": lambda x, y: x.graph.where(x, 0, -1, 1),
    "sin": lambda x, y: x.graph.apply("cos", x),
    "cos": lambda x, y: -x.graph.apply("sin", x),
    "tan": lambda x, y: 1 + y * y,
    "tanh": lambda x, y: 1 - y * y,
    "atan": lambda x, y: 1 / (1 + x * x),
    "erf": lambda x, y: 2 / math.sqrt(math.pi) * x.graph.apply("exp", -(x * x)),
}


def added(first: Row, second: Row) -> Row:
    total = dict(first)
    for column, entry in second.items():
        total[column] = first.get(column, 0.0) + entry
    return dict(sorted(total.items()))


def dot(row: Row, vector: Sequence[Scalar]) -> Scalar:
    return vector[0].graph.total(
        entry * vector[column] for column, entry in row.items()
    )


class Elimination:
    """Eliminates the unknowns `pivots` from a square matrix, each with its own row.

    There is no search for pivots: their order has to be safe for all values.
    `complement` is Schur's, in the original columns.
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
        self.complement: list[Row] = list(self._rows.values())

    def _is_dense(self, pivot: int) -> bool:
        """Whether many rows are left, and the next step changes most entries."""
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
        """All unknowns, from `forward` and the leading ones, which were not pivots."""
        values = [*known, *eliminated[len(known) :]]
        for p, inverse, _, upper in reversed(self._steps):
            values[p] = (values[p] - dot(upper, values)) * inverse
        return values

    def solve(self, right: Sequence[Scalar]) -> list[Scalar]:
        return self.backward(self.forward(right))
