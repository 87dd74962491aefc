"""What becomes of a file's data arrays: those that hold tags give groups, and a notice names the others."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.meshfiles.cell_lists import Listed
from mdfem.meshfiles.rawmesh import Block, MeshDefect, RawMesh, tag_name

# More values than this number the cells rather than group them.
MAX_TAGS = 1000

# What programs add for their own use.
_BOOKKEEPING = re.compile(
    r"gmsh:(geometrical|dim_tags)|vtk[A-Z].*|Global(Element|Cell|Node|Point)Ids?|facet_normals|_PYVISTA.*"
)
TAG_LIKE = re.compile(
    r"mat_?id|material|tags?\b|label|marker|region|domain|physical", re.IGNORECASE
)
# How gmsh marks a cell in no group, in its own format and in VTK's.
_UNTAGGED = {"gmsh:physical": 0, "CellEntityIds": -1}


@dataclass(frozen=True, eq=False)
class Arrays:
    """A file's arrays by name, with one row for each cell or point, and its names for (dimension, tag)."""

    by_cell: Mapping[str, np.ndarray] = field(default_factory=dict)
    by_point: Mapping[str, np.ndarray] = field(default_factory=dict)
    tag_names: Mapping[tuple[int, int], str] = field(default_factory=dict)


def tagged_mesh(
    points: Coordinates, cells: list[Listed], arrays: Arrays, more_tags: bool = False
) -> RawMesh:
    """Make groups of every cell array that holds tags or, if there is none, of labels on the points.

    The groups take the name of their array if there are several, or `more_tags` elsewhere in the file.
    """
    tags = _tags_among(arrays.by_cell)
    labels = {}
    if not tags:
        labels = _labels_among(arrays.by_point, len(points))
    top = max((listed.shape.dim for listed in cells), default=0)
    blocks = []
    for shape, nodes, places in cells:
        if any(len(values) <= places.max(initial=-1) for values in tags.values()):
            raise MeshDefect("it is truncated or damaged: it has fewer tags than cells")
        by_cell = {name: values[places] for name, values in tags.items()}
        if shape.dim == top:
            by_cell |= {
                name: _majority(values, nodes[:, : shape.corners])
                for name, values in labels.items()
            }
        blocks.append(
            Block(shape, nodes, _groups(by_cell, shape.dim, arrays, more_tags))
        )

    notices = unused_arrays(
        "cell", [name for name in arrays.by_cell if name not in tags]
    )
    notices += unused_arrays(
        "point", [name for name in arrays.by_point if name not in labels]
    )
    if labels:
        notices.append(
            f"point labels made into regions, by the majority in each cell: {', '.join(labels)}"
        )
    return RawMesh(np.asarray(points, dtype=np.float64), blocks, notices=notices)


def unused_arrays(kind: str, names: Iterable[str]) -> list[str]:
    """The notice for arrays of some kind, such as "cell" or "point", if there are any."""
    worth_naming = [
        name for name in dict.fromkeys(names) if not _BOOKKEEPING.fullmatch(name)
    ]
    if not worth_naming:
        return []
    return [
        f"{kind} arrays ignored, as a case cannot use their values: {', '.join(worth_naming)}"
    ]


def rows_by_name(
    values: np.ndarray, names_of: Callable[[int], list[str]]
) -> dict[str, Indices]:
    """The rows in each group, where `names_of` gives the groups that a value stands for."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    members = defaultdict(list)
    for value, rows in zip(
        distinct.tolist(), np.split(order, starts[1:]), strict=False
    ):
        for name in names_of(value):
            members[name].append(rows)
    return {name: np.concatenate(rows) for name, rows in members.items()}


def _tags_among(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    tags = {}
    for name, values in arrays.items():
        if _BOOKKEEPING.fullmatch(name) or values.size != len(values):
            continue
        # Some writers store tags as floats, but a field can have whole values too: the name decides.
        if values.dtype.kind == "f" and not (
            TAG_LIKE.search(name) and (values % 1 == 0).all()
        ):
            continue
        if values.dtype.kind != "U":
            values = values.astype(np.int64)
        if len(np.unique(values)) <= MAX_TAGS:
            tags[name] = values.ravel()
    return tags


def _labels_among(
    arrays: Mapping[str, np.ndarray], point_count: int
) -> dict[str, np.ndarray]:
    named = {name: values for name, values in arrays.items() if TAG_LIKE.search(name)}
    return {
        name: values
        for name, values in _tags_among(named).items()
        if len(values) == point_count
    }


def _majority(labels: np.ndarray, corners: Indices) -> np.ndarray:
    """The label that most corners of each cell have. A tie goes to the lowest."""
    votes = np.sort(
        labels.take(corners, mode="clip"), axis=1
    )  # cleaning refuses a corner out of range
    support = sum(votes == vote[:, None] for vote in votes.T)
    return votes[np.arange(len(votes)), np.argmax(support, axis=1)]


def _groups(
    by_cell: dict[str, np.ndarray], dim: int, arrays: Arrays, more_tags: bool
) -> dict[str, Indices]:
    worded = [array for array, values in by_cell.items() if values.dtype.kind == "U"]
    several_numbered = more_tags or len(by_cell) - len(worded) > 1
    groups: dict[str, Indices] = {}
    for array, values in by_cell.items():

        def names_of(tag: int | str, array: str = array) -> list[str]:
            if tag in ("", _UNTAGGED.get(array)):
                return []
            if isinstance(tag, str):
                return [tag if len(worded) == 1 else f"{array}_{tag}"]
            if several_numbered and array != "gmsh:physical":
                return [f"{array}_{tag}"]
            return [arrays.tag_names.get((dim, tag), tag_name(tag))]

        for name, rows in rows_by_name(values, names_of).items():
            groups[name] = np.concatenate([groups.get(name, rows[:0]), rows])
    return groups
