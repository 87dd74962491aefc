"""Turns many rows of numbers into CSV. Python would take longer than their steps."""

import ctypes
import os
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.codegen.compiler import load_all
from mdfem.codegen.workspace import pointer
from mdfem.geometry.nodes import Array
from mdfem.results.tables import as_text

WIDEST = 32  # bytes that a number and its comma may take


def as_lines_soon(rows: Array, labels: Sequence[str] = ()) -> Future[memoryview]:
    """`as_lines`, while the steps go on. The rows must not change."""
    _put_rows()  # a compiler that fails does so here
    return _thread().submit(as_lines, rows, labels)


@cache
def _thread() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(1)


os.register_at_fork(after_in_child=_thread.cache_clear)


def as_lines(rows: Array, labels: Sequence[str] = ()) -> memoryview:
    """A line for each row, with 15 digits. The rows take the labels in turn."""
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
    return text[:length].data


@cache
def _put_rows() -> Any:
    source = Path(__file__).with_name("digits.c").read_text()
    (library,) = load_all([source], loops=True)
    library.put_rows.restype = ctypes.c_long
    return library.put_rows
