"""How two cases differ, which decides whether one may go on with the other's run."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mdfem.cases.paths import named_files
from mdfem.cases.schema import Case
from mdfem.schema.field import Field
from mdfem.schema.parameters import Parameter, Quantity
from mdfem.schema.table import Table, to_tree, walk

# What a resumed run may change.
FREE = (
    "description",
    "format",
    "time",
    "output",
    "solver",
    "probes",
    "wave.resolution",
)


def comparable(case: Case, free: Iterable[str] = FREE) -> dict[str, list[Any]]:
    """By dotted key: the value in SI or the formula, and how it was written.

    Paths are left out, since files may move. What they hold is compared elsewhere.
    """
    left_out = (*free, *named_files(case))
    found: dict[str, list[Any]] = {}
    for key, value in walk(case):
        if _is_under(key, left_out):
            continue
        if isinstance(value, Quantity):
            found[key] = [float(value), value.source]
        elif isinstance(value, Parameter):
            if not isinstance(value.body, Mapping):
                found[key] = _meaning_and_text(value)
        elif isinstance(value, Table) and value.kind:
            found[f"{key}.type"] = [value.kind, value.kind]
        elif isinstance(value, str | int | float):
            found[key] = [value, value]
    return found


def differences(
    before: Mapping[str, list[Any]], case: Case, free: Iterable[str] = FREE
) -> list[str]:
    """A line for each key whose value differs from that in an earlier `comparable`.

    Another spelling of the same quantity is no difference. Nor is a key at its default
    that `before` lacks, so that a later mdfem, with more keys, resumes a run.
    """
    now = comparable(case, free)
    defaults = set(_keys_at_default(case))
    not_given = [None, "not given"]
    lines = []
    for key in {**before, **now}:
        old, old_text = before.get(key, not_given)
        new, new_text = now.get(key, not_given)
        is_new_default = key not in before and _is_under(key, defaults)
        if not _is_same(old, new) and not is_new_default:
            lines.append(f"{key}: was {old_text}, is now {new_text}")
    return lines


def _meaning_and_text(parameter: Parameter) -> list[Any]:
    if isinstance(parameter.body, Field):
        return [repr(parameter.body)] * 2
    if callable(parameter.body):
        return [f"the function {getattr(parameter.body, '__qualname__', '')}"] * 2
    if parameter.constant is not None:
        return [parameter.constant, parameter.source]
    without_spaces = "".join(str(parameter.source).split())
    return [without_spaces, parameter.source]


def _is_same(old: Any, new: Any) -> bool:
    if isinstance(old, float) and isinstance(new, float):
        return math.isclose(old, new, rel_tol=1e-12)
    return bool(old == new)


def _keys_at_default(case: Case) -> Iterator[str]:
    for key, table in walk(case):
        if not isinstance(table, Table):
            continue
        for name, field in type(table).model_fields.items():
            default = field.get_default(call_default_factory=True)
            if to_tree(getattr(table, name)) == to_tree(default):
                yield f"{key}.{name}".removeprefix(".")


def _is_under(key: str, tables: Iterable[str]) -> bool:
    return any(
        key == table or key.startswith((f"{table}.", f"{table}[")) for table in tables
    )
