"""Abaqus input files, flat or as an assembly of parts.

These are not left to meshio, which can give an element set to the wrong cells and keeps
only the last *NODE.
"""

import re
from collections import Counter, defaultdict
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.geometry.refine import MAX_CELLS
from mdfem.meshfiles import rawmesh
from mdfem.meshfiles.abaqus_cards import Card, read_cards
from mdfem.meshfiles.abaqus_generation import (
    GENERATORS,
    cartesian,
    local_system,
    shift_and_turn,
)
from mdfem.meshfiles.abaqus_model import Model, Placement, Sets, kind_of, positions
from mdfem.meshfiles.rawmesh import Block, MeshDefect, RawMesh, Shape, open_ending

# Labels have at most nine digits, so a multiple of this keeps those of each instance
# apart.
_LABELS = 10**9

# The corners of sides 1, 2 and so on.
_SIDES = {
    rawmesh.TRIANGLE: [[0, 1], [1, 2], [2, 0]],
    rawmesh.QUADRILATERAL: [[0, 1], [1, 2], [2, 3], [3, 0]],
    rawmesh.TETRAHEDRON: [[0, 1, 2], [0, 3, 1], [1, 3, 2], [2, 3, 0]],
    rawmesh.PYRAMID: [[0, 1, 2, 3], [0, 4, 1], [1, 4, 2], [2, 4, 3], [3, 4, 0]],
    rawmesh.WEDGE: [[0, 1, 2], [3, 5, 4], [0, 1, 4, 3], [1, 2, 5, 4], [2, 0, 3, 5]],
    rawmesh.HEXAHEDRON: [
        [0, 1, 2, 3],
        [4, 7, 6, 5],
        [0, 4, 5, 1],
        [1, 5, 6, 2],
        [2, 6, 7, 3],
        [3, 7, 4, 0],
    ],
}
_SIDE_SHAPES = {2: rawmesh.INTERVAL, 3: rawmesh.TRIANGLE, 4: rawmesh.QUADRILATERAL}
_NO_TISSUE = re.compile(
    r"MASS|ROTARYI|HEATCAP|SPRING|DASHPOT|CONN[23]D|DCOUP|D?GAP|JOINT"
)

_REFUSED = ("NMAP", "IMPORT", "SYMMETRICMODELGENERATION")
_LINKS = (
    "TIE",
    "EQUATION",
    "MPC",
    "CONTACT PAIR",
    "EMBEDDED ELEMENT",
    "CYCLIC SYMMETRY MODEL",
)
_DATA = (
    "DISTRIBUTION",
    "INITIAL CONDITIONS",
    "FIELD",
    "TEMPERATURE",
    "NODAL THICKNESS",
    "ORIENTATION",
)
_CHANGES = ("IMPERFECTION", "MODEL CHANGE", "PARAMETER SHAPE VARIATION")
_IGNORED = {
    keyword.replace(" ", ""): (keyword, consequence)
    for keywords, consequence in [
        (_LINKS, "nothing passes between the nodes that it links"),
        (_DATA, "a case cannot use its values"),
        (_CHANGES, "the mesh is as its nodes and elements give it"),
    ]
    for keyword in keywords
}
_AXISYMMETRIC = (
    "its elements are axisymmetric ({}), but the mesh is taken as flat; for a body of "
    'revolution, set mesh.symmetry = "cylindrical"'
)


def read_abaqus(path: Path) -> RawMesh:
    """Read the nodes, elements, sets and surfaces, with every instance of a part in its
    place."""
    reader = _Reader(open_ending(path.read_bytes()))
    for card in read_cards(path):
        reader.take(card)
    return reader.finish()


@dataclass(frozen=True)
class _Instance:
    name: str
    part: str
    model: Model
    place: Placement
    offset: int  # of its labels in the assembly


class _Reader:
    def __init__(self, notices: list[str]) -> None:
        self._notices = notices
        self._assembly = self._model = (
            Model()
        )  # the second is the one that cards are adding to
        self._parts: dict[str, tuple[str, Model]] = {}
        self._instances: dict[str, _Instance] = {}
        self._system: Placement = np.asarray

    def take(self, card: Card) -> None:
        match card.keyword:
            case "PART" | "INSTANCE" | "ENDPART" | "ENDINSTANCE" | "ASSEMBLY":
                self._enter(card)
            case "SYSTEM":
                self._system = local_system(card)
            case "NODE" if card.body:
                self._add_nodes(card)
            case "ELEMENT":
                self._add_elements(card)
            case "NSET" | "ELSET":
                self._add_set(card)
            case "SURFACE":
                self._add_surface(card)
            case keyword if keyword in GENERATORS:
                GENERATORS[keyword](self._model, card, self._system)
            case keyword if keyword in _REFUSED:
                raise card.refusal()
            case keyword if keyword in _IGNORED:
                spelled, consequence = _IGNORED[keyword]
                name = card.options.get("NAME") or card.options.get("TYPE")
                named = f"*{spelled} ({name})" if name else f"*{spelled}"
                self._notices.append(f"{named} was ignored: {consequence}")

    def _enter(self, card: Card) -> None:
        self._model, self._system = self._assembly, np.asarray
        if card.keyword == "PART":
            name, self._model = card.options.get("NAME", "part"), Model()
            self._parts[name.upper()] = name, self._model
        elif card.keyword == "INSTANCE":
            if card.choice("PART") not in self._parts:
                raise MeshDefect(
                    f"an *INSTANCE is of the part '{card.options.get('PART', '')}', "
                    "which it lacks"
                )
            part, model = self._parts[card.choice("PART")]
            self._model = deepcopy(
                model
            )  # an instance may add a mesh and sets of its own
            self._add_instance(
                card.options.get("NAME", part), part, self._model, shift_and_turn(card)
            )

    def _add_instance(
        self, name: str, part: str, model: Model, place: Placement
    ) -> None:
        if name.upper() in self._instances:
            raise MeshDefect(f"two of its instances have the name '{name}'")
        offset = _LABELS * (len(self._instances) + 1)
        self._instances[name.upper()] = _Instance(name, part, model, place, offset)

    def _add_nodes(self, card: Card) -> None:
        if "<" in card.body:
            raise MeshDefect(
                "its nodes are given by *PARAMETER, which is not supported; write out "
                "the numbers"
            )
        table = card.table(4)
        labels = table[:, 0].astype(np.int64)
        self._model.add_nodes(labels, self._system(cartesian(card, table[:, 1:])))
        self._model.sets["NSET"].add(card.options.get("NSET"), labels)

    def _add_elements(self, card: Card) -> None:
        element_type = card.choice("TYPE")
        if _NO_TISSUE.match(element_type):
            self._notices.append(
                f"elements of type {element_type} dropped, as they have no extent"
            )
            self._model.sets["ELSET"].add(
                card.options.get("ELSET"), np.empty(0, dtype=np.int64)
            )
            return
        if "AX" in element_type:
            self._notices.append(_AXISYMMETRIC.format(element_type))
        kind, numbers = kind_of(element_type), card.integers()
        listed = len(card.body.partition("\n")[0].replace(",", " ").split())
        if listed > kind.width + 1:
            if kind.shape != rawmesh.INTERVAL:
                raise MeshDefect(
                    f"an element of type {element_type} has more than its {kind.width} "
                    "nodes"
                )
            numbers = (
                card.table(kind.width + 1).astype(np.int64).ravel()
            )  # a further node orients a beam
        if len(numbers) % (kind.width + 1):
            raise MeshDefect(
                "it is truncated or damaged: an element lacks some of its "
                f"{kind.width} nodes"
            )
        rows = numbers.reshape(-1, kind.width + 1)
        self._model.add_elements(kind, rows)
        self._model.sets["ELSET"].add(card.options.get("ELSET"), rows[:, 0])

    def _add_set(self, card: Card) -> None:
        kind, instance = card.keyword, card.options.get("INSTANCE")
        if "GENERATE" in card.options:
            members = _ranges(card) + self._scope(kind, instance)[1]
        elif kind == "NSET" and "ELSET" in card.options:
            chosen = self._members("ELSET", [card.options["ELSET"]], instance)
            elements = (
                self._whole().elements()
                if self._model is self._assembly
                else self._model.elements()
            )
            nodes = [
                rows[np.isin(rows[:, 0], chosen), 1:].ravel()
                for rows in elements.values()
            ]
            members = np.concatenate([chosen[:0], *nodes])
        else:
            members = self._members(
                kind, [word for line in card.lines() for word in line if word], instance
            )
        self._model.sets[kind].add(card.options.get(kind), members)

    def _add_surface(self, card: Card) -> None:
        name, kind = (
            card.options.get("NAME", "surface"),
            card.choice("TYPE") or "ELEMENT",
        )
        lines = [[*fields, ""][:2] for fields in card.lines()]
        sides = [side.upper() for _, side in lines]
        if kind == "NODE":
            self._model.sets["NSET"].add(
                name, self._members("NSET", [word for word, _ in lines], None)
            )
        elif kind == "ELEMENT" and all(
            re.fullmatch(r"[SE][1-6]|SPOS|SNEG", side) for side in sides
        ):
            for side in dict.fromkeys(sides):
                words = [word for word, its_side in lines if its_side.upper() == side]
                key = (
                    "ELSET" if side in ("SPOS", "SNEG") else "S" + side[1]
                )  # a face of a shell is the shell
                self._model.sets[key].add(name, self._members("ELSET", words, None))
        else:
            self._notices.append(
                f"*SURFACE ({name}) was ignored: it lists neither nodes nor sides of "
                "elements"
            )

    def _scope(self, kind: str, instance: str | None) -> tuple[Model, int]:
        """Whose labels a card means, and their offset in the model that it adds to."""
        if self._model is not self._assembly:
            return self._model, 0
        if instance:
            if instance.upper() not in self._instances:
                raise MeshDefect(
                    f"it refers to '{instance}', which is no instance defined before "
                    "that"
                )
            return self._instances[instance.upper()].model, self._instances[
                instance.upper()
            ].offset
        # Files written by hand leave out the instance, or even the assembly, if there
        # is only one part.
        if (
            len(self._parts) == 1
            and len(self._instances) <= 1
            and not self._assembly.has(kind)
        ):
            return next(iter(self._placed())).model, _LABELS
        return self._assembly, 0

    def _members(self, kind: str, words: list[str], instance: str | None) -> Indices:
        """The labels that words stand for: each is a label or a set, which may follow
        an instance's name."""
        model, offset = self._scope(kind, instance)
        members = [
            np.array([word for word in words if word.isdigit()], dtype=np.int64)
            + offset
        ]
        for word in (word for word in words if not word.isdigit()):
            prefix, _, rest = word.partition(".")
            if word in self._model.sets[kind] and not (
                instance and word in model.sets[kind]
            ):
                members.append(self._model.sets[kind][word])
            elif rest and prefix.upper() in self._instances:
                members.append(self._members(kind, [rest], prefix))
            else:
                members.append(model.sets[kind][word] + offset)
        return np.concatenate(members)

    def _placed(self) -> list[_Instance]:
        """The instances or, in a file that has none, each part where it lies."""
        if self._instances:
            return list(self._instances.values())
        parts = enumerate(self._parts.values(), start=1)
        return [
            _Instance(name, name, model, np.asarray, _LABELS * i)
            for i, (name, model) in parts
        ]

    def _whole(self) -> Model:
        whole = Model()
        for instance in self._placed():
            whole.add_mesh(instance.model, instance.offset, instance.place)
        whole.add_mesh(self._assembly)
        return whole

    def finish(self) -> RawMesh:
        whole, instances = self._whole(), self._placed()
        if unused := [
            name
            for name, _ in self._parts.values()
            if all(name != i.part for i in instances)
        ]:
            self._notices.append(
                "parts dropped, as the assembly has no instance of them: "
                f"{', '.join(unused)}"
            )
        labels, points = whole.nodes()
        if not len(labels):
            raise MeshDefect("it has no *NODE section")
        sets = _named_sets(self._assembly, instances)
        if len(instances) > 1:
            _add_bodies(sets["ELSET"], instances)
        blocks, sides = [], defaultdict(list)
        element_sets = sets["ELSET"].items()
        for (shape, width), rows in whole.elements().items():
            nodes = positions(labels, rows[:, 1:])
            if shape == rawmesh.INTERVAL and width == 3:
                nodes = nodes[:, [0, 2, 1]]  # the middle node is listed second
            groups = {
                name: np.flatnonzero(np.isin(rows[:, 0], members))
                for name, members in element_sets
            }
            blocks.append(Block(shape, nodes, groups))
            for number, corners in enumerate(_SIDES.get(shape, []), start=1):
                for name, members in sets[f"S{number}"].items():
                    sides[name, _SIDE_SHAPES[len(corners)]].append(
                        nodes[np.isin(rows[:, 0], members)][:, corners]
                    )
        blocks += [
            _surface(name, shape, parts) for (name, shape), parts in sides.items()
        ]
        point_sets = {
            name: np.flatnonzero(np.isin(labels, members))
            for name, members in sets["NSET"].items()
        }
        return RawMesh(points, blocks, point_sets, list(dict.fromkeys(self._notices)))


def _ranges(card: Card) -> Indices:
    parts = [np.empty(0, dtype=np.int64)]
    for first, last, step in card.table(3).astype(np.int64):
        if (last - first) / (step or 1) > MAX_CELLS:
            raise MeshDefect(
                f"*{card.keyword}, GENERATE asks for more than the limit of "
                f"{MAX_CELLS:,} labels"
            )
        parts.append(np.arange(first, last + 1, step or 1))
    return np.concatenate(parts)


def _surface(name: str, shape: Shape, parts: list[Indices]) -> Block:
    nodes = np.concatenate(parts)
    return Block(shape, nodes, {name: np.arange(len(nodes))})


def _named_sets(assembly: Model, instances: list[_Instance]) -> dict[str, Sets]:
    """The sets of all.

    One of an instance takes the instance's name too, if another has a set of its name.
    """
    joined = deepcopy(assembly.sets)
    owners = Counter(
        name
        for model in [assembly, *(i.model for i in instances)]
        for name in model.set_names()
    )
    for instance in instances:
        for kind, sets in instance.model.sets.items():
            for name, members in sets.items():
                labels = members + instance.offset
                if name in assembly.sets[kind] and not len(
                    np.setxor1d(assembly.sets[kind][name], labels)
                ):
                    continue
                joined[kind].add(
                    f"{instance.name}_{name}" if owners[name.upper()] > 1 else name,
                    labels,
                )
    return joined


def _add_bodies(sets: Sets, instances: list[_Instance]) -> None:
    """A set for each part, and for each instance of a part that has several, unless the
    name is taken."""
    taken = {name.upper() for name, _ in sets.items()}
    copies = Counter(instance.part for instance in instances)
    for instance in instances:
        names = [instance.part]
        if copies[instance.part] > 1 or instance.part.upper() in taken:
            names.append(instance.name)
        for rows in instance.model.elements().values():
            for name in (name for name in names if name.upper() not in taken):
                sets.add(name, rows[:, 0] + instance.offset)
