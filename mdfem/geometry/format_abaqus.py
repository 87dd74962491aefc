"""Abaqus input files.

These are not left to meshio, which can give an element set to the wrong cells and keeps only the last *NODE.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mdfem.geometry import rawmesh
from mdfem.geometry.meshdata import Indices
from mdfem.geometry.rawmesh import Block, MeshDefect, RawMesh, Shape, decode, open_ending

_MAX_INCLUDE_DEPTH = 8

# Each pattern captures the number of nodes, which settles the shape within a family of element types.
_FAMILIES = {
    r"[A-Z]*C3D(\d+)": {
        **dict.fromkeys((4, 10), rawmesh.TETRAHEDRON),
        **dict.fromkeys((6, 15), rawmesh.WEDGE),
        **dict.fromkeys((8, 20, 27), rawmesh.HEXAHEDRON),
        **dict.fromkeys((5, 13), rawmesh.PYRAMID),
    },
    r"(?:CPS|CPEG?|D?CAX|[DA]C2D|S?F?M3D|R3D|STRI|D?S)(\d)": {
        **dict.fromkeys((3, 6), rawmesh.TRIANGLE),
        **dict.fromkeys((4, 8, 9), rawmesh.QUADRILATERAL),
    },
    r"(?:T[23]D|DC1D|R2D)(\d)": dict.fromkeys((2, 3), rawmesh.INTERVAL),
}
_BEAMS = {"B21": 2, "B31": 2, "B23": 2, "B33": 2, "B22": 3, "B32": 3}

type Card = tuple[str, dict[str, str], str]


def read_abaqus(path: Path) -> RawMesh:
    """Read the nodes, elements, element sets and node sets of a single part."""
    tables: list[np.ndarray] = []
    elements: dict[tuple[Shape, int], list[Indices]] = defaultdict(list)
    sets = {"ELSET": _Sets(), "NSET": _Sets()}
    seen: dict[str, int] = defaultdict(int)
    notices = open_ending(path.read_bytes())
    for keyword, options, body in _cards(_text_of(path)):
        seen[keyword] += 1
        if keyword == "NODE" and body:
            table = np.loadtxt(body.replace(",", " ").splitlines(), ndmin=2)[:, :4]
            tables.append(np.pad(table, ((0, 0), (0, 4 - table.shape[1]))))
            sets["NSET"].add(options.get("NSET"), table[:, 0].astype(np.int64))
        elif keyword == "ELEMENT":
            shape, width = _shape_of(options.get("TYPE", "").upper())
            numbers = _integers(body)
            if len(numbers) % (width + 1):
                raise MeshDefect(f"it is truncated or damaged: an element lacks some of its {width} nodes")
            elements[shape, width].append(numbers.reshape(-1, width + 1))
            sets["ELSET"].add(options.get("ELSET"), numbers[:: width + 1])
        elif keyword in sets:
            sets[keyword].add(options.get(keyword), sets[keyword].parse(body, "GENERATE" in options))
        elif keyword in ("INSTANCE", "SYSTEM") and body:
            notices.append(f"the placement in *{keyword} was ignored: coordinates are as listed under *NODE")
    if max(seen["PART"], seen["INSTANCE"]) > 1:
        raise MeshDefect("it is an assembly of several parts; write it without parts and assemblies")
    if seen["SURFACE"]:
        notices.append("*SURFACE was ignored: boundaries come from node sets and from sets of face elements")
    if not tables:
        raise MeshDefect("it has no *NODE section")

    table = np.concatenate(tables)
    labels = table[:, 0].astype(np.int64)
    element_sets = sets["ELSET"].joined()
    blocks = []
    for (shape, width), parts in elements.items():
        rows = np.concatenate(parts)
        nodes = _positions(labels, rows[:, 1:])
        if shape == rawmesh.INTERVAL and width == 3:
            nodes = nodes[:, [0, 2, 1]]  # the middle node is listed second
        groups = {name: np.flatnonzero(np.isin(rows[:, 0], ids)) for name, ids in element_sets.items()}
        blocks.append(Block(shape, nodes, groups))
    point_sets = {name: np.flatnonzero(np.isin(labels, ids)) for name, ids in sets["NSET"].joined().items()}
    return RawMesh(table[:, 1:], blocks, point_sets, notices)


class _Sets:
    """Sets of labels. Abaqus ignores the case of their names, and extends one that is defined again."""

    def __init__(self) -> None:
        self._by_key: dict[str, tuple[str, list[Indices]]] = {}

    def add(self, name: str | None, labels: Indices) -> None:
        if name:
            self._by_key.setdefault(name.upper(), (name, []))[1].append(labels)

    def parse(self, body: str, generate: bool) -> Indices:
        parts = [np.empty(0, dtype=np.int64)]
        if generate:
            for line in body.splitlines():
                first, last, step = [*_integers(line), 1][:3]
                parts.append(np.arange(first, last + 1, step))
            return np.concatenate(parts)
        words = [word for item in re.split(r"[,\n]", body) if (word := item.strip().strip('"'))]
        parts.append(np.array([word for word in words if word.isdigit()], dtype=np.int64))
        for name in (word for word in words if not word.isdigit()):
            if name.upper() not in self._by_key:
                raise MeshDefect(f"a set refers to '{name}', which is no set defined before it")
            parts += self._by_key[name.upper()][1]
        return np.unique(np.concatenate(parts))

    def joined(self) -> dict[str, Indices]:
        return {name: np.concatenate(parts) for name, parts in self._by_key.values()}


def _text_of(path: Path, depth: int = 0) -> str:
    """The file without comments, and with the files that it includes put in place."""

    def include(match: re.Match[str]) -> str:
        name = match[1].strip().strip('"')
        if not (path.parent / name).is_file():
            raise MeshDefect(f"the file '{name}' that it includes is missing")
        if depth == _MAX_INCLUDE_DEPTH:
            raise MeshDefect(f"*INCLUDE is nested deeper than the limit of {_MAX_INCLUDE_DEPTH}")
        return _text_of(path.parent / name, depth + 1)

    text = re.sub(r"\n\*\*.*", "", "\n" + decode(path.read_bytes()).replace("\r", ""))
    return re.sub(r"(?i)\n\*INCLUDE\s*,\s*INPUT\s*=(.*)", include, text)


def _cards(text: str) -> Iterator[Card]:
    for card in text.split("\n*")[1:]:
        head, _, body = card.partition("\n")
        keyword, *options = head.split(",")
        pairs = (option.partition("=") for option in options)
        values = {key.strip().upper(): value.strip().strip('"') for key, _, value in pairs}
        yield keyword.strip().upper(), values, body.strip()


def _integers(body: str) -> Indices:
    return np.fromstring(body.replace(",", " "), dtype=np.int64, sep=" ")


def _shape_of(element_type: str) -> tuple[Shape, int]:
    if element_type[:3] in _BEAMS:
        return rawmesh.INTERVAL, _BEAMS[element_type[:3]]
    for pattern, shapes in _FAMILIES.items():
        if (match := re.match(pattern, element_type)) and int(match[1]) in shapes:
            return shapes[int(match[1])], int(match[1])
    raise MeshDefect(f"elements of type '{element_type}' are not supported")


def _positions(labels: Indices, wanted: Indices) -> Indices:
    """Where each wanted label is in `labels`, or -1."""
    order = np.argsort(labels)
    found = order[np.searchsorted(labels[order], wanted).clip(max=len(labels) - 1)]
    return np.where(labels[found] == wanted, found, -1)
