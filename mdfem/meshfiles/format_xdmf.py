"""XDMF files. meshio takes a single grid, while FEniCS writes one more for each set of
tags."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.simplices import rows_among
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import TAG_LIKE, tagged_mesh, unread_arrays
from mdfem.meshfiles.cell_lists import (
    POLYGON,
    POLYLINE,
    POLYVERTEX,
    TYPES,
    Listed,
    of_type,
    sort_cells,
)
from mdfem.meshfiles.rawmesh import (
    Arrays,
    Block,
    FileArray,
    MeshDefect,
    RawMesh,
    join_alike,
    places_of,
)
from mdfem.meshfiles.xdmf_document import Document, option

_SHAPES = {
    "edge": rawmesh.INTERVAL,
    "tri": rawmesh.TRIANGLE,
    "triangle": rawmesh.TRIANGLE,
    "quad": rawmesh.QUADRILATERAL,
    "quadrilateral": rawmesh.QUADRILATERAL,
    "tet": rawmesh.TETRAHEDRON,
    "tetrahedron": rawmesh.TETRAHEDRON,
    "pyramid": rawmesh.PYRAMID,
    "wedge": rawmesh.WEDGE,
    "hex": rawmesh.HEXAHEDRON,
    "hexahedron": rawmesh.HEXAHEDRON,
}
_COMPUTED = ("function", "coordinates")  # kinds of DataItem
# Types with any number of nodes, and the number that they have if the file does not
# say.
_OF_ANY_SIZE = {
    "polyvertex": (POLYVERTEX, 1),
    "polyline": (POLYLINE, 2),
    "polygon": (POLYGON, 3),
}
# The numbers of the types in a Mixed topology.
_MIXED = dict(
    enumerate(["polyvertex", "polyline", "polygon", "triangle", "quad", "tet"], start=1)
)
_MIXED |= {
    7: "pyramid",
    8: "wedge",
    9: "hex",
    34: "edge_3",
    35: "quad_9",
    36: "tri_6",
    37: "quad_8",
}
_MIXED |= {
    38: "tet_10",
    39: "pyramid_13",
    40: "wedge_15",
    41: "wedge_18",
    48: "hex_20",
    49: "hex_24",
}
_MIXED |= {50: "hex_27"}


def read_xdmf(path: Path) -> RawMesh:
    """Read every grid that has cells of its own.

    One without points uses those of the last that had some.
    """
    document = Document(path)
    grids = list(_grids(document.root))
    if not grids:
        raise MeshDefect("it holds no grid with a Topology")
    tagged = Counter(
        _cell_type(document, grid) for grid in grids if _attributes(grid, "cell")
    )
    points: dict[Element, Coordinates] = {}
    offsets: dict[Element, int] = {}
    blocks: list[Block] = []
    point_sets: dict[str, Indices] = {}
    notices: list[str] = []
    spare: list[str] = []
    geometry, cell_count = None, 0
    for grid in grids:
        if (stated := document.part(grid, "Geometry")) is not None:
            geometry = stated
        if geometry is None:
            raise MeshDefect("its first grid has no Geometry")
        if geometry not in points:
            offsets[geometry] = sum(len(some) for some in points.values())
            points[geometry] = _points(document, geometry)
        raw = _read_grid(
            document, grid, points[geometry], tagged[_cell_type(document, grid)] > 1
        )
        for block in raw.blocks:
            nodes = block.nodes + offsets[geometry]
            places = places_of(block) + cell_count
            blocks.append(replace(block, nodes=nodes, places=places))
        cell_count = max(
            (int(places_of(b).max(initial=-1)) + 1 for b in blocks), default=0
        )
        spare += raw.spare_arrays
        for name, members in raw.point_sets.items():
            point_sets[name] = np.union1d(
                point_sets.get(name, members[:0]), members + offsets[geometry]
            )
        notices += raw.notices
    notices += _passed_over(document.root, grids, spare)
    width = max(some.shape[1] for some in points.values())
    padded = [
        np.pad(some, ((0, 0), (0, width - some.shape[1]))) for some in points.values()
    ]
    return RawMesh(
        np.concatenate(padded),
        join_alike(blocks),
        point_sets,
        list(dict.fromkeys(notices)),
        spare_arrays=spare,
    )


def read_values(path: Path) -> dict[str, FileArray]:
    """The arrays by name, in the order of the first grid's points and cells.

    Of a series in time, the first array of each name is taken.
    """
    document = Document(path)
    first = next(_grids(document.root), None)
    if first is None:
        raise MeshDefect("it holds no grid with a Topology")
    arrays = {}
    for grid in document.root.iter("Grid"):
        for name, part in _attributes(grid, "node").items():
            if name not in arrays and (values := _stored(document, part)) is not None:
                arrays[name] = FileArray(values, "vertices")
        for name, part in _attributes(grid, "cell").items():
            if name not in arrays and (values := _stored(document, part)) is not None:
                values = _in_order_of(document, first, grid, values)
                arrays[name] = FileArray(values, "cells")
    return arrays


def _stored(document: Document, attribute: Element) -> np.ndarray | None:
    """An attribute's rows, unless a function or a finite element stands between."""
    items = attribute.findall("DataItem")
    if len(items) != 1 or option(items[0], "ItemType", "Type") in _COMPUTED:
        return None
    values = document.items(attribute)[0]
    if values.ndim == 1 and option(attribute, "AttributeType", "Type") == "vector":
        return values.reshape(-1, 3)
    return values.reshape(len(values), -1)


def _in_order_of(
    document: Document, first: Element, grid: Element, values: np.ndarray
) -> np.ndarray:
    """DOLFINx lists the cells anew, in another order, for each set of tags."""
    topology = document.part(grid, "Topology")
    if topology is None or topology is document.part(first, "Topology"):
        return values
    geometry = document.part(grid, "Geometry")
    if geometry not in (None, document.part(first, "Geometry")):
        return values
    wanted, listed = _cells(document, first), _cells(document, grid)
    if len(wanted) != 1 or len(listed) != 1 or wanted[0].shape != listed[0].shape:
        return values
    rows = rows_among(wanted[0].nodes, listed[0].nodes)
    return np.where(rows[:, None] >= 0, values[rows], np.nan)


def _grids(parent: Element) -> Iterator[Element]:
    """The grids with a Topology.

    Of a series in time, only those of the first time that has any.
    """
    for child in parent:
        found = []
        if child.tag == "Grid" and child.find("Topology") is not None:
            found = [child]
        elif child.tag in ("Xdmf", "Domain", "Grid"):
            found = list(_grids(child))
        yield from found
        if found and option(parent, "CollectionType") == "temporal":
            return


def _passed_over(root: Element, read: list[Element], spare: list[str]) -> list[str]:
    """Notices for what cannot be read. Arrays of other grids are added to `spare`."""
    seen = set()
    for grid in read:
        seen |= {*_attributes(grid, "cell"), *_attributes(grid, "node")}
    others = []
    for attribute in root.iter("Attribute"):
        name = attribute.get("Name", "unnamed")
        if option(attribute, "Center", default="node") not in ("cell", "node"):
            others.append(name)
        elif name not in seen:
            spare.append(name)
    notices = unread_arrays("further", others)
    if len(root.findall(".//Grid[Topology]")) > len(read):
        notices.append(
            "the file holds a series in time, of which only the first mesh was read"
        )
    return notices


def _read_grid(
    document: Document, grid: Element, points: Coordinates, more_tags: bool
) -> RawMesh:
    cells = _cells(document, grid)
    if any(
        listed.nodes.size
        and not 0 <= listed.nodes.min() <= listed.nodes.max() < len(points)
        for listed in cells
    ):
        raise MeshDefect("its cells refer to points that it does not hold")
    count = max((int(listed.places.max(initial=-1)) + 1 for listed in cells), default=0)
    by_cell = {
        name: _rows(document, part, count)
        for name, part in _attributes(grid, "cell").items()
    }
    by_point = {}
    for name, part in _attributes(grid, "node").items():
        by_point[name] = (
            _rows(document, part, len(points)) if TAG_LIKE.search(name) else np.empty(0)
        )
    raw = tagged_mesh(
        points, cells, Arrays(by_cell, by_point), _tag_names(grid), more_tags
    )
    for part in grid.findall("Set"):
        name, kind = part.get("Name", "set"), option(part, "SetType", "Type")
        if kind == "cell":
            members = document.items(part)[0]
            for block, listed in zip(raw.blocks, cells, strict=True):
                block.groups[name] = np.flatnonzero(np.isin(listed.places, members))
        elif kind == "node":
            raw.point_sets[name] = np.intersect1d(
                np.arange(len(points)), document.items(part)[0]
            ).astype(int)
        else:
            raw.notices.append(
                f"the set '{name}' was ignored, as it is of neither cells nor nodes"
            )
    return raw


def _attributes(grid: Element, centre: str) -> dict[str, Element]:
    parts = [
        part
        for part in grid.findall("Attribute")
        if option(part, "Center", default="node") == centre
    ]
    return {part.get("Name", "unnamed"): part for part in parts}


def _rows(document: Document, attribute: Element, count: int) -> np.ndarray:
    """An attribute's values.

    Any that cannot be tags stand as an array of no columns.
    """
    no_tags = np.empty((count, 0))
    if option(attribute, "AttributeType", "Type", default="scalar") not in (
        "scalar",
        "none",
        "globalid",
    ):
        return no_tags
    if any(option(item, "ItemType", "Type") in _COMPUTED for item in attribute):
        return no_tags
    values, *others = document.items(attribute)
    if others or values.size != count:
        return no_tags
    return values.ravel()


def _tag_names(grid: Element) -> dict[tuple[int, int], str]:
    """The names that meshio carries along from a gmsh file."""
    names = {}
    for part in grid.findall("Information"):
        if part.text and "<map" in part.text:
            for entry in ElementTree.fromstring(part.text):
                names[int(entry.attrib["dim"]), int(entry.text or "")] = entry.attrib[
                    "key"
                ]
    return names


def _points(document: Document, geometry: Element) -> Coordinates:
    kind = option(geometry, "GeometryType", "Type", default="xyz")
    if kind in ("x", "xy", "xyz"):
        points = document.items(geometry)[0]
        if points.ndim != 2 or points.shape[1] not in (len(kind), 2, 3):
            points = points.reshape(-1, len(kind))
    elif kind in ("x_y", "x_y_z"):
        points = np.column_stack([axis.ravel() for axis in document.items(geometry)])
    else:
        raise MeshDefect(f"a Geometry of type '{kind.upper()}' is not supported")
    origin = np.zeros(3)
    stated = np.array(option(geometry, "Origin").split(), dtype=float)
    origin[: len(stated)] = stated
    return points.astype(np.float64) + origin[: points.shape[1]]


def _topology(document: Document, grid: Element) -> Element:
    topology = document.part(grid, "Topology")
    assert topology is not None
    return topology


def _cell_type(document: Document, grid: Element) -> str:
    return option(_topology(document, grid), "TopologyType", "Type")


def _cells(document: Document, grid: Element) -> list[Listed]:
    topology, name = _topology(document, grid), _cell_type(document, grid)
    if name.endswith("mesh"):
        raise MeshDefect(
            "it is a structured grid; save it as an unstructured one, or as .vtk"
        )
    base = int(option(topology, "BaseOffset", "Offset", default="0"))
    if name == "polyvertex" and topology.find("DataItem") is None:
        return []
    numbers = document.items(topology)[0].astype(np.int64)
    if name == "mixed":
        return _mixed_cells(numbers.ravel(), base)
    cell_type, width = _type_and_width(name)
    if name in _OF_ANY_SIZE and option(topology, "NodesPerElement", default="0") != "0":
        width = int(option(topology, "NodesPerElement"))
    elif numbers.ndim == 2 and name in _OF_ANY_SIZE:
        width = numbers.shape[1]
    elif numbers.ndim == 2 and len(numbers) > 1 and numbers.shape[1] > width:
        # Some writers give a cell of higher order the name of the linear one.
        cell_type, width = _type_and_width(
            f"{name.partition('_')[0]}_{numbers.shape[1]}"
        )
    nodes = numbers.reshape(-1, width) - base
    if order := option(topology, "Order").split():
        nodes = nodes[:, np.array(order, dtype=int)]
    return [of_type(cell_type, nodes, np.arange(len(nodes)))]


def _type_and_width(name: str) -> tuple[int, int]:
    if name in _OF_ANY_SIZE:
        return _OF_ANY_SIZE[name]
    match = re.fullmatch(r"([a-z]+)(?:_(\d+))?", name)
    if not match or match[1] not in _SHAPES:
        raise MeshDefect(f"cells of type '{name}' are not supported")
    shape = _SHAPES[match[1]]
    if match[2]:
        return TYPES[shape][1], int(match[2])
    return TYPES[shape][0], shape.corners


def _mixed_cells(numbers: Indices, base: int) -> list[Listed]:
    """Each cell is its type, then the number of its nodes if the type leaves that open,
    then the nodes."""
    kinds = {number: _type_and_width(name) for number, name in _MIXED.items()}
    cells, position, listed = [], 0, numbers.tolist()
    while position < len(listed):
        if listed[position] not in kinds:
            raise MeshDefect(
                f"cells of XDMF's type {listed[position]} are not supported"
            )
        cell_type, size = kinds[listed[position]]
        if _MIXED[listed[position]] in _OF_ANY_SIZE:
            position += 1
            size = max(listed[position], 0)
        cells.append((cell_type, position + 1, size))
        position += 1 + size
    types, starts, sizes = np.array(cells, dtype=np.int64).reshape(-1, 3).T
    return sort_cells(types, starts, sizes, numbers - base)
