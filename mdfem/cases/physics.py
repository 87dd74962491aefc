"""What a resumed run may not change, in a form that can be stored and compared."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from mdfem.cases.schema import Case
from mdfem.schema.parameters import Parameter, Quantity
from mdfem.schema.table import Table, to_tree, walk

# A mesh file may move, since the checkpoint describes the mesh; the start no longer matters once it is made.
FREE = (
    "description",
    "format",
    "time",
    "output",
    "solver",
    "probes",
    "mesh.file",
    "initial.state",
    "wave.resolution",
)


def physics(case: Case, free: Iterable[str] = FREE) -> dict[str, list[Any]]:
    """By dotted key: the value in SI or the formula, and how it was written."""
    found: dict[str, list[Any]] = {}
    for key, value in walk(case):
        if _is_under(key, free):
            continue
        if isinstance(value, Quantity):
            found[key] = [float(value), value.source]
        elif isinstance(value, Parameter) and callable(value.body):
            found[key] = [f"the function {getattr(value.body, '__qualname__', '')}"] * 2
        elif isinstance(value, Parameter) and not isinstance(value.body, Mapping):
            formula = "".join(str(value.source).split())
            found[key] = [
                formula if value.constant is None else value.constant,
                value.source,
            ]
        elif isinstance(value, Table) and value.kind:
            found[f"{key}.type"] = [value.kind] * 2
        elif isinstance(value, str | int | float):
            found[key] = [value] * 2
    return found


def differences(
    before: Mapping[str, list[Any]], case: Case, free: Iterable[str] = FREE
) -> list[str]:
    """A line for each key whose value differs. Another spelling of the same quantity is no difference.

    Nor is a key at its default that `before` lacks, so that a later mdfem, with more keys, resumes a run.
    """
    now, defaults, lines = physics(case, free), set(_defaults(case)), []
    for key in {**before, **now}:
        (old, old_text), (new, new_text) = (
            side.get(key, [None, "not given"]) for side in (before, now)
        )
        numbers = isinstance(old, float) and isinstance(new, float)
        same = math.isclose(old, new, rel_tol=1e-12) if numbers else old == new
        if not same and (key in before or not _is_under(key, defaults)):
            lines.append(f"{key}: was {old_text}, is now {new_text}")
    return lines


def _defaults(case: Case) -> Iterator[str]:
    for key, table in walk(case):
        for name, field in (
            type(table).model_fields.items() if isinstance(table, Table) else ()
        ):
            if to_tree(getattr(table, name)) == to_tree(
                field.get_default(call_default_factory=True)
            ):
                yield f"{key}.{name}".removeprefix(".")


def _is_under(key: str, tables: Iterable[str]) -> bool:
    return any(
        key == table or key.startswith((f"{table}.", f"{table}[")) for table in tables
    )
