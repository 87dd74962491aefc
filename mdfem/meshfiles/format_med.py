"""MED files, as Salome and gmsh write them.

meshio fails on a family that is in no group, and garbles names beyond ASCII.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.arrays import rows_by_name, unread_arrays
from mdfem.meshfiles.guards import require_room_for_hdf
from mdfem.meshfiles.rawmesh import Arrays, Block, MeshDefect, RawMesh, decode

_SHAPES = {
    rawmesh.VERTEX: ("PO1",),
    rawmesh.INTERVAL: ("SE2", "SE3", "SE4"),
    rawmesh.TRIANGLE: ("TR3", "TR6", "TR7"),
    rawmesh.QUADRILATERAL: ("QU4", "QU8", "QU9"),
    rawmesh.TETRAHEDRON: ("TE4", "T10"),
    rawmesh.PYRAMID: ("PY5", "P13"),
    rawmesh.WEDGE: ("PE6", "P15", "P18"),
    rawmesh.HEXAHEDRON: ("HE8", "H20", "H27"),
}
_SHAPE_OF = {kind: shape for shape, kinds in _SHAPES.items() for kind in kinds}
_NAME_LENGTH = 80
_EVERYWHERE = "MED_NO_PROFILE_INTERNAL"


def read_med(path: Path) -> RawMesh:
    """Read the first mesh, its groups, and the first step of its fields."""
    with h5py.File(path, "r") as file:
        require_room_for_hdf(file)
        name, *others = file["ENS_MAA"]
        notices = []
        if others:
            notices.append(f"of its meshes '{name}' was read, not {', '.join(others)}")
        mesh = top = file["ENS_MAA"][name]
        if top.attrs.get("TYP", 0) != 0:
            raise MeshDefect("it is a structured grid; save it as an unstructured one")
        if top.attrs.get("REP", 0) != 0:
            raise MeshDefect("its coordinates are cylindrical or spherical")
        # Since version 3 a mesh has steps, and its families lie elsewhere.
        if "NOE" not in top:
            mesh = top[min(top)]
        families = top.get("FAS") or file.get(f"FAS/{name}", {})

        points = _columns(mesh["NOE/COO"]).astype(np.float64)
        point_sets = _groups(mesh["NOE"], families.get("NOEUD", {}))
        blocks = {}
        for kind, cells in mesh.get("MAI", {}).items():
            if kind not in _SHAPE_OF:
                raise MeshDefect(f"cells of MED's type {kind} are not supported")
            nodes = _columns(cells["NOD"]).astype(np.int64) - 1
            groups = _groups(cells, families.get("ELEME", {}))
            blocks[kind] = Block(_SHAPE_OF[kind], nodes, groups)
        arrays = _fields(file.get("CHA", {}), name, blocks)
        spare = [*arrays.by_cell, *arrays.by_point]
        unread = [field for field in file.get("CHA", {}) if field not in spare]
        unit = _unit(top.attrs.get("UNI", b""))
    notices += unread_arrays("further", unread)
    return RawMesh(
        points,
        list(blocks.values()),
        point_sets,
        notices,
        arrays=arrays,
        spare_arrays=spare,
        unit=unit,
    )


def _text(stored: Any) -> str:
    if isinstance(stored, str):
        return stored.strip()
    return decode(bytes(stored).partition(b"\0")[0]).strip()


def _unit(stored: Any) -> float | None:
    """MED has room for a unit of each axis, which most writers leave blank."""
    words = set(_text(stored).split())
    if len(words) != 1:
        return None
    return {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6}.get(words.pop())


def _columns(dataset: Any) -> np.ndarray:
    """MED stores a table column by column."""
    return dataset[()].reshape(int(dataset.attrs["NBR"]), -1, order="F")


def _groups(entities: Any, families: Any) -> dict[str, np.ndarray]:
    """Each node or cell is in one family, and each family in any number of groups."""
    if "FAM" not in entities:
        return {}
    names = {}
    for family in families.values():
        if "GRO/NOM" in family:
            names[int(family.attrs["NUM"])] = list(_names(family["GRO/NOM"][()]))
    return rows_by_name(entities["FAM"][()], lambda number: names.get(number, []))


def _names(stored: np.ndarray) -> Iterator[str]:
    content = stored.tobytes()
    for start in range(0, len(content), _NAME_LENGTH):
        if name := _text(content[start : start + _NAME_LENGTH]):
            yield name


def _fields(fields: Any, mesh_name: str, blocks: dict[str, Block]) -> Arrays:
    """Those with one row for every node, or for every cell of some types."""
    by_cell, by_point = {}, {}
    for name, field in fields.items():
        if not len(field) or _text(field.attrs.get("MAI", "")) != mesh_name:
            continue
        step = field[min(field)]
        if (values := _values(step, "NOE")) is not None:
            by_point[name] = values
        parts = [_values(step, f"MAI.{kind}") for kind in blocks]
        if widths := {part.shape[1] for part in parts if part is not None}:
            rows = []
            for part, block in zip(parts, blocks.values(), strict=True):
                missing = np.full((len(block.nodes), max(widths)), np.nan)
                rows.append(missing if part is None else part)
            by_cell[name] = np.concatenate(rows)
    return Arrays(by_cell, by_point)


def _values(step: Any, support: str) -> np.ndarray | None:
    stored = step.get(f"{support}/{_EVERYWHERE}")
    if stored is None or stored.attrs.get("NGA", 1) != 1:
        return None
    return stored["CO"][()].reshape(int(stored.attrs["NBR"]), -1, order="F")
