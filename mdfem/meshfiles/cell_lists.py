"""Sort a file's list of cells, which may be of any types and sizes, into blocks of one
shape."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.geometry.simplices import first_of_each, repeats_a_vertex
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.rawmesh import MeshDefect, Shape

# Types go by VTK's numbers, which cover those of the other formats.
EMPTY, POLYVERTEX, POLYLINE, STRIP, POLYGON, PIXEL, VOXEL = 0, 2, 4, 6, 7, 8, 11
_POLYHEDRA = (15, 16, 41, 42)

# The linear type comes first, and then those of higher order.
TYPES = {
    rawmesh.VERTEX: (1,),
    rawmesh.INTERVAL: (3, 21, 35, 68, 75),
    rawmesh.TRIANGLE: (5, 22, 34, 69, 76),
    rawmesh.QUADRILATERAL: (9, 23, 28, 30, 70, 77),
    rawmesh.TETRAHEDRON: (10, 24, 71, 78),
    rawmesh.HEXAHEDRON: (12, 25, 29, 33, 72, 79),
    rawmesh.WEDGE: (13, 26, 31, 32, 73, 80),
    rawmesh.PYRAMID: (14, 27, 37, 74, 81),
}
_SHAPES = {number: shape for shape, numbers in TYPES.items() for number in numbers}
_ALONG_AXES = {
    PIXEL: (rawmesh.QUADRILATERAL, [0, 1, 3, 2]),
    VOXEL: (rawmesh.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_CHAINS = {
    POLYVERTEX: rawmesh.VERTEX,
    POLYLINE: rawmesh.INTERVAL,
    STRIP: rawmesh.TRIANGLE,
}


class Listed(NamedTuple):
    """Cells of one shape and order.

    `places` gives the place of each in the file's arrays by cell.
    """

    shape: Shape
    nodes: Indices
    places: Indices


def sort_cells(
    types: Indices, starts: Indices, sizes: Indices, nodes: Indices
) -> list[Listed]:
    """Cell i has the type `types[i]`, and its `sizes[i]` nodes begin at
    `nodes[starts[i]]`."""
    if len(types) != len(starts) or (sizes < 0).any() or (starts < 0).any():
        raise MeshDefect("it is truncated or damaged: its lists of cells do not agree")
    if (starts + sizes > len(nodes)).any():
        raise MeshDefect("it is truncated or damaged: a cell lacks some of its nodes")
    first, kind = first_of_each(sizes * 256 + types)
    alike = defaultdict(list)
    for number, example in enumerate(first):
        if types[example] == EMPTY:
            continue
        places = np.flatnonzero(kind == number)
        rows = nodes[starts[places, None] + np.arange(sizes[example])].astype(
            np.int64, copy=False
        )
        cells = of_type(int(types[example]), rows, places)
        alike[cells.shape, cells.nodes.shape[1]].append(cells)
    return [_joined(parts) for parts in alike.values()]


def of_type(cell_type: int, nodes: Indices, places: Indices) -> Listed:
    """Cells of one type and size, with their corners in the order that `Shape` has."""
    width = nodes.shape[1]
    if cell_type in _POLYHEDRA:
        raise MeshDefect("general polyhedra are not supported; mesh it with tetrahedra")
    if cell_type in _CHAINS:
        return _links(_CHAINS[cell_type], nodes, places)
    if cell_type == POLYGON:
        few_sides = {
            1: rawmesh.VERTEX,
            2: rawmesh.INTERVAL,
            3: rawmesh.TRIANGLE,
            4: rawmesh.QUADRILATERAL,
        }
        shape = few_sides.get(width, Shape(f"{width}-gons", 2, max(width, 3)))
    elif cell_type in _ALONG_AXES:
        shape, order = _ALONG_AXES[cell_type]
        _require_corners(shape, width)
        nodes = nodes[:, order]
    elif cell_type in _SHAPES:
        shape = _SHAPES[cell_type]
        if cell_type == TYPES[shape][0]:
            _require_corners(shape, width)
    else:
        raise MeshDefect(f"cells of VTK's type {cell_type} are not supported")
    return Listed(shape, nodes, places)


def _require_corners(shape: Shape, width: int) -> None:
    if width != shape.corners:
        raise MeshDefect(
            f"it is damaged: some of its {shape.plural} have {width} points"
        )


def _links(shape: Shape, chains: Indices, places: Indices) -> Listed:
    """The points of a cloud, the intervals of a polyline or the triangles of a
    strip."""
    count = max(chains.shape[1] - shape.dim, 0)
    windows = np.arange(count)[:, None] + np.arange(shape.corners)
    if shape == rawmesh.TRIANGLE:
        windows[1::2] = windows[
            1::2, ::-1
        ]  # every other one is listed the other way round
    links = chains[:, windows].reshape(-1, shape.corners)
    keep = ~repeats_a_vertex(links)  # which is how a strip turns a corner
    return Listed(shape, links[keep], np.repeat(places, count)[keep])


def _joined(parts: list[Listed]) -> Listed:
    if len(parts) == 1:
        return parts[0]
    nodes = np.concatenate([part.nodes for part in parts])
    return Listed(
        parts[0].shape, nodes, np.concatenate([part.places for part in parts])
    )
