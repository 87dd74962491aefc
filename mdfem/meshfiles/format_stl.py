"""STL files, in text or binary."""

import re
from pathlib import Path

import numpy as np

from mdfem.geometry.meshdata import Coordinates
from mdfem.geometry.welding import exact_copies
from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.rawmesh import TRIANGLE, Block, MeshDefect, RawMesh, decode

_HEADER = 84  # bytes, of which the last four count the triangles
_RECORD = np.dtype(
    [("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")]
)
_TRUNCATED = (
    "it is truncated or no STL file: its triangles do not end where they should"
)


def read_stl(path: Path) -> RawMesh:
    """Read the triangles. Each lists its own corners, so equal ones are merged without a notice."""
    content = path.read_bytes()
    count = int.from_bytes(content[_HEADER - 4 : _HEADER], "little")
    spare = len(content) - _HEADER - count * _RECORD.itemsize
    # A binary file may begin with "solid" too, and some end with a few bytes of padding.
    if 0 <= spare < _RECORD.itemsize:
        corners, notices = _from_binary(np.frombuffer(content, _RECORD, count, _HEADER))
    else:
        corners, notices = _from_text(content)
    if not len(corners):
        raise MeshDefect("it holds no cells")
    distinct, copy_of = exact_copies(corners)
    blocks = [Block(TRIANGLE, copy_of.reshape(-1, 3))]
    return RawMesh(
        corners[distinct].astype(np.float64), blocks, notices=notices, is_surface=True
    )


def _from_binary(records: np.ndarray) -> tuple[Coordinates, list[str]]:
    notices = []
    if len(np.unique(records["attribute"])) > 1:
        notices = unread_arrays("cell", ["the attribute or colour of each triangle"])
    return records["corners"].reshape(-1, 3), notices


def _from_text(content: bytes) -> tuple[Coordinates, list[str]]:
    content = content.replace(b"\r", b"\n")
    lower = content.lower()
    if not re.search(
        rb"end ?solid", lower[-1000:].rstrip(b"\0\x1a \t\n").rpartition(b"\n")[2]
    ):
        raise MeshDefect(_TRUNCATED)
    names = [decode(content[slice(*match.span(1))]).strip() for match in _solids(lower)]
    lines = re.findall(
        rb"vertex[ \t]+(\S+[ \t]+\S+[ \t]+\S+)", re.sub(rb"solid.*", b"", lower)
    )
    if len(lines) != 3 * lower.count(b"endloop") + 3 * lower.count(b"end loop"):
        raise MeshDefect("it is damaged: some of its facets do not have three corners")
    notices = []
    if len(distinct := [name for name in dict.fromkeys(names) if name]) > 1:
        notices.append(
            f"the solids were read as one surface, without their names: {', '.join(distinct)}"
        )
    return np.fromstring(b" ".join(lines), sep=" ").reshape(-1, 3), notices


def _solids(lower: bytes) -> list[re.Match[bytes]]:
    return list(re.finditer(rb"solid(?<!endsolid)(?<!end solid)(.*)", lower))
