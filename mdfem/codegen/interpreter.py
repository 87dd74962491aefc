"""Writes a kernel as instructions for a small loop in C, which is compiled once for all models.

The compiler gets through a few thousand operations in a second, and a large model has some hundred thousand.
"""

import ctypes
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from math import isqrt
from pathlib import Path

import numpy as np

from mdfem.codegen.emit import PRELUDE, Place, Plan
from mdfem.codegen.graph import OPERATIONS, Scalar, Variation
from mdfem.geometry.nodes import BLOCK

_MOVES = ("number", "uniform", "load", "load_packed", "store", "store_packed", "copy")
_OTHERS = ("add_product", "sub_product", "eliminate", "sum", "maximum", "repeat", "end")
_CODES = {name: code for code, name in enumerate((*OPERATIONS, *_MOVES, *_OTHERS))}

REGISTER_BYTES = 1 << 19  # about a core's second cache
WIDE_BATCH = (
    4 * BLOCK
)  # nodes that share the cost of reading an instruction, if their registers fit in that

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
    """Each takes its operands from registers, which hold one value at a batch of nodes."""

    def __init__(self, plan: Plan) -> None:
        kernel, order, cached = plan.kernel, plan.order, plan.cached
        self._kernel, self._cached = kernel, cached
        self._code: list[tuple[int, ...]] = []
        self._numbers: list[float] = []
        self._registers: dict[Scalar, int] = {}
        self._free: list[int] = []
        self._register_count = 0
        self._uses = Counter(
            arg for node in order if node not in cached for arg in node.args
        )
        self._uses.update(kernel.roots)
        self._products = {
            node: self._product_in(node) for node in order if node not in cached
        }

        for node in order:
            if node.level == Variation.UNIFORM:
                self._compute(node)
        self._add("end")
        self._write_body([node for node in order if node.level != Variation.UNIFORM])
        self._write_reductions()
        self._add("end")

    def bound_to(self, library: ctypes.CDLL, count: int) -> Callable[..., None]:
        """A function for `count` nodes, called like a compiled kernel. `library` is that of `SOURCE`."""
        fits = 8 * WIDE_BATCH * self._register_count <= REGISTER_BYTES
        nodes = WIDE_BATCH if fits and count > BLOCK else BLOCK
        sizes = [nodes, len(self._kernel.sums), len(self._kernel.maxima)]
        raw = np.zeros(nodes * self._register_count + BLOCK)
        registers = raw[(-raw.ctypes.data // 8) % BLOCK :]  # aligned to cache lines
        arrays = (
            np.array(self._code, np.intc),
            np.array(self._numbers),
            np.array(sizes, np.intc),
            registers,
        )
        # Each pointer keeps its array alive.
        return partial(
            library.interpret,
            *(array.ctypes.data_as(ctypes.c_void_p) for array in arrays),
        )

    def _write_body(self, order: Sequence[Scalar]) -> None:
        kernel = self._kernel
        read = {place[0] for place in map(self._place, order) if place is not None}
        early: dict[Scalar, list[Place]] = {}
        late: dict[
            Place, Scalar
        ] = {}  # stores into a buffer that is also read wait until all is computed
        for place, node in kernel.stores.items():
            if place[0] in read or node.level == Variation.UNIFORM:
                late[place] = node
            else:
                early.setdefault(node, []).append(place)

        fused = set(self._products.values())
        for node in order:
            if node not in fused:
                self._compute(node)
                for place in early.get(node, ()):
                    self._store(place, node)
        for place, node in late.items():
            self._store(place, node)

    def _write_reductions(self) -> None:
        kernel, registers = self._kernel, self._registers
        if kernel.repeat_while is not None:
            self._add("repeat", 0, registers[kernel.repeat_while], kernel.most_repeats)
        for index, node in enumerate(kernel.sums):
            self._add("sum", 0, registers[node], index)
        for index, node in enumerate(kernel.maxima, len(kernel.sums)):
            self._add("maximum", 0, registers[node], index)

    def _place(self, node: Scalar) -> Place | None:
        """Where a node is loaded from, if it is."""
        return node.payload if node.op == "input" else self._cached.get(node)

    def _product_in(self, node: Scalar) -> Scalar | None:
        """The product that a sum adds or subtracts, if nothing else needs it."""
        if node.op in ("add", "sub"):
            for term in node.args[::-1] if node.op == "add" else node.args[1:]:
                varies = term.level != Variation.UNIFORM and term not in self._cached
                if term.op == "mul" and varies and self._uses[term] == 1:
                    return term
        return None

    def _compute(self, node: Scalar) -> None:
        if (place := self._place(node)) is not None:
            buffer, row = place
            name = (
                "uniform"
                if buffer.uniform
                else "load_packed"
                if buffer.packed
                else "load"
            )
            self._add(name, self._assign(node), 0, buffer.slot, row, buffer.rows)
        elif node.op == "number":
            self._add("number", self._assign(node), len(self._numbers))
            self._numbers.append(node.payload)
        elif node.op == "eliminate":
            start = self._registers[node] = self._register_count
            self._register_count += len(node.args)
            for index, entry in enumerate(node.args):
                self._add("copy", start + index, self._use(entry))
            self._add("eliminate", start, isqrt(len(node.args)), node.payload)
        elif node.op == "entry":
            self._registers[node] = self._registers[node.args[0]] + node.payload
        elif (product := self._products[node]) is not None:
            other = node.args[0] if product is node.args[1] else node.args[1]
            operands = list(map(self._use, (other, *product.args)))
            self._add(f"{node.op}_product", self._assign(node), *operands)
        else:
            operands = list(map(self._use, node.args))
            self._add(node.op, self._assign(node), *operands)

    def _store(self, place: Place, node: Scalar) -> None:
        buffer, row = place
        name = "store_packed" if buffer.packed else "store"
        self._add(name, 0, self._use(node), buffer.slot, row, buffer.rows)

    def _assign(self, node: Scalar) -> int:
        if not self._free:
            self._free.append(self._register_count)
            self._register_count += 1
        register = self._registers[node] = self._free.pop()
        return register

    def _use(self, node: Scalar) -> int:
        """A node's register, which its last use frees. Uniform values serve all batches, and keep theirs."""
        self._uses[node] -= 1
        if not self._uses[node] and node.level != Variation.UNIFORM:
            self._free.append(self._registers[node])
        return self._registers[node]

    def _add(
        self, name: str, target: int = 0, a: int = 0, b: int = 0, c: int = 0, d: int = 0
    ) -> None:
        self._code.append((_CODES[name], target, a, b, c, d))
