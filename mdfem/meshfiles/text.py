"""The lines of formats that list points and cells as plain text."""

import re
from pathlib import Path

import numpy as np

from mdfem.meshfiles.guards import unpacked
from mdfem.meshfiles.rawmesh import MeshDefect, decode


def lines_of(path: Path) -> list[str]:
    """Without comments, which start with #, and without empty lines."""
    text = re.sub(r"#.*", "", decode(unpacked(path)).replace("\r", "\n"))
    return [line for line in text.split("\n") if line and not line.isspace()]


def first_lines(lines: list[str], count: int, what: str) -> list[str]:
    """As many lines as a header states."""
    if not 0 <= count <= len(lines):
        raise MeshDefect(
            f"it is truncated: it states {count:,} {what}, but lists {len(lines):,}"
        )
    return lines[:count]


def table(lines: list[str], width: int, dtype: type = np.float64) -> np.ndarray:
    """The first numbers of each line."""
    if not lines:
        return np.empty((0, width), dtype=dtype)
    return np.loadtxt(lines, dtype=dtype, usecols=range(width), ndmin=2)


def sibling(path: Path, suffix: str) -> Path:
    """The file of the same name with another suffix, in the same letter case."""
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def required_sibling(path: Path, suffix: str) -> Path:
    other = sibling(path, suffix)
    if not other.is_file():
        raise MeshDefect(f"the file '{other.name}' that goes with it is missing")
    return other
