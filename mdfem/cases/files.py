"""Reads a case, with what it extends and what the user changes, and writes it out."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from mdfem.cases.overrides import (
    Layer,
    idle_constants,
    idle_keys,
    overlaid,
    with_near_names,
)
from mdfem.cases.paths import anchored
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

type CaseLike = Case | str | os.PathLike[str]


def load_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file or a shipped case, or copy a `Case`, with changes by dotted key.

    A dictionary adds to the table that is there, an object replaces it, and None
    removes the key. Paths in the changes are relative to the working directory.

    >>> load_case("mori2015", {"time.end": "10 s", "mesh.cells": 200})
    """
    if isinstance(case, Case):
        layers = [to_tree(case)]
    elif isinstance(case, str | os.PathLike):
        layers = _read(_locate(os.fspath(case), Path()), ())
    else:
        raise InputError(
            f"found {shown(case)}; "
            "expected a Case, a case file or the name of a shipped case"
        )
    layers += _layers_of(changes or {})
    try:
        tree: Layer = {}
        for layer in layers:
            tree = overlaid(tree, layer)
        found = Case(**tree)
    except InputError as error:
        lines = [*with_near_names(layers, str(error)), *idle_keys(layers)]
        raise InputError("\n".join(lines)) from None
    if idle := idle_keys(layers) + idle_constants(layers, found):
        raise InputError("\n".join(idle))
    return found


def to_toml(case: Case) -> str:
    """The case with nothing left to inherit. A Python function leaves only its name."""
    tree = to_tree(case)
    tables = {"format": case.format} | _plain(tree)
    if tree["probes"]:
        tables["probes"] = tree["probes"]  # a point's probe is an empty list, but stays
    return tomli_w.dumps(tables)


def _plain(value: Any) -> Any:
    """What TOML can hold, without empty tables and lists."""
    if isinstance(value, dict):
        return {
            key: _plain(item) for key, item in value.items() if item not in ({}, [])
        }
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, type) and issubclass(value, Table):
        return value.kind
    if isinstance(value, str | int | float):
        return value
    if callable(value):
        return f"{FUNCTION_MARK} {getattr(value, '__qualname__', '')}>"
    return repr(value)


def _locate(name: str, folder: Path) -> Path:
    """A file, a shipped case, a file without its suffix, or a result folder's case."""
    shipped = shipped_cases()
    spelt = name.strip().lower().replace("_", "-")
    try:
        path = folder / Path(name.replace("\\", "/")).expanduser()
        if path.is_file():
            return path
        if spelt in shipped:
            return shipped[spelt]
        for near in (Path(f"{path}.toml"), path / "case.toml"):
            if spelt and near.is_file():
                return near
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"{shown(name)}: {cause}") from None
    if not path.suffix and len(Path(name).parts) <= 1:
        raise InputError(unknown_name("case", name, shipped))
    message = f"{path}: no such case file"
    if path.stem in shipped:
        message += f"; the shipped case is called '{path.stem}'"
    raise InputError(message)


def _read(path: Path, chain: tuple[Path, ...]) -> list[Layer]:
    """The tables of a file, after those of the files that it extends."""
    if path.resolve() in chain:
        cycle = " -> ".join(file.name for file in (*chain, path))
        raise InputError(f"extends: the files form a cycle: {cycle}")
    if len(chain) >= MAX_EXTENDS:
        raise InputError(
            f"extends: the chain of files is longer than the limit of {MAX_EXTENDS}"
        )
    tree = _within_limits(read_toml(path))
    _require_readable(tree, path)
    tree = anchored(tree, path.parent)
    parent = tree.pop("extends", None)
    if parent is None:
        return [tree]
    if not isinstance(parent, str):
        raise InputError(
            f"extends: found {shown(parent)}; "
            "expected the name of a shipped case or a file"
        )
    try:
        source = _locate(parent, path.parent)
    except InputError as error:
        raise InputError(f"extends: {error}") from None
    return [*_read(source, (*chain, path.resolve())), {"description": ""} | tree]


def _require_readable(tree: Layer, path: Path) -> None:
    """Refuse at once what would make a long list of misleading errors."""
    version = tree.get("format")
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"format: {path} has format {version}, which needs a newer mdfem; "
            f"this reads {FORMAT}"
        )
    if not tree:
        raise InputError(
            f"{path}: it holds no keys; `mdfem new NAME` writes a case to start from"
        )
    for key, value in tree.items():
        means_extends = key.lower() in ("extend", "extends", "inherits", "base")
        if means_extends and key != "extends":
            raise InputError(f"{key}: unknown key '{key}'; did you mean 'extends'?")
        if isinstance(value, dict) and isinstance(value.get("extends"), str):
            raise InputError(
                f"{key}.extends: it belongs at the top of the file, "
                "above the first [table]"
            )


def _layers_of(changes: Mapping[str, Any]) -> list[Layer]:
    """Removals first, then all other changes in one layer: their order is no matter."""
    removed: list[Layer] = []
    given: Layer = {}
    for key, value in changes.items():
        parts = key_parts(key)
        nested = anchored(_within_limits(_nested(parts, to_tree(value))), Path())
        if is_unset(value):
            removed.append(nested)
            continue
        if isinstance(value, Table):
            removed.append(_nested(parts, None))  # an object's table starts afresh
        given = _joined(given, nested)
    return [*removed, given]


def _joined(first: Layer, second: Layer) -> Layer:
    joined = first | second
    for key, value in second.items():
        if isinstance(first.get(key), dict) and isinstance(value, dict):
            joined[key] = _joined(first[key], value)
    return joined


def _nested(parts: list[str], value: Any) -> Layer:
    for part in reversed(parts):
        value = {part: value}
    return value


def _within_limits(tree: Layer) -> Layer:
    if _count(tree, ()) > MAX_VALUES:
        raise InputError(f"the case holds more values than the limit of {MAX_VALUES}")
    return tree


def _count(value: Any, location: Location) -> int:
    """How many values a tree holds. It refuses what is too large or deep to print."""
    if isinstance(value, int) and value.bit_length() > 63:
        raise InputError(
            f"{dotted(location)}: "
            "the number is beyond the limit of 2^63 for a whole number"
        )
    if not isinstance(value, dict | list):
        return 1
    if len(location) >= MAX_NESTING:
        raise InputError(
            f"{dotted(location)}: "
            f"tables and lists nest deeper than the limit of {MAX_NESTING}"
        )
    items = value.items() if isinstance(value, dict) else enumerate(value)
    return 1 + sum(_count(item, (*location, key)) for key, item in items)
