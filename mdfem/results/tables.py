"""CSV files, in UTF-8."""

import csv
import io
import os
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from functools import lru_cache
from pathlib import Path
from typing import Any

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
        self._lines: list[bytes | Future[Any]] = []
        if not size:
            heading = ",".join(map(as_text, columns)) + "\n"
            self._lines.append(heading.encode(errors="backslashreplace"))

    def add_lines(self, lines: Future[Any]) -> None:
        """Add whole rows, which something else is turning into bytes."""
        self._lines.append(lines)

    def flush(self, durable: bool = False) -> None:
        parts = [p if isinstance(p, bytes) else p.result() for p in self._lines]
        try:
            with named(self._path), self._path.open("ab") as file:
                file.writelines(parts)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError:
            os.truncate(self._path, self.size)  # leave no half line
            raise
        self.size += sum(map(len, parts))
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
    header, numbers = _table(path, float)
    return _by_column(header, numbers)


def read_labelled(path: Path) -> dict[str, dict[str, Array]]:
    """For each label in the first column, its rows by column."""
    labels: dict[str, int] = {}
    header, numbers = _table(path, lambda cell: labels.setdefault(cell, len(labels)))
    found = {}
    for label, number in labels.items():
        rows = numbers[numbers[:, 0] == number, 1:]
        found[_as_name(label)] = _by_column(header[1:], rows)
    return found


def _by_column(header: list[str], rows: Array) -> dict[str, Array]:
    return dict(zip(map(_as_name, header), rows.T, strict=True))


def _table(path: Path, first: Callable[[str], float]) -> tuple[list[str], Array]:
    """The header, and all rows but one that is still being written.

    `first` turns each row's first cell into a number.
    """
    data = path.read_bytes()
    data = data[: data.rfind(b"\n") + 1]
    if b'"' not in data and data.count(b"\n") > 1:  # then numpy is many times faster
        header, *lines = data.decode().replace("\r\n", "\n").split("\n")
        numbers = np.loadtxt(
            lines, delimiter=",", comments=None, converters={0: first}, ndmin=2
        )
        return header.split(","), numbers

    names, *rows = csv.reader(io.StringIO(data.decode(), newline=""))
    ends_within_a_label = data.count(b'"') % 2 == 1
    if ends_within_a_label:
        rows.pop()
    cells = [[first(cell), *others] for cell, *others in rows]
    return names, np.array(cells, float).reshape(len(rows), len(names))


@lru_cache(maxsize=4096)
def as_text(name: str) -> str:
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
