"""What it means for one case to change another, beyond replacing key by key."""

from collections.abc import Mapping, Sequence
from typing import Any

from mdfem.cases.constants import unused_constants
from mdfem.cases.schema import Case
from mdfem.errors import unknown_name
from mdfem.schema.layers import is_unset, lowered, merged
from mdfem.schema.problems import Location, dotted

type Layer = dict[str, Any]  # the tables of one file, or of the changes to it

_SCHEME_OF = {"step": "euler", "tolerance": "adaptive", "max_step": "adaptive"}
_OF_A_BOX = ("size", "cells")
_OF_A_FILE = ("file", "unit", "labels")
# Tables whose entries have names of the user's choice, and what one of them is called.
_ENTRIES: dict[int | str, str] = {
    "ions": "ion",
    "compartments": "compartment",
    "mechanisms": "mechanism",
    "boundaries": "boundary",
    "data": "data",
}


def overlaid(base: Layer, changes: Layer) -> Layer:
    """A case's tables with changes laid over them.

    A mesh file replaces an inherited box, and the reverse.
    """
    if isinstance(base.get("mesh"), Mapping):
        mesh, new = dict(base["mesh"]), _given(changes, "mesh")
        if "file" in new:
            mesh = _without(mesh, _OF_A_BOX)
        elif "size" in new:
            mesh = _without(mesh, _OF_A_FILE)
        base = base | {"mesh": mesh}
    return merged(base, changes)


def idle_keys(layers: Sequence[Layer]) -> list[str]:
    """An error for each key of the other scheme that is set without naming a scheme.

    Such a key is harmless when inherited, but a slip when set.
    """
    scheme, loose = "adaptive", set[str]()
    for layer in layers:
        time = _given(layer, "time")
        if "scheme" in time:
            scheme, loose = lowered(time["scheme"]), set()
        elif isinstance(layer.get("time"), Mapping):
            loose = (loose - set(layer["time"])) | set(time)
    if scheme not in ("euler", "adaptive"):
        return []
    return [
        f'time.{key}: the scheme is "{scheme}", which makes no use of it; '
        f'set time.scheme = "{owner}" too'
        for key, owner in _SCHEME_OF.items()
        if key in loose and scheme != owner
    ]


def idle_constants(layers: Sequence[Layer], case: Case) -> list[str]:
    """An error for each constant that a change adds in vain, as a mistyped name does.

    The last layer holds the changes. A file may keep a constant in store, unless its
    name is near that of one which the file inherits.
    """
    lines = []
    known = list(_given(layers[0], "constants"))
    for layer in layers[1:]:
        added = [name for name in _given(layer, "constants") if name not in known]
        unused = unused_constants(case) if added else set()
        for name in filter(unused.__contains__, added):
            near = unknown_name("constant", name, known)
            if layer is layers[-1] or "did you mean" in near:
                lines.append(f"constants.{name}: no value of the case uses it: {near}")
        known += added
    return lines


def with_near_names(layers: Sequence[Layer], errors: str) -> list[str]:
    """The lines of `errors`, with the nearest name for each entry that looks mistyped.

    A mistyped name reads as a new entry that is not complete.
    """
    lines = errors.split("\n")
    base: Layer = {}
    for layer in layers:
        for location, known in _new_entries(base, layer, ()):
            key = dotted(location)
            lacking = [line for line in lines if _says_incomplete(line, key)]
            near = unknown_name(_ENTRIES[location[-2]], str(location[-1]), known)
            if lacking and "did you mean" in near:
                hint = f"{key}: {near} If it is new, see the next line(s)."
                lines.insert(lines.index(lacking[0]), hint)
        base = overlaid(base, layer)
    return lines


def _says_incomplete(line: str, key: str) -> bool:
    if line.startswith(f"{key}: a new entry"):
        return True
    return line.startswith(f"{key}.") and line.endswith("this key is missing")


def _new_entries(
    base: Mapping[str, Any], layer: Mapping[str, Any], at: Location
) -> list[tuple[Location, list[str]]]:
    """Where a layer adds an entry by name, and the names that were there."""
    found: list[tuple[Location, list[str]]] = []
    for key, value in layer.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            found += _new_entries(base[key], value, (*at, key))
        elif at and at[-1] in _ENTRIES and key not in base:
            found.append(((*at, key), list(base)))
    return found


def _given(layer: Layer, table: str) -> Layer:
    keys = layer.get(table)
    if not isinstance(keys, Mapping):
        return {}
    return {key: value for key, value in keys.items() if not is_unset(value)}


def _without(table: Layer, keys: Sequence[str]) -> Layer:
    return {key: value for key, value in table.items() if key not in keys}
