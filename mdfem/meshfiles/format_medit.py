"""Medit files in text, as Mmg, FreeFEM, TetGen, CGAL and gmsh write them. meshio stops
at a new keyword."""

import re
from pathlib import Path

import numpy as np

from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import tagged_mesh, unread_arrays
from mdfem.meshfiles.cell_lists import Listed
from mdfem.meshfiles.rawmesh import Arrays, MeshDefect, RawMesh

_CELLS = {
    "Edges": (rawmesh.INTERVAL, 2),
    "EdgesP2": (rawmesh.INTERVAL, 3),
    "Triangles": (rawmesh.TRIANGLE, 3),
    "TrianglesP2": (rawmesh.TRIANGLE, 6),
    "Quadrilaterals": (rawmesh.QUADRILATERAL, 4),
    "Quadrangles": (rawmesh.QUADRILATERAL, 4),
    "QuadrilateralsQ2": (rawmesh.QUADRILATERAL, 9),
    "Tetrahedra": (rawmesh.TETRAHEDRON, 4),
    "TetrahedraP2": (rawmesh.TETRAHEDRON, 10),
    "Pyramids": (rawmesh.PYRAMID, 5),
    "Prisms": (rawmesh.WEDGE, 6),
    "Pentahedra": (rawmesh.WEDGE, 6),
    "Hexahedra": (rawmesh.HEXAHEDRON, 8),
    "Hexaedra": (rawmesh.HEXAHEDRON, 8),
    "HexahedraQ2": (rawmesh.HEXAHEDRON, 27),
}
_KEYWORD = re.compile(rb"([A-Z](?!aN|AN|nf\b|NF\b)[A-Za-z]\w*)")
# These guide a remesher, and do not change the mesh.
_HINTS = re.compile(
    r"MeshVersionFormatted|Identifier|Geometry|BoundingBox|Corners|Ridges|AngleOfCornerBound|"
    r"(Required|Parallel|Normal|Tangent|SubDomainFrom)\w*|\w+OnGeometric\w+"
)


def read_medit(path: Path) -> RawMesh:
    """Read the vertices and cells, with each cell's reference as its tag."""
    content = path.read_bytes()
    if b"MeshVersionFormatted" not in content:
        raise MeshDefect(
            "it is truncated or no Medit file: it has no 'MeshVersionFormatted'"
        )
    content = re.sub(rb'"[^"\n]*"', b"", re.sub(rb"#.*", b"", content))
    _, *parts = _KEYWORD.split(content)
    keywords = [keyword.decode() for keyword in parts[::2]]
    dimension, vertices, cells, references, unknown = (
        3,
        None,
        [],
        [np.empty(0, dtype=np.int64)],
        [],
    )
    for keyword, body in zip(keywords, parts[1::2], strict=True):
        if keyword == "End":
            break
        if keyword == "Dimension":
            dimension = int(body)
        elif keyword == "Vertices":
            vertices = _table(keyword, body, dimension + 1, np.float64)
        elif keyword in _CELLS:
            shape, width = _CELLS[keyword]
            table = _table(keyword, body, width + 1, np.int64)
            cells.append(
                Listed(
                    shape,
                    table[:, :-1] - 1,
                    sum(map(len, references)) + np.arange(len(table)),
                )
            )
            references.append(table[:, -1])
        elif not _HINTS.fullmatch(keyword):
            unknown.append(keyword)
    if vertices is None:
        raise MeshDefect("it is truncated, or has no Vertices")

    raw = tagged_mesh(
        vertices[:, :-1], cells, Arrays({"references": np.concatenate(references)})
    )
    if len(np.unique(vertices[:, -1])) > 1:
        raw.notices.extend(
            unread_arrays("point", ["the references of the Vertices (medit:ref)"])
        )
    if unknown:
        raw.notices.append(f"sections ignored: {', '.join(dict.fromkeys(unknown))}")
    if "End" not in keywords:  # some writers leave it out, so this is no refusal
        raw.notices.append(
            "the file does not close with 'End'; check that it is complete"
        )
    return raw


def _table(keyword: str, body: bytes, width: int, dtype: type) -> np.ndarray:
    numbers: np.ndarray = np.fromstring(body, dtype=dtype, sep=" ")
    if not len(numbers) or len(numbers) != 1 + numbers[0] * width:
        raise MeshDefect(
            f"it is truncated or damaged: its {keyword} are not as many as it states"
        )
    return numbers[1:].reshape(-1, width)
