"""CSV files, in UTF-8."""

import csv
import io
import os
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.results.rows import named, write_text

# A spreadsheet runs a cell that begins like this, unless an apostrophe comes first.
# A name's own apostrophes count too, so that reading can take exactly one away.
_LIKE_A_FORMULA = re.compile(r"'*[=+\-@\t\r]")


class TableWriter:
    """A file that grows by whole rows from its first `size` bytes on.

    Whatever follows those bytes is dropped.
    """

    def __init__(self, path: Path, columns: Sequence[str], size: int = 0) -> None:
        self._path = path
        self.size = size
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(
                f"{path} is missing or shorter than it was at the checkpoint"
            )
        with path.open("ab") as file:
            file.truncate(size)
        self._lines: list[str] = []
        if not size:
            self._lines.append(",".join(map(_as_text, columns)) + "\n")

    def add(self, numbers: Sequence[float], label: str | None = None) -> None:
        """Add a row. The label, which may be any text, is its first cell."""
        line = ",".join(["%.15g"] * len(numbers)) % tuple(numbers)
        if label is not None:
            line = f"{_as_text(label)},{line}"
        self._lines.append(line + "\n")

    def flush(self, durable: bool = False) -> None:
        data = "".join(self._lines).encode(errors="backslashreplace")
        try:
            with named(self._path), self._path.open("ab") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError:
            os.truncate(self._path, self.size)  # leave no half line
            raise
        self.size += len(data)
        self._lines = []


def write_table(
    path: Path, columns: Sequence[str], rows: Iterable[Sequence[str | float | None]]
) -> None:
    """A whole table of text and numbers. None leaves its cell empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    write_text(path, text.getvalue())


def read_columns(path: Path) -> dict[str, Array]:
    """A table of numbers, by column."""
    header, *rows = _whole_rows(path)
    return _by_column(header, rows)


def read_labelled(path: Path) -> dict[str, dict[str, Array]]:
    """For each label in the first column, its rows by column."""
    header, *rows = _whole_rows(path)
    groups: dict[str, list[list[str]]] = {}
    for label, *numbers in rows:
        groups.setdefault(label, []).append(numbers)
    return {
        _as_name(label): _by_column(header[1:], group)
        for label, group in groups.items()
    }


def _by_column(header: list[str], rows: list[list[str]]) -> dict[str, Array]:
    return dict(zip(map(_as_name, header), np.array(rows, float).T, strict=True))


def _whole_rows(path: Path) -> list[list[str]]:
    """All rows but one that is still being written."""
    data = path.read_bytes()
    data = data[: data.rfind(b"\n") + 1]
    rows = list(csv.reader(io.StringIO(data.decode(), newline="")))
    ends_within_a_label = data.count(b'"') % 2 == 1
    if ends_within_a_label:
        rows.pop()
    return rows


@lru_cache(maxsize=4096)
def _as_text(name: str) -> str:
    """The cell that holds a name, and that a spreadsheet takes for text."""
    if _LIKE_A_FORMULA.match(name):
        name = "'" + name
    if re.search(r'[",;\t\r\n]', name):
        name = '"' + name.replace('"', '""') + '"'
    return name


def _as_name(cell: str) -> str:
    if _LIKE_A_FORMULA.match(cell):
        return cell.removeprefix("'")
    return cell
