"""How changes are laid over the nested dictionaries of a case or of a mechanism."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

UNSET = "unset"


@dataclass(frozen=True)
class Unset:
    """Marks a key to be removed. It stays until validation, which refuses a slip."""

    found: bool
    beside: tuple[str, ...]  # the keys that were there

    def __repr__(self) -> str:
        return repr(UNSET)


def lowered(word: Any) -> Any:
    """Keywords are read whatever their case."""
    return word.strip().lower() if isinstance(word, str) else word


def is_unset(value: Any) -> bool:
    if isinstance(value, str):
        return lowered(value) == UNSET
    return value is None or isinstance(value, Unset)


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table.

    A table of another `type` replaces the old one.
    """
    result = dict(base)
    for key, new in changes.items():
        old = result.get(key)
        if is_unset(new):
            result[key] = _unset(base, old, new)
        elif isinstance(new, Mapping):
            is_kept = isinstance(old, Mapping) and _same_kind(old, new)
            result[key] = merged(base[key] if is_kept else {}, new)
        else:
            result[key] = new
    return result


def _unset(base: Mapping[str, Any], old: Any, new: Any) -> Unset:
    """The mark for a key of `base`, with all that earlier marks knew of it."""
    found, beside = not is_unset(old), tuple(base)
    for mark in (old, new):
        if isinstance(mark, Unset):
            found |= mark.found
            beside += mark.beside
    return Unset(found, beside)


def without_unset(tree: Any) -> Any:
    """Drop the keys that were unset.

    A table with a `type` keeps its marks, which may be for its preset.
    """
    if not isinstance(tree, Mapping) or _kind(tree) is not None:
        return tree
    return {
        k: without_unset(v)
        for k, v in tree.items()
        if not (isinstance(v, Unset) and v.found)
    }


def removals(base: Mapping[str, Any], tree: Mapping[str, Any]) -> dict[str, Any]:
    """What gives `tree` when it is laid over `base`: it unsets what `tree` lacks."""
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
