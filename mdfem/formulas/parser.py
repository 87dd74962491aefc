"""Reads a quantity ("0.2 mS/cm^2") or a formula ("exp(-vm / 18 mV)") into a tree.

It never runs code. A name that follows a number is a unit. Elsewhere a name is a unit
only if it cannot be taken for a variable, so that a gate may be called m or h.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass, field
from functools import lru_cache, partial, reduce
from itertools import pairwise
from typing import Any

from mdfem.errors import unknown_name
from mdfem.formulas.formula import (
    FUNCTIONS,
    MAX_DEPTH,
    FormulaError,
    Name,
    Number,
    Tree,
    call,
    names,
)
from mdfem.formulas.spellings import normalised
from mdfem.formulas.tokens import CONSTANTS, Reader, is_plainly_unit
from mdfem.formulas.units import (
    OSMOLE,
    ZERO_CELSIUS,
    Dimension,
    dimension_of,
    stem_of,
)

MAX_LENGTH = 2000

_CELSIUS = {"°c", "° c", "degc", "deg_c", "celsius", "degree_celsius"}
_COMPARISONS = ("<", "<=", ">", ">=")
_KEYWORDS = ("and", "or", "not")
_NOT_FINITE = ("nan", "inf", "infinity")


def parse(text: str, valence: int | None = None, gates: Collection[str] = ()) -> Tree:
    """The tree of a quantity or formula. An equivalent in it is 1 / |valence| mol."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"it is longer than the limit of {MAX_LENGTH} characters")
    return _Parser(normalised(text), valence, gates).whole()


@dataclass(frozen=True)
class Measure:
    """A unit that the user names for values that are given without one."""

    dimension: Dimension
    scale: float
    zero: float = 0.0  # in SI; only that of °C is not 0
    text: str = field(default="", compare=False)  # as it was written

    def in_si(self, values: Any) -> Any:
        return values * self.scale + self.zero


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Measure:
    """A unit such as "mM", "1/s", "%" or "0.1 mm". No text is a plain number."""
    written = text = normalised(text).strip()
    if text.lower() in _CELSIUS:
        return Measure(dimension_of("K"), 1.0, ZERO_CELSIUS, written)
    if not re.match(r"[-+.0-9]", text):
        text = f"1 {text}"
    tree = parse(text)
    if not isinstance(tree, Number):
        raise FormulaError(f"'{next(names(tree))}' is not a unit")
    if tree.celsius or tree.value <= 0:
        raise FormulaError("expected a unit, such as mM, 1/s or 0.1 mm")
    return Measure(tree.dimension, tree.value, text=written)


def is_reserved(name: str) -> bool:
    """Whether a formula would take this name for a unit, a constant or a function."""
    if name in (*CONSTANTS, *FUNCTIONS, *_KEYWORDS) or name.lower() in _NOT_FINITE:
        return True
    return is_plainly_unit(name)


def _with_osmoles_as_amount(run: Tree) -> Tree:
    """mOsm alone is a concentration. Per volume or area, as in mOsm/l, an amount."""
    if not isinstance(run, Number) or not (
        osmoles := run.dimension.power_of("substance")
    ):
        return run
    litre = Number(1e-3, dimension_of("l"))
    as_amount = call("*", run, call("^", litre, Number(osmoles)))
    assert isinstance(as_amount, Number)
    return as_amount if as_amount.dimension.power_of("length") / osmoles <= -2 else run


class _Parser(Reader):
    """The grammar, from the loosest operation to the tightest."""

    def whole(self) -> Tree:
        tree = self.either()
        if self.peek().kind != "end":
            raise self.unexpected()
        return tree

    def either(self) -> Tree:
        tree = self.both()
        while self.take("or"):
            tree = call("or", tree, self.both())
        return tree

    def both(self) -> Tree:
        tree = self.comparison()
        while self.take("and"):
            tree = call("and", tree, self.comparison())
        return tree

    def comparison(self) -> Tree:
        negated = self.take("not")
        tree = left = self.sum()
        tests = []
        while sign := self.take(*_COMPARISONS):  # a chain, as in 1 s < t < 2 s
            right = self.sum()
            tests.append(call(sign, left, right))
            left = right
        if tests:
            tree = reduce(partial(call, "and"), tests)
        return call("not", tree) if negated else tree

    def sum(self) -> Tree:
        tree = self.product()
        while sign := self.take("+", "-"):
            tree = call(sign, tree, self.product())
        return tree

    def product(self) -> Tree:
        tree = self.signed()
        while sign := self.take("*", "·", "/"):
            tree = call("/" if sign == "/" else "*", tree, self.signed())
        return tree

    def signed(self, exponent: bool = False) -> Tree:
        self.nesting += 1
        if self.nesting > MAX_DEPTH:
            raise FormulaError(f"it nests deeper than the limit of {MAX_DEPTH}")
        sign = self.take("+", "-")
        if self.peek().kind == "number" and self.peek(1).text.lower() in _CELSIUS:
            tree: Tree = self.celsius(-1 if sign == "-" else 1)
        elif sign == "-":
            tree = call("negate", self.signed(exponent))
        elif sign == "+":
            tree = self.signed(exponent)
        else:
            tree = self.power(exponent)
        self.nesting -= 1
        return tree

    def power(self, exponent: bool) -> Tree:
        is_number = self.peek().kind == "number"
        is_divisor = self.peek(-1).text == "/"
        tree = self.atom()
        if self.take("^"):
            tree = call("^", tree, self.signed(exponent=True))
        if not is_number or exponent:
            return tree
        if self.take("%"):
            return call("/", tree, Number(100.0))
        per = self.peek().text == "1" and self.peek(1).text == "/"  # "8e6 1/m"
        start = self.at
        unit = self.units(tight=is_divisor, first=self.number() if per else None)
        if unit is None:
            return tree
        if any(stem_of(token.text) == OSMOLE for token in self.tokens[start : self.at]):
            unit = _with_osmoles_as_amount(unit)
        return call("*", tree, unit)

    def celsius(self, sign: int) -> Number:
        degrees = sign * self.number().value
        self.at += 1
        return Number(degrees + ZERO_CELSIUS, dimension_of("K"), celsius=True)

    def number(self) -> Number:
        text = self.peek().text
        value = float(text)
        if not math.isfinite(value) or (value == 0 and re.match(r"[0.]*[1-9]", text)):
            raise FormulaError(
                f"{text:.40} is too {'large' if value else 'small'} a number"
            )
        self.at += 1
        return Number(value)

    def atom(self) -> Tree:
        token = self.peek()
        if token.kind == "number":
            return self.number()
        if self.take("("):
            return self.units_side_by_side() or self.closed(self.either())
        if token.kind != "name" or token.text in _KEYWORDS:
            raise self.unexpected()
        if token.text.lower() in _NOT_FINITE:
            raise FormulaError(f"{token.text} is not a finite number")
        if self.peek(1).text == "(":
            return self.function()
        if token.text in FUNCTIONS and token.text != "min":
            raise FormulaError(f"{token.text} needs brackets, as in {token.text}(...)")
        if token.text in CONSTANTS:
            self.at += 1
            value, unit = CONSTANTS[token.text]
            return Number(value, dimension_of(unit))
        # A name that divides a number is a unit, as in "1/m", but not in "n^4/m".
        divides_number = self.peek(-1).text == "/" and self.peek(-2).kind == "number"
        may_be_unit = divides_number and self.peek(-3).text != "^"
        if (may_be_unit or is_plainly_unit(token.text)) and (named := self.unit_name()):
            return named
        self.at += 1
        return Name(token.text)

    def units_side_by_side(self) -> Tree | None:
        """The rest of a bracket such as that of "100/(uM s)", with no sign between."""
        start = self.at
        if self.peek(-2).text == "/" and self.peek(-3).kind == "number":
            tree = self.units(bracketed=True)
            kinds = [token.kind for token in self.tokens[start : self.at]]
            pairs = set(pairwise(kinds))
            if pairs & {("name", "name"), ("number", "name")} and self.take(")"):
                return tree
        self.at = start
        return None

    def function(self) -> Tree:
        name = self.peek().text
        if name not in FUNCTIONS:
            raise FormulaError(unknown_name("function", name, FUNCTIONS))
        self.at += 2
        arguments = [self.either()]
        while self.take(","):
            arguments.append(self.either())
        if len(arguments) != FUNCTIONS[name].arity:
            raise FormulaError(
                f"{name} takes {FUNCTIONS[name].arity} argument(s), "
                f"not {len(arguments)}"
            )
        return self.closed(call(name, *arguments))

    def closed(self, tree: Tree) -> Tree:
        if self.take(")"):
            return tree
        if self.peek().kind == "end":
            raise FormulaError("a ')' is missing")
        raise self.unexpected()
