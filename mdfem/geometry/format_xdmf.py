"""XDMF files. meshio takes a single grid, while FEniCS writes one more for each set of tags."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import h5py
import numpy as np
from meshio.xdmf.common import xdmf_to_meshio_type
from meshio.xdmf.main import XdmfReader

from mdfem.geometry.from_meshio import convert
from mdfem.geometry.rawmesh import Block, MeshDefect, RawMesh, Shape

_SPELLINGS = {name.lower(): name for name in [*xdmf_to_meshio_type, "Mixed"]}


def read_xdmf(path: Path) -> RawMesh:
    """Read every grid that has cells of its own. One without points uses those of the last that had some."""
    root = ElementTree.parse(path).getroot()
    points: list[np.ndarray] = []
    blocks: list[Block] = []
    notices: list[str] = []
    geometry, offset = None, 0
    grids = list(_grids(root))
    tagged = Counter(_cell_type(grid) for grid in grids if grid.find("Attribute[@Center='Cell']") is not None)
    for grid in grids:
        own = grid.find("Geometry")
        geometry = geometry if own is None else own
        if geometry is None:
            raise MeshDefect("its first grid has no Geometry")
        mesh = XdmfReader(path).read_xdmf3(_document_of(grid, geometry, path.resolve().parent))
        raw = convert(mesh, more_arrays=tagged[_cell_type(grid)] > 1)
        if own is not None:
            offset = sum(len(some) for some in points)
            points.append(raw.points)
        blocks += [replace(block, nodes=block.nodes + offset) for block in raw.blocks]
        notices += raw.notices
    if not points:
        raise MeshDefect("it holds no grid with a Topology")
    return RawMesh(np.concatenate(points), _join_alike(blocks), notices=notices)


def _join_alike(blocks: list[Block]) -> list[Block]:
    """A grid of tags lists cells of the mesh again, which should be converted and reported only once."""
    joined: dict[tuple[Shape, int], Block] = {}
    for block in blocks:
        kind = block.shape, block.nodes.shape[1]
        earlier = joined.get(kind, Block(block.shape, block.nodes[:0]))
        groups = dict(earlier.groups)
        for name, rows in block.groups.items():
            groups[name] = np.concatenate([groups.get(name, rows[:0]), len(earlier.nodes) + rows])
        joined[kind] = Block(block.shape, np.concatenate([earlier.nodes, block.nodes]), groups)
    return list(joined.values())


def _grids(parent: Element) -> Iterator[Element]:
    for child in parent:
        if child.tag == "Grid" and child.find("Topology") is not None:
            yield child
            if parent.get("CollectionType") == "Temporal":
                return
        elif child.tag in ("Domain", "Grid"):
            yield from _grids(child)


def _cell_type(grid: Element) -> str:
    topology = grid.findall("Topology")[0]
    kind = topology.get("TopologyType") or topology.get("Type", "")
    if kind.lower() not in _SPELLINGS:
        raise MeshDefect(f"cells of type '{kind}' are not supported")
    return _SPELLINGS[kind.lower()]


def _document_of(grid: Element, geometry: Element, folder: Path) -> Element:
    """A document of this one grid, with only the parts that meshio knows and a mesh needs."""
    root = Element("Xdmf")
    copy = ElementTree.SubElement(ElementTree.SubElement(root, "Domain"), "Grid")
    copy.append(geometry)
    for part in grid:
        if part.tag == "Topology":
            part.attrib = {"TopologyType": _cell_type(grid)}
        is_cell_array = part.tag == "Attribute" and part.get("Center") == "Cell"
        is_name_list = part.tag == "Information" and "<map" in (part.text or "")
        if part.tag == "Topology" or is_cell_array or is_name_list:
            copy.append(part)
    for item in copy.iter("DataItem"):
        if item.attrib.setdefault("Format", "XML") == "HDF":
            _check_companion(folder, (item.text or "").strip().rpartition(":")[0])
    return root


def _check_companion(folder: Path, name: str) -> None:
    if not (folder / name).is_file():
        raise MeshDefect(f"its data file '{name}' is missing; it belongs in {folder}")
    try:
        h5py.File(folder / name, "r").close()
    except OSError as error:
        raise MeshDefect(f"its data file '{name}' cannot be opened: {error}") from error
