"""PLY files. meshio mixes up the properties of unlike faces, and reads none of them
from binary files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.meshfiles.arrays import tagged_mesh, unread_arrays
from mdfem.meshfiles.cell_lists import POLYGON, STRIP, sort_cells
from mdfem.meshfiles.rawmesh import Arrays, MeshDefect, RawMesh, decode, open_ending

_TYPES = {
    "char": "i1",
    "uchar": "u1",
    "short": "i2",
    "ushort": "u2",
    "int": "i4",
    "uint": "u4",
}
_TYPES |= {
    "float": "f4",
    "double": "f8",
}  # the other names, such as int32, are NumPy's too
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_CORNERS = ("vertex_indices", "vertex_index")
_COLOUR = ("red", "green", "blue", "alpha")


class _Property(NamedTuple):
    dtype: np.dtype
    count_dtype: np.dtype | None  # of a list


@dataclass
class _Element:
    rows: int
    properties: dict[str, _Property] = field(default_factory=dict)


class _Column(NamedTuple):
    values: np.ndarray
    sizes: Indices  # how many of them each row has


def read_ply(path: Path) -> RawMesh:
    """Read the vertices, and the faces or strips of triangles, from text or binary."""
    header, end, rest = path.read_bytes().partition(b"\nend_header")
    if not end:
        raise MeshDefect("it is truncated or no PLY file: it has no 'end_header'")
    encoding, elements = _parse_header(decode(header))
    content = rest.partition(b"\n")[2]
    body = _Body(content, encoding)
    tables = {
        name: body.table(element) for name, element in elements.items() if element.rows
    }
    if "vertex" not in tables or not tables.keys() & {"face", "tristrips"}:
        raise MeshDefect("it holds no cells")

    vertices = tables.pop("vertex")
    points = np.column_stack(
        [vertices.pop(axis).values for axis in "xyz" if axis in vertices]
    )
    kind = "face" if "face" in tables else "tristrips"
    faces = tables.pop(kind)
    corners = next((faces.pop(name) for name in _CORNERS if name in faces), None)
    if corners is None:
        raise MeshDefect("its faces have no 'vertex_indices'")
    ends = np.cumsum(corners.sizes)
    cell_type, starts = POLYGON, ends - corners.sizes
    by_cell = {}
    if kind == "face":
        by_cell = {
            name: column.values
            for name, column in faces.items()
            if _may_be_tags(name, column)
        }
    else:
        gaps = np.flatnonzero(corners.values < 0)  # -1 ends a strip
        cell_type, starts, ends = (
            STRIP,
            np.sort([*starts, *gaps + 1]),
            np.sort([*ends, *gaps]),
        )
    cells = sort_cells(
        np.full(len(starts), cell_type), starts, ends - starts, corners.values
    )

    raw = tagged_mesh(
        points, cells, Arrays(by_cell, {name: c.values for name, c in vertices.items()})
    )
    raw.notices.extend(
        unread_arrays("face", [name for name in faces if name not in by_cell])
    )
    for name, columns in tables.items():
        raw.notices.append(
            f"the element '{name}' was ignored, with its properties: "
            f"{', '.join(columns)}"
        )
    if encoding == "ascii":
        raw.notices.extend(open_ending(content))
    return replace(raw, is_surface=True)


def _may_be_tags(name: str, column: _Column) -> bool:
    return name not in _COLOUR and bool((column.sizes == 1).all())


def _parse_header(header: str) -> tuple[str, dict[str, _Element]]:
    encoding, elements, element = "", {}, _Element(0)
    for line in header.splitlines():
        match line.split():
            case ["format", word, *_]:
                encoding = word
            case ["element", name, rows]:
                element = elements[name] = _Element(int(rows))
            case ["property", "list", count_type, value_type, name]:
                element.properties[name] = _Property(
                    _dtype(value_type), _dtype(count_type)
                )
            case ["property", value_type, *words]:
                element.properties[" ".join(words)] = _Property(
                    _dtype(value_type), None
                )
    if encoding != "ascii" and encoding not in _BYTE_ORDERS:
        raise MeshDefect(
            "it is damaged or no PLY file: its header states no known format"
        )
    return encoding, elements


def _dtype(name: str) -> np.dtype:
    return np.dtype(_TYPES.get(name, name))


class _Body:
    """The elements, one after another.

    Text is read as if it were binary with every number a double.
    """

    def __init__(self, content: bytes, encoding: str) -> None:
        self._order = _BYTE_ORDERS.get(encoding)
        self._bytes = (
            content if self._order else np.fromstring(content, sep=" ").tobytes()
        )
        self._position = 0

    def table(self, element: _Element) -> dict[str, _Column]:
        if element.rows > len(self._bytes):
            raise MeshDefect(
                "it is truncated: it has fewer rows than its header states"
            )
        return self._like_the_first_row(element) or self._row_by_row(element)

    def _stored(self, dtype: np.dtype) -> np.dtype:
        return dtype.newbyteorder(self._order) if self._order else np.dtype("f8")  # type: ignore[arg-type]

    def _take(self, dtype: np.dtype, count: int) -> np.ndarray:
        stored, start = self._stored(dtype), self._position
        self._position += count * stored.itemsize
        if count < 0 or self._position > len(self._bytes):
            raise MeshDefect(
                "it is truncated: it has fewer rows than its header states"
            )
        return np.frombuffer(self._bytes, stored, count, start)

    def _row(self, element: _Element) -> list[np.ndarray]:
        row = []
        for dtype, count_dtype in element.properties.values():
            size = 1 if count_dtype is None else int(self._take(count_dtype, 1)[0])
            row.append(self._take(dtype, size))
        return row

    def _like_the_first_row(self, element: _Element) -> dict[str, _Column]:
        """All rows at once, or nothing if their lists differ in length."""
        start = self._position
        sizes = dict(zip(element.properties, map(len, self._row(element)), strict=True))
        self._position = start
        layout: list[tuple] = []
        lists = []
        for name, (dtype, count_dtype) in element.properties.items():
            if count_dtype is not None:
                layout.append((f"size of {name}", self._stored(count_dtype)))
                lists.append(name)
            layout.append((name, self._stored(dtype), (sizes[name],)))
        end = start + element.rows * np.dtype(layout).itemsize
        if end > len(self._bytes):
            return {}
        rows = np.frombuffer(self._bytes, np.dtype(layout), element.rows, start)
        if any((rows[f"size of {name}"] != sizes[name]).any() for name in lists):
            return {}
        self._position = end
        return {
            name: _Column(
                rows[name].ravel().astype(dtype), np.full(element.rows, sizes[name])
            )
            for name, (dtype, _) in element.properties.items()
        }

    def _row_by_row(self, element: _Element) -> dict[str, _Column]:
        columns = zip(*(self._row(element) for _ in range(element.rows)), strict=True)
        return {
            name: _Column(
                np.concatenate(parts).astype(dtype),
                np.array([len(part) for part in parts]),
            )
            for (name, (dtype, _)), parts in zip(
                element.properties.items(), columns, strict=True
            )
        }
