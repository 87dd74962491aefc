"""A set of kernels that share buffers, and their compiled form."""

import ctypes
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from mdfem.codegen import interpreter
from mdfem.codegen.compiler import Source, load_sources
from mdfem.codegen.emit import to_c
from mdfem.codegen.graph import Graph, Scalar, Variation, frontier, ordered
from mdfem.codegen.kernels import Buffer, Kernel, Place, Plan

# Operations that are compiled. The rest are interpreted, at about a third of the speed.
BUDGET = 30_000  # in a program
LONGEST = 10_000  # in a kernel
LONGEST_RARE = 4_000  # in one that is rarely run


@dataclass(frozen=True)
class Executable:
    """A compiled program. It holds no arrays, and serves any number of workspaces."""

    buffers: Sequence[Buffer]
    compiled: Mapping[Kernel, ctypes.CDLL]
    interpreted: Mapping[Kernel, interpreter.Instructions]
    interpreter: ctypes.CDLL | None

    def functions(self, count: int) -> dict[Kernel, Callable[..., None]]:
        """Each kernel as `function(count, stride, pointers, result)`."""
        functions: dict[Kernel, Callable[..., None]] = {}
        for kernel, library in self.compiled.items():
            functions[kernel] = library.kernel
        for kernel, instructions in self.interpreted.items():
            assert self.interpreter is not None
            functions[kernel] = instructions.bound_to(self.interpreter, count)
        return functions


class Program:
    """Declare buffers, add kernels on them, then `compile`."""

    def __init__(self) -> None:
        self.graph = Graph()
        self._started = time.monotonic()
        self._buffers: list[Buffer] = []
        self._kernels: list[Kernel] = []

    def buffer(
        self,
        name: str,
        rows: int | Sequence[str],
        variation: Variation = Variation.PER_VECTOR,
        packed: bool = False,
    ) -> Buffer:
        """A new buffer, with a number of rows or a row for each of some labels."""
        labels = [""] * rows if isinstance(rows, int) else list(rows)
        is_uniform = variation == Variation.UNIFORM
        buffer = Buffer(name, len(self._buffers), labels, is_uniform, packed)
        for row in range(len(labels)):
            buffer.rows.append(self.graph.input((buffer, row), variation))
        self._buffers.append(buffer)
        return buffer

    def add(self, kernel: Kernel) -> Kernel:
        self._kernels.append(kernel)
        return kernel

    def compile(self, keepers: Mapping[Variation, Kernel] | None = None) -> Executable:
        """`keepers` has, for each variation that is reused, the kernel to store it."""
        plans = self._plans(keepers or {})
        chosen = _worth_compiling(plans)
        interpreted = {
            kernel: interpreter.Instructions(plan)
            for kernel, plan in plans.items()
            if kernel not in chosen
        }
        sources = [Source(to_c(plans[kernel])) for kernel in chosen]
        if interpreted:
            sources.append(Source(interpreter.SOURCE, loops=True))
        libraries = load_sources(sources, self._started)
        its_library = libraries.pop() if interpreted else None
        compiled = dict(zip(chosen, libraries, strict=True))
        return Executable(self._buffers, compiled, interpreted, its_library)

    def _plans(self, keepers: Mapping[Variation, Kernel]) -> dict[Kernel, Plan]:
        extended = {kernel: kernel for kernel in self._kernels}  # with what it keeps
        kept: dict[Variation, dict[Scalar, Place]] = {}
        # The fastest comes first, since its keeper may itself reuse a slower one.
        for variation in sorted(keepers, reverse=True):
            roots = []
            for kernel in extended.values():
                if variation in kernel.reuses:
                    roots += kernel.roots
            values = frontier(roots, variation)
            name = f"kept {variation.name.lower()}"
            buffer = self.buffer(name, len(values), variation, packed=True)
            kept[variation] = {value: (buffer, row) for row, value in enumerate(values)}
            keeper = keepers[variation]
            stores = {**extended[keeper].stores, buffer: values}
            extended[keeper] = replace(keeper, stores=stores)

        plans = {}
        for kernel, whole in extended.items():
            loaded: dict[Scalar, Place] = {}
            for variation in kernel.reuses:
                loaded |= kept[variation]
            plans[kernel] = Plan(whole, ordered(whole.roots, loaded), loaded)
        return plans


def _worth_compiling(plans: Mapping[Kernel, Plan]) -> list[Kernel]:
    """Those that fit into the budget, short ones first and rare ones last.

    As a rule, that is all of them.
    """
    frequent = [plan for plan in plans.values() if not plan.kernel.rare]
    length = sum(len(plan.order) for plan in frequent)
    left = BUDGET
    if length > BUDGET or not all(map(_can_compile, frequent)):
        left //= 3  # most of a step is interpreted anyway
    chosen = []
    for kernel in sorted(plans, key=lambda each: (each.rare, len(plans[each].order))):
        plan = plans[kernel]
        if _can_compile(plan) and len(plan.order) <= left:
            chosen.append(kernel)
            left -= len(plan.order)
    return chosen


def _can_compile(plan: Plan) -> bool:
    longest = LONGEST_RARE if plan.kernel.rare else LONGEST
    has_loops = any(scalar.op == "eliminate" for scalar in plan.order)
    return len(plan.order) <= longest and not has_loops
