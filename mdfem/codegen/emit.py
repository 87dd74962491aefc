"""Writes a kernel as C: one loop over the nodes, several at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mdfem.codegen.graph import Scalar, Variation
from mdfem.geometry.nodes import BLOCK

PRELUDE = Path(__file__).with_name("prelude.h").read_text()

_INFIX = {"add": "+", "sub": "-", "mul": "*"}


@dataclass(frozen=True, eq=False)
class Buffer:
    """An array that kernels read or write. Its place in the table of pointers is `slot`.

    A packed buffer keeps the rows of a block of nodes together, so that a kernel reads it as one stream.
    """

    slot: int
    rows: int
    packed: bool = False
    uniform: bool = False


type Place = tuple[Buffer, int]  # also the payload of an input node


@dataclass(frozen=True)
class Kernel:
    """What one pass over the nodes stores and reduces. The result holds the sums, then the maxima."""

    stores: Mapping[Place, Scalar] = field(default_factory=dict)
    sums: Sequence[Scalar] = ()
    maxima: Sequence[Scalar] = ()
    repeat_while: Scalar | None = (
        None  # a vector of nodes is done again while this is positive at one of them
    )
    most_repeats: int = 1
    rare: bool = (
        False  # most steps do without it, so it is the last to be worth compiling
    )

    @property
    def roots(self) -> list[Scalar]:
        repeat = [] if self.repeat_while is None else [self.repeat_while]
        return [*self.stores.values(), *self.sums, *self.maxima, *repeat]


@dataclass(frozen=True)
class Plan:
    """A kernel with its nodes in `order`. Those that are `cached` are loaded, not computed."""

    kernel: Kernel
    order: Sequence[Scalar]
    cached: Mapping[Scalar, Place]


def to_c(plan: Plan) -> str:
    """The source of `void kernel(count, stride, pointers, result)`."""
    kernel, order, cached = plan.kernel, plan.order, plan.cached
    names: dict[Scalar, str] = {}
    uniform: list[str] = []
    body: list[str] = []
    buffers = {buffer for buffer, _ in kernel.stores}
    places = {
        node: cached.get(node, node.payload)
        for node in order
        if node in cached or node.op == "input"
    }
    read = {buffer for buffer, _ in places.values()}
    stored_from: dict[Scalar, list[Place]] = {}
    for place, node in kernel.stores.items():
        stored_from.setdefault(node, []).append(place)

    late: list[
        str
    ] = []  # stores into a buffer that is also read wait until all is computed
    for node in order:
        name = names[node] = f"v{len(names)}"
        value = (
            _load(places[node])
            if node in places
            else _operation(node, [names[arg] for arg in node.args])
        )
        if node in places and not places[node][0].uniform:
            body.append(_prefetch(places[node]))
        (uniform if node.level == Variation.UNIFORM else body).append(
            f"const value {name} = {value};"
        )
        for place in stored_from.get(node, ()):
            store = (
                f"put({_address(place)}, {name});"
                if place[0].packed
                else f"store({_address(place)}, {name}, live);"
            )
            (late if place[0] in read else body).append(store)
            body += [] if place[0] in read else [_prefetch(place)]

    sums, maxima = (
        range(len(kernel.sums)),
        range(len(kernel.sums), len(kernel.sums) + len(kernel.maxima)),
    )
    reduced = [names[node] for node in (*kernel.sums, *kernel.maxima)]
    if kernel.repeat_while is not None:
        again = f"any(live & (mask)({names[kernel.repeat_while]} > all(0)))"
        late.append(f"if (pass < {kernel.most_repeats} && {again}) continue;")
    lines = [
        PRELUDE,
        "void kernel(long count, long stride, double **pointers, double *result) {",
        *(
            f"double *const b{b.slot} = pointers[{b.slot}];"
            for b in sorted(buffers | read, key=lambda b: b.slot)
        ),
        *uniform,
        *(f"value r{i} = all(0);" for i in (*sums, *maxima)),
        "for (long i = 0; i < count; i += LANES) for (int pass = 1; ; pass++) {",
        f"const long block = i & -{BLOCK};",
        "const mask live = first(count - i);",
        *body,
        *late,
        *(f"r{i} += blend(live, {reduced[i]}, all(0));" for i in sums),
        *(f"r{i} = raised(r{i}, {reduced[i]}, live);" for i in maxima),
        "break; }",
        *(f"result[{i}] = sum_of(r{i});" for i in sums),
        *(f"result[{i}] = largest_of(r{i});" for i in maxima),
        "}",
    ]
    return "\n".join(lines)


def _address(place: Place) -> str:
    buffer, row = place
    if buffer.packed:
        return f"b{buffer.slot} + block * {buffer.rows} + {row * BLOCK} + (i - block)"
    return f"b{buffer.slot} + i + {row} * stride"


def _prefetch(place: Place) -> str:
    """A kernel has more streams of rows than the processor follows by itself.

    They go to the second cache, which can wait on more lines at once than the first.
    """
    ahead = 4 * BLOCK * (place[0].rows if place[0].packed else 1)
    return f"__builtin_prefetch({_address(place)} + {ahead}, 0, 2);"


def _load(place: Place) -> str:
    return (
        f"all(b{place[0].slot}[{place[1]}])"
        if place[0].uniform
        else f"load({_address(place)})"
    )


def _operation(node: Scalar, args: list[str]) -> str:
    if node.op == "number":
        special = (
            "NAN"
            if math.isnan(node.payload)
            else "INFINITY"
            if node.payload > 0
            else "-INFINITY"
        )
        return f"all({repr(node.payload) if math.isfinite(node.payload) else special})"
    if node.op in _INFIX:
        return f"{args[0]} {_INFIX[node.op]} {args[1]}"
    return {"neg": f"-{args[0]}", "inv": f"1.0 / {args[0]}"}.get(
        node.op, f"v_{node.op}({', '.join(args)})"
    )
