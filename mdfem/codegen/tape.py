"""Evaluates a graph again and again at a few nodes, by a loop that serves all
models."""

import ctypes
from collections.abc import Hashable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.codegen.compiler import load_all
from mdfem.codegen.graph import OPERATIONS, Array, Scalar, ordered
from mdfem.codegen.workspace import pointer

_CODES = {name: code for code, name in enumerate(OPERATIONS)}


class Tape:
    """`inputs` names the rows that a call takes."""

    def __init__(self, roots: Sequence[Scalar]) -> None:
        order = ordered(roots)
        inputs = [scalar for scalar in order if scalar.op == "input"]
        numbers = [scalar for scalar in order if scalar.op == "number"]
        computed = [scalar for scalar in order if scalar.args]
        places = {each: at for at, each in enumerate(inputs + numbers + computed)}

        operations = np.zeros((len(computed), 5), dtype=np.intc)
        for operation, scalar in zip(operations, computed, strict=True):
            operation[0] = _CODES[scalar.op]
            operation[1 : 1 + len(scalar.args)] = [places[arg] for arg in scalar.args]
        sizes = np.array(list(map(len, (inputs, numbers, computed, roots))), np.intc)
        of_roots = np.array([places[root] for root in roots], dtype=np.intc)
        values = np.zeros(len(places))
        for number in numbers:
            values[places[number]] = number.payload

        self.inputs: list[Hashable] = [scalar.payload for scalar in inputs]
        self._roots = len(roots)
        self._tables: list[Array] = [operations, sizes, of_roots, values]
        self._pointers = list(map(pointer, self._tables))
        self._play = _play()

    def __call__(self, inputs: Array) -> Array:
        """From (input, node) to (node, root)."""
        inputs = np.ascontiguousarray(inputs, dtype=float)
        found = np.empty((inputs.shape[1], self._roots))
        nodes = ctypes.c_long(len(found))
        self._play(*self._pointers, nodes, pointer(inputs), pointer(found))
        return found


@cache
def _play() -> Any:
    codes = ", ".join(f"OP_{name}" for name in _CODES)
    source = Path(__file__).with_name("tape.c").read_text()
    (library,) = load_all([f"enum {{ {codes} }};\n{source}"])
    return library.play
