"""Scalar expressions in which equal parts are one object, and so computed once."""

from collections.abc import Callable, Container, Hashable, Iterable, Sequence
from enum import IntEnum
from math import isqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import erf

type Array = NDArray[Any]
type Operand = "Scalar | float"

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
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
}


class Variation(IntEnum):
    """How often a value changes. A kernel need not compute what changes less often."""

    UNIFORM = 0  # the same at every node
    PER_STEP = 1
    PER_ITERATE = 2
    PER_VECTOR = 3  # with every vector that the Jacobian is solved for


class Scalar:
    """An operation on other scalars, a "number", or an "input" named by its `payload`.

    One operation, "eliminate", gives a whole matrix. Only an "entry" reads it.
    """

    __slots__ = ("args", "graph", "index", "op", "payload", "variation")

    def __init__(
        self,
        graph: "Graph",
        op: str,
        args: tuple["Scalar", ...],
        payload: Any,
        variation: Variation,
    ) -> None:
        self.graph = graph
        self.op = op
        self.args = args
        self.payload = payload
        self.variation = variation
        self.index = len(graph.scalars)

    @property
    def is_uniform(self) -> bool:
        return self.variation == Variation.UNIFORM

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

    __radd__ = __add__
    __rmul__ = __mul__


class Graph:
    """Makes scalars, and hands out the one that it has if asked for it again."""

    def __init__(self) -> None:
        self.scalars: dict[Hashable, Scalar] = {}
        self.zero = self.number(0.0)
        self.one = self.number(1.0)

    def number(self, value: float) -> Scalar:
        return self._scalar("number", (), float(value), Variation.UNIFORM)

    def input(
        self, name: Hashable, variation: Variation = Variation.PER_STEP
    ) -> Scalar:
        return self._scalar("input", (), name, variation)

    def apply(self, op: str, *operands: Operand) -> Scalar:
        args = tuple([a if isinstance(a, Scalar) else self.number(a) for a in operands])
        variation = max([arg.variation for arg in args])
        if variation == Variation.UNIFORM and all(arg.op == "number" for arg in args):
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[op](*(arg.payload for arg in args)))
        if op in ("add", "mul") and args[0].index > args[1].index:
            args = args[::-1]  # so that a + b and b + a are one scalar
        return self._simplified(op, args) or self._scalar(op, args, None, variation)

    def eliminate(self, entries: Sequence[Scalar], pivots: int) -> list[Scalar]:
        """What `eliminated` gives, as one operation that is carried out by loops."""
        variation = max(entry.variation for entry in entries)
        matrix = self._scalar("eliminate", tuple(entries), pivots, variation)
        return [
            self._scalar("entry", (matrix,), index, variation)
            for index in range(len(entries))
        ]

    def total(self, terms: Iterable[Operand]) -> Scalar:
        total = self.zero
        for term in terms:
            total += term
        return total

    def where(
        self, a: Operand, b: Operand, if_less: Operand, otherwise: Operand
    ) -> Scalar:
        return self.apply("where", a, b, if_less, otherwise)

    def largest(self, values: Iterable[Operand]) -> Scalar:
        """The largest of 0 and some values; NaN if any is not finite."""
        largest = total = self.zero
        for value in values:
            largest = self.where(largest, value, value, largest)
            total += value
        return self.where(abs(total), np.inf, largest, np.nan)

    def power(self, base: Scalar, exponent: Scalar) -> Scalar:
        """By products and square roots, where the exponent is a multiple of 1/2."""
        if exponent.op != "number" or (2 * exponent.payload) % 1:
            return self.apply("exp", exponent * self.apply("log", base))
        p = exponent.payload
        if p < 0:
            return 1 / self.power(base, self.number(-p))
        if p == 0:
            return self.one
        if p == 0.5:
            return self.apply("sqrt", base)
        if p % 2 == 0:
            half = self.power(base, self.number(p / 2))
            return half * half
        return base * self.power(base, self.number(p - 1))

    def _scalar(
        self, op: str, args: tuple[Scalar, ...], payload: Any, variation: Variation
    ) -> Scalar:
        key = (op, args, payload)
        scalar = self.scalars.get(key)
        if scalar is None:
            scalar = self.scalars[key] = Scalar(self, op, args, payload, variation)
        return scalar

    def _simplified(self, op: str, args: tuple[Scalar, ...]) -> Scalar | None:
        match op:
            case "mul":
                return self._product(*args) or self._product(*args[::-1])
            case "add" if args[0] is self.zero:
                return args[1]
            case "sub":
                return self._difference(*args)
            case "neg" | "inv" if args[0].op == op:
                return args[0].args[0]
            case "where":
                return _known_choice(*args)
        return None

    def _product(self, a: Scalar, b: Scalar) -> Scalar | None:
        if a is self.zero or b is self.one:
            return a
        if a.equals(-1):
            return -b
        if a.op == "inv" and b.op == "mul":  # (u v) / u
            u, v = b.args
            if a.args[0] is u:
                return v
            if a.args[0] is v:
                return u
        return None

    def _difference(self, a: Scalar, b: Scalar) -> Scalar | None:
        if a is b:
            return self.zero
        if b is self.zero:
            return a
        if a is self.zero:
            return -b
        return None


def _known_choice(
    a: Scalar, b: Scalar, if_less: Scalar, otherwise: Scalar
) -> Scalar | None:
    if if_less is otherwise:
        return if_less
    if a.op == "number" and b.op == "number":
        return if_less if a.payload < b.payload else otherwise
    return None


def eliminated(entries: Sequence[Any], pivots: int) -> Any:
    """Gaussian elimination of the first unknowns of a square matrix.

    The entries come and go row by row, and are scalars, numbers or arrays. Inverse
    pivots take the diagonal, and multipliers the places below it.
    """
    size = isqrt(len(entries))
    if not isinstance(entries[0], Scalar):
        entries = np.broadcast_arrays(*entries)
    flat = np.array(entries)
    matrix = flat.reshape(size, size, *flat.shape[1:])
    for p in range(pivots):
        rest = slice(p + 1, None)
        matrix[p, p] = 1 / matrix[p, p]
        matrix[rest, p] *= matrix[p, p]
        matrix[rest, rest] -= matrix[rest, p, None] * matrix[p, None, rest]
    return flat


def ordered(roots: Iterable[Scalar], known: Container[Scalar] = ()) -> list[Scalar]:
    """All that the roots need, each after its arguments. It stops at known scalars."""
    order = []
    seen = set()
    path: list[Scalar] = []
    waiting = [iter(roots)]  # the roots, and the arguments of each scalar on the path
    while waiting:
        for scalar in waiting[-1]:
            if scalar not in seen:
                seen.add(scalar)
                path.append(scalar)
                waiting.append(iter(() if scalar in known else scalar.args))
                break
        else:
            waiting.pop()
            if path:
                order.append(path.pop())
    return order


def frontier(roots: Sequence[Scalar], variation: Variation) -> list[Scalar]:
    """The computed scalars of one variation that are roots, or feed a faster one."""
    needed = list(roots)
    for scalar in ordered(roots):
        if scalar.variation > variation:
            needed += scalar.args
    return [
        scalar
        for scalar in dict.fromkeys(needed)
        if scalar.variation == variation and scalar.op != "input"
    ]
