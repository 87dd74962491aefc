"""Wavefront OBJ surfaces.

meshio and VTK drop the names of groups, and VTK repeats a vertex for each of its
normals, so that values by vertex would no longer fit.
"""

import re
from collections import defaultdict
from pathlib import Path

import numpy as np

from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.cell_lists import POLYGON, POLYLINE, sort_cells
from mdfem.meshfiles.guards import unpacked
from mdfem.meshfiles.rawmesh import Block, MeshDefect, RawMesh, decode, open_ending
from mdfem.meshfiles.text import table

_CELLS = {"f": POLYGON, "l": POLYLINE}
_GROUP, _OBJECT, _MATERIAL = "g", "o", "usemtl"
_FREE_FORM = ("curv", "surf")
_NO_GROUP = ("default", "off", "(null)")

type _Heading = tuple[str, str, int]  # a keyword, its text, and the cells before it


def read_obj(path: Path) -> RawMesh:
    """Read faces and lines. Groups give regions, as do several objects or materials."""
    content = unpacked(path)
    text = re.sub(r"\\\r?\n", " ", decode(content))
    vertices: list[str] = []
    headings: list[_Heading] = []
    types: list[int] = []
    nodes, sizes, vertices_before, skipped = [], [], [], set()
    for line in re.sub(r"(?m)(^|\s)#.*", "", text).splitlines():
        keyword, rest, *_ = [*line.split(maxsplit=1), "", ""]
        if keyword == "v":
            vertices.append(rest)
        elif keyword in _CELLS:
            corners = [corner.partition("/")[0] for corner in rest.split()]
            nodes += corners
            sizes.append(len(corners))
            types.append(_CELLS[keyword])
            vertices_before.append(len(vertices))
        elif keyword in (_GROUP, _OBJECT, _MATERIAL):
            headings.append((keyword, rest.strip(), len(types)))
        elif keyword in _FREE_FORM:
            skipped.add(keyword)
    if not types:
        raise MeshDefect("it holds no faces, or is no Wavefront OBJ file")
    if any(
        size < 3 for size, kind in zip(sizes, types, strict=True) if kind == POLYGON
    ):
        raise MeshDefect("it is truncated or damaged: a face has under three corners")

    # Vertices count from 1, or backwards from the latest one.
    numbers = np.array(nodes, dtype=np.int64)
    latest = np.repeat(vertices_before, sizes)
    numbers = np.where(numbers < 0, latest + numbers, numbers - 1)
    starts = np.cumsum(sizes) - sizes
    spans = _spans(headings, len(types))
    blocks = []
    for shape, rows, places in sort_cells(
        np.array(types), starts, np.array(sizes), numbers
    ):
        groups = {}
        for name, members in spans.items():
            groups[name] = np.flatnonzero(np.isin(places, members))
        blocks.append(Block(shape, rows, groups, places))

    notices = open_ending(content)
    if skipped:
        notices.append("free-form curves and surfaces were ignored")
    if vertices and len(vertices[0].split()) >= 6:
        notices += unread_arrays("point", ["the colours of the vertices"])
    return RawMesh(table(vertices, 3), blocks, notices=notices, is_surface=True)


def _spans(headings: list[_Heading], cell_count: int) -> dict[str, np.ndarray]:
    """The cells under each name. A heading holds until the next of its kind."""
    spans = defaultdict(list)
    for kind in (_GROUP, _OBJECT, _MATERIAL):
        own = [(text, start) for keyword, text, start in headings if keyword == kind]
        if kind != _GROUP and len({text for text, _ in own}) < 2:
            continue
        ends = [start for _, start in own[1:]] + [cell_count]
        for (text, start), end in zip(own, ends, strict=False):
            for name in text.split() if kind == _GROUP else [text]:
                if name and name not in _NO_GROUP and start < end:
                    spans[name].append(np.arange(start, end))
    return {name: np.concatenate(parts) for name, parts in spans.items()}
