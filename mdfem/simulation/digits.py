"""Turns many rows of numbers into CSV. Python would take longer than their steps."""

import ctypes
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.codegen.compiler import load_all
from mdfem.codegen.workspace import pointer
from mdfem.geometry.nodes import Array
from mdfem.results.tables import as_text

WIDEST = 32  # bytes that a number and its comma may take


def as_lines(rows: Array, labels: Sequence[str] = ()) -> bytes:
    """What `TableWriter.add` writes for each row. The rows take the labels in turn."""
    heads = [f"{as_text(label)},".encode(errors="backslashreplace") for label in labels]
    heads = heads or [b""]
    offsets = np.cumsum([0, *map(len, heads)], dtype=ctypes.c_long)
    numbers = np.ascontiguousarray(rows, dtype=float)
    count, width = numbers.shape
    text = np.empty(count * (max(map(len, heads)) + WIDEST * width), dtype=np.uint8)
    length = _put_rows()(
        pointer(text),
        pointer(numbers),
        ctypes.c_long(count),
        ctypes.c_long(width),
        b"".join(heads),
        pointer(offsets),
        ctypes.c_long(len(heads)),
    )
    return text[:length].tobytes()


@cache
def _put_rows() -> Any:
    source = Path(__file__).with_name("digits.c").read_text()
    (library,) = load_all([source], loops=True)
    library.put_rows.restype = ctypes.c_long
    return library.put_rows
