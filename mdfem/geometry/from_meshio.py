"""Call meshio's readers, and bring what they return into the form of `RawMesh`."""

import re
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from meshio._mesh import topological_dimension

from mdfem.geometry import rawmesh
from mdfem.geometry.meshdata import Indices
from mdfem.geometry.rawmesh import Block, MeshDefect, RawMesh, Shape, tag_name

# meshio 5.3 parses these two types, then fails to look up their dimension.
topological_dimension.setdefault("wedge15", 3)
topological_dimension.setdefault("pyramid13", 3)

# More values than this number the cells rather than group them.
MAX_TAGS = 1000

_SHAPES = {
    "vertex": rawmesh.VERTEX,
    "line": rawmesh.INTERVAL,
    "curve": rawmesh.INTERVAL,
    "triangle": rawmesh.TRIANGLE,
    "quad": rawmesh.QUADRILATERAL,
    "quadrilateral": rawmesh.QUADRILATERAL,
    "pixel": rawmesh.QUADRILATERAL,
    "tetra": rawmesh.TETRAHEDRON,
    "tetrahedron": rawmesh.TETRAHEDRON,
    "pyramid": rawmesh.PYRAMID,
    "wedge": rawmesh.WEDGE,
    "hexahedron": rawmesh.HEXAHEDRON,
}
_BOOKKEEPING = re.compile(r"gmsh:geometrical|vtk[A-Z].*|Global(Element|Cell)Ids?|facet_normals")
_TAG_LIKE = re.compile(r"mat_?id|material|tags?\b|label|marker|region|domain|physical", re.IGNORECASE)

type Namer = Callable[[int, int], list[str]]


def read_copy(read: Callable[[str], meshio.Mesh], content: bytes) -> meshio.Mesh:
    """Have meshio read mended content. It uses `np.fromfile`, which needs a real file."""
    with TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return read(str(copy))


def convert(mesh: meshio.Mesh, more_arrays: bool = False) -> RawMesh:
    """Make groups of every cell array that holds tags.

    The groups take the name of their array if there are several, or `more_arrays` elsewhere in the file.
    """
    notices: list[str] = []
    arrays = _tag_arrays(mesh, notices)
    # A mesh converted from gmsh can carry its names along, as {name: (tag, dimension)}.
    names = {(int(v[1]), int(v[0])): name for name, v in mesh.field_data.items() if np.shape(v) == (2,)}

    def namer(array: str) -> Namer:
        if array == "gmsh:physical":
            return lambda dim, tag: [names.get((dim, tag), tag_name(tag))] if tag else []
        if len(arrays) == 1 and not more_arrays:
            return lambda dim, tag: [names.get((dim, tag), tag_name(tag))] if tag >= 0 else []
        return lambda _, tag: [f"{array}_{tag}"] if tag >= 0 else []

    blocks = gather_blocks(mesh, {array: namer(array) for array in arrays})
    return RawMesh(np.asarray(mesh.points, dtype=np.float64), blocks, notices=notices)


def gather_blocks(mesh: meshio.Mesh, namers: dict[str, Namer]) -> list[Block]:
    """Join meshio's blocks by type, as it starts a new one wherever the type changes in the file.

    `namers` gives, for a cell array, the groups of the cells of some dimension that have some value in it.
    """
    by_type = defaultdict(list)
    for i, cells in enumerate(mesh.cells):
        if cells.type.startswith("polyhedron"):
            raise MeshDefect("general polyhedra are not supported; mesh it with tetrahedra")
        if len(cells):
            by_type[cells.type, cells.data[0].size].append(i)
    blocks = []
    for (cell_type, width), chosen in by_type.items():
        shape = _shape_of(cell_type, width)
        nodes = np.concatenate([mesh.cells[i].data for i in chosen]).astype(np.int64).reshape(-1, width)
        if cell_type == "pixel":
            nodes = nodes[:, [0, 1, 3, 2]]
        members = defaultdict(list)
        for array, namer in namers.items():
            tags = np.concatenate([np.ravel(mesh.cell_data[array][i]) for i in chosen])
            for tag, rows in _rows_by_value(tags).items():
                for name in namer(shape.dim, tag):
                    members[name].append(rows)
        blocks.append(Block(shape, nodes, {name: np.concatenate(rows) for name, rows in members.items()}))
    return blocks


def _shape_of(cell_type: str, width: int) -> Shape:
    family = cell_type.lower().removeprefix("vtk_lagrange_").removeprefix("vtk_bezier_").rstrip("0123456789")
    if family == "polygon" and width >= 3:
        return {3: rawmesh.TRIANGLE, 4: rawmesh.QUADRILATERAL}.get(width, Shape(f"{width}-gons", 2, width))
    if family not in _SHAPES:
        raise MeshDefect(f"cells of type '{cell_type}' are not supported")
    return _SHAPES[family]


def _rows_by_value(values: np.ndarray) -> dict[int, Indices]:
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return {int(value): rows for value, rows in zip(distinct, np.split(order, starts[1:]), strict=True)}


def _tag_arrays(mesh: meshio.Mesh, notices: list[str]) -> list[str]:
    arrays, ignored = [], []
    cell_count = sum(len(cells) for cells in mesh.cells)
    for name, parts in mesh.cell_data.items():
        if _BOOKKEEPING.fullmatch(name) or not parts:
            continue
        values = np.concatenate([np.ravel(part) for part in parts])
        # Some writers store tags as floats, but a field can have whole values too: the name decides.
        whole = values.dtype.kind in "iub" or (_TAG_LIKE.search(name) and (values % 1 == 0).all())
        if whole and len(values) == cell_count and len(np.unique(values)) <= MAX_TAGS:
            arrays.append(name)
        else:
            ignored.append(name)
    if ignored:
        notices.append(f"cell arrays ignored, as they do not hold tags: {', '.join(ignored)}")
    return arrays
