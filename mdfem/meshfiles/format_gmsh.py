"""gmsh files. meshio reads the nodes and elements, and the physical groups are read here.

meshio fails where only some entities have a group, and keeps one group per entity and one per name.
"""

import re
from collections import defaultdict
from pathlib import Path

import meshio
import numpy as np

from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.from_meshio import gather_blocks, read_copy
from mdfem.meshfiles.rawmesh import MeshDefect, RawMesh, decode, tag_name

_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'^\s*(\d+)\s+(\d+)\s+"?(.*?)"?\s*$', re.MULTILINE)
_DATA = {"NodeData": "point", "ElementData": "cell", "ElementNodeData": "cell"}
_MESH = (
    "MeshFormat",
    "PhysicalNames",
    "Entities",
    "PartitionedEntities",
    "Nodes",
    "Elements",
)
_OF_NO_CONSEQUENCE = (
    "Comments",
    "Comment",
    "GhostElements",
    "Parametrizations",
    "InterpolationScheme",
)


def read_gmsh(path: Path) -> RawMesh:
    """Read format 2.2, 4.0 or 4.1, as text or binary."""
    every = _split_sections(path.read_bytes())
    sections = {name: bodies[-1] for name, bodies in every.items()}
    version, mode, size = sections["MeshFormat"].split()[:3]
    binary, old = mode == b"1", version.startswith(b"2")
    if version == b"4":
        # gmsh means 4.0 by this, and meshio takes it for 4.1.
        version = b"4.0"
        sections["MeshFormat"] = sections["MeshFormat"].replace(b"4", version, 1)
    listed = _NAME.findall(
        decode(sections.get("PhysicalNames", b"0\n")).partition("\n")[2]
    )
    names = {(int(dim), int(tag)): name for dim, tag, name in listed if name}

    size_type = f"u{int(size)}"
    try:
        mesh = (
            _read_binary_2(sections)
            if old and binary
            else _read_nodes_and_elements(sections)
        )
    except meshio.ReadError as error:
        if version != b"4.1" or "parametric" not in str(error):
            raise
        nodes = _without_parameters(
            _Numbers(sections["Nodes"], binary), size_type, binary
        )
        mesh = _read_nodes_and_elements(sections | {"Nodes": nodes})
    # In format 2 a cell names its group. In format 4 it names its entity, which lists the groups.
    array = "gmsh:physical" if old else "gmsh:geometrical"
    entities = {}
    if "Entities" in sections:
        numbers = _Numbers(sections["Entities"], binary)
        entities = _groups_of_entities(
            numbers, size_type, 6 if version == b"4.0" else 3
        )
    if "PartitionedEntities" in sections:
        if version != b"4.1":
            raise MeshDefect(
                "it is partitioned in format 4.0; save it as 4.1, or without partitions"
            )
        entities |= _groups_of_partitions(
            _Numbers(sections["PartitionedEntities"], binary), size_type
        )

    def groups(dim: int, value: int) -> list[str]:
        tags = [value] if old else entities.get((dim, value), [])
        # A sign only gives the orientation of an entity in its group, and 0 means no group.
        return [names.get((dim, abs(tag)), tag_name(abs(tag))) for tag in tags if tag]

    blocks = gather_blocks(mesh, array, groups)
    notices = _unused_sections(every)
    if empty := sorted(
        set(names.values()) - {name for block in blocks for name in block.groups}
    ):
        hint = " (SaveAll erases the groups in format 2.2; save as 4.1)" if old else ""
        notices.append(f"groups dropped, as they are empty{hint}: {', '.join(empty)}")
    return RawMesh(np.asarray(mesh.points, dtype=np.float64), blocks, notices=notices)


def _unused_sections(sections: dict[str, list[bytes]]) -> list[str]:
    arrays: dict[str, list[str]] = defaultdict(list)
    notices = []
    for name, bodies in sections.items():
        if name in _DATA:
            arrays[_DATA[name]] += [
                _name_of_data(body) or f"one unnamed in ${name}" for body in bodies
            ]
        elif name == "Periodic":
            if bodies[-1].strip(b"0\0 \t\r\n"):
                notices.append(
                    "the periodic links in $Periodic were ignored: the sides that they pair are not joined, "
                    "and each is closed like any other"
                )
        elif name not in _MESH + _OF_NO_CONSEQUENCE:
            notices.append(f"the section ${name} was ignored")
    return [
        notice
        for kind, names in arrays.items()
        for notice in unread_arrays(kind, names)
    ] + notices


def _name_of_data(body: bytes) -> str:
    count, first, *_ = [*body[:1000].lstrip().splitlines(), b"", b""]
    return decode(first).strip().strip('"') if count.strip() != b"0" else ""


def _split_sections(content: bytes) -> dict[str, list[bytes]]:
    if b"$MeshFormat" not in content:
        raise MeshDefect(
            "it is not a gmsh file of format 2.2 or later: it has no $MeshFormat"
        )
    sections: dict[str, list[bytes]] = {}
    position = 0
    while start := _SECTION.search(content, position):
        name, closing = start[1].decode(), b"$End" + start[1]
        end = content.find(closing, start.end())
        if end < 0:
            raise MeshDefect(f"it is truncated: ${name} has no $End{name}")
        sections.setdefault(name, []).append(content[start.end() : end])
        position = end + len(closing)
    if "ParametricNodes" in sections:
        raise MeshDefect(
            "it has parametric nodes in format 2; save it as 4.1, or without Mesh.SaveParametric"
        )
    if any(len(set(sections.get(name, []))) > 1 for name in ("Nodes", "Elements")):
        raise MeshDefect(
            "it holds several meshes, one after another; open it in gmsh and save it as one"
        )
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise MeshDefect(
                f"it has no ${name} section, so it is truncated or was saved before meshing"
            )
    return sections


def _read_nodes_and_elements(sections: dict[str, bytes]) -> meshio.Mesh:
    wanted = (b"MeshFormat", b"Nodes", b"Elements")
    content = b"".join(
        b"$%b\n%b$End%b\n" % (name, sections[name.decode()], name) for name in wanted
    )
    return read_copy(meshio.gmsh.read, content)


def _read_binary_2(sections: dict[str, bytes]) -> meshio.Mesh:
    """meshio wants the nodes of a binary 2.2 file numbered without gaps, so fill those while it reads."""
    count, _, body = sections["Nodes"].partition(b"\n")
    nodes = np.frombuffer(body, dtype=[("tag", "i4"), ("x", "f8", 3)], count=int(count))
    if np.array_equal(nodes["tag"], np.arange(1, len(nodes) + 1)):
        return _read_nodes_and_elements(sections)
    filled = np.zeros(nodes["tag"].max(), dtype=nodes.dtype)
    filled["tag"] = np.arange(1, len(filled) + 1)
    mesh = _read_nodes_and_elements(
        sections | {"Nodes": b"%d\n%b\n" % (len(filled), filled.tobytes())}
    )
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
        return [
            (float if dtype == "f8" else int)(word)
            for word in self._words[start : self._position]
        ]


def _groups_of_entities(
    numbers: _Numbers, size: str, point_box: int
) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dim, count in enumerate(numbers.take(size, 4)):
        for _ in range(count):
            (entity,) = numbers.take("i4", 1)
            numbers.take("f8", 6 if dim else point_box)
            groups[dim, entity] = numbers.take("i4", numbers.take(size, 1)[0])
            if dim:
                numbers.take(
                    "i4", numbers.take(size, 1)[0]
                )  # the entities that bound it
    return groups


def _groups_of_partitions(
    numbers: _Numbers, size: str
) -> dict[tuple[int, int], list[int]]:
    groups = {}
    _, ghosts = numbers.take(size, 2)
    numbers.take("i4", 2 * ghosts)
    for dim, count in enumerate(numbers.take(size, 4)):
        for _ in range(count):
            entity, parent_dim, _ = numbers.take("i4", 3)
            numbers.take("i4", numbers.take(size, 1)[0])  # its partitions
            numbers.take("f8", 6 if dim else 3)
            tags = numbers.take("i4", numbers.take(size, 1)[0])
            if dim == parent_dim:  # the others are cuts between partitions
                groups[dim, entity] = tags
            if dim:
                numbers.take("i4", numbers.take(size, 1)[0])
    return groups


def _without_parameters(numbers: _Numbers, size: str, binary: bool) -> bytes:
    """$Nodes of format 4.1 with only x, y and z, since meshio stops at places on curves and surfaces."""
    header = numbers.take(size, 4)
    parts = [np.array(header, size)]
    for _ in range(header[0]):
        dim, entity, parametric = numbers.take("i4", 3)
        (count,) = numbers.take(size, 1)
        parts += [
            np.array([dim, entity, 0], "i4"),
            np.array([count, *numbers.take(size, count)], size),
        ]
        width = 3 + dim * parametric
        parts.append(
            np.reshape(numbers.take("f8", count * width), (count, width))[:, :3].ravel()
        )
    if binary:
        return b"".join(part.tobytes() for part in parts) + b"\n"
    return "".join(f"{number}\n" for part in parts for number in part.tolist()).encode()
