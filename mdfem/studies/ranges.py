"""The values that a sweep gives a key: a list, or a linear or logarithmic range."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfem.cases.settings import read_value, split_outside
from mdfem.errors import InputError
from mdfem.formulas.formula import FormulaError, Number
from mdfem.formulas.parser import parse
from mdfem.formulas.spellings import LETTERS

MAX_RUNS = 10_000

_NUMBER = r"(?>[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)"
_QUANTITY = re.compile(rf"({_NUMBER})\s*((?:1?/\s*\(?)?[{LETTERS}°%].*|)")
_LOOKALIKES = str.maketrans("−–µμ", "--uu")
_SIGNS = str.maketrans(
    "\u2126\u212b", "ΩÅ"
)  # the ohm and angstrom signs, to their letters
_FORMS = "KEY=A,B,C or KEY=FROM:TO:COUNT or KEY=FROM:TO:COUNT:log"


@dataclass(frozen=True)
class Axis:
    """`texts` are the values as --set takes them. If they share a dimension, `numbers` has them in `unit`."""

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
        return (
            self.texts[index] if self.numbers is None else f"{self.numbers[index]:.15g}"
        )


def read_axis(setting: str) -> Axis:
    key, _, values = (
        part.strip() for part in setting.translate(_LOOKALIKES).partition("=")
    )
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
    (ends, unit), count, logarithmic = (
        _in_one_unit(parts[:2]),
        int(parts[2]),
        len(parts) == 4,
    )
    if ends is None and _for_valence(parts[:2], 1)[0] is not None:
        raise ValueError("write both ends in equivalents, or both in moles")
    if ends is None:
        raise ValueError(
            "the ends must be numbers, both with units of one dimension or both without"
        )
    if logarithmic and not (min(ends) > 0 or max(ends) < 0):
        raise ValueError("a logarithmic range cannot reach or cross 0")
    values = (np.geomspace if logarithmic else np.linspace)(ends[0], ends[1], count)
    values[np.abs(values) < (0 if logarithmic else 1e-14) * np.abs(values).max()] = 0
    # Six digits read well, and a narrow range gets as many more as its spacing needs.
    spacing = np.abs(np.diff(values)) / (
        np.abs(values[1:]) + np.abs(values[:-1]) + 1e-300
    )
    digits = int(np.clip(4 - np.log10(spacing.min() + 1e-300), 6, 15))
    texts = [f"{float(f'{value:.{digits}g}'):.15g}" for value in values[1:-1]]
    return [
        f"{text} {unit}".strip()
        for text in (f"{ends[0]:.15g}", *texts, f"{ends[1]:.15g}")
    ], logarithmic


def _in_one_unit(texts: list[str]) -> tuple[list[float] | None, str]:
    """The numbers in the first unit that is written, or None if the texts are not such quantities.

    The ion is not known here, so the numbers must not depend on its valence.
    """
    found = _for_valence(texts, 1)
    return found if found == _for_valence(texts, 2) else (None, "")


def _for_valence(texts: list[str], valence: int) -> tuple[list[float] | None, str]:
    found = [_QUANTITY.fullmatch(text.strip("\"'").translate(_SIGNS)) for text in texts]
    pairs = [(float(match[1]), match[2]) for match in found if match]
    if (
        len(pairs) < len(texts)
        or not np.isfinite([number for number, _ in pairs]).all()
    ):
        return None, ""
    unit = next((unit for _, unit in pairs if unit), "")
    try:
        zero, one, *values = (
            _quantity(*pair, valence) for pair in [(0, unit), (1, unit), *pairs]
        )
        if any(
            value.dimension != one.dimension and not value.is_bare_zero
            for value in values
        ):
            return None, ""
        return [
            number
            if own in (unit, "")
            else float(f"{(v.value - zero.value) / (one.value - zero.value):.12g}")
            for (number, own), v in zip(pairs, values, strict=True)
        ], unit
    except (FormulaError, ZeroDivisionError):
        return None, ""


def _quantity(number: float, unit: str, valence: int) -> Number:
    tree = parse(f"{number:.17g} {unit}", valence)
    if not isinstance(tree, Number):
        raise FormulaError("it is a formula")
    return tree
