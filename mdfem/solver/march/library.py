"""Compiles the loop, once for all models, and hands it arrays and functions."""

import ctypes
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from cffi import FFI

from mdfem.codegen.compiler import Source, load_sources
from mdfem.geometry.nodes import Array
from mdfem.solver import control, settling, steering, stepper
from mdfem.solver.control import AdaptiveSteps
from mdfem.solver.forcing import demands
from mdfem.solver.forcing import plan as forcing

type Struct = Any  # one of march.h, or a pointer to one

_CONSTANTS = {
    "SAME_TIME": control.SAME_TIME,
    "JUST_BEFORE": control.JUST_BEFORE,
    "FIRST": AdaptiveSteps.FIRST,
    "SHORTEST": AdaptiveSteps.SHORTEST,
    "CRAWL": AdaptiveSteps.CRAWL,
    "STRICT": AdaptiveSteps.STRICT,
    "LARGEST_RATIO": AdaptiveSteps.LARGEST_RATIO,
    "APPROACH": demands.APPROACH,
    "SHORTEST_FORCED": forcing.SHORTEST,
    "GAIN": steering.GAIN,
    "EASING": steering.EASING,
    "RECENT": steering.RECENT,
    "FAMILIAR": steering.FAMILIAR,
    "RIPPLE": steering.RIPPLE,
    "COARSE": steering.COARSE,
    "FINE": steering.FINE,
    "CALM": steering.CALM,
    "STILL": stepper.STILL,
    "STEEP": settling.STEEP,
    "ALWAYS_ENOUGH": settling.ALWAYS_ENOUGH,
}
_POINTERS = {
    np.dtype(ctypes.c_double): "double *",
    np.dtype(ctypes.c_long): "long *",
    np.dtype(ctypes.c_int): "int *",
}


class Library:
    """`march` can be called. The functions of `band` are for the loop to call."""

    def __init__(self) -> None:
        header = _text("march.h")
        self.ffi = FFI()
        self.ffi.cdef(header)
        head = [f"#include <{name}.h>" for name in ("math", "string", "time")]
        head += [f"#define {name} {float(v)!r}" for name, v in _CONSTANTS.items()]
        head.append(header)
        loop = [*head, *map(_text, ("control.c", "step.c", "march.c"))]
        band = [*head, _text("band.c")]
        sources = [Source("\n".join(loop)), Source("\n".join(band), loops=True)]
        self._loop, self.band = load_sources(sources, time.monotonic())
        prototype = "int (*)(March *, const double *, long, double)"
        self.march = self.ffi.cast(prototype, _address(self._loop.march))


@cache
def library() -> Library:
    return Library()


class Lender:
    """Makes what the structs point to, and keeps it alive for as long as it lives."""

    def __init__(self) -> None:
        self._ffi = library().ffi
        self._kept: list[Any] = []

    def new(self, kind: str, count: int = 1) -> Struct:
        """Some structs, filled with 0."""
        self._kept.append(self._ffi.new(f"{kind}[]", count))
        return self._kept[-1]

    def array(self, values: Array | None) -> Struct:
        """A pointer to the first of some values, which are not copied."""
        if values is None:
            return self._ffi.NULL
        self._kept.append(values)
        return self._ffi.cast(_POINTERS[values.dtype], values.ctypes.data)

    def copy(self, values: Any, kind: Any = ctypes.c_double) -> Struct:
        return self.array(np.array(values, dtype=kind, order="C"))

    def list(self, values: Any) -> Struct:
        return len(values), self.copy(values)

    def table(self, pointers: "ctypes.Array[ctypes.c_void_p]") -> Struct:
        self._kept.append(pointers)
        return self._ffi.cast("double **", ctypes.addressof(pointers))

    def call(self, compiled: Callable[[], None], result: Array | None = None) -> Struct:
        """From a function of ctypes, or a `partial` of one with all its arguments."""
        self._kept.append(compiled)
        whole = partial(compiled)
        words = [self._ffi.cast("void *", _address(each)) for each in whole.args]
        function = self._ffi.cast("void *", _address(whole.func))
        return function, len(words), words, self.array(result)

    def calls(self, compiled: Sequence[Callable[[], None]]) -> Struct:
        calls = self.new("Call", len(compiled))
        for index, each in enumerate(compiled):
            calls[index] = self.call(each)
        return len(compiled), calls

    def word(self, pointer: Struct) -> ctypes.c_void_p:
        """A pointer as the argument of a function of ctypes."""
        return ctypes.c_void_p(int(self._ffi.cast("size_t", pointer)))


class Callbacks:
    """Functions of Python for the loop to call.

    An exception ends it, and waits here.
    """

    def __init__(self, march: Struct) -> None:
        self._march = march
        self._raised: list[BaseException] = []

    def of(self, function: Callable[[], None]) -> Callable[[], None]:
        march, raised = self._march, self._raised

        def guarded() -> None:
            try:
                function()
            except BaseException as error:
                raised.append(error)
                march.has_raised = True

        return ctypes.CFUNCTYPE(None)(guarded)

    def raise_pending(self) -> None:
        if self._raised:
            first = self._raised[0]
            self._raised.clear()
            self._march.has_raised = False
            raise first


def _text(name: str) -> str:
    return Path(__file__).with_name(name).read_text()


def _address(argument: Any) -> int:
    """An integer, a pointer or a function of ctypes, as the word that C passes."""
    if isinstance(argument, ctypes.c_long):
        return argument.value
    return ctypes.cast(argument, ctypes.c_void_p).value or 0
