"""The words of a formula, and the units that follow its numbers."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass

from mdfem.formulas.formula import FormulaError, Number, Tree, call
from mdfem.formulas.spellings import LETTERS
from mdfem.formulas.units import (
    EQUIVALENT,
    FARADAY,
    GAS_CONSTANT,
    YIELD_TO_GATES,
    find_unit,
    stem_of,
)

_TOKEN = re.compile(
    r"(?P<space>\s*)(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>°\s?[Cc]|[{LETTERS}_][{LETTERS}0-9_]*)"
    r"|(?P<symbol>\*\*|<=|>=|[-+*/^(),<>·%])|(?P<other>\S))"
)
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
CONSTANTS = {
    "pi": (math.pi, ""),
    "F": (FARADAY, "C mol^-1"),
    "R": (GAS_CONSTANT, "J mol^-1 K^-1"),
}


@dataclass(frozen=True)
class Token:
    kind: str
    text: str
    spaced: bool  # white space comes before it


class NeedsValence(FormulaError):
    """It is written in equivalents, and no valence was given."""


def _without_power(name: str) -> str:
    return re.sub("[23]$", "", name)


def is_plainly_unit(name: str) -> bool:
    unit = _without_power(name)
    if find_unit(unit) is None or stem_of(unit) in YIELD_TO_GATES:
        return False
    return len(unit) > 1 or name in ("s", "Å", "Ω")


class Reader(ABC):
    """Goes through the tokens of a text. `gates` are names that are no units."""

    def __init__(self, text: str, valence: int | None, gates: Collection[str]) -> None:
        self.valence, self.gates = valence, gates
        self.tokens = []
        for found in _TOKEN.finditer(text.strip()):
            kind = str(found.lastgroup)
            spelt = found[kind].replace("**", "^")
            self.tokens.append(Token(kind, spelt, spaced=bool(found["space"])))
        self.at = 0
        self.nesting = 0

    def peek(self, ahead: int = 0) -> Token:
        index = self.at + ahead
        if 0 <= index < len(self.tokens):
            return self.tokens[index]
        return Token("end", "", spaced=True)

    def take(self, *texts: str) -> str | None:
        if (text := self.peek().text) not in texts:
            return None
        self.at += 1
        return text

    def unexpected(self) -> FormulaError:
        token, before = self.peek(), self.peek(-1)
        if token.kind == "end":
            return FormulaError("it ends too soon" if self.tokens else "it is empty")
        after = self.peek(1)
        if token.text == "," and before.kind == after.kind == "number":
            return FormulaError(
                "write numbers with a decimal point and no commas, such as 3.5 or 1000"
            )
        if token.text in _OTHER_SPELLINGS:
            return FormulaError(
                f"unexpected '{token.text}'; {_OTHER_SPELLINGS[token.text]}"
            )
        if token.kind == "name" and not find_unit(token.text) and after.text != "(":
            hint = "case matters in units (mM, mm, mS, ms), and a product needs a *"
            return FormulaError(f"'{token.text}' is not a unit; {hint}")
        if before.text:
            return FormulaError(f"unexpected {token.text!r} after '{before.text}'")
        return FormulaError(f"unexpected {token.text!r}")

    @abstractmethod
    def signed(self, exponent: bool = False) -> Tree:
        """A value with its sign, such as the power of a unit."""

    def units(
        self, tight: bool = False, bracketed: bool = False, first: Tree | None = None
    ) -> Tree | None:
        """A run of units such as "mol/(m^2 s)", up to the first that is no unit."""
        tree = first or self.unit()
        divided = False
        while tree is not None:
            start, spaced = self.at, self.peek().spaced
            sign = self.take("*", "·", "/")
            name = self.peek().text
            ends = (tight and spaced and sign) or name in CONSTANTS
            if sign == "*" and not bracketed and not is_plainly_unit(name):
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
            divided = sign == "/"
            tree = call("/" if divided else "*", tree, factor)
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
                    f"{name} counts charge, and no single ion is meant here; "
                    "write mol or mM"
                )
            size /= abs(self.valence)
        self.at += 1
        power = float(token.text.removeprefix(name) or 1)  # as in cm2
        return call("^", Number(size, dimension), Number(power))
