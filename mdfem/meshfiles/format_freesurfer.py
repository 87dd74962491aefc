"""FreeSurfer's surfaces, values by vertex, annotations and labels.

nibabel reads the first two. It mixes up the names of an annotation whose table has
gaps, and gives a colour that the table lacks the name of another, so that is read here.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from nibabel.freesurfer import io as freesurfer

from mdfem.geometry.meshdata import Coordinates, Indices, show_point
from mdfem.meshfiles.guards import require_content, require_room_for_cells
from mdfem.meshfiles.rawmesh import (
    TRIANGLE,
    Block,
    MeshDefect,
    RawMesh,
    VertexLabels,
    decode,
)

MM = 1e-3
_TRIANGLES, _QUADRANGLES = b"\xff\xff\xfe", b"\xff\xff\xfd"
_VALUES = b"\xff\xff\xff"
# The directions of a volume's axes in the space in which surfaces are stored.
_STORED_AXES = np.array([[-1, 0, 0], [0, 0, 1], [0, -1, 0]])
_SIDES = {
    "CortexLeft": re.compile(r"(^|[._-])(lh|L|left)[._-]"),
    "CortexRight": re.compile(r"(^|[._-])(rh|R|right)[._-]"),
}


def is_surface(path: Path) -> bool:
    """These files have no suffix of their own, so their first bytes tell."""
    return _start(path, 3) in (_TRIANGLES, _QUADRANGLES)


def is_values(path: Path) -> bool:
    """Whether it is a curvature file, as lh.thickness is, in the new or the old
    form."""
    start = _start(path, 3)
    old_size = 6 + 2 * int.from_bytes(start, "big")
    return start == _VALUES or path.stat().st_size == old_size


def read_surface(path: Path) -> RawMesh:
    """Read a surface, with the way from its coordinates to the scanner's."""
    start = _start(path, 10_000)
    if start.startswith(_TRIANGLES):
        counts = np.frombuffer(start.split(b"\n", 2)[2], ">u4", 2).tolist()
        require_content(path, 12 * sum(counts), is_compressed=False)
        require_room_for_cells(counts[1])
    points, triangles, volume = freesurfer.read_geometry(path, read_metadata=True)
    to_scanner = None
    if volume and volume["valid"].startswith("1"):
        to_scanner = scanner_transform(volume)
    return surface(points, triangles, to_scanner, side_in_name(path))


def surface(
    points: np.ndarray,
    triangles: np.ndarray,
    to_scanner: Coordinates | None,
    structure: str | None,
) -> RawMesh:
    """A surface of the brain, in mm."""
    notices = []
    if to_scanner is not None and not np.allclose(to_scanner, np.eye(4), atol=1e-6):
        how = f"by {show_point(to_scanner[:3, 3])} mm"
        if not np.allclose(to_scanner[:3, :3], np.eye(3), atol=1e-6):
            how += ", after it was turned or scaled"
        notices.append(f"the surface was moved to scanner space, {how}")
    return RawMesh(
        np.asarray(points, dtype=np.float64),
        [Block(TRIANGLE, np.asarray(triangles, dtype=np.int64))],
        notices=notices,
        is_surface=True,
        unit=MM,
        to_scanner=to_scanner,
        structure=structure,
    )


def scanner_transform(volume: Mapping[str, Any]) -> Coordinates:
    """From the geometry of the volume that a surface was made from.

    Surfaces are stored about that volume's centre, `cras`, and as if it were coronal.
    """
    axes = np.column_stack([volume["xras"], volume["yras"], volume["zras"]])
    transform = np.eye(4)
    if np.isclose(abs(np.linalg.det(axes)), 1, atol=1e-3):  # some writers leave zeros
        transform[:3, :3] = axes @ _STORED_AXES.T
    transform[:3, 3] = volume["cras"]
    return transform


def side_in_name(path: Path) -> str | None:
    """The hemisphere that a file's name gives, by GIFTI's word for it."""
    for structure, pattern in _SIDES.items():
        if pattern.search(path.name):
            return structure
    return None


def read_values(path: Path) -> np.ndarray:
    """Read a curvature file."""
    start = _start(path, 15)
    if start.startswith(_VALUES):
        count, _, width = np.frombuffer(start, ">u4", 3, 3).tolist()
        require_content(path, 15 + 4 * count, is_compressed=False)
        if width != 1:
            raise MeshDefect(f"it has {width:,} values for each vertex, not one")
    return np.asarray(freesurfer.read_morph_data(path), dtype=np.float64)


def read_annotation(path: Path) -> VertexLabels:
    """Read each vertex's colour, and the table that names the colours."""
    content = _Content(path.read_bytes())
    count = content.integer()
    vertices, colours = content.integers(2 * count).reshape(-1, 2).T
    if ((vertices < 0) | (vertices >= count)).any():
        raise MeshDefect("it is damaged: it labels vertices beyond its own count")
    keys = np.zeros(count, dtype=np.int64)
    keys[vertices] = colours
    if content.is_at_end or not content.integer():
        raise MeshDefect("it has no table of colours, which would name its regions")

    entries = content.integer()
    is_numbered = entries < 0  # it is then the version, with a minus sign
    if is_numbered:
        content.integer()  # the highest number
    content.text()  # the file that the table came from
    if is_numbered:
        entries = content.integer()
    names: dict[int, str] = {}
    for _ in range(entries):
        if is_numbered:
            content.integer()
        name = content.text()
        red, green, blue, _ = content.integers(4).tolist()
        names.setdefault(red + (green << 8) + (blue << 16), name)
    names.pop(0, None)  # black marks the vertices without a label
    return VertexLabels(keys, names)


def read_label(path: Path, vertex_count: int) -> VertexLabels:
    """Read a list of vertices as one region, which is named for the file."""
    _, count, *rows = decode(path.read_bytes()).strip().splitlines()
    vertices = np.array([row.split()[0] for row in rows if row.strip()], dtype=np.int64)
    if len(vertices) != int(count):
        raise MeshDefect(
            f"it is truncated: it states {int(count):,} vertices, "
            f"but lists {len(vertices):,}"
        )
    if (vertices < 0).any():
        raise MeshDefect("it lists places in a volume, not vertices of a surface")
    if vertices.max(initial=0) >= vertex_count:
        raise MeshDefect(
            f"it lists vertex {vertices.max():,}, "
            f"but the mesh file has {vertex_count:,} vertices"
        )
    keys = np.zeros(vertex_count, dtype=np.int64)
    keys[vertices] = 1
    return VertexLabels(keys, {1: re.sub(r"^[lr]h\.", "", path.stem)})


def _start(path: Path, size: int) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


class _Content:
    """The numbers and names of a binary file, one after another."""

    def __init__(self, content: bytes) -> None:
        self._content, self._position = content, 0

    @property
    def is_at_end(self) -> bool:
        return self._position == len(self._content)

    def integers(self, count: int) -> Indices:
        return np.frombuffer(self._take(4 * count), ">i4").astype(np.int64)

    def integer(self) -> int:
        return int(self.integers(1)[0])

    def text(self) -> str:
        return decode(self._take(self.integer()).partition(b"\0")[0]).strip()

    def _take(self, size: int) -> bytes:
        start, self._position = self._position, self._position + size
        if size < 0 or self._position > len(self._content):
            raise MeshDefect("it is truncated, or no FreeSurfer annotation")
        return self._content[start : self._position]
