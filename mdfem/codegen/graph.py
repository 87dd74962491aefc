"""Scalar expressions in which equal parts are one object, so that each is computed once."""

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from enum import IntEnum
from math import isqrt
from typing import Any

import numpy as np
from scipy.special import erf

# The operations, as NumPy computes them. `where(a, b, x, y)` is x if a < b, else y.
OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "neg": np.negative,
    "inv": lambda a: np.divide(1.0, a),
    "where": lambda a, b, x, y: np.where(a < b, x, y),
    "atan": np.arctan,
    "erf": erf,
    **{
        name: getattr(np, name)
        for name in ("exp", "log", "sqrt", "abs", "sin", "cos", "tan", "tanh")
    },
}


def eliminated(entries: Sequence[Any], pivots: int) -> Any:
    """Gaussian elimination of the first unknowns of a square matrix, whose entries come and go row by row.

    Inverse pivots take the diagonal, and multipliers the places below. Entries are nodes, numbers or arrays.
    """
    size = isqrt(len(entries))
    flat = np.array(
        entries if isinstance(entries[0], Scalar) else np.broadcast_arrays(*entries)
    )
    matrix = flat.reshape(size, size, *flat.shape[1:])
    for p in range(pivots):
        matrix[p, p] = 1 / matrix[p, p]
        matrix[p + 1 :, p] *= matrix[p, p]
        matrix[p + 1 :, p + 1 :] -= matrix[p + 1 :, p, None] * matrix[p, None, p + 1 :]
    return flat


class Variation(IntEnum):
    """How often a value changes. Whatever changes less often than a kernel runs is computed before it."""

    UNIFORM = 0  # the same at every node
    PER_STEP = 1
    PER_ITERATE = 2
    PER_VECTOR = 3  # with every vector that the Jacobian is solved for
    STEP, ITERATE, VECTOR = PER_STEP, PER_ITERATE, PER_VECTOR


type Operand = "Scalar | float"


class Scalar:
    """An operation on other nodes, a "number", or an "input" named by its `payload`.

    The one node that is no scalar is "eliminate": see `Graph.eliminate`. Only an "entry" reads it.
    """

    __slots__ = ("args", "graph", "index", "level", "op", "payload")

    def __init__(
        self,
        graph: "Graph",
        op: str,
        args: tuple["Scalar", ...],
        payload: Any,
        level: Variation,
    ) -> None:
        self.graph, self.op, self.args, self.payload, self.level = (
            graph,
            op,
            args,
            payload,
            level,
        )
        self.index = len(graph.nodes)

    def equals(self, number: float) -> bool:
        return self.op == "number" and self.payload == number

    def __add__(self, other: Operand) -> "Scalar":
        return self.graph.apply("add", self, other)

    def __sub__(self, other: Operand) -> "Scalar":
        return self.graph.apply("sub", self, other)

    def __rsub__(self, other: float) -> "Scalar":
        return self.graph.apply("sub", other, self)

    def __mul__(self, other: Operand) -> "Scalar":
        return self.graph.apply("mul", self, other)

    def __truediv__(self, other: Operand) -> "Scalar":
        return self * self.graph.apply("inv", other)

    def __rtruediv__(self, other: float) -> "Scalar":
        return self.graph.apply("inv", self) * other

    def __neg__(self) -> "Scalar":
        return self.graph.apply("neg", self)

    def __abs__(self) -> "Scalar":
        return self.graph.apply("abs", self)

    __radd__, __rmul__ = __add__, __mul__


class Graph:
    def __init__(self) -> None:
        self.nodes: dict[Hashable, Scalar] = {}
        self.zero, self.one = self.number(0.0), self.number(1.0)

    def _node(
        self, op: str, args: tuple[Scalar, ...], payload: Any, level: Variation
    ) -> Scalar:
        key = (op, args, payload)
        if (node := self.nodes.get(key)) is None:
            node = self.nodes[key] = Scalar(self, op, args, payload, level)
        return node

    def number(self, value: float) -> Scalar:
        return self._node("number", (), float(value), Variation.UNIFORM)

    def input(self, name: Hashable, level: Variation = Variation.PER_STEP) -> Scalar:
        return self._node("input", (), name, level)

    def apply(self, op: str, *operands: Operand) -> Scalar:
        args = tuple([a if isinstance(a, Scalar) else self.number(a) for a in operands])
        level = max([a.level for a in args])
        if level == Variation.UNIFORM and all(a.op == "number" for a in args):
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[op](*(a.payload for a in args)))
        if op in ("add", "mul") and args[0].index > args[1].index:
            args = args[::-1]
        return self._simplified(op, *args) or self._node(op, args, None, level)

    def eliminate(self, entries: Sequence[Scalar], pivots: int) -> list[Scalar]:
        """What `eliminated` gives, as one operation that is carried out by loops."""
        whole = self._node(
            "eliminate", tuple(entries), pivots, max(entry.level for entry in entries)
        )
        return [
            self._node("entry", (whole,), index, whole.level)
            for index in range(len(entries))
        ]

    def _simplified(self, op: str, a: Scalar, *rest: Scalar) -> Scalar | None:
        if op in ("neg", "inv") and a.op == op:
            return a.args[0]
        if op == "where" and (
            rest[1] is rest[2] or (a.op == "number" and rest[0].op == "number")
        ):
            return (
                rest[1]
                if rest[1] is rest[2] or a.payload < rest[0].payload
                else rest[2]
            )
        if op == "sub":
            b = rest[0]
            return (
                self.zero
                if a is b
                else a
                if b is self.zero
                else -b
                if a is self.zero
                else None
            )
        if op == "add" and a is self.zero:
            return rest[0]
        if op == "mul":
            for x, y in ((a, rest[0]), (rest[0], a)):
                if x is self.zero or y is self.one:
                    return x
                if x.equals(-1):
                    return -y
                if x.op == "inv" and y.op == "mul" and x.args[0] in y.args:  # (u v) / u
                    return y.args[1] if y.args[0] is x.args[0] else y.args[0]
        return None

    def total(self, terms: Iterable[Operand]) -> Scalar:
        return sum(terms, self.zero)  # type: ignore[return-value]

    def where(
        self, a: Operand, b: Operand, if_less: Operand, otherwise: Operand
    ) -> Scalar:
        return self.apply("where", a, b, if_less, otherwise)

    def largest(self, values: Iterable[Operand]) -> Scalar:
        """The largest of 0 and some values; NaN if any is not finite."""
        result, poison = self.zero, self.zero
        for value in values:
            result, poison = self.where(result, value, value, result), poison + value
        return self.where(abs(poison), np.inf, result, np.nan)

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        if exponent.op != "number" or (2 * exponent.payload) % 1:
            return self.apply("exp", exponent * self.apply("log", base))
        p = exponent.payload
        if p < 0:
            return 1 / self.power(base, self.number(-p))
        if p < 1:
            return self.apply("sqrt", base) if p else self.one
        if p % 2 == 0:
            half = self.power(base, self.number(p / 2))
            return half * half
        return base * self.power(base, self.number(p - 1))


def ordered(roots: Iterable[Scalar], known: Container[Scalar] = ()) -> list[Scalar]:
    """All that the roots need, each after its own arguments, without looking inside known nodes."""
    order, seen = [], set()
    path: list[Scalar] = []
    waiting = [iter(roots)]  # the roots, and the arguments of each node on the path
    while waiting:
        for node in waiting[-1]:
            if node not in seen:
                seen.add(node)
                path.append(node)
                waiting.append(iter(() if node in known else node.args))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order


def frontier(roots: Iterable[Scalar], level: Variation) -> list[Scalar]:
    """The computed nodes of one level that are roots, or that feed a higher level on the way to the roots."""
    roots = list(roots)
    feeding = [
        arg for node in ordered(roots) if node.level > level for arg in node.args
    ]
    return [
        node
        for node in dict.fromkeys(roots + feeding)
        if node.level == level and node.op != "input"
    ]


Node, Level = Scalar, Variation  # former names
