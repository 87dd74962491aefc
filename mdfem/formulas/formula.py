"""Formulas as trees: their operations, rules of dimension, and meaning in UFL."""

import math
import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import ufl

from mdfem.formulas.units import NUMBER, Dimension

type Expr = Any  # a scalar UFL expression, or a float

MAX_DEPTH = 60
MAX_EXPONENT = 100
MAX_OPERATIONS = 1000


class FormulaError(ValueError):
    """A quantity or formula that cannot be read, or whose units do not fit."""


def _magnitude(a: Expr) -> Expr:
    # UFL makes the abs of an abs its own operand, and then never gets out of it.
    return a if isinstance(a, ufl.classes.Abs) else abs(a)


def exprel(u: Expr) -> Expr:
    """(exp(u) - 1) / u, with the right value and derivative at 0."""
    series = 1 + u * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u * (1 / 120 + u / 720))))
    if isinstance(u, float | int):
        return math.expm1(u) / u if u else 1.0
    return ufl.conditional(ufl.lt(_magnitude(u), 1e-2), series, (ufl.exp(u) - 1) / u)


def indicator(condition: Expr) -> Expr:
    """1 where a UFL condition holds, 0 elsewhere."""
    return ufl.conditional(condition, 1.0, 0.0)


def _remainder(a: Expr, b: Expr) -> Expr:
    # UFL has no floor; the arctangent of the tangent is the same sawtooth. The shift
    # keeps rounding from turning the remainder of a whole multiple into b.
    shift = 1e-11
    angle = math.pi * (a / b - 0.5 + shift)
    return b * (0.5 - shift + ufl.atan(ufl.tan(angle)) / math.pi)


def _adjustable_power(base: Expr, exponent: Expr) -> Expr:
    """base^exponent, for an exponent that may change with no new compilation.

    As with a literal exponent, the base may be 0, or below 0 if the exponent is whole.
    """
    sign = ufl.cos(math.pi * exponent)
    mirror = ufl.conditional(ufl.gt(sign * sign, 1 - 1e-14), -1.0, 1.0)
    is_negative = ufl.lt(base, 0)
    size = ufl.conditional(is_negative, mirror * base, base) + 1e-300
    return ufl.conditional(is_negative, sign, 1.0) * size**exponent


@dataclass(frozen=True)
class Operation:
    """`rule` is how dimensions combine: see `_dimension`."""

    arity: int
    rule: str
    on_floats: Callable[..., float]
    on_ufl: Callable[..., Expr]


def _comparison(
    on_floats: Callable[..., bool], on_ufl: Callable[..., Expr]
) -> Operation:
    return Operation(2, "compare", on_floats, lambda a, b: indicator(on_ufl(a, b)))


FUNCTIONS = {
    **{
        name: Operation(1, "plain", getattr(math, name), getattr(ufl, name))
        for name in ("exp", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "erf")
    },
    "ln": Operation(1, "plain", math.log, ufl.ln),
    "log": Operation(1, "plain", math.log, ufl.ln),
    "log10": Operation(1, "plain", math.log10, lambda a: ufl.ln(a) / math.log(10)),
    "exprel": Operation(1, "plain", exprel, exprel),
    "sqrt": Operation(1, "root", math.sqrt, ufl.sqrt),
    "abs": Operation(1, "same", abs, _magnitude),
    "min": Operation(2, "same", min, ufl.min_value),
    "max": Operation(2, "same", max, ufl.max_value),
    "mod": Operation(2, "same", operator.mod, _remainder),
    "where": Operation(
        3,
        "choose",
        lambda c, a, b: a if c > 0 else b,
        lambda c, a, b: ufl.conditional(ufl.gt(c, 0), a, b),
    ),
}
OPERATIONS = {
    **FUNCTIONS,
    "+": Operation(2, "same", operator.add, operator.add),
    "-": Operation(2, "same", operator.sub, operator.sub),
    "*": Operation(2, "product", operator.mul, operator.mul),
    "/": Operation(2, "quotient", operator.truediv, operator.truediv),
    "^": Operation(2, "power", math.pow, operator.pow),
    "negate": Operation(1, "same", operator.neg, operator.neg),
    "<": _comparison(operator.lt, ufl.lt),
    "<=": _comparison(operator.le, ufl.le),
    ">": _comparison(operator.gt, ufl.gt),
    ">=": _comparison(operator.ge, ufl.ge),
    "and": Operation(2, "plain", min, ufl.min_value),
    "or": Operation(2, "plain", max, ufl.max_value),
    "not": Operation(1, "plain", lambda a: a <= 0, lambda a: indicator(ufl.le(a, 0))),
}


@dataclass(frozen=True, eq=False)
class Number:
    """A value in SI."""

    value: float
    dimension: Dimension = NUMBER
    celsius: bool = False  # it was written in °C, so it is no difference of two
    is_named: bool = False  # it comes from a constant of the case

    @property
    def is_bare_zero(self) -> bool:
        """Zero is zero in any unit, so it may go without one."""
        return self.value == 0 and self.dimension == NUMBER


@dataclass(frozen=True, eq=False)
class Name:
    name: str


@dataclass(frozen=True, eq=False)
class Call:
    operation: str
    arguments: tuple["Tree", ...]
    depth: int
    size: int  # operations in all, with a shared branch counted each time


type Tree = Number | Name | Call


def call(operation: str, *arguments: Tree) -> Tree:
    """Apply an operation, at once if its arguments are numbers."""
    _check_numbers(operation, arguments)
    numbers = [argument for argument in arguments if isinstance(argument, Number)]
    if len(numbers) == len(arguments):
        return _worked_out(operation, numbers)
    branches = [argument for argument in arguments if isinstance(argument, Call)]
    depth = 1 + max((branch.depth for branch in branches), default=0)
    size = 1 + sum(branch.size for branch in branches)
    if depth > MAX_DEPTH:
        raise FormulaError(f"it chains more operations than the limit of {MAX_DEPTH}")
    if size > MAX_OPERATIONS:
        raise FormulaError(f"it has more operations than the limit of {MAX_OPERATIONS}")
    return Call(operation, arguments, depth, size)


def _check_numbers(operation: str, arguments: Sequence[Tree]) -> None:
    last = arguments[-1]
    if isinstance(last, Number):
        if operation == "^" and abs(last.value) > MAX_EXPONENT:
            raise FormulaError(
                f"the exponent {last.value:g} is beyond the limit of {MAX_EXPONENT}"
            )
        if operation == "/" and last.value == 0:
            raise FormulaError("it divides by zero")
    in_celsius = [isinstance(part, Number) and part.celsius for part in arguments]
    if (operation == "+" and any(in_celsius)) or (operation == "/" and in_celsius[-1]):
        raise FormulaError(
            "°C stands for a temperature; write a difference of temperatures in K"
        )


def _worked_out(operation: str, numbers: Sequence[Number]) -> Number:
    dimension = _dimension(operation, numbers, [n.dimension for n in numbers])
    if max(map(abs, dimension.exponents)) > MAX_EXPONENT:
        raise FormulaError(f"a unit's power is beyond the limit of {MAX_EXPONENT}")
    try:
        value = float(OPERATIONS[operation].on_floats(*(n.value for n in numbers)))
    except (ArithmeticError, ValueError):
        value = math.nan
    if not math.isfinite(value):
        values = " and ".join(f"{n.value:g}" for n in numbers)
        raise FormulaError(f"'{operation}' of {values} is not a finite number")
    return Number(value, dimension, is_named=any(n.is_named for n in numbers))


def names(tree: Tree) -> Iterator[str]:
    """The variables in a formula."""
    if isinstance(tree, Name):
        yield tree.name
    elif isinstance(tree, Call):
        for argument in tree.arguments:
            yield from names(argument)


def dimension_in(tree: Tree, variable: Callable[[str], Dimension]) -> Dimension:
    """The dimension of a formula, given those of its variables."""
    if isinstance(tree, Number):
        return tree.dimension
    if isinstance(tree, Name):
        return variable(tree.name)
    dimensions = [dimension_in(argument, variable) for argument in tree.arguments]
    return _dimension(tree.operation, tree.arguments, dimensions)


def to_ufl(
    tree: Tree, variable: Callable[[str], Expr], number: Callable[[Number], Expr]
) -> Expr:
    """A formula as UFL, given what its variables and numbers stand for."""
    if isinstance(tree, Number):
        return number(tree)
    if isinstance(tree, Name):
        return variable(tree.name)
    values = [to_ufl(a, variable, number) for a in tree.arguments]
    if tree.operation == "^" and isinstance(power := tree.arguments[1], Number):
        if power.is_named:
            return _adjustable_power(*values)
        values[1] = power.value  # a literal exponent compiles to products
    return OPERATIONS[tree.operation].on_ufl(*values)


def _dimension(
    operation: str, arguments: Sequence[Tree], dimensions: Sequence[Dimension]
) -> Dimension:
    def plain(*some: Dimension) -> Dimension:
        for dimension in some:
            if dimension != NUMBER:
                raise FormulaError(
                    f"'{operation}' needs a plain number, not {dimension}; "
                    "divide by a unit"
                )
        return NUMBER

    def common(arguments: Sequence[Tree], dimensions: Sequence[Dimension]) -> Dimension:
        found = []
        for argument, dimension in zip(arguments, dimensions, strict=True):
            if not (isinstance(argument, Number) and argument.is_bare_zero):
                found.append(dimension)
        if not found:
            return NUMBER
        if found[0] != found[-1]:
            raise FormulaError(f"'{operation}' joins {found[0]} and {found[-1]}")
        return found[0]

    match OPERATIONS[operation].rule:
        case "product":
            return dimensions[0] * dimensions[1]
        case "quotient":
            return dimensions[0] / dimensions[1]
        case "root":
            return dimensions[0] ** 0.5
        case "power" if isinstance(arguments[1], Number):
            plain(dimensions[1])
            return dimensions[0] ** arguments[1].value
        case "same":
            return common(arguments, dimensions)
        case "compare":
            common(arguments, dimensions)
            return NUMBER
        case "choose":
            plain(dimensions[0])
            return common(arguments[1:], dimensions[1:])
        case _:
            return plain(*dimensions)
