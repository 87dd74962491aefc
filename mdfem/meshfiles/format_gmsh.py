"""gmsh files. meshio reads the nodes and elements, and the groups are read here.

meshio fails where only some entities have a group, and keeps one group for an entity
and one for a name.
"""

import re
from collections.abc import Callable
from pathlib import Path

import meshio
import numpy as np

from mdfem.meshfiles import gmsh_data
from mdfem.meshfiles.arrays import unread_arrays
from mdfem.meshfiles.from_meshio import gather_blocks, read_copy
from mdfem.meshfiles.gmsh_numbers import Encoding, Numbers
from mdfem.meshfiles.rawmesh import MeshDefect, RawMesh, decode, tag_name

_SECTION = re.compile(rb"\$(\w+)[ \t\r]*\n")
_NAME = re.compile(r'^\s*(\d+)\s+(\d+)\s+"?(.*?)"?\s*$', re.MULTILINE)
_READ = (
    "MeshFormat",
    "PhysicalNames",
    "Entities",
    "PartitionedEntities",
    "Nodes",
    "Elements",
    "NodeData",
    "ElementData",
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
    encoding = _encoding(sections["MeshFormat"])
    is_old = encoding.version == "2"
    _, _, listed = decode(sections.get("PhysicalNames", b"")).partition("\n")
    names = {(int(dim), int(tag)): name for dim, tag, name in _NAME.findall(listed)}
    names = {key: name for key, name in names.items() if name}

    mesh = _nodes_and_elements(sections, encoding)
    # In format 2 a cell names its group. In format 4 its entity lists the groups.
    array = "gmsh:physical" if is_old else "gmsh:geometrical"
    blocks = gather_blocks(mesh, array, _group_finder(sections, encoding, names))
    notices = _unused_sections(every)
    used = {name for block in blocks for name in block.groups}
    if empty := sorted(set(names.values()) - used):
        hint = " (SaveAll erases the groups in format 2.2; save as 4.1)" * is_old
        notices.append(f"groups dropped, as they are empty{hint}: {', '.join(empty)}")
    arrays = gmsh_data.arrays_in(every, encoding)
    return RawMesh(
        np.asarray(mesh.points, dtype=np.float64),
        blocks,
        notices=notices,
        arrays=arrays,
        spare_arrays=[*arrays.by_cell, *arrays.by_point],
    )


def _encoding(header: bytes) -> Encoding:
    stated, mode, size = header.split()[:3]
    version = "4.1"
    if stated.startswith(b"2"):
        version = "2"
    elif stated in (b"4", b"4.0"):
        version = "4.0"
    return Encoding(version, mode == b"1", f"u{int(size)}")


def _nodes_and_elements(sections: dict[str, bytes], encoding: Encoding) -> meshio.Mesh:
    if encoding.version == "2" and encoding.is_binary:
        return _read_binary_2(sections)
    if encoding.version == "4.0":
        # gmsh may write just 4, which meshio takes for 4.1.
        header = re.sub(rb"4(\.0)?", b"4.0", sections["MeshFormat"], count=1)
        sections = sections | {"MeshFormat": header}
    try:
        return _read_nodes_and_elements(sections)
    except meshio.ReadError as error:
        if encoding.version != "4.1" or "parametric" not in str(error):
            raise
    nodes = _without_parameters(sections["Nodes"], encoding)
    return _read_nodes_and_elements(sections | {"Nodes": nodes})


def _group_finder(
    sections: dict[str, bytes], encoding: Encoding, names: dict[tuple[int, int], str]
) -> Callable[[int, int], list[str]]:
    """From a cell's dimension and its tag or entity to the names of its groups."""
    entities = {}
    if "Entities" in sections:
        numbers = Numbers(sections["Entities"], encoding.is_binary)
        point_box = 6 if encoding.version == "4.0" else 3
        entities = _groups_of_entities(numbers, encoding.size, point_box)
    if "PartitionedEntities" in sections:
        if encoding.version != "4.1":
            raise MeshDefect(
                "it is partitioned in format 4.0; save it as 4.1, or without partitions"
            )
        numbers = Numbers(sections["PartitionedEntities"], encoding.is_binary)
        entities |= _groups_of_partitions(numbers, encoding.size)

    def groups(dim: int, value: int) -> list[str]:
        tags = [value] if encoding.version == "2" else entities.get((dim, value), [])
        # A sign only gives an entity's orientation in its group, and 0 means no group.
        return [names.get((dim, abs(tag)), tag_name(abs(tag))) for tag in tags if tag]

    return groups


def _unused_sections(sections: dict[str, list[bytes]]) -> list[str]:
    notices = []
    for name, bodies in sections.items():
        if name == "ElementNodeData":
            notices += unread_arrays("$ElementNodeData", map(gmsh_data.name_of, bodies))
        elif name == "Periodic":
            if bodies[-1].strip(b"0\0 \t\r\n"):
                notices.append(
                    "the periodic links in $Periodic were ignored: the sides that they "
                    "pair are not joined, and each is closed like any other"
                )
        elif name not in _READ + _OF_NO_CONSEQUENCE:
            notices.append(f"the section ${name} was ignored")
    return notices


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
            "it has parametric nodes in format 2; "
            "save it as 4.1, or without Mesh.SaveParametric"
        )
    if any(len(set(sections.get(name, []))) > 1 for name in ("Nodes", "Elements")):
        raise MeshDefect(
            "it holds several meshes, one after another; "
            "open it in gmsh and save it as one"
        )
    for name in ("MeshFormat", "Nodes", "Elements"):
        if name not in sections:
            raise MeshDefect(
                f"it has no ${name} section, "
                "so it is truncated or was saved before meshing"
            )
    return sections


def _read_nodes_and_elements(sections: dict[str, bytes]) -> meshio.Mesh:
    wanted = (b"MeshFormat", b"Nodes", b"Elements")
    content = b"".join(
        b"$%b\n%b$End%b\n" % (name, sections[name.decode()], name) for name in wanted
    )
    return read_copy(meshio.gmsh.read, content)


def _read_binary_2(sections: dict[str, bytes]) -> meshio.Mesh:
    """meshio wants these nodes numbered without gaps, so fill those while it reads."""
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


def _groups_of_entities(
    numbers: Numbers, size: str, point_box: int
) -> dict[tuple[int, int], list[int]]:
    groups = {}
    for dim, count in enumerate(numbers.take(size, 4)):
        for _ in range(count):
            (entity,) = numbers.take("i4", 1)
            numbers.take("f8", 6 if dim else point_box)
            groups[dim, entity] = numbers.take("i4", numbers.take(size, 1)[0])
            if dim:
                numbers.take("i4", numbers.take(size, 1)[0])  # those that bound it
    return groups


def _groups_of_partitions(
    numbers: Numbers, size: str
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


def _without_parameters(body: bytes, encoding: Encoding) -> bytes:
    """$Nodes of format 4.1 with only x, y and z, which is all that meshio reads."""
    numbers, size = Numbers(body, encoding.is_binary), encoding.size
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
    if encoding.is_binary:
        return b"".join(part.tobytes() for part in parts) + b"\n"
    return "".join(f"{number}\n" for part in parts for number in part.tolist()).encode()
