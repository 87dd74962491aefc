"""Writes a kernel as C: one loop over the nodes, several at a time."""

import math
import re
from pathlib import Path

from mdfem.codegen.graph import Scalar
from mdfem.codegen.kernels import BLOCK, Buffer, Place, Plan

PRELUDE = Path(__file__).with_name("prelude.h").read_text()

_FORMATS = {
    "add": "{} + {}",
    "sub": "{} - {}",
    "mul": "{} * {}",
    "neg": "-{}",
    "inv": "1.0 / {}",
}


def to_c(plan: Plan) -> str:
    """The source of `void kernel(count, stride, pointers, result)`."""
    kernel = plan.kernel
    names = {scalar: f"v{index}" for index, scalar in enumerate(plan.order)}
    before_loop, in_loop = _statements(plan, names)
    if kernel.repeat_while is not None:
        again = f"any(live & (mask)({names[kernel.repeat_while]} > all(0)))"
        in_loop.append(f"if (pass < {kernel.most_repeats} && {again}) continue;")

    after_loop = []
    for index, scalar in enumerate([*kernel.sums, *kernel.maxima]):
        before_loop.append(f"value r{index} = all(0);")
        if index < len(kernel.sums):
            in_loop.append(f"r{index} += blend(live, {names[scalar]}, all(0));")
            after_loop.append(f"result[{index}] = sum_of(r{index});")
        else:
            in_loop.append(f"r{index} = raised(r{index}, {names[scalar]}, live);")
            after_loop.append(f"result[{index}] = largest_of(r{index});")

    buffers = sorted({*kernel.stores, *plan.read}, key=lambda buffer: buffer.slot)
    lines = [
        _comment(f"The kernel {kernel.name} of mdfem"),
        PRELUDE,
        "void kernel(long count, long stride, double **pointers, double *result) {",
        *(f"double *const {_name(b)} = pointers[{b.slot}];" for b in buffers),
        *before_loop,
        "for (long i = 0; i < count; i += LANES) for (int pass = 1; ; pass++) {",
        f"const long block = i & -{BLOCK};",
        "const mask live = first(count - i);",
        *in_loop,
        "break; }",
        *after_loop,
        "}\n",
    ]
    return "\n".join(lines)


def _statements(plan: Plan, names: dict[Scalar, str]) -> tuple[list[str], list[str]]:
    """Those that are the same for all nodes, and those for each vector of nodes."""
    uniform: list[str] = []
    nodal: list[str] = []
    for scalar in plan.order:
        lines = uniform if scalar.is_uniform else nodal
        name = names[scalar]
        if scalar in plan.loaded:
            lines += _load(name, plan.loaded[scalar])
        else:
            value = _operation(scalar, [names[arg] for arg in scalar.args])
            lines.append(f"const value {name} = {value};")
        for place in plan.early.get(scalar, ()):
            nodal += [_store(name, place), _prefetch(place)]
    for place, scalar in plan.late.items():
        nodal.append(_store(names[scalar], place))
    return uniform, nodal


def _load(name: str, place: Place) -> list[str]:
    buffer, row = place
    if buffer.uniform:
        return [f"const value {name} = all({_name(buffer)}[{row}]);{_label(place)}"]
    load = f"const value {name} = load({_address(place)});{_label(place)}"
    return [_prefetch(place), load]


def _store(name: str, place: Place) -> str:
    buffer, _ = place
    if buffer.packed:
        return f"put({_address(place)}, {name});"
    return f"store({_address(place)}, {name}, live);{_label(place)}"


def _prefetch(place: Place) -> str:
    """A kernel has more streams of rows than the processor follows by itself.

    They go to the second cache, which can wait on more lines at once than the first.
    """
    buffer, _ = place
    ahead = 4 * BLOCK
    if buffer.packed:
        ahead *= len(buffer)
    return f"__builtin_prefetch({_address(place)} + {ahead}, 0, 2);"


def _address(place: Place) -> str:
    buffer, row = place
    name = _name(buffer)
    if buffer.packed:
        return f"{name} + block * {len(buffer)} + {row * BLOCK} + (i - block)"
    return f"{name} + i + {row} * stride"


def _operation(scalar: Scalar, args: list[str]) -> str:
    if scalar.op == "number":
        return f"all({_literal(scalar.payload)})"
    if scalar.op in _FORMATS:
        return _FORMATS[scalar.op].format(*args)
    return f"v_{scalar.op}({', '.join(args)})"


def _literal(number: float) -> str:
    if math.isnan(number):
        return "NAN"
    if number == math.inf:
        return "INFINITY"
    if number == -math.inf:
        return "-INFINITY"
    return repr(number)


def _name(buffer: Buffer) -> str:
    return f"{re.sub('[^A-Za-z0-9]', '_', buffer.name)}_{buffer.slot}"


def _label(place: Place) -> str:
    buffer, row = place
    if not buffer.labels[row]:
        return ""
    return " " + _comment(buffer.labels[row])


def _comment(text: str) -> str:
    """Labels hold the user's names, so nothing that could end a comment is let in."""
    harmless = re.sub(r"[^A-Za-z0-9 .,#>()\[\]+-]", "_", text)
    return f"/* {harmless} */"
