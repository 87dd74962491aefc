"""Make groups of those of a file's arrays that hold tags."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.meshfiles.cell_lists import Listed
from mdfem.meshfiles.rawmesh import Arrays, Block, MeshDefect, RawMesh, tag_name

# More values than this number the cells rather than group them.
MAX_TAGS = 1000

# What programs add for their own use.
_BOOKKEEPING = re.compile(
    r"gmsh:(geometrical|dim_tags)|vtk[A-Z].*|Global(Element|Cell|Node|Point)Ids?"
    r"|facet_normals|_PYVISTA.*"
)
TAG_LIKE = re.compile(
    r"mat_?id|material|tags?\b|label|marker|region|domain|physical", re.IGNORECASE
)
# How gmsh marks a cell in no group, in its own format and in VTK's.
_UNTAGGED = {"gmsh:physical": 0, "CellEntityIds": -1}

type TagNames = Mapping[tuple[int, int], str]  # by dimension and tag


def tagged_mesh(
    points: Coordinates,
    cells: list[Listed],
    arrays: Arrays,
    tag_names: TagNames | None = None,
    more_tags: bool = False,
) -> RawMesh:
    """Make groups of every cell array of tags or, failing that, of labels on points.

    Groups take their array's name if there are several, or `more_tags` in the file.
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
            for name, values in labels.items():
                by_cell[name] = majority(values, nodes[:, : shape.corners])
        groups = _groups(by_cell, shape.dim, tag_names or {}, more_tags)
        blocks.append(Block(shape, nodes, groups, places))

    spare = [name for name in arrays.by_cell if name not in tags]
    spare += [name for name in arrays.by_point if name not in labels]
    notices = []
    if labels:
        notices.append(
            "point labels made into regions, by the majority in each cell: "
            + ", ".join(labels)
        )
    return RawMesh(
        np.asarray(points, dtype=np.float64),
        blocks,
        notices=notices,
        arrays=arrays,
        spare_arrays=spare,
        cell_count=max(map(len, arrays.by_cell.values()), default=0),
    )


def worth_naming(names: Iterable[str]) -> list[str]:
    """Each name once, without those of the arrays that programs add for themselves."""
    return [name for name in dict.fromkeys(names) if not _BOOKKEEPING.fullmatch(name)]


def unread_arrays(kind: str, names: Iterable[str]) -> list[str]:
    """The notice for arrays that `[data]` cannot read either, if there are any."""
    if not (listed := ", ".join(worth_naming(names))):
        return []
    return [f"{kind} arrays ignored, as a case cannot use their values: {listed}"]


def rows_by_name(
    values: np.ndarray, names_of: Callable[[int], list[str]]
) -> dict[str, Indices]:
    """The rows in each group, where `names_of` gives the groups that a value stands
    for."""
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
        # Some writers store tags as floats, but a field can have whole values too: the
        # name decides.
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


def majority(labels: np.ndarray, corners: Indices) -> np.ndarray:
    """The label that most corners of each cell have. A tie goes to the lowest."""
    # Cleaning refuses a corner that is out of range.
    votes = np.sort(labels.take(corners, mode="clip"), axis=1)
    support = sum(votes == vote[:, None] for vote in votes.T)
    return votes[np.arange(len(votes)), np.argmax(support, axis=1)]


def _groups(
    by_cell: dict[str, np.ndarray], dim: int, tag_names: TagNames, more_tags: bool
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
            return [tag_names.get((dim, tag), tag_name(tag))]

        for name, rows in rows_by_name(values, names_of).items():
            groups[name] = np.concatenate([groups.get(name, rows[:0]), rows])
    return groups
