"""STL files, in text or binary. meshio reads them, once they are known to be whole."""

import re
from pathlib import Path

import meshio
import numpy as np

from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.from_meshio import read_copy
from mdfem.meshfiles.rawmesh import TRIANGLE, Block, MeshDefect, RawMesh, decode

_HEADER = 84  # bytes, of which the last four count the triangles
_RECORD = np.dtype([("normal and corners", "<f4", 12), ("attribute", "<u2")])
_SOLID = re.compile(rb"(?im)^[ \t]*solid(.*)")


def read_stl(path: Path) -> RawMesh:
    """Each triangle lists its own corners, so equal ones are merged with no notice."""
    content = path.read_bytes()
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    end = _HEADER + count * _RECORD.itemsize
    # A binary file may begin with "solid" too, and some end with a few spare bytes.
    if 0 <= len(content) - end < _RECORD.itemsize:
        content, notices = content[:end], _of_attributes(content, count)
    else:
        content = content.replace(b"\r", b"\n")
        notices = _of_solids(content)
        content, count = _plain_text(content)
    if not count:
        raise MeshDefect("it holds no cells")
    mesh = read_copy(meshio.stl.read, content)
    blocks = [Block(TRIANGLE, mesh.cells[0].data.astype(np.int64))]
    points = mesh.points.astype(np.float64)
    return RawMesh(points, blocks, notices=notices, is_surface=True)


def _of_attributes(content: bytes, count: int) -> list[str]:
    if len(np.unique(np.frombuffer(content, _RECORD, count, _HEADER)["attribute"])) < 2:
        return []
    return unread_arrays("cell", ["the attribute or colour of each triangle"])


def _of_solids(content: bytes) -> list[str]:
    names = dict.fromkeys(decode(name).strip() for name in _SOLID.findall(content))
    names.pop("", None)
    if len(names) < 2:
        return []
    listed = ", ".join(names)
    return [f"the solids were read as one surface, without their names: {listed}"]


def _plain_text(content: bytes) -> tuple[bytes, int]:
    """In the one spelling that meshio knows, and the count of the triangles."""
    text = re.sub(rb"end +", b"end", content.lower().rstrip(b"\0\x1a \t\n"))
    if b"endsolid" not in text.rpartition(b"\n")[2]:
        raise MeshDefect(
            "it is truncated or no STL file: its triangles do not end where they should"
        )
    text = re.sub(rb"solid.*", b"solid", text)
    count = text.count(b"endloop")
    if text.count(b"vertex") != 3 * count:
        raise MeshDefect("it is damaged: some of its facets do not have three corners")
    lines = re.findall(rb"vertex.*", text)
    # The normals are not needed, and some writers leave them out or fill them with nan.
    facets = b"facet normal 0 0 0\n%b\n%b\n%b\n" * count % tuple(lines)
    return b"solid\n" + facets, count
