"""What a resumed run may not change, in a form that can be stored and compared."""

import math
from collections.abc import Mapping
from typing import Any

from mdfem.cases.schema import Case
from mdfem.model.parameters import Parameter, Quantity
from mdfem.model.table import Table, walk

# A mesh file may move, since the checkpoint holds its points; the start no longer matters once it is made.
_FREE = (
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


def physics(case: Case) -> dict[str, list[Any]]:
    """By dotted key: the value in SI or the formula, and how it was written."""
    found: dict[str, list[Any]] = {}
    for key, value in walk(case):
        if any(key == free or key.startswith(free + ".") for free in _FREE):
            continue
        if isinstance(value, Quantity):
            found[key] = [float(value), value.source]
        elif isinstance(value, Parameter) and callable(value.body):
            found[key] = [f"the function {getattr(value.body, '__qualname__', '')}"] * 2
        elif isinstance(value, Parameter) and not isinstance(value.body, Mapping):
            formula = "".join(str(value.source).split())
            found[key] = [formula if value.constant is None else value.constant, value.source]
        elif isinstance(value, Table) and value.kind:
            found[f"{key}.type"] = [value.kind] * 2
        elif isinstance(value, str | int | float):
            found[key] = [value] * 2
    return found


def differences(before: Mapping[str, list[Any]], now: Mapping[str, list[Any]]) -> list[str]:
    """A line for each key whose value differs. Another spelling of the same quantity is no difference."""
    lines = []
    for key in {**before, **now}:
        (old, old_text), (new, new_text) = (side.get(key, [None, "not given"]) for side in (before, now))
        numbers = isinstance(old, float) and isinstance(new, float)
        if not (math.isclose(old, new, rel_tol=1e-12) if numbers else old == new):
            lines.append(f"{key}: was {old_text}, is now {new_text}")
    return lines
