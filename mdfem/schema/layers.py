"""How changes are laid over the nested dictionaries of a case or of a ready-made mechanism."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

UNSET = "unset"


@dataclass(frozen=True)
class Unset:
    """Marks a key to be removed. It stays in the tree until validation, which refuses a mistyped one."""

    found: bool
    beside: tuple[str, ...]  # the keys that were there

    def __repr__(self) -> str:
        return repr(UNSET)


def lowered(word: Any) -> Any:
    """Keywords are read whatever their case."""
    return word.strip().lower() if isinstance(word, str) else word


def is_unset(value: Any) -> bool:
    return (
        value is None
        or isinstance(value, Unset)
        or (isinstance(value, str) and lowered(value) == UNSET)
    )


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table. A table of another `type` replaces the old one."""
    result = dict(base)
    for key, new in changes.items():
        old = result.get(key)
        if is_unset(new):
            marks = [value for value in (old, new) if isinstance(value, Unset)]
            found = any(mark.found for mark in marks) or not is_unset(old)
            result[key] = Unset(
                found, (*base, *(name for mark in marks for name in mark.beside))
            )
        elif isinstance(new, Mapping):
            result[key] = merged(
                old if isinstance(old, Mapping) and _same_kind(old, new) else {}, new
            )
        else:
            result[key] = new
    return result


def without_unset(tree: Any) -> Any:
    """Drop the keys that were unset. A table with a `type` keeps its marks, which may be for its preset."""
    if not isinstance(tree, Mapping) or _kind(tree) is not None:
        return tree
    return {
        k: without_unset(v)
        for k, v in tree.items()
        if not (isinstance(v, Unset) and v.found)
    }


def removals(base: Mapping[str, Any], tree: Mapping[str, Any]) -> dict[str, Any]:
    """`tree` with "unset" under each key that only `base` has, so that laying it over `base` gives `tree`."""
    result = dict(tree)
    for key, value in base.items():
        if key not in tree:
            result[key] = UNSET
        elif isinstance(value, Mapping) and isinstance(tree[key], Mapping):
            result[key] = removals(value, tree[key])
    return result


def _kind(table: Mapping[str, Any]) -> str | None:
    given = table.get("type")
    name = getattr(given, "kind", given)
    return lowered(name) if isinstance(name, str) else None


def _same_kind(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    return None in (_kind(old), _kind(new)) or _kind(old) == _kind(new)
