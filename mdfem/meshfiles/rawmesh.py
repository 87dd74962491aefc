"""What a mesh file holds, in one form for every format and before any cleaning."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices


class MeshDefect(Exception):
    """Why a file cannot be used. `guards.naming` adds the name of the file."""


class Shape(NamedTuple):
    """A kind of cell. Its corners come before any other nodes, in gmsh's order."""

    plural: str
    dim: int
    corners: int


VERTEX = Shape("points", 0, 1)
INTERVAL = Shape("intervals", 1, 2)
TRIANGLE = Shape("triangles", 2, 3)
QUADRILATERAL = Shape("quadrilaterals", 2, 4)
TETRAHEDRON = Shape("tetrahedra", 3, 4)
PYRAMID = Shape("pyramids", 3, 5)
WEDGE = Shape("wedges", 3, 6)
HEXAHEDRON = Shape("hexahedra", 3, 8)


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one shape and order.

    `groups` gives rows of `nodes` by name. `places` gives the place of each row among
    the file's cells; without it, the blocks follow one another as in the file.
    """

    shape: Shape
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)
    places: Indices | None = None

    @property
    def corners(self) -> Indices:
        return self.nodes[:, : self.shape.corners]


@dataclass(frozen=True, eq=False)
class Arrays:
    """A file's arrays by name, with one row for each of its cells or points."""

    by_cell: Mapping[str, np.ndarray] = field(default_factory=dict)
    by_point: Mapping[str, np.ndarray] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Points, and blocks of cells of any dimension. A cell may occur more than once.

    Attributes:
        is_surface: Marks the formats of scans, whose slivers are mended even if flat.
        arrays: What `[data]` can read.
        spare_arrays: The names of those arrays that gave no groups.
        cell_count: The file's cells, if the blocks may lack the last of them.
        unit: In m, if the format states it.
        to_scanner: 4 by 4, if the points are to be moved.
        structure: GIFTI's name for what a surface shows.
    """

    points: Coordinates
    blocks: list[Block]
    point_sets: dict[str, Indices] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    is_surface: bool = False
    arrays: Arrays = field(default_factory=Arrays)
    spare_arrays: list[str] = field(default_factory=list)
    cell_count: int = 0
    unit: float | None = None
    to_scanner: Coordinates | None = None
    structure: str | None = None


class FileArray(NamedTuple):
    """Values from a file, as (rows,) or (rows, components). NaN stands for none."""

    values: np.ndarray
    on: Literal["vertices", "cells"] | None = None  # None if the file does not say


class VertexLabels(NamedTuple):
    """An atlas: a key for each vertex. A key without a name stands for no region."""

    keys: Indices
    names: dict[int, str]


def with_places(blocks: list[Block]) -> list[Block]:
    """The blocks, with the places of their cells filled in."""
    placed, count = [], 0
    for block in blocks:
        if block.places is None:
            block = replace(block, places=count + np.arange(len(block.nodes)))
        placed.append(block)
        count += len(block.nodes)
    return placed


def places_of(block: Block) -> Indices:
    """Of a block that went through `with_places`."""
    assert block.places is not None
    return block.places


def subdivided(block: Block, shape: Shape, nodes: Indices, parents: Indices) -> Block:
    """Other cells, each with the groups and the place of the row that it came from."""
    groups = {}
    for name, rows in block.groups.items():
        groups[name] = np.flatnonzero(np.isin(parents, rows))
    return Block(shape, nodes, groups, places_of(block)[parents])


def join_alike(blocks: list[Block]) -> list[Block]:
    """One block for each shape and order, so that a repeated cell is converted once."""
    alike = defaultdict(list)
    for block in with_places(blocks):
        alike[block.shape, block.nodes.shape[1]].append(block)
    joined = []
    for parts in alike.values():
        members, count = defaultdict(list), 0
        for part in parts:
            for name, rows in part.groups.items():
                members[name].append(count + rows)
            count += len(part.nodes)
        nodes = np.concatenate([part.nodes for part in parts])
        groups = {name: np.concatenate(rows) for name, rows in members.items()}
        places = np.concatenate([places_of(part) for part in parts])
        joined.append(Block(parts[0].shape, nodes, groups, places))
    return joined


def tag_name(value: int) -> str:
    """The name of a group that the file only numbers."""
    return f"tag_{value}"


def decode(text: bytes) -> str:
    """Formats state no encoding: take UTF-8, or else the Western Windows code page."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def open_ending(content: bytes) -> list[str]:
    """A notice for text with no closing mark, which may be cut in its last number."""
    if content[-1:].isdigit():
        return ["the file ends without a line break; check that it is complete"]
    return []
