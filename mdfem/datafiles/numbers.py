"""Numbers as spreadsheets write them, with either decimal mark and grouped digits."""

import re
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

POINT, COMMA = ".", ","

_SIGNS = str.maketrans("−–’", "--'")
_LONGEST = 64  # characters of a number


def _pattern(mark: str, separator: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{separator} ']\d{{3}})+"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[-+]?(?:{digits})(?:[eEdD][-+]?\d+)?", re.ASCII)


_PATTERNS = {POINT: _pattern(POINT, COMMA), COMMA: _pattern(COMMA, POINT)}


def readings(cell: str) -> dict[str, float]:
    """What a cell stands for, by each decimal mark with which it is a number."""
    text = cell.translate(_SIGNS).removeprefix("'")
    found = {}
    for mark, pattern in _PATTERNS.items():
        if len(text) <= _LONGEST and pattern.fullmatch(text):
            digits = re.sub(rf"[^-+\deEdD{mark}]", "", text).lower()
            found[mark] = float(digits.replace(mark, ".").replace("d", "e"))
    return found


def is_number(cell: str) -> bool:
    """Whether a cell holds a number, perhaps formatted as a percentage."""
    return bool(readings(cell.removesuffix("%").rstrip()))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The marks that some cells prove: 3,5 proves the comma, but 1,234 nothing."""
    proven: set[str] = set()
    for cell in cells:
        found = readings(cell.removesuffix("%").rstrip())
        if len(found) == 1:
            proven.update(found)
    return proven


def with_one_mark(cells: list[str]) -> NDArray[np.float64] | None:
    """The quick way, for finite numbers without groups. None if they are not such."""
    text = "".join(cells)
    marks = {mark for mark in (POINT, COMMA) if mark in text}
    if "_" in text or len(marks) > 1:
        return None
    if marks and not any(readings(cell).keys() == marks for cell in cells):
        return None
    try:
        values = np.array([cell.replace(COMMA, POINT) for cell in cells], dtype=float)
    except ValueError:
        return None
    return values if np.isfinite(values).all() else None
