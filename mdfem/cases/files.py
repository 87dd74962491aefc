"""Reading a case, with what it extends and what the user overrides, and writing it out resolved."""

import os
from collections.abc import Mapping
from functools import reduce
from pathlib import Path
from typing import Any

import tomli_w

from mdfem.cases.overrides import Layer, idle_keys, overlaid, with_near_names
from mdfem.cases.schema import FORMAT, Case
from mdfem.cases.settings import key_parts
from mdfem.cases.text import MAX_NESTING, read_toml, shipped_cases
from mdfem.errors import InputError, unknown_name
from mdfem.schema.layers import is_unset
from mdfem.schema.parameters import FUNCTION_MARK
from mdfem.schema.problems import Location, dotted, shown
from mdfem.schema.table import Table, to_tree

MAX_EXTENDS = 20
MAX_VALUES = 10_000

_PATH_KEYS = (("mesh", "file"), ("initial", "state"))

type CaseLike = Case | str | os.PathLike[str]


def load_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file or a shipped case, or copy a `Case`, with changes by dotted key.

    A dictionary adds to the table that is there, an object replaces it, and None removes the key.

    >>> load_case("mori2015", {"time.end": "10 s", "compartments.neuron.coupling": 1e-4})
    """
    if not isinstance(case, Case | str | os.PathLike):
        raise InputError(
            f"found {shown(case)}; expected a Case, a case file or the name of a shipped case"
        )
    layers = (
        [to_tree(case)]
        if isinstance(case, Case)
        else _read(_locate(os.fspath(case), Path()), ())
    )
    layers += _layers_of(changes or {})
    try:
        found = Case(**reduce(overlaid, layers, dict[str, Any]()))
    except InputError as error:
        raise InputError(
            "\n".join([*with_near_names(layers, str(error)), *idle_keys(layers)])
        ) from None
    if idle := idle_keys(layers):
        raise InputError("\n".join(idle))
    return found


def to_toml(case: Case) -> str:
    """The case with nothing left to inherit. A Python function leaves only its name."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {
                key: plain(item) for key, item in value.items() if item not in ({}, [])
            }
        if isinstance(value, list):
            return [plain(item) for item in value]
        if isinstance(value, type) and issubclass(value, Table):
            return value.kind
        if isinstance(value, str | int | float):
            return value
        return (
            f"{FUNCTION_MARK} {getattr(value, '__qualname__', '')}>"
            if callable(value)
            else repr(value)
        )

    tree = to_tree(case)
    probes = (
        {"probes": tree["probes"]} if tree["probes"] else {}
    )  # a point's probe has no coordinates
    return tomli_w.dumps({"format": case.format} | plain(tree) | probes)


def _locate(name: str, folder: Path) -> Path:
    shipped = shipped_cases()
    spelt = name.strip().lower().replace("_", "-")
    try:
        path = folder / Path(name.replace("\\", "/")).expanduser()
        if path.is_file():
            return path
        if spelt in shipped:
            return shipped[spelt]
        for near in (Path(f"{path}.toml"), path / "case.toml") if spelt else ():
            if near.is_file():
                return near
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(
            f"{shown(name)}: {getattr(error, 'strerror', error)}"
        ) from None
    if path.suffix or len(Path(name).parts) > 1:
        hint = (
            f"; the shipped case is called '{path.stem}'"
            if path.stem in shipped
            else ""
        )
        raise InputError(f"{path}: no such case file{hint}")
    raise InputError(unknown_name("case", name, shipped))


def _read(path: Path, chain: tuple[Path, ...]) -> list[Layer]:
    """The tables of a file, after those of the files that it extends."""
    if path.resolve() in chain:
        raise InputError(
            "extends: the files form a cycle: "
            + " -> ".join(p.name for p in (*chain, path))
        )
    if len(chain) >= MAX_EXTENDS:
        raise InputError(
            f"extends: the chain of files is longer than the limit of {MAX_EXTENDS}"
        )
    tree = _anchored(read_toml(path), path.parent)
    if (
        isinstance(version := tree.get("format"), int) and version > FORMAT
    ):  # its other keys may be new too
        raise InputError(
            f"format: {path} has format {version}, which needs a newer mdfem; this reads {FORMAT}"
        )
    if not tree:
        raise InputError(
            f"{path}: it holds no keys; `mdfem new NAME` writes a case to start from"
        )
    for key in tree:
        if (
            key.lower() in ("extend", "extends", "inherits", "base")
            and key != "extends"
        ):
            raise InputError(f"{key}: unknown key '{key}'; did you mean 'extends'?")
        if isinstance(tree[key], dict) and isinstance(tree[key].get("extends"), str):
            raise InputError(
                f"{key}.extends: it belongs at the top of the file, above the first [table]"
            )
    parent = tree.pop("extends", None)
    if parent is None:
        return [tree]
    if not isinstance(parent, str):
        raise InputError(
            f"extends: found {shown(parent)}; expected the name of a shipped case or a file"
        )
    try:
        source = _locate(parent, path.parent)
    except InputError as error:
        raise InputError(f"extends: {error}") from None
    return [*_read(source, (*chain, path.resolve())), {"description": ""} | tree]


def _layers_of(changes: Mapping[str, Any]) -> list[Layer]:
    """Removals come first. The other changes form one layer, so that their order does not matter."""
    removed: list[Layer] = []
    given: Layer = {}
    for key, value in changes.items():
        parts = key_parts(key)
        nested = _anchored(_nested(parts, to_tree(value)), Path())
        if is_unset(value):
            removed.append(nested)
            continue
        if isinstance(value, Table):
            removed.append(
                _nested(parts, None)
            )  # so that the object's table starts afresh
        given = _joined(given, nested)
    return [*removed, given]


def _joined(first: Layer, second: Layer) -> Layer:
    both = {
        key
        for key in second
        if isinstance(first.get(key), dict) and isinstance(second[key], dict)
    }
    return first | second | {key: _joined(first[key], second[key]) for key in both}


def _nested(parts: list[str], value: Any) -> Layer:
    for part in reversed(parts):
        value = {part: value}
    return value


def _anchored(tree: Layer, folder: Path) -> Layer:
    """Make paths absolute, so that they hold wherever the case is run from or written to."""
    if _count(tree, ()) > MAX_VALUES:
        raise InputError(f"the case holds more values than the limit of {MAX_VALUES}")
    for table, key in _PATH_KEYS:
        path = tree[table].get(key) if isinstance(tree.get(table), dict) else None
        if isinstance(path, str | Path) and not is_unset(path):
            if not str(path).strip() or not str(path).isprintable():
                hint = "write a path with / or in single quotes"
                raise InputError(f"{table}.{key}: found {path!r:.80}; {hint}")
            tree[table][key] = os.path.abspath(
                folder / os.path.expanduser(str(path).replace("\\", "/"))
            )
    return tree


def _count(value: Any, location: Location) -> int:
    """How many values a tree holds. It refuses what is too large or too deep even to print."""
    if isinstance(value, int) and value.bit_length() > 63:
        raise InputError(
            f"{dotted(location)}: the number is beyond the limit of 2^63 for a whole number"
        )
    if not isinstance(value, dict | list):
        return 1
    if len(location) >= MAX_NESTING:
        raise InputError(
            f"{dotted(location)}: tables and lists nest deeper than the limit of {MAX_NESTING}"
        )
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return 1 + sum(_count(item, (*location, key)) for key, item in items)
