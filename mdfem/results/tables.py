"""CSV files that grow by whole lines. Names in a case are restricted so that none needs quoting."""

import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.results.rows import named


class TableWriter:
    """Goes on from the first `size` bytes of a file, and drops whatever follows them."""

    def __init__(self, path: Path, columns: Sequence[str], size: int = 0) -> None:
        self._path, self.size = path, size
        if size and (not path.is_file() or path.stat().st_size < size):
            raise InputError(f"{path} is missing or shorter than it was at the checkpoint")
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


def read_table(path: Path, labelled: bool = False) -> dict[str, dict[str, Array]]:
    """The columns by name, for each label in the first column; or all under the label ""."""
    header, *lines = path.read_text(encoding="utf-8").split("\n")
    groups: dict[str, list[list[str]]] = {}
    for line in lines[:-1]:  # what follows the last line end is still being written
        cells = line.split(",")
        groups.setdefault(cells[0] if labelled else "", []).append(cells[labelled:])
    names = header.split(",")[labelled:]
    return {label: dict(zip(names, np.array(rows, float).T, strict=True)) for label, rows in groups.items()}
