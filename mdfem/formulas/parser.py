"""Reads a quantity ("0.2 mS/cm^2") or a formula ("exp(-vm / 18 mV) / ms") into a tree. It never runs code.

A name that follows a number is a unit. Elsewhere a name is a unit only if it cannot be taken for a variable,
so that a gate may be called m or h.
"""

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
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
from mdfem.formulas.spellings import LETTERS, normalised
from mdfem.formulas.units import (
    EQUIVALENT,
    FARADAY,
    GAS_CONSTANT,
    OSMOLE,
    YIELD_TO_GATES,
    ZERO_CELSIUS,
    Dimension,
    dimension_of,
    find_unit,
    stem_of,
)

MAX_LENGTH = 2000

_TOKEN = re.compile(
    r"(?P<space>\s*)(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>°\s?[Cc]|[{LETTERS}_][{LETTERS}0-9_]*)"
    r"|(?P<symbol>\*\*|<=|>=|[-+*/^(),<>·%])|(?P<other>\S))"
)
_CELSIUS = {"°c", "° c", "degc", "deg_c", "celsius", "degree_celsius"}
_COMPARISONS = ("<", "<=", ">", ">=")
_KEYWORDS = ("and", "or", "not")
_OTHER_SPELLINGS = {
    "&": "write and",
    "|": "write or",
    "!": "write not",
    "=": "compare with <, <=, > or >=",
    "?": "write where(condition, a, b)",
    "if": "write where(condition, a, b)",
    "[": "group with round brackets",
    "°": "write a temperature in °C or K",
}
_CONSTANTS = {
    "pi": (math.pi, ""),
    "F": (FARADAY, "C mol^-1"),
    "R": (GAS_CONSTANT, "J mol^-1 K^-1"),
}


@dataclass(frozen=True)
class _Token:
    kind: str
    text: str
    spaced: bool  # white space comes before it


class NeedsValence(FormulaError):
    """It is written in equivalents, and no valence was given."""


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

    def in_si(self, values: Any) -> Any:
        return values * self.scale + self.zero


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Measure:
    """A unit such as "mM", "1/s", "%" or "0.1 mm". No text is a plain number."""
    text = normalised(text).strip()
    if text.lower() in _CELSIUS:
        return Measure(dimension_of("K"), 1.0, ZERO_CELSIUS)
    if not re.match(r"[-+.0-9]", text):
        text = f"1 {text}"
    tree = parse(text)
    if not isinstance(tree, Number):
        raise FormulaError(f"'{next(names(tree))}' is not a unit")
    if tree.celsius or tree.value <= 0:
        raise FormulaError("expected a unit, such as mM, 1/s or 0.1 mm")
    return Measure(tree.dimension, tree.value)


def is_reserved(name: str) -> bool:
    """Whether a formula would take this name for a unit, a constant or a function."""
    return name in (*_CONSTANTS, *FUNCTIONS, *_KEYWORDS) or _is_plainly_unit(name)


def _without_power(name: str) -> str:
    return re.sub("[23]$", "", name)


def _is_plainly_unit(name: str) -> bool:
    unit = _without_power(name)
    if find_unit(unit) is None or stem_of(unit) in YIELD_TO_GATES:
        return False
    return len(unit) > 1 or name in ("s", "Å", "Ω")


def _with_osmoles_as_amount(run: Tree) -> Tree:
    """mOsm alone is a concentration. Per volume or area, as in mOsm/l and uOsm/(cm^2 s), it is an amount."""
    if not isinstance(run, Number) or not (
        osmoles := run.dimension.power_of("substance")
    ):
        return run
    litre = Number(1e-3, dimension_of("l"))
    as_amount = call("*", run, call("^", litre, Number(osmoles)))
    assert isinstance(as_amount, Number)
    return as_amount if as_amount.dimension.power_of("length") / osmoles <= -2 else run


class _Parser:
    def __init__(self, text: str, valence: int | None, gates: Collection[str]) -> None:
        self.valence, self.gates = valence, gates
        self.tokens = [
            _Token(
                kind := str(m.lastgroup), m[kind].replace("**", "^"), bool(m["space"])
            )
            for m in _TOKEN.finditer(text.strip())
        ]
        self.at = 0
        self.nesting = 0

    def peek(self, ahead: int = 0) -> _Token:
        index = self.at + ahead
        return (
            self.tokens[index]
            if 0 <= index < len(self.tokens)
            else _Token("end", "", True)
        )

    def take(self, *texts: str) -> str | None:
        if (text := self.peek().text) not in texts:
            return None
        self.at += 1
        return text

    def unexpected(self) -> FormulaError:
        token, before = self.peek(), self.peek(-1)
        if token.kind == "end":
            return FormulaError("it ends too soon" if self.tokens else "it is empty")
        if (
            token.text == ","
            and before.kind == "number"
            and self.peek(1).kind == "number"
        ):
            return FormulaError(
                "write numbers with a decimal point and no commas, such as 3.5 or 1000"
            )
        if token.text in _OTHER_SPELLINGS:
            return FormulaError(
                f"unexpected '{token.text}'; {_OTHER_SPELLINGS[token.text]}"
            )
        if (
            token.kind == "name"
            and find_unit(token.text) is None
            and self.peek(1).text != "("
        ):
            hint = "case matters in units (mM, mm, mS, ms), and a product needs a *"
            return FormulaError(f"'{token.text}' is not a unit; {hint}")
        return FormulaError(
            f"unexpected {token.text!r}"
            + (f" after '{before.text}'" if before.text else "")
        )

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
        chained = False
        while sign := self.take(*_COMPARISONS):
            test = call(sign, left, left := self.sum())
            tree, chained = call("and", tree, test) if chained else test, True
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
        if sign := self.take("+", "-"):
            if self.peek().kind == "number" and self.peek(1).text.lower() in _CELSIUS:
                tree: Tree = self.celsius(-1 if sign == "-" else 1)
            else:
                tree = (
                    self.signed(exponent)
                    if sign == "+"
                    else call("negate", self.signed(exponent))
                )
        else:
            tree = self.power(exponent)
        self.nesting -= 1
        return tree

    def power(self, exponent: bool) -> Tree:
        is_number, is_divisor = self.peek().kind == "number", self.peek(-1).text == "/"
        if is_number and self.peek(1).text.lower() in _CELSIUS:
            return self.celsius(1)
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
            return self.closed(self.either())
        if token.kind != "name" or token.text in _KEYWORDS:
            raise self.unexpected()
        if token.text.lower() in ("nan", "inf", "infinity"):
            raise FormulaError(f"{token.text} is not a finite number")
        after_number = (
            self.peek(-1).text == "/" and self.peek(-2).kind == "number"
        )  # "1/m"
        if self.peek(1).text == "(":
            return self.function()
        if token.text in FUNCTIONS and token.text != "min":
            raise FormulaError(f"{token.text} needs brackets, as in {token.text}(...)")
        if token.text in _CONSTANTS:
            self.at += 1
            value, unit = _CONSTANTS[token.text]
            return Number(value, dimension_of(unit))
        after_number = after_number and self.peek(-3).text != "^"
        if (after_number or _is_plainly_unit(token.text)) and (
            found := self.unit_name()
        ):
            return found
        self.at += 1
        return Name(token.text)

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
                f"{name} takes {FUNCTIONS[name].arity} argument(s), not {len(arguments)}"
            )
        return self.closed(call(name, *arguments))

    def closed(self, tree: Tree) -> Tree:
        if not self.take(")"):
            raise (
                FormulaError("a ')' is missing")
                if self.peek().kind == "end"
                else self.unexpected()
            )
        return tree

    def units(
        self, tight: bool = False, bracketed: bool = False, first: Tree | None = None
    ) -> Tree | None:
        """A run of units such as "mol/(m^2 s)", up to the first thing that is no unit."""
        tree = first or self.unit()
        divided = False
        while tree is not None:
            start, spaced = self.at, self.peek().spaced
            sign = self.take("*", "·", "/")
            name = self.peek().text
            ends = (tight and spaced and sign) or name in _CONSTANTS
            if sign == "*" and not bracketed and not _is_plainly_unit(name):
                ends = True
            if sign == "/" and not ends and not bracketed and self.take("("):
                factor = self.units(bracketed=True)
                factor = factor if self.take(")") and self.peek().text != "^" else None
            else:
                factor = None if ends else self.unit()
            if factor is None:
                self.at = start
                break
            if divided and sign in (None, "·"):
                raise FormulaError(
                    "put brackets round the units that divide, as in mol/(m^2 s)"
                )
            tree, divided = call("/" if sign == "/" else "*", tree, factor), sign == "/"
        return tree

    def unit(self) -> Tree | None:
        """One unit with its power, spelt cm^2, cm2 or cm-2."""
        name = self.peek().text
        unit = None if self.peek(1).text == "(" else self.unit_name()
        if unit is None:
            return None
        if self.take("^"):
            return call("^", unit, self.signed(exponent=True))
        minus, digit = self.peek(), self.peek(1)
        is_power = (
            minus.text == "-"
            and digit.text in ("1", "2", "3")
            and not (minus.spaced or digit.spaced)
        )
        if is_power and self.peek(2).text != name:  # "5 mV-2 mV" is a difference
            self.at += 2
            return call("^", unit, Number(-float(digit.text)))
        return unit

    def unit_name(self) -> Tree | None:
        token = self.peek()
        name = _without_power(token.text)
        if token.kind != "name" or (found := find_unit(name)) is None:
            return None
        if (
            token.text in self.gates
            and stem_of(name) in YIELD_TO_GATES
            and self.peek(-1).text in ("*", "/", "·", "(")
        ):
            return None
        size, dimension = found
        if stem_of(name) == EQUIVALENT:
            if not self.valence:
                raise NeedsValence(
                    f"{name} counts charge, and no single ion is meant here; write mol or mM"
                )
            size /= abs(self.valence)
        self.at += 1
        return call(
            "^",
            Number(size, dimension),
            Number(float(token.text.removeprefix(name) or 1)),
        )
