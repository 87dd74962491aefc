"""The XML of legacy DOLFIN, plain or compressed, and its files of tags.

meshio reads neither intervals nor the tags of facets, and fails on a mesh that has a
file of such tags beside it.
"""

from itertools import combinations
from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.geometry.simplices import first_of_each, row_keys
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import rows_by_name, unread_arrays
from mdfem.meshfiles.formats import suffix_of
from mdfem.meshfiles.guards import unpacked
from mdfem.meshfiles.image import whole_labels
from mdfem.meshfiles.rawmesh import (
    Block,
    FileArray,
    MeshDefect,
    RawMesh,
    join_alike,
    tag_name,
)

_SIMPLICES = (rawmesh.VERTEX, rawmesh.INTERVAL, rawmesh.TRIANGLE, rawmesh.TETRAHEDRON)
# DOLFIN numbers the corners of a box along its axes.
_CELLS = {
    "interval": (rawmesh.INTERVAL, [0, 1]),
    "triangle": (rawmesh.TRIANGLE, [0, 1, 2]),
    "tetrahedron": (rawmesh.TETRAHEDRON, [0, 1, 2, 3]),
    "quadrilateral": (rawmesh.QUADRILATERAL, [0, 1, 3, 2]),
    "hexahedron": (rawmesh.HEXAHEDRON, [0, 1, 3, 2, 4, 5, 7, 6]),
}
_BESIDE = ("_physical_region", "_facet_region")  # as dolfin-convert names them
_UNSET = 2**31 - 1  # and above: the largest whole number of some type


def read_dolfin(path: Path) -> RawMesh:
    """Read a mesh, with its own tags and those that dolfin-convert puts beside it."""
    mesh = _root(path).find("mesh")
    if mesh is None:
        raise MeshDefect(
            "it holds no DOLFIN mesh; a file of tags belongs in mesh.labels"
        )
    shape, order = _CELLS[mesh.attrib["celltype"]]
    points = _rows(mesh, "vertices", list("xyz"[: int(mesh.attrib["dim"])]), float)
    cells = _rows(mesh, "cells", [f"v{corner}" for corner in order], int)
    holders = [*mesh.findall("domains"), *map(_root, companions(path))]
    names = [entry.get("name", "unnamed") for entry in mesh.iterfind("data/*")]
    notices = unread_arrays("mesh", names)

    groups: dict[str, Indices] = {}
    facets = []
    for holder in holders:
        for tags in _sets_of_tags(holder):
            block = _tagged(tags, cells, shape.dim, notices)
            if block.shape.dim < shape.dim:
                facets.append(block)
                continue
            for name, rows in block.groups.items():
                groups[name] = np.union1d(groups.get(name, rows), rows)
    blocks = join_alike([Block(shape, cells, groups), *facets])
    return RawMesh(points, blocks, notices=notices)


def read_tags(path: Path, cells: Indices, notices: list[str]) -> list[Block]:
    """The tagged cells and facets of a mesh of simplices, given in its file's order."""
    dimension = cells.shape[1] - 1
    sets = _sets_of_tags(_root(path))
    return [_tagged(tags, cells, dimension, notices) for tags in sets]


def read_values(path: Path) -> dict[str, FileArray]:
    """The values of a mesh function of vertices or of cells."""
    root = _root(path)
    sets = _sets_of_tags(root)
    if root.find("mesh") is not None or len(sets) != 1:
        raise MeshDefect("it holds no single mesh function")
    (function,) = sets
    index = "index" if function.tag == "mesh_function" else "cell_index"
    if index == "cell_index" and _column(function, "local_entity", int).any():
        raise MeshDefect("its values are on parts of cells, not on whole ones")
    values = np.full(len(function), np.nan)
    values[_column(function, index, int)] = _column(function, "value", float)
    is_by_vertex = function.attrib["dim"] == "0"
    return {"values": FileArray(values, "vertices" if is_by_vertex else "cells")}


def companions(path: Path) -> list[Path]:
    stem = path.name[: -len(suffix_of(path))]
    names = [stem + kind + end for kind in _BESIDE for end in (".xml", ".xml.gz")]
    return [path.with_name(name) for name in names if path.with_name(name).is_file()]


def _root(path: Path) -> Element:
    return ElementTree.fromstring(unpacked(path).lstrip())


def _column(parent: Element, key: str, kind: type) -> np.ndarray:
    return np.array([kind(entry.attrib[key]) for entry in parent], dtype=kind)


def _rows(mesh: Element, tag: str, keys: list[str], kind: type) -> np.ndarray:
    listed = mesh.find(tag)
    if listed is None or not len(listed):
        raise MeshDefect(f"it lists no {tag}")
    index = _column(listed, "index", int)
    order = np.argsort(index)
    if (index[order] != np.arange(len(index))).any():
        raise MeshDefect(f"it is damaged: some of its {tag} are missing or repeated")
    return np.column_stack([_column(listed, key, kind) for key in keys])[order]


def _sets_of_tags(holder: Element) -> list[Element]:
    """A newer mesh function wraps a collection, and an older one lists its entities."""
    sets = holder.findall(".//mesh_value_collection")
    return sets + holder.findall(".//mesh_function[entity]")


def _tagged(tags: Element, cells: Indices, tdim: int, notices: list[str]) -> Block:
    """All the cells with their groups, or the facets that a set of tags lists."""
    dim = int(tags.attrib["dim"])
    is_simplex = cells.shape[1] == tdim + 1
    if dim != tdim and (dim != tdim - 1 or not is_simplex):
        notices.append(f"tags on entities of dimension {dim} were ignored")
        return Block(rawmesh.VERTEX, cells[:0, :1])
    values = _column(tags, "value", float)
    values = whole_labels(np.where(values < _UNSET, values, _UNSET))
    by_cell = tags.tag == "mesh_value_collection"
    index = _column(tags, "cell_index" if by_cell else "index", int)
    if (by_cell or dim == tdim) and not _fits(index, len(cells), by_cell):
        raise MeshDefect(
            f"it has tags for {index.max() + 1:,} cells, "
            f"but the mesh has {len(cells):,}"
        )

    def names_of(tag: int) -> list[str]:
        is_none = tag == _UNSET or (tag == 0 and dim < tdim)
        return [] if is_none else [tag_name(tag)]

    groups = rows_by_name(values, names_of)
    if dim == tdim:
        groups = {name: index[rows] for name, rows in groups.items()}
        return Block(_SIMPLICES[dim], cells, groups)
    # Facet k of a cell lies opposite its vertex k, in ascending order; on a line, at
    # it.
    local = list(combinations(range(tdim + 1), tdim))[:: -1 if tdim > 1 else 1]
    facets = np.sort(cells, axis=1)[:, local]
    if by_cell:
        nodes = facets[index, _column(tags, "local_entity", int)]
    else:
        nodes = _numbered(facets.reshape(-1, tdim), index, values, notices)
    return Block(_SIMPLICES[dim], nodes, groups)


def _fits(index: Indices, count: int, may_be_sparse: bool) -> bool:
    is_in_range = bool(((index >= 0) & (index < count)).all())
    return is_in_range and (may_be_sparse or len(index) == count)


def _numbered(
    facets: Indices, index: Indices, values: Indices, notices: list[str]
) -> Indices:
    """The facets that DOLFIN knew by these numbers, which its files do not hold.

    Newer versions sort facets by their vertices, and older ones count them as they
    meet them. The right order puts the rarer tags on the outer boundary.
    """
    keys = row_keys(facets)
    first, copy_of = first_of_each(keys)
    if not _fits(index, len(first), may_be_sparse=False):
        raise MeshDefect(
            f"it has tags for {len(index):,} facets, but the mesh has {len(first):,}"
        )
    is_outer = np.bincount(copy_of) == 1
    tags, counts = np.unique(values, return_counts=True)
    rare = index[values != (0 if 0 in tags else tags[counts.argmax()])]
    orders = [np.argsort(keys[first]), np.arange(len(first))]
    order = max(orders, key=lambda order: is_outer[order[rare]].sum())
    if inside := np.count_nonzero(~is_outer[order[rare]]):
        notices.append(
            f"{inside:,} tagged facets lie inside the mesh; DOLFIN's versions number "
            "facets differently, so check the boundaries, or save them as XDMF"
        )
    return facets[first[order[index]]]
