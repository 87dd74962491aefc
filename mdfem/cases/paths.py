"""The keys of a case that name files."""

import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.schema.layers import is_unset
from mdfem.schema.problems import Location, dotted
from mdfem.schema.table import Table

MESH, STATE = "mesh.file", "initial.state"


def named_files(case: Case) -> dict[str, str]:
    """The paths that a case reads, by dotted key. That of `STATE` is a folder."""
    return {dotted(location): path for location, path in _paths(case)}


def with_files(case: Case, paths: Mapping[str, str]) -> Case:
    """The case with other paths under some of the keys of `named_files`."""
    for location, _ in list(_paths(case)):
        if dotted(location) in paths:
            case = _replaced(case, location, paths[dotted(location)])
    return case


def anchored(tree: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A case's tables with absolute paths, which hold wherever it is run from."""
    for location, path in list(_paths(tree)):
        if not path.strip() or not path.isprintable():
            raise InputError(
                f"{dotted(location)}: found {path!r:.80}; "
                "write a path with / or in single quotes"
            )
        whole = folder / os.path.expanduser(path.replace("\\", "/"))
        tree = _replaced(tree, location, os.path.abspath(whole))
    return tree


def _paths(case: Case | dict[str, Any]) -> Iterator[tuple[Location, str]]:
    locations: list[Location] = [
        ("mesh", "file"),
        ("mesh", "labels"),
        ("initial", "state"),
    ]
    locations += [
        ("data", name, "file") for name in _entries(_entries(case).get("data"))
    ]
    for location in locations:
        value: Any = case
        for key in location:
            value = _entries(value).get(key)
        found = {location: value}
        if isinstance(value, list | tuple):
            found = {(*location, index): item for index, item in enumerate(value)}
        for place, path in found.items():
            if isinstance(path, str | os.PathLike) and not is_unset(path):
                yield place, str(path)


def _entries(table: Any) -> dict[Any, Any]:
    """Nothing if it is no table: reading the case will say so."""
    return dict(table) if isinstance(table, Table | Mapping) else {}


def _replaced(whole: Any, location: Location, path: str) -> Any:
    if not location:
        return path
    key, rest = location[0], location[1:]
    if isinstance(whole, list | tuple):
        items = list(whole)
        items[int(key)] = path
        return type(whole)(items)
    changed = {key: _replaced(dict(whole)[key], rest, path)}
    if isinstance(whole, Table):
        return whole.model_copy(update={str(key): changed[key]})
    return dict(whole) | changed
