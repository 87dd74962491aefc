"""Reading a case, with what it extends and what the user overrides, and writing it out resolved."""

import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomli_w

from mdfem.cases.schema import Case, overlaid
from mdfem.cases.text import read_toml, shipped_cases
from mdfem.errors import InputError, unknown_name
from mdfem.model.table import Table, to_tree

MAX_EXTENDS = 20
MAX_NESTING = 12

_PATH_KEYS = (("mesh", "file"), ("initial", "state"))

type CaseLike = Case | str | os.PathLike[str]


def load_case(case: CaseLike, changes: Mapping[str, Any] | None = None) -> Case:
    """Read a case file or a shipped case, or copy a `Case`, with changes by dotted key.

    >>> load_case("mori2015", {"time.end": "10 s", "compartments.neuron.coupling": 1e-4})
    """
    tree = to_tree(case) if isinstance(case, Case) else _read(_locate(os.fspath(case), Path()), ())
    given: dict[str, Any] = {}
    for key, value in (changes or {}).items():
        nested = _anchored(_nested(key, to_tree(value)), Path())
        if isinstance(value, Table):  # an object replaces what was there, where a table adds to it
            tree = overlaid(tree, _nested(key, None))
        given = overlaid(given, nested)
    return Case(**_without_none(overlaid(tree, given)))


def read_setting(setting: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE. The value is TOML, or else text, so quantities need no quotes."""
    key, equals, text = (part.strip() for part in setting.partition("="))
    if not equals or not key:
        raise InputError(f"found '{setting:.80}'; expected KEY=VALUE, such as time.end=10s")
    return key, read_value(text)


def read_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text.startswith("[") and text.endswith("]") and "[" not in text[1:]:
            return [read_value(item.strip()) for item in text[1:-1].split(",")]
        return {"true": True, "false": False}.get(text.lower(), text)


def plain(case: Case) -> dict[str, Any]:
    """The case as nested dictionaries of text and numbers. A Python function leaves only its name."""

    def convert(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: convert(item) for key, item in value.items() if item not in ({}, [])}
        if isinstance(value, list):
            return [convert(item) for item in value]
        if isinstance(value, type) and issubclass(value, Table):
            return value.kind
        return f"<Python function {getattr(value, '__qualname__', '')}>" if callable(value) else value

    tree = to_tree(case)
    probes = {"probes": tree["probes"]} if tree["probes"] else {}  # a point's probe has no coordinates
    return {"format": case.format} | convert(tree) | probes


def to_toml(case: Case) -> str:
    """The case with nothing left to inherit."""
    return tomli_w.dumps(plain(case))


def _locate(name: str, folder: Path) -> Path:
    shipped = shipped_cases()
    spelt = name.strip().lower().replace("_", "-")
    try:
        path = folder / Path(name).expanduser()
        if path.is_file():
            return path
        if spelt in shipped:
            return shipped[spelt]
        for near in (Path(f"{path}.toml"), path / "case.toml"):
            if near.is_file():
                return near
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"{name:.80}: {error}") from None
    if path.suffix or len(Path(name).parts) > 1:
        raise InputError(f"{path}: no such case file")
    raise InputError(unknown_name("case", name, shipped))


def _read(path: Path, chain: tuple[Path, ...]) -> dict[str, Any]:
    if path.resolve() in chain:
        raise InputError("extends: the files form a cycle: " + " -> ".join(p.name for p in (*chain, path)))
    if len(chain) >= MAX_EXTENDS:
        raise InputError(f"extends: the chain of files is longer than the limit of {MAX_EXTENDS}")
    tree = _anchored(read_toml(path), path.parent)
    parent = tree.pop("extends", None)
    if parent is None:
        return tree
    if not isinstance(parent, str):
        raise InputError(f"extends: found {parent!r:.60}; expected the name of a shipped case or a file")
    try:
        source = _locate(parent, path.parent)
    except InputError as error:
        raise InputError(f"extends: {error}") from None
    return overlaid(_read(source, (*chain, path.resolve())) | {"description": ""}, tree)


def _anchored(tree: dict[str, Any], folder: Path) -> dict[str, Any]:
    """Make paths absolute, so that they hold wherever the case is run from or written to."""
    _check_nesting(tree, MAX_NESTING)
    for table, key in _PATH_KEYS:
        if isinstance(tree.get(table), dict) and isinstance(path := tree[table].get(key), str | Path):
            tree[table][key] = os.path.abspath(folder / os.path.expanduser(str(path).replace("\\", "/")))
    return tree


def _check_nesting(value: Any, allowed: int) -> None:
    if isinstance(value, dict | list):
        if allowed == 0:
            raise InputError(f"tables and lists nest deeper than the limit of {MAX_NESTING}")
        for item in value.values() if isinstance(value, dict) else value:
            _check_nesting(item, allowed - 1)


def _nested(key: str, value: Any) -> dict[str, Any]:
    for part in reversed(key.split(".")):
        value = {part.strip().strip("\"'"): value}
    return value


def _without_none(tree: Any) -> Any:
    """In Python, a change to None removes the key."""
    if not isinstance(tree, dict):
        return tree
    return {key: _without_none(value) for key, value in tree.items() if value is not None}
