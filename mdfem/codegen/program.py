"""A set of compiled kernels with the arrays that they share."""

import ctypes
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from mdfem.codegen import interpreter
from mdfem.codegen.compiler import Source, load_sources
from mdfem.codegen.emit import Buffer, Kernel, Place, Plan, to_c
from mdfem.codegen.graph import Graph, Scalar, Variation, frontier, ordered
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together

# Operations that are compiled. The rest are interpreted, at about a third of the speed.
BUDGET = 30_000  # in a program
LONGEST = 10_000  # in a kernel
LONGEST_RARE = 4_000  # in one that is rarely run

_SLOTS = 256  # buffers: a few dozen, and one for each mode of the preconditioner


class Program:
    """Declare buffers, define kernels on them, then `compile`. Arrays are allocated when first asked for."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.graph = nodes, Graph()
        self._started = time.monotonic()
        self._buffers: dict[str, Buffer] = {}
        self._arrays: dict[str, Array] = {}
        self._kernels: dict[str, tuple[Kernel, list[Variation]]] = {}
        self._pointers = (ctypes.c_void_p * _SLOTS)()
        self._calls: dict[str, tuple[Callable[[], None], Array]] = {}

    def declare(
        self, name: str, rows: int, level: Variation, packed: bool = False
    ) -> list[Scalar]:
        """A new buffer, as the input nodes of its rows."""
        self._buffers[name] = Buffer(
            len(self._buffers), rows, packed, level == Variation.UNIFORM
        )
        return self.rows(name, level)

    def rows(self, name: str, level: Variation = Variation.PER_VECTOR) -> list[Scalar]:
        """The input nodes of a buffer's rows."""
        buffer = self._buffers[name]
        return [self.graph.input((buffer, row), level) for row in range(buffer.rows)]

    def output(self, name: str, values: Sequence[Scalar]) -> dict[Place, Scalar]:
        """Stores of some values into the rows of a buffer, which is declared if it is new."""
        if name not in self._buffers:
            self.declare(name, len(values), Variation.PER_VECTOR)
        return {(self._buffers[name], row): value for row, value in enumerate(values)}

    def define(
        self, name: str, kernel: Kernel, reuses: Sequence[Variation] = ()
    ) -> None:
        """Add a kernel. It loads whatever it needs of the levels `reuses` from where their keepers put it."""
        self._kernels[name] = kernel, list(reuses)

    def compile(self, keepers: Mapping[Variation, str]) -> None:
        """Compile all kernels. `keepers` names, for each level, the kernel that stores it for the rest."""
        cached: dict[Variation, dict[Scalar, Place]] = {}
        for level in sorted(
            keepers, reverse=True
        ):  # a keeper may itself reuse a lower level
            roots = [
                root
                for kernel, reuses in self._kernels.values()
                if level in reuses
                for root in kernel.roots
            ]
            kept = frontier(roots, level)
            self.declare(level.name, len(kept), level, packed=True)
            stores = self.output(level.name, kept)
            cached[level] = {node: place for place, node in stores.items()}
            kernel, reuses = self._kernels[keepers[level]]
            self._kernels[keepers[level]] = (
                replace(kernel, stores={**kernel.stores, **stores}),
                reuses,
            )
        functions = self._functions(cached)
        sizes = ctypes.c_long(self.nodes.count), ctypes.c_long(self.nodes.stride)
        for name, (kernel, _) in self._kernels.items():
            result = np.zeros(len(kernel.sums) + len(kernel.maxima))
            self._calls[name] = (
                partial(
                    functions[name],
                    *sizes,
                    self._pointers,
                    result.ctypes.data_as(ctypes.c_void_p),
                ),
                result,
            )
        for name in self._buffers:
            self[
                name
            ]  # untouched pages of an array that is later replaced cost no memory

    def _functions(
        self, cached: Mapping[Variation, Mapping[Scalar, Place]]
    ) -> dict[str, Callable[..., None]]:
        """Each kernel, compiled or interpreted."""
        plans = {}
        for name, (kernel, reuses) in self._kernels.items():
            loaded = {
                node: place for level in reuses for node, place in cached[level].items()
            }
            plans[name] = Plan(kernel, ordered(kernel.roots, loaded), loaded)
        compiled = _worth_compiling(plans)
        sources = [Source(to_c(plans[name])) for name in compiled]
        if len(compiled) < len(plans):
            sources.append(Source(interpreter.SOURCE, loops=True))
        with together(self.nodes.comm):
            libraries = load_sources(sources, self._started)
        functions: dict[str, Callable[..., None]] = {}
        for name, library in zip(compiled, libraries, strict=False):
            functions[name] = library.kernel
        for name in plans.keys() - compiled:
            functions[name] = interpreter.Instructions(plans[name]).bound_to(
                libraries[-1], self.nodes.count
            )
        return functions

    def inputs(self) -> dict[Place, Array]:
        """The present values of the rows of all buffers that are not packed."""
        plain = [
            (name, buffer)
            for name, buffer in self._buffers.items()
            if not buffer.packed
        ]
        return {
            (buffer, row): values
            for name, buffer in plain
            for row, values in enumerate(self[name])
        }

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            buffer = self._buffers[name]
            self[name] = (
                np.zeros(buffer.rows)
                if buffer.uniform
                else self.nodes.zeros(buffer.rows)
            )
        return self._arrays[name]

    def __setitem__(self, name: str, array: Array) -> None:
        """Have a buffer stand for another array of the same layout."""
        self._arrays[name] = array
        self._pointers[self._buffers[name].slot] = array.ctypes.data

    def rotate(self, names: Sequence[str]) -> None:
        """Have each buffer stand for the array of the one before it, and the first for that of the last."""
        array, address = self[names[-1]], self._pointers[self._buffers[names[-1]].slot]
        for name in names:
            slot = self._buffers[name].slot
            self._arrays[name], array = array, self._arrays[name]
            self._pointers[slot], address = address, self._pointers[slot]

    def run(self, kernel: str, **arrays: Array) -> Array:
        """Run a kernel, with `arrays` standing in for some buffers. The next run overwrites the result."""
        call, result = self._calls[kernel]
        pointers, replaced = self._pointers, []
        for name, array in arrays.items():
            slot = self._buffers[name].slot
            replaced.append((slot, pointers[slot]))
            pointers[slot] = array.ctypes.data
        call()
        for slot, address in replaced:
            pointers[slot] = address
        return result


def _worth_compiling(plans: Mapping[str, Plan]) -> list[str]:
    """The kernels that fit into the budget, short ones first and rare ones last. That is all, as a rule."""
    frequent = [plan for plan in plans.values() if not plan.kernel.rare]
    left = BUDGET
    if (
        not all(map(_can_compile, frequent))
        or sum(len(plan.order) for plan in frequent) > BUDGET
    ):
        left //= 3  # most of a step is interpreted anyway
    chosen = []
    for name, plan in sorted(
        plans.items(), key=lambda item: (item[1].kernel.rare, len(item[1].order))
    ):
        if _can_compile(plan) and len(plan.order) <= left:
            chosen.append(name)
            left -= len(plan.order)
    return chosen


def _can_compile(plan: Plan) -> bool:
    longest = LONGEST_RARE if plan.kernel.rare else LONGEST
    return len(plan.order) <= longest and all(
        node.op != "eliminate" for node in plan.order
    )
