"""What a mesh file holds, in one form for every format and before any cleaning."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices


class MeshDefect(Exception):
    """Why a file cannot be used. `read_mesh` adds the name of the file."""


class Shape(NamedTuple):
    """A kind of cell. Its corners are ordered as in gmsh, and come before any other nodes."""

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
    """Cells of one shape and order. `groups` gives rows of `nodes` by name."""

    shape: Shape
    nodes: Indices
    groups: dict[str, Indices] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RawMesh:
    """Points, and blocks of cells of any dimension. A cell may occur more than once.

    `is_surface` marks the formats in which scans are kept, whose slivers are mended even if they lie flat.
    """

    points: Coordinates
    blocks: list[Block]
    point_sets: dict[str, Indices] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    is_surface: bool = False


def join_alike(blocks: list[Block]) -> list[Block]:
    """One block for each shape and order, so that a cell listed twice is converted and reported once."""
    joined: dict[tuple[Shape, int], Block] = {}
    for block in blocks:
        kind = block.shape, block.nodes.shape[1]
        earlier = joined.get(kind, Block(block.shape, block.nodes[:0]))
        groups = dict(earlier.groups)
        for name, rows in block.groups.items():
            groups[name] = np.concatenate(
                [groups.get(name, rows[:0]), len(earlier.nodes) + rows]
            )
        joined[kind] = Block(
            block.shape, np.concatenate([earlier.nodes, block.nodes]), groups
        )
    return list(joined.values())


def tag_name(value: int) -> str:
    """The name of a group that the file only numbers."""
    return f"tag_{value}"


def decode(text: bytes) -> str:
    """Mesh formats state no encoding: take UTF-8, or else the Western Windows code page."""
    try:
        return text.decode("utf-8-sig")
    except UnicodeDecodeError:
        return text.decode("cp1252", errors="replace")


def open_ending(content: bytes) -> list[str]:
    """A notice for text that may be cut inside its last number, in a format that has no closing mark."""
    if content[-1:].isdigit():
        return ["the file ends without a line break; check that it is complete"]
    return []
