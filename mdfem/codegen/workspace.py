"""The arrays on which a compiled program runs."""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from mdfem.codegen.graph import Array
from mdfem.codegen.kernels import BLOCK, Buffer, Kernel, Place
from mdfem.codegen.program import Executable


class Rows(Protocol):
    """Kernels work on the first `count` entries of rows that are `stride` long."""

    @property
    def count(self) -> int: ...

    @property
    def stride(self) -> int: ...

    def zeros(self, rows: int) -> Array: ...


class Workspace:
    """An array for each buffer of a program. They start as 0."""

    def __init__(self, executable: Executable, layout: Rows) -> None:
        assert layout.stride % BLOCK == 0, "kernels read and write whole blocks"
        self.count = layout.count
        self._arrays: dict[Buffer, Array] = {}
        self.pointers = (ctypes.c_void_p * len(executable.buffers))()
        for buffer in executable.buffers:
            if buffer.uniform:
                self[buffer] = np.zeros(len(buffer))
            else:  # pages that nothing touches cost no memory
                self[buffer] = layout.zeros(len(buffer))

        count = ctypes.c_long(layout.count)
        stride = ctypes.c_long(layout.stride)
        self._calls: dict[Kernel, tuple[Callable[[], None], Array]] = {}
        for kernel, function in executable.functions(layout.count).items():
            result = np.zeros(len(kernel.sums) + len(kernel.maxima))
            call = partial(function, count, stride, self.pointers, pointer(result))
            self._calls[kernel] = call, result

    def __getitem__(self, buffer: Buffer) -> Array:
        """A buffer's whole rows."""
        return self._arrays[buffer]

    def __setitem__(self, buffer: Buffer, array: Array) -> None:
        """Have a buffer stand for another array of the same layout."""
        self._arrays[buffer] = array
        self.pointers[buffer.slot] = array.ctypes.data

    def own(self, buffer: Buffer) -> Array:
        """The part of a buffer's rows that kernels work on."""
        return self._arrays[buffer][:, : self.count]

    def run(
        self, kernel: Kernel, stand_ins: Mapping[Buffer, Array] | None = None
    ) -> Array:
        """Run a kernel, perhaps with other arrays for some buffers.

        Returns its sums and maxima, which its next run overwrites.
        """
        call, result = self._calls[kernel]
        if stand_ins is None:
            call()
            return result
        pointers = self.pointers
        replaced = []
        for buffer, array in stand_ins.items():
            replaced.append((buffer.slot, pointers[buffer.slot]))
            pointers[buffer.slot] = array.ctypes.data
        call()
        for slot, address in replaced:
            pointers[slot] = address
        return result

    def call(self, kernel: Kernel) -> tuple[Callable[[], None], Array]:
        """A kernel as a `partial` with all its arguments, and its result."""
        return self._calls[kernel]

    def rotate(self, buffers: Sequence[Buffer]) -> None:
        """Hand each buffer's array on to the next, and the last one's to the first."""
        arrays = self._arrays
        pointers = self.pointers
        array = arrays[buffers[-1]]
        address = pointers[buffers[-1].slot]
        for buffer in buffers:
            arrays[buffer], array = array, arrays[buffer]
            pointers[buffer.slot], address = address, pointers[buffer.slot]

    def inputs(
        self, stand_ins: Mapping[Buffer, Array] | None = None
    ) -> dict[Place, Array]:
        """The rows that are not packed, for evaluating a graph without a kernel."""
        rows = {}
        for buffer, array in {**self._arrays, **(stand_ins or {})}.items():
            if not buffer.packed:
                for row, values in enumerate(array):
                    rows[buffer, row] = values
        return rows


def pointer(array: Array) -> ctypes.c_void_p:
    """An array's address for a compiled function. It does not keep the array alive."""
    return ctypes.c_void_p(array.ctypes.data)
