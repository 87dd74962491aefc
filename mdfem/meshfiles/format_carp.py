"""openCARP's .pts and .elem, with fibres in .lon. No library here reads them."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.simplices import squared_distances
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import tagged_mesh
from mdfem.meshfiles.cell_lists import Listed
from mdfem.meshfiles.rawmesh import Arrays, FileArray, MeshDefect, RawMesh
from mdfem.meshfiles.text import (
    first_lines,
    lines_of,
    required_sibling,
    sibling,
    table,
)

_SHAPES = {
    "Ln": rawmesh.INTERVAL,
    "Tr": rawmesh.TRIANGLE,
    "Qd": rawmesh.QUADRILATERAL,
    "Tt": rawmesh.TETRAHEDRON,
    "Py": rawmesh.PYRAMID,
    "Pr": rawmesh.WEDGE,
    "Hx": rawmesh.HEXAHEDRON,
}
_TOP_REVERSED = {
    rawmesh.WEDGE: [0, 1, 2, 3, 5, 4],
    rawmesh.HEXAHEDRON: [0, 1, 2, 3, 4, 7, 6, 5],
}


def read_carp(path: Path) -> RawMesh:
    """Read the set that either file belongs to. Its unit is usually um, but unsaid."""
    points = table(_counted(required_sibling(path, ".pts"), "points"), 3)
    elements = _counted(required_sibling(path, ".elem"), "elements")
    by_kind = defaultdict(list)
    for place, line in enumerate(elements):
        kind, *numbers = line.split()
        by_kind[kind, len(numbers)].append([place, *map(int, numbers)])

    cells, tags = [], np.zeros(len(elements), dtype=np.int64)
    is_tagged = False
    for (kind, width), listed in by_kind.items():
        if kind not in _SHAPES:
            raise MeshDefect(f"cells of type '{kind}' are not supported")
        shape, rows = _SHAPES[kind], np.array(listed)
        places, nodes = rows[:, 0], rows[:, 1 : 1 + shape.corners]
        if width > shape.corners:
            tags[places], is_tagged = rows[:, 1 + shape.corners], True
        if shape in _TOP_REVERSED:
            nodes = _untwisted(points, nodes, nodes[:, _TOP_REVERSED[shape]])
        cells.append(Listed(shape, nodes, places))

    by_cell = {"tag": tags} if is_tagged else {}
    if (fibres := sibling(path, ".lon")).is_file():
        by_cell |= {name: array.values for name, array in read_fibres(fibres).items()}
        if len(by_cell["fibre"]) != len(elements):
            raise MeshDefect(
                f"'{fibres.name}' has fibres for {len(by_cell['fibre']):,} cells, "
                f"but the mesh has {len(elements):,}"
            )
    return tagged_mesh(points, cells, Arrays(by_cell))


def read_fibres(path: Path) -> dict[str, FileArray]:
    """The direction of the fibres in each cell, and of the sheets if it gives them."""
    lines = lines_of(path)
    if len(lines[0].split()) == 1:  # the count of directions, which old files omit
        del lines[0]
    directions = np.loadtxt(lines, ndmin=2)
    arrays = {"fibre": FileArray(directions[:, :3], "cells")}
    if directions.shape[1] == 6:
        arrays["sheet"] = FileArray(directions[:, 3:], "cells")
    return arrays


def companions(path: Path) -> list[Path]:
    others = [sibling(path, suffix) for suffix in (".pts", ".elem", ".lon")]
    return [other for other in others if other.is_file()]


def _counted(path: Path, what: str) -> list[str]:
    header, *lines = lines_of(path)
    return first_lines(lines, int(header.split()[0]), what)


def _untwisted(points: Coordinates, one: Indices, other: Indices) -> Indices:
    """Writers list a solid's top face either way round; the right one has short
    sides."""

    def sides(solids: Indices) -> np.ndarray:
        bottom, top = np.hsplit(solids.clip(0, len(points) - 1), 2)
        return squared_distances(points, bottom, top).sum(axis=1, keepdims=True)

    return np.where(sides(one) <= sides(other), one, other)
