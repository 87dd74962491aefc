"""Call meshio's readers, and bring the cells that they return into blocks."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import meshio
import numpy as np
from meshio._mesh import topological_dimension

from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import rows_by_name
from mdfem.meshfiles.rawmesh import Block, MeshDefect

# meshio 5.3 parses these two types, then fails to look up their dimension.
topological_dimension.setdefault("wedge15", 3)
topological_dimension.setdefault("pyramid13", 3)

_SHAPES = {
    "vertex": rawmesh.VERTEX,
    "line": rawmesh.INTERVAL,
    "triangle": rawmesh.TRIANGLE,
    "quad": rawmesh.QUADRILATERAL,
    "tetra": rawmesh.TETRAHEDRON,
    "pyramid": rawmesh.PYRAMID,
    "wedge": rawmesh.WEDGE,
    "hexahedron": rawmesh.HEXAHEDRON,
}


def read_copy(read: Callable[[str], meshio.Mesh], content: bytes) -> meshio.Mesh:
    """Have meshio read mended content.

    It uses `np.fromfile`, which needs a real file.
    """
    with TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return read(str(copy))


def gather_blocks(
    mesh: meshio.Mesh, array: str, names_of: Callable[[int, int], list[str]]
) -> list[Block]:
    """Join meshio's blocks by type, as it starts a new one wherever the type changes in
    the file.

    `names_of` gives the groups of the cells of some dimension that have some value in
    the cell array.
    """
    by_type = defaultdict(list)
    for i, cells in enumerate(mesh.cells):
        if len(cells):
            by_type[cells.type].append(i)
    starts = np.cumsum([0, *map(len, mesh.cells)])
    blocks = []
    for cell_type, chosen in by_type.items():
        shape = _SHAPES.get(cell_type.rstrip("0123456789"))
        if shape is None:
            raise MeshDefect(f"cells of type '{cell_type}' are not supported")
        nodes = np.concatenate([mesh.cells[i].data for i in chosen]).astype(np.int64)
        groups = {}
        if array in mesh.cell_data:
            tags = np.concatenate([np.ravel(mesh.cell_data[array][i]) for i in chosen])
            groups = rows_by_name(tags.astype(np.int64), partial(names_of, shape.dim))
        places = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in chosen])
        blocks.append(Block(shape, nodes, groups, places))
    return blocks
