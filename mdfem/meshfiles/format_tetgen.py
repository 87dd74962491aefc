"""The files of TetGen and Triangle: .node and .ele, with .face or .edge beside them.

meshio reads no boundaries, no triangles and no second order, and never returns from a
file without a header.
"""

from pathlib import Path

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import rows_by_name, tagged_mesh
from mdfem.meshfiles.cell_lists import Listed
from mdfem.meshfiles.rawmesh import Arrays, Block, MeshDefect, RawMesh, Shape, tag_name
from mdfem.meshfiles.text import (
    first_lines,
    lines_of,
    required_sibling,
    sibling,
    table,
)

_SHAPES = {
    3: rawmesh.TRIANGLE,
    6: rawmesh.TRIANGLE,
    4: rawmesh.TETRAHEDRON,
    10: rawmesh.TETRAHEDRON,
}
_BOUNDARIES = {2: (".edge", rawmesh.INTERVAL), 3: (".face", rawmesh.TRIANGLE)}


def read_tetgen(path: Path) -> RawMesh:
    """Read the set that any one of these files belongs to."""
    (dimension, attributes, markers), lines = _listed(required_sibling(path, ".node"))
    nodes = table(lines, 1 + dimension + attributes + markers)
    if not len(nodes) or (np.diff(nodes[:, 0]) != 1).any():
        raise MeshDefect("its nodes are not numbered one after another")
    first = int(nodes[0, 0])  # 0 or 1
    by_point = {}
    for number in range(1, attributes + 1):
        by_point[f"attribute_{number}"] = nodes[:, dimension + number]

    (width, attributes, _), lines = _listed(required_sibling(path, ".ele"))
    if width not in _SHAPES:
        raise MeshDefect(f"cells of {width} nodes are not supported")
    elements = table(lines, 1 + width + attributes)
    by_cell = {}
    for number in range(1, attributes):
        by_cell[f"cell_attribute_{number}"] = elements[:, width + number]
    if attributes:
        by_cell["region"] = elements[:, -1]  # both programs put it last
    corners = elements[:, 1 : 1 + width].astype(np.int64) - first
    cells = Listed(_SHAPES[width], corners, np.arange(len(corners)))

    points = nodes[:, 1 : 1 + dimension]
    raw = tagged_mesh(points, [cells], Arrays(by_cell, by_point))
    suffix, shape = _BOUNDARIES[cells.shape.dim]
    if sibling(path, suffix).is_file():
        is_second_order = width == 10
        raw.blocks.append(_facets(sibling(path, suffix), shape, first, is_second_order))
    return raw


def companions(path: Path) -> list[Path]:
    others = [sibling(path, suffix) for suffix in (".node", ".ele", ".face", ".edge")]
    return [other for other in others if other.is_file()]


def _listed(path: Path) -> tuple[list[int], list[str]]:
    """The three numbers after the count in the header, or 0, and the lines counted."""
    header, *lines = lines_of(path)
    count, *numbers = map(int, header.split())
    return [*numbers, 0, 0, 0][:3], first_lines(lines, count, f"rows in {path.name}")


def _facets(path: Path, shape: Shape, first: int, is_second_order: bool) -> Block:
    (has_markers, _, _), lines = _listed(path)
    width = 1 + shape.corners
    # Newer versions of TetGen list the middle nodes of a face before its marker.
    if is_second_order and lines and len(lines[0].split()) >= width + 3 + has_markers:
        width += 3
    rows: Indices = table(lines, width + has_markers, np.int64)
    groups = {}
    if has_markers:
        groups = rows_by_name(rows[:, -1], lambda tag: [tag_name(tag)] if tag else [])
    return Block(shape, rows[:, 1 : 1 + shape.corners] - first, groups)
