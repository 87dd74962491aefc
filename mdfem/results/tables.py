"""CSV files."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.results.rows import named, write_text


class TableWriter:
    """A file that grows by whole lines, from its first `size` bytes on; whatever follows them is dropped.

    Names in a case are restricted so that none needs quoting.
    """

    def __init__(self, path: Path, columns: Sequence[str], size: int = 0) -> None:
        self._path, self.size = path, size
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(
                f"{path} is missing or shorter than it was at the checkpoint"
            )
        with path.open("ab") as file:
            file.truncate(size)
        self._lines = [] if size else [",".join(columns) + "\n"]

    def add(self, numbers: Sequence[float], label: str | None = None) -> None:
        line = ",".join(["%.15g"] * len(numbers)) % tuple(numbers)
        self._lines.append(f"{line}\n" if label is None else f"{label},{line}\n")

    def flush(self, durable: bool = False) -> None:
        data = "".join(self._lines).encode()
        try:
            with named(self._path), self._path.open("ab") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
        except OSError:
            os.truncate(self._path, self.size)  # leave no half line
            raise
        self.size, self._lines = self.size + len(data), []


def write_table(
    path: Path, columns: Sequence[str], rows: Iterable[Sequence[str | float | None]]
) -> None:
    """A whole table of text and numbers. None leaves its cell empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([columns, *rows])
    write_text(path, text.getvalue())


def read_table(path: Path, labelled: bool = False) -> dict[str, dict[str, Array]]:
    """The columns by name, for each label in the first column; or all under the label ""."""
    header, *lines = path.read_text(encoding="utf-8").split("\n")
    groups: dict[str, list[list[str]]] = {}
    for line in lines[:-1]:  # what follows the last line end is still being written
        cells = line.split(",")
        groups.setdefault(cells[0] if labelled else "", []).append(cells[labelled:])
    names = header.split(",")[labelled:]
    return {
        label: dict(zip(names, np.array(rows, float).T, strict=True))
        for label, rows in groups.items()
    }
