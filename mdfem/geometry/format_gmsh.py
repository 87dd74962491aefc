"""gmsh files. meshio reads the nodes and elements, and the physical groups are read here.

meshio fails where only some entities have a group, and keeps one group per entity and one per name.
"""

import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from mdfem.geometry.from_meshio import gather_blocks, read_copy
from mdfem.geometry.rawmesh import MeshDefect, RawMesh, decode, tag_name

_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'^\s*(\d+)\s+(\d+)\s+"?(.*?)"?\s*$', re.MULTILINE)


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2, 4.0 or 4.1, as text or binary."""
    sections = _split_sections(path.read_bytes())
    version, mode, size = sections["MeshFormat"].split()[:3]
    binary, old = mode == b"1", version.startswith(b"2")
    if version == b"4":
        # gmsh means 4.0 by this, and meshio takes it for 4.1.
        version = b"4.0"
        sections["MeshFormat"] = sections["MeshFormat"].replace(b"4", version, 1)
    listed = _NAME.findall(decode(sections.get("PhysicalNames", b"0\n")).partition("\n")[2])
    names = {(int(dim), int(tag)): name for dim, tag, name in listed if name}

    mesh = _read_binary_2(sections) if old and binary else _read_nodes_and_elements(sections)
    # In format 2 a cell names its group. In format 4 it names its entity, which lists the groups.
    array = "gmsh:physical" if old else "gmsh:geometrical"
    entities = {}
    if "Entities" in sections:
        numbers = _Numbers(sections["Entities"], binary)
        entities = _groups_of_entities(numbers, f"u{int(size)}", 6 if version == b"4.0" else 3)

    def groups(dim: int, value: int) -> list[str]:
        tags = [value] if old else entities.get((dim, value), [])
        # A sign only gives the orientation of an entity in its group, and 0 means no group.
        return [names.get((dim, abs(tag)), tag_name(abs(tag))) for tag in tags if tag]

    blocks = gather_blocks(mesh, {array: groups} if array in mesh.cell_data else {})
    raw = RawMesh(np.asarray(mesh.points, dtype=np.float64), blocks)
    if empty := sorted(set(names.values()) - {name for block in blocks for name in block.groups}):
        hint = " (SaveAll erases the groups in format 2.2; save as 4.1)" if old else ""
        return replace(raw, notices=[f"groups dropped, as they are empty{hint}: {', '.join(empty)}"])
    return raw


def _split_sections(content: bytes) -> dict[str, bytes]:
    if b"$MeshFormat" not in content:
        raise MeshDefect("it is not a gmsh file of format 2.2 or later: it has no $MeshFormat")
    sections, position = {}, 0
    while start := _SECTION.search(content, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise MeshDefect(f"it is truncated: ${name} has no $End{name}")
        sections[name] = content[start.end() : end]
        position = end + len(closing)
    if "PartitionedEntities" in sections:
        raise MeshDefect("it is partitioned; save it from gmsh without partitions")
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise MeshDefect(f"it has no ${name} section, so it is truncated or was saved before meshing")
    return sections


def _read_nodes_and_elements(sections: dict[str, bytes]) -> meshio.Mesh:
    wanted = (b"MeshFormat", b"Nodes", b"Elements")
    content = b"".join(b"$%b\n%b$End%b\n" % (name, sections[name.decode()], name) for name in wanted)
    return read_copy(meshio.gmsh.read, content)


def _read_binary_2(sections: dict[str, bytes]) -> meshio.Mesh:
    """meshio wants the nodes of a binary 2.2 file numbered without gaps, so fill those while it reads."""
    count, _, body = sections["Nodes"].partition(b"\n")
    nodes = np.frombuffer(body, dtype=[("tag", "i4"), ("x", "f8", 3)], count=int(count))
    if np.array_equal(nodes["tag"], np.arange(1, len(nodes) + 1)):
        return _read_nodes_and_elements(sections)
    filled = np.zeros(nodes["tag"].max(), dtype=nodes.dtype)
    filled["tag"] = np.arange(1, len(filled) + 1)
    mesh = _read_nodes_and_elements(sections | {"Nodes": b"%d\n%b\n" % (len(filled), filled.tobytes())})
    number = np.full(len(filled), -1)
    number[nodes["tag"] - 1] = np.arange(len(nodes))
    mesh.points = nodes["x"]
    for cells in mesh.cells:
        cells.data = number[cells.data]
    return mesh


class _Numbers:
    """The numbers of a section, one after another, from text or binary alike."""

    def __init__(self, body: bytes, binary: bool) -> None:
        self._body = body
        self._words = None if binary else body.split()
        self._position = 0

    def take(self, dtype: str, count: int) -> list:
        start = self._position
        if self._words is None:
            self._position += count * np.dtype(dtype).itemsize
            return np.frombuffer(self._body, dtype, count, start).tolist()
        self._position += count
        return [(float if dtype == "f8" else int)(word) for word in self._words[start : self._position]]


def _groups_of_entities(numbers: _Numbers, size: str, point_box: int) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dim, count in enumerate(numbers.take(size, 4)):
        for _ in range(count):
            (entity,) = numbers.take("i4", 1)
            numbers.take("f8", 6 if dim else point_box)
            groups[dim, entity] = numbers.take("i4", numbers.take(size, 1)[0])
            if dim:
                numbers.take("i4", numbers.take(size, 1)[0])  # the entities that bound it
    return groups
