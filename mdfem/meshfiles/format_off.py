"""OFF surfaces, in text. meshio reads only triangles, and only without colours."""

import re
from pathlib import Path

import numpy as np

from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.cell_lists import POLYGON, sort_cells
from mdfem.meshfiles.rawmesh import Block, MeshDefect, RawMesh, open_ending
from mdfem.meshfiles.text import first_lines, lines_of, table

_HEADER = re.compile(r"\s*((?:ST)?C?N?)(4?n?)OFF(.*)")


def read_off(path: Path) -> RawMesh:
    """Read the vertices, and faces with any number of corners."""
    lines = lines_of(path)
    extras, notices = "", open_ending(path.read_bytes())
    if header := _HEADER.match(lines[0]):  # which a file may leave out
        extras, dimension, rest = header.groups()
        if dimension or "BINARY" in rest:
            raise MeshDefect("only OFF in text and in three dimensions is supported")
        lines[:1] = [rest] if rest.strip() else []  # the counts may follow at once
    vertex_count, face_count = map(int, lines[0].split()[:2])
    points = table(first_lines(lines[1:], vertex_count, "vertices"), 3)
    if "C" in extras:
        notices += unread_arrays("point", ["the colours of the vertices"])

    nodes, sizes, colours = [], [], set()
    for line in first_lines(lines[1 + vertex_count :], face_count, "faces"):
        first, *numbers = line.split()
        size = int(first)
        if len(numbers) < size:
            raise MeshDefect("it is truncated: a face lacks some of its corners")
        sizes.append(size)
        nodes += numbers[:size]
        colours.add(" ".join(numbers[size:]))
    if not sizes:
        raise MeshDefect("it holds no cells")
    if len(colours) > 1:
        notices += unread_arrays("cell", ["the colours of the faces"])
    cells = sort_cells(
        np.full(face_count, POLYGON),
        np.cumsum(sizes) - sizes,
        np.array(sizes),
        np.array(nodes, dtype=np.int64),
    )
    blocks = [Block(shape, rows, places=places) for shape, rows, places in cells]
    return RawMesh(points, blocks, notices=notices, is_surface=True)
