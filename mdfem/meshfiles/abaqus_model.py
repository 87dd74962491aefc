"""The numbered nodes, elements and sets of an Abaqus part or assembly."""

import re
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices
from mdfem.geometry.simplices import first_of_each
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.rawmesh import MeshDefect, Shape

# Each pattern captures the number of nodes, which settles the shape within a family of
# element types.
_FAMILIES = {
    r"(?:[A-Z]*C3D|COH3D|GK3D|Q3D|SC|CSS)(\d+)": {
        **dict.fromkeys((4, 10), rawmesh.TETRAHEDRON),
        **dict.fromkeys((6, 15), rawmesh.WEDGE),
        **dict.fromkeys((8, 20, 27), rawmesh.HEXAHEDRON),
        **dict.fromkeys((5, 13), rawmesh.PYRAMID),
    },
    r"(?:CPS|CPEG?|[A-Z]*CG?AX|COHAX|[A-Z]*C2D|COH2D|S?F?M3D|R3D|STRI|D?S)(\d)": {
        **dict.fromkeys((3, 6), rawmesh.TRIANGLE),
        **dict.fromkeys((4, 8, 9), rawmesh.QUADRILATERAL),
    },
    r"(?:T[23]D|[A-Z]*C1D|R2D|RAX|RB[23]D)(\d)": dict.fromkeys(
        (2, 3), rawmesh.INTERVAL
    ),
}
# The last digit of these gives the order, and so the number of nodes.
_LINES = re.compile(r"(?:B[23]|PIPE[23]|D?SAX|MG?AX)([123])")

type Placement = Callable[[Coordinates], Coordinates]


class Kind(NamedTuple):
    shape: Shape
    width: int  # nodes of an element


def kind_of(element_type: str) -> Kind:
    if match := _LINES.match(element_type):
        return Kind(rawmesh.INTERVAL, 3 if match[1] == "2" else 2)
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, element_type)) and int(match[1]) in shapes:
            return Kind(shapes[int(match[1])], int(match[1]))
    raise MeshDefect(f"elements of type '{element_type}' are not supported")


class Sets:
    """Sets of labels.

    Abaqus ignores the case of their names, and extends one that is defined again.
    """

    def __init__(self) -> None:
        self._by_key: dict[str, tuple[str, list[Indices]]] = {}

    def __contains__(self, name: str) -> bool:
        return name.upper() in self._by_key

    def __getitem__(self, name: str) -> Indices:
        if name not in self:
            raise MeshDefect(
                f"it refers to '{name}', which is no set defined before that"
            )
        return np.concatenate(self._by_key[name.upper()][1])

    def add(self, name: str | None, labels: Indices) -> None:
        if name:
            self._by_key.setdefault(name.upper(), (name, []))[1].append(labels)

    def items(self) -> list[tuple[str, Indices]]:
        return [(name, np.concatenate(parts)) for name, parts in self._by_key.values()]


class Model:
    """Where a node or an element is given again, the last counts.

    `sets` has the keys "NSET" and "ELSET", and for surfaces the sides of their
    elements, such as "S1".
    """

    def __init__(self) -> None:
        self.sets: dict[str, Sets] = defaultdict(Sets)
        self._labels: list[Indices] = [np.empty(0, dtype=np.int64)]
        self._points: list[Coordinates] = [np.empty((0, 3))]
        self._elements: list[tuple[Kind, Indices]] = []

    def add_nodes(self, labels: Indices, points: Coordinates) -> None:
        self._labels.append(labels)
        self._points.append(points)

    def add_elements(self, kind: Kind, rows: Indices) -> None:
        """Each row is the label of an element, and then those of its nodes."""
        self._elements.append((kind, rows))

    def add_mesh(
        self, other: "Model", offset: int = 0, place: Placement = np.asarray
    ) -> None:
        """Take in the nodes and elements of another, with an offset to their labels."""
        labels, points = other.nodes()
        self.add_nodes(labels + offset, place(points))
        for kind, rows in other.elements().items():
            self.add_elements(kind, rows + offset)

    def has(self, kind: str) -> bool:
        """Whether it has any of what a set of this kind would hold."""
        return len(self._labels) > 1 if kind == "NSET" else bool(self._elements)

    def set_names(self) -> set[str]:
        return {name.upper() for sets in self.sets.values() for name, _ in sets.items()}

    def nodes(self) -> tuple[Indices, Coordinates]:
        labels = np.concatenate(self._labels)
        first, last = _first_and_last(labels)
        return labels[first], np.concatenate(self._points)[last]

    def elements(self) -> dict[Kind, Indices]:
        labels = np.concatenate(
            [np.empty(0, dtype=np.int64), *(rows[:, 0] for _, rows in self._elements)]
        )
        counts = np.zeros(len(labels), dtype=bool)
        counts[_first_and_last(labels)[1]] = True
        by_kind, start = defaultdict(list), 0
        for kind, rows in self._elements:
            by_kind[kind].append(rows[counts[start : start + len(rows)]])
            start += len(rows)
        return {kind: np.concatenate(parts) for kind, parts in by_kind.items()}

    def points_of(self, wanted: Indices) -> Coordinates:
        labels, points = self.nodes()
        found = positions(labels, wanted)
        if (found < 0).any():
            raise MeshDefect(
                f"it builds on node {wanted[found < 0][0]}, which is not defined "
                "before that"
            )
        return points[found]


def positions(labels: Indices, wanted: Indices) -> Indices:
    """Where each wanted label is in `labels`, or -1."""
    if not len(labels):
        return np.full(wanted.shape, -1)
    order = np.argsort(labels)
    found = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)


def _first_and_last(labels: Indices) -> tuple[Indices, Indices]:
    first, copy_of = first_of_each(labels)
    last = first.copy()
    np.maximum.at(last, copy_of, np.arange(len(labels)))
    return first, last
