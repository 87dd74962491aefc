"""The arrays of a gmsh file, in $NodeData and $ElementData.

They go by the numbers of nodes and elements, in any order, and may leave some out.
meshio takes them for whole and in order, and does not tell those numbers.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
from meshio._common import num_nodes_per_cell
from meshio.gmsh import gmsh_to_meshio_type

from mdfem.geometry.meshdata import Indices
from mdfem.meshfiles.gmsh_numbers import Encoding, Numbers
from mdfem.meshfiles.guards import require_room_for_array
from mdfem.meshfiles.rawmesh import Arrays, MeshDefect, decode


class _Header(NamedTuple):
    name: str
    step: int
    components: int
    rows: int
    rest: bytes


def arrays_in(sections: Mapping[str, list[bytes]], encoding: Encoding) -> Arrays:
    """The first step in time of each, with NaN where it has no value."""
    elements = partial(_element_numbers, sections["Elements"][-1], encoding)
    nodes = partial(_node_numbers, sections["Nodes"][-1], encoding)
    return Arrays(
        _arrays(sections.get("ElementData", []), elements, encoding.is_binary),
        _arrays(sections.get("NodeData", []), nodes, encoding.is_binary),
    )


def name_of(body: bytes) -> str:
    return _header(body).name


def _arrays(
    bodies: list[bytes], numbers_of: Callable[[], Indices], is_binary: bool
) -> dict[str, np.ndarray]:
    if not bodies:
        return {}
    numbers = numbers_of()
    order = np.argsort(numbers)
    arrays, first_steps = {}, {}
    for header in map(_header, bodies):
        if header.name not in arrays:
            shape = (len(numbers), header.components)
            require_room_for_array(shape, 8)
            arrays[header.name] = np.full(shape, np.nan)
            first_steps[header.name] = header.step, header.components
        # Each partition has a section of its own.
        if (header.step, header.components) == first_steps[header.name]:
            listed, values = _rows(header, is_binary)
            at = order.take(np.searchsorted(numbers, listed, sorter=order), mode="clip")
            is_known = numbers[at] == listed
            arrays[header.name][at[is_known]] = values[is_known]
    return arrays


def _header(body: bytes) -> _Header:
    """It lists strings, reals and integers, each after their count, and is text."""
    lists, rest = [], body
    for _ in range(3):
        count, rest = rest.lstrip().split(b"\n", 1)
        *entries, rest = rest.split(b"\n", int(count))
        lists.append(entries)
    strings, _, integers = lists
    name = decode(strings[0]).strip().strip('"') if strings else ""
    step, components, rows = map(int, integers[:3])
    return _Header(name or "unnamed", step, components, rows, rest)


def _rows(header: _Header, is_binary: bool) -> tuple[Indices, np.ndarray]:
    if is_binary:
        row = np.dtype([("number", "i4"), ("values", "f8", (header.components,))])
        rows = np.frombuffer(header.rest, row, header.rows)
        return rows["number"], rows["values"]
    table = np.fromstring(header.rest, sep=" ")
    if len(table) != header.rows * (1 + header.components):
        raise MeshDefect(
            f"it is damaged: the values of '{header.name}' are not as many as it states"
        )
    by_row = table.reshape(header.rows, 1 + header.components)
    return by_row[:, 0].astype(np.int64), by_row[:, 1:]


def _node_numbers(body: bytes, encoding: Encoding) -> Indices:
    if encoding.version == "2":
        count, _, rest = body.partition(b"\n")
        return Numbers(rest, encoding.is_binary).leading("i4", int(count), "f8", 3)
    numbers, parts = Numbers(body, encoding.is_binary), []
    for _ in range(_blocks(numbers, encoding)):
        dim, _, is_parametric = numbers.take("i4", 3)
        (count,) = numbers.take(encoding.size, 1)
        if encoding.version == "4.0":
            parts.append(numbers.leading("i4", count, "f8", 3))
        else:
            parts.append(numbers.leading(encoding.size, count, "f8", 0))
            numbers.skip("f8", count * (3 + dim * is_parametric))
    return np.concatenate(parts)


def _element_numbers(body: bytes, encoding: Encoding) -> Indices:
    if encoding.version == "2":
        return _old_element_numbers(body, encoding.is_binary)
    numbers, parts = Numbers(body, encoding.is_binary), []
    dtype = "i4" if encoding.version == "4.0" else encoding.size
    for _ in range(_blocks(numbers, encoding)):
        *_, kind = numbers.take("i4", 3)
        (count,) = numbers.take(encoding.size, 1)
        parts.append(numbers.leading(dtype, count, dtype, _nodes_in(kind)))
    return np.concatenate(parts)


def _old_element_numbers(body: bytes, is_binary: bool) -> Indices:
    stated, _, rest = body.partition(b"\n")
    if not is_binary:
        lines = rest.strip().splitlines()
        return np.array([line.split(maxsplit=1)[0] for line in lines], np.int64)
    numbers, parts, left = Numbers(rest, is_binary), [], int(stated)
    while left > 0:
        kind, count, tags = numbers.take("i4", 3)
        parts.append(numbers.leading("i4", count, "i4", tags + _nodes_in(kind)))
        left -= count
    return np.concatenate(parts)


def _blocks(numbers: Numbers, encoding: Encoding) -> int:
    """How many follow the header of a section of format 4."""
    return numbers.take(encoding.size, 2 if encoding.version == "4.0" else 4)[0]


def _nodes_in(kind: int) -> int:
    return num_nodes_per_cell[gmsh_to_meshio_type[kind]]
