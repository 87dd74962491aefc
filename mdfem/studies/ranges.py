"""The values that a sweep gives a key: a list, or a linear or logarithmic range."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdfem.cases.settings import read_value, split_outside
from mdfem.errors import InputError
from mdfem.formulas.formula import FormulaError, Number
from mdfem.formulas.parser import parse
from mdfem.formulas.spellings import LETTERS

MAX_RUNS = 10_000

_NUMBER = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_QUANTITY = re.compile(rf"({_NUMBER})\s*((?:1?/\s*\(?)?[{LETTERS}°%].*|)")
_LOOKALIKES = str.maketrans("−–µμ", "--uu")
_SIGNS = str.maketrans("\u2126\u212b", "ΩÅ")  # the ohm and angstrom signs, to letters
_FORMS = "KEY=A,B,C or KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:log"


@dataclass(frozen=True)
class Axis:
    """A key and its values.

    Attributes:
        texts: The values as --set takes them.
        numbers: The same in `unit`, if they share a dimension.
    """

    key: str
    texts: list[str]
    numbers: list[float] | None
    unit: str
    logarithmic: bool

    @property
    def heading(self) -> str:
        return f"{self.key} ({self.unit})" if self.unit else self.key

    def value(self, index: int) -> Any:
        return read_value(self.texts[index])

    def cell(self, index: int) -> str:
        if self.numbers is None:
            return self.texts[index]
        return f"{self.numbers[index]:.15g}"


def read_axis(setting: str) -> Axis:
    key, _, values = map(str.strip, setting.translate(_LOOKALIKES).partition("="))
    try:
        items, parts = split_outside(values, ","), split_outside(values, ":")
        if not key or not all(items):
            raise ValueError(f"expected {_FORMS}")
        if len(parts) == 1:
            texts, logarithmic = items, False
        elif len(items) > 1:
            raise ValueError(
                "a range holds no commas; write numbers with a decimal point"
            )
        else:
            texts, logarithmic = _range(parts)
        if len(set(texts)) < len(texts):
            raise ValueError("a value comes twice")
    except ValueError as error:
        raise InputError(f"--vary {setting:.120}: {error}") from None
    return Axis(key, texts, *_in_one_unit(texts), logarithmic)


def _range(parts: list[str]) -> tuple[list[str], bool]:
    if len(parts) < 3 or [part.lower() for part in parts[3:]] not in ([], ["log"]):
        raise ValueError(f"expected {_FORMS}")
    if not (parts[2].isdecimal() and 2 <= int(parts[2]) <= MAX_RUNS):
        raise ValueError(
            f"the third part is the number of values, from 2 to the limit of {MAX_RUNS}"
        )
    ends, unit = _in_one_unit(parts[:2])
    count, logarithmic = int(parts[2]), len(parts) == 4
    if ends is None and _for_valence(parts[:2], 1)[0] is not None:
        raise ValueError("write both ends in equivalents, or both in moles")
    if ends is None:
        raise ValueError(
            "the ends must be numbers, both with units of one dimension or both without"
        )
    if logarithmic and not (min(ends) > 0 or max(ends) < 0):
        raise ValueError("a logarithmic range cannot reach or cross 0")
    if logarithmic:
        values = np.geomspace(ends[0], ends[1], count)
    else:
        values = np.linspace(ends[0], ends[1], count)
        values[np.abs(values) < 1e-14 * np.abs(values).max()] = 0
    numbers = [ends[0], *_rounded(values)[1:-1], ends[1]]
    return [f"{number:.15g} {unit}".strip() for number in numbers], logarithmic


def _rounded(values: NDArray[np.float64]) -> list[float]:
    """Six digits read well. A narrow range gets as many more as its spacing needs."""
    sizes = np.abs(values[1:]) + np.abs(values[:-1]) + 1e-300
    spacing = np.min(np.abs(np.diff(values)) / sizes)
    digits = int(np.clip(4 - np.log10(spacing + 1e-300), 6, 15))
    return [float(f"{value:.{digits}g}") for value in values]


def _in_one_unit(texts: list[str]) -> tuple[list[float] | None, str]:
    """The numbers in the first unit that is written; None if they are no quantities.

    The ion is not known here, so the numbers must not depend on its valence.
    """
    found = _for_valence(texts, 1)
    return found if found == _for_valence(texts, 2) else (None, "")


def _for_valence(texts: list[str], valence: int) -> tuple[list[float] | None, str]:
    pairs = []
    for text in texts:
        match = _QUANTITY.fullmatch(text.strip("\"'").translate(_SIGNS))
        if match is None or not np.isfinite(float(match[1])):
            return None, ""
        pairs.append((float(match[1]), match[2]))
    unit = next((unit for _, unit in pairs if unit), "")
    try:
        return [_converted(*pair, unit, valence) for pair in pairs], unit
    except (FormulaError, ZeroDivisionError):
        return None, ""


def _converted(number: float, own_unit: str, unit: str, valence: int) -> float:
    """A scale of temperature has a zero of its own."""
    zero, one = _quantity(0, unit, valence), _quantity(1, unit, valence)
    given = _quantity(number, own_unit, valence)
    if given.dimension != one.dimension and not given.is_bare_zero:
        raise FormulaError("it has another dimension")
    if own_unit in (unit, ""):
        return number
    return float(f"{(given.value - zero.value) / (one.value - zero.value):.12g}")


def _quantity(number: float, unit: str, valence: int) -> Number:
    tree = parse(f"{number:.17g} {unit}", valence)
    if not isinstance(tree, Number):
        raise FormulaError("it is a formula")
    return tree
