"""Interval arithmetic: bounds on all that a formula takes over a stretch of time."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from mdfem.codegen.graph import OPERATIONS, Scalar

_RISING = ("exp", "tanh", "atan", "erf")


class Bounds(NamedTuple):
    """Numbers, or an entry for each stretch. Unknown bounds are NaN or infinite."""

    low: Any
    high: Any
    broken: Any = False  # there may be a jump or a corner within


def enclose(order: Sequence[Scalar], inputs: Mapping[Hashable, Bounds]) -> Bounds:
    """The bounds of the last of some parts, each of which comes after its arguments."""
    found: dict[Scalar, Bounds] = {}
    with np.errstate(all="ignore"):
        for part in order:
            if part.op == "input":
                found[part] = inputs[part.payload]
            elif part.op == "number":
                found[part] = Bounds(part.payload, part.payload)
            else:
                found[part] = _bounds(part, *(found[arg] for arg in part.args))
    return found[order[-1]]


def _bounds(part: Scalar, a: Bounds, *others: Bounds) -> Bounds:
    match part.op:
        case "add":
            (b,) = others
            return Bounds(a.low + b.low, a.high + b.high, a.broken | b.broken)
        case "sub":
            (b,) = others
            return Bounds(a.low - b.high, a.high - b.low, a.broken | b.broken)
        case "neg":
            return Bounds(-a.high, -a.low, a.broken)
        case "mul" if part.args[0] is part.args[1]:
            size = _magnitude(a)
            return Bounds(size.low**2, size.high**2, a.broken)
        case "mul":
            return _product(a, *others)
        case "inv":
            return _inverse(a)
        case "abs":
            return _magnitude(a)
        case "where":
            return _choice(a, *others)
        case "sin":
            return _wave(np.sin, a, crest=np.pi / 2)
        case "cos":
            return _wave(np.cos, a, crest=0.0)
        case "tan":
            return _tangent(a)
        case "log" | "sqrt":
            function = OPERATIONS[part.op]
            return Bounds(function(np.maximum(a.low, 0.0)), function(a.high), a.broken)
        case rising if rising in _RISING:
            return Bounds(
                OPERATIONS[rising](a.low), OPERATIONS[rising](a.high), a.broken
            )
    return Bounds(-np.inf, np.inf, a.broken)


def _product(a: Bounds, b: Bounds) -> Bounds:
    """`fmin` and `fmax` pass over the NaN of 0 times infinity."""
    first, second = a.low * b.low, a.low * b.high
    third, fourth = a.high * b.low, a.high * b.high
    low = np.fmin(np.fmin(first, second), np.fmin(third, fourth))
    high = np.fmax(np.fmax(first, second), np.fmax(third, fourth))
    return Bounds(low, high, a.broken | b.broken)


def _magnitude(a: Bounds) -> Bounds:
    return Bounds(
        np.maximum(np.maximum(a.low, -a.high), 0.0),
        np.maximum(-a.low, a.high),
        a.broken,
    )


def _inverse(a: Bounds) -> Bounds:
    holds_zero = (a.low <= 0) & (a.high >= 0)
    low = np.where(holds_zero & (a.low < 0), -np.inf, np.divide(1.0, a.high))
    high = np.where(holds_zero, np.inf, np.divide(1.0, a.low))
    return Bounds(low, high, a.broken)


def _choice(a: Bounds, b: Bounds, if_less: Bounds, otherwise: Bounds) -> Bounds:
    always, never = a.high < b.low, a.low >= b.high

    def chosen(first: Any, second: Any, undecided: Any) -> Any:
        return np.where(always, first, np.where(never, second, undecided))

    return Bounds(
        chosen(if_less.low, otherwise.low, np.fmin(if_less.low, otherwise.low)),
        chosen(if_less.high, otherwise.high, np.fmax(if_less.high, otherwise.high)),
        chosen(if_less.broken, otherwise.broken, True),
    )


def _wave(function: Any, a: Bounds, crest: float) -> Bounds:
    def holds(phase: float) -> Any:
        return np.ceil((a.low - phase) / (2 * np.pi)) <= np.floor(
            (a.high - phase) / (2 * np.pi)
        )

    first, last = function(a.low), function(a.high)
    low = np.where(holds(crest + np.pi), -1.0, np.minimum(first, last))
    high = np.where(holds(crest), 1.0, np.maximum(first, last))
    return Bounds(low, high, a.broken)


def _tangent(a: Bounds) -> Bounds:
    first, last = np.tan(a.low), np.tan(a.high)
    pole = (first > last) | (a.high - a.low > 3.0)
    return Bounds(
        np.where(pole, -np.inf, first), np.where(pole, np.inf, last), a.broken | pole
    )
