"""Writes a kernel as instructions for a small loop in C, which serves all models.

The compiler gets through a few thousand operations in a second, and a large model has
some hundred thousand.
"""

import ctypes
from collections import Counter
from collections.abc import Callable
from functools import partial
from math import isqrt
from pathlib import Path

import numpy as np

from mdfem.codegen.emit import PRELUDE
from mdfem.codegen.graph import OPERATIONS, Scalar
from mdfem.codegen.kernels import BLOCK, Place, Plan

_MOVES = ("number", "uniform", "load", "load_packed", "store", "store_packed", "copy")
_OTHERS = ("add_product", "sub_product", "eliminate", "sum", "maximum", "repeat", "end")
_CODES = {name: code for code, name in enumerate((*OPERATIONS, *_MOVES, *_OTHERS))}

REGISTER_BYTES = 1 << 19  # about a core's second cache
# Nodes that share the cost of reading an instruction, if their registers fit in that.
WIDE_BATCH = 4 * BLOCK

SOURCE = "\n".join(
    [
        PRELUDE,
        f"#define BLOCK {BLOCK}",
        f"#define WIDE_BATCH {WIDE_BATCH}",
        f"enum {{ {', '.join(f'OP_{name}' for name in _CODES)} }};",
        Path(__file__).with_name("interpreter.c").read_text(),
    ]
)


class Instructions:
    """Each takes its operands from registers: one value at a batch of nodes."""

    def __init__(self, plan: Plan) -> None:
        self._kernel = plan.kernel
        self._loaded = plan.loaded
        self._code: list[tuple[int, ...]] = []
        self._numbers: list[float] = []
        self._registers: dict[Scalar, int] = {}
        self._free: list[int] = []
        self._register_count = 0
        computed = [scalar for scalar in plan.order if scalar not in plan.loaded]
        self._uses = Counter(arg for scalar in computed for arg in scalar.args)
        self._uses.update(plan.kernel.roots)
        self._products = {scalar: self._product_in(scalar) for scalar in computed}

        for scalar in plan.order:
            if scalar.is_uniform:
                self._compute(scalar)
        self._add("end")
        self._write_body(plan)
        self._write_reductions()
        self._add("end")
        self._tables = np.array(self._code, np.intc), np.array(self._numbers)

    def bound_to(self, library: ctypes.CDLL, count: int) -> Callable[..., None]:
        """A function for `count` nodes, which is called like a compiled kernel.

        `library` is that of `SOURCE`.
        """
        fits = 8 * WIDE_BATCH * self._register_count <= REGISTER_BYTES
        batch = WIDE_BATCH if fits and count > BLOCK else BLOCK
        sizes = [batch, len(self._kernel.sums), len(self._kernel.maxima)]
        raw = np.zeros(batch * self._register_count + BLOCK)
        registers = raw[(-raw.ctypes.data // 8) % BLOCK :]  # aligned to cache lines
        arrays = (*self._tables, np.array(sizes, np.intc), registers)
        # Each of these pointers keeps its array alive.
        pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]
        return partial(library.interpret, *pointers)

    def _write_body(self, plan: Plan) -> None:
        fused = set(self._products.values())
        for scalar in plan.order:
            if not scalar.is_uniform and scalar not in fused:
                self._compute(scalar)
                for place in plan.early.get(scalar, ()):
                    self._store(place, scalar)
        for place, scalar in plan.late.items():
            self._store(place, scalar)

    def _write_reductions(self) -> None:
        kernel = self._kernel
        registers = self._registers
        if kernel.repeat_while is not None:
            self._add("repeat", 0, registers[kernel.repeat_while], kernel.most_repeats)
        for index, scalar in enumerate(kernel.sums):
            self._add("sum", 0, registers[scalar], index)
        for index, scalar in enumerate(kernel.maxima, len(kernel.sums)):
            self._add("maximum", 0, registers[scalar], index)

    def _product_in(self, scalar: Scalar) -> Scalar | None:
        """The product that a sum adds or subtracts, if nothing else needs it."""
        if scalar.op == "add":
            terms = scalar.args[::-1]
        elif scalar.op == "sub":
            terms = scalar.args[1:]
        else:
            return None
        for term in terms:
            is_computed_here = not term.is_uniform and term not in self._loaded
            if term.op == "mul" and is_computed_here and self._uses[term] == 1:
                return term
        return None

    def _compute(self, scalar: Scalar) -> None:
        product = self._products.get(scalar)
        if scalar in self._loaded:
            self._load(scalar)
        elif scalar.op == "number":
            self._add("number", self._assign(scalar), len(self._numbers))
            self._numbers.append(scalar.payload)
        elif scalar.op == "eliminate":
            start = self._registers[scalar] = self._register_count
            self._register_count += len(scalar.args)
            for index, entry in enumerate(scalar.args):
                self._add("copy", start + index, self._use(entry))
            self._add("eliminate", start, isqrt(len(scalar.args)), scalar.payload)
        elif scalar.op == "entry":
            self._registers[scalar] = self._registers[scalar.args[0]] + scalar.payload
        elif product is not None:
            other = scalar.args[0] if product is scalar.args[1] else scalar.args[1]
            operands = list(map(self._use, (other, *product.args)))
            self._add(f"{scalar.op}_product", self._assign(scalar), *operands)
        else:
            operands = list(map(self._use, scalar.args))
            self._add(scalar.op, self._assign(scalar), *operands)

    def _load(self, scalar: Scalar) -> None:
        buffer, row = self._loaded[scalar]
        if buffer.uniform:
            name = "uniform"
        elif buffer.packed:
            name = "load_packed"
        else:
            name = "load"
        self._add(name, self._assign(scalar), 0, buffer.slot, row, len(buffer))

    def _store(self, place: Place, scalar: Scalar) -> None:
        buffer, row = place
        name = "store_packed" if buffer.packed else "store"
        self._add(name, 0, self._use(scalar), buffer.slot, row, len(buffer))

    def _assign(self, scalar: Scalar) -> int:
        if not self._free:
            self._free.append(self._register_count)
            self._register_count += 1
        register = self._registers[scalar] = self._free.pop()
        return register

    def _use(self, scalar: Scalar) -> int:
        """A scalar's register. Its last use frees it, unless it serves all batches."""
        self._uses[scalar] -= 1
        if not self._uses[scalar] and not scalar.is_uniform:
            self._free.append(self._registers[scalar])
        return self._registers[scalar]

    def _add(
        self, name: str, target: int = 0, a: int = 0, b: int = 0, c: int = 0, d: int = 0
    ) -> None:
        self._code.append((_CODES[name], target, a, b, c, d))
