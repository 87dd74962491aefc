"""What it means for one case to change another, beyond replacing key by key."""

from collections.abc import Mapping, Sequence
from typing import Any

from mdfem.errors import unknown_name
from mdfem.schema.layers import is_unset, lowered, merged
from mdfem.schema.problems import Location, dotted

type Layer = dict[str, Any]  # the tables of one file, or of the changes to it

_SCHEME_OF = {"step": "euler", "tolerance": "adaptive", "max_step": "adaptive"}


def overlaid(base: Layer, changes: Layer) -> Layer:
    """A case's tables with changes laid over them. A mesh file replaces an inherited box, and the reverse."""
    if isinstance(old := base.get("mesh"), Mapping):
        new = _given(changes, "mesh")
        dropped = (
            ("size", "cells")
            if "file" in new
            else ("file", "unit")
            if "size" in new
            else ()
        )
        base = base | {
            "mesh": {key: value for key, value in old.items() if key not in dropped}
        }
    return merged(base, changes)


def idle_keys(layers: Sequence[Layer]) -> list[str]:
    """Keys of the other scheme are harmless when inherited, but a slip when set without naming a scheme."""
    scheme, loose = "adaptive", set[str]()
    for layer in layers:
        time = _given(layer, "time")
        if "scheme" in time:
            scheme, loose = lowered(time["scheme"]), set()
        elif isinstance(layer.get("time"), Mapping):
            loose = (loose - set(layer["time"])) | set(time)
    return [
        f'time.{key}: the scheme is "{scheme}", which makes no use of it; set time.scheme = "{owner}" too'
        for key, owner in _SCHEME_OF.items()
        if key in loose and scheme != owner and scheme in ("euler", "adaptive")
    ]


def with_near_names(layers: Sequence[Layer], errors: str) -> list[str]:
    """The lines of `errors`. A mistyped name reads as a new, incomplete entry, so add the nearest name."""
    lines = errors.split("\n")
    base: Layer = {}
    for layer in layers:
        for location, known in _new_entries(base, layer, ()):
            key = dotted(location)
            lacking = [
                line
                for line in lines
                if line.startswith(f"{key}: a new entry")
                or (line.startswith(f"{key}.") and line.endswith("this key is missing"))
            ]
            kind = {"ions": "ion", "boundaries": "boundary"}.get(
                str(location[-2]), str(location[-2])[:-1]
            )
            if lacking and "did you mean" in (
                near := unknown_name(kind, str(location[-1]), known)
            ):
                lines.insert(
                    lines.index(lacking[0]),
                    f"{key}: {near} If it is new, see the next line(s).",
                )
        base = overlaid(base, layer)
    return lines


def _new_entries(
    base: Mapping[str, Any], layer: Mapping[str, Any], at: Location
) -> list[tuple[Location, list[str]]]:
    found: list[tuple[Location, list[str]]] = []
    for key, value in layer.items():
        if isinstance(value, Mapping) and isinstance(base.get(key), Mapping):
            found += _new_entries(base[key], value, (*at, key))
        elif (
            at
            and at[-1] in ("ions", "compartments", "mechanisms", "boundaries")
            and key not in base
        ):
            found.append(((*at, key), list(base)))
    return found


def _given(layer: Layer, table: str) -> dict[str, Any]:
    keys = layer.get(table)
    return (
        {k: v for k, v in keys.items() if not is_unset(v)}
        if isinstance(keys, Mapping)
        else {}
    )
