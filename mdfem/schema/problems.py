"""Pydantic's errors in a case file's words: the key, what it has, what is expected."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails, InitErrorDetails

from mdfem.errors import unknown_name
from mdfem.formulas.foreign import foreign_kind
from mdfem.schema.layers import Unset, lowered

MAX_SHOWN = 50

type Location = tuple[int | str, ...]

_EXPECTED = {
    **dict.fromkeys(("model_type", "dict_type"), "a table"),
    **dict.fromkeys(("bool_type", "bool_parsing"), "true or false"),
    "tuple_type": "a list",
    "string_type": "text in quotes",
    "int_type": "a whole number",
    "greater_than_equal": "at least {ge}",
    "less_than_equal": "at most {le}",
    "literal_error": "{expected}",
}


def shown(value: Any) -> str:
    """A value as a case file spells it, cut to fit a line."""
    if isinstance(value, Mapping):
        return "a table" if value else "an empty table"
    if kind := foreign_kind(value):
        return kind
    if isinstance(value, bool):
        return str(value).lower()
    text = f'"{" ".join(value.split())}"' if isinstance(value, str) else str(value)
    text = text if text.isprintable() else repr(text)[1:-1]
    return text if len(text) <= 90 else text[:87] + "..."


def failure(problems: Iterable[tuple[Location, str]]) -> ValidationError:
    """Errors within a table, in the form that pydantic gathers."""
    details = [
        InitErrorDetails(
            type="value_error", loc=location, input=None, ctx={"error": message}
        )
        for location, message in problems
    ]
    return ValidationError.from_exception_data("case", details)


def reworded(error: ValidationError, keys: Iterable[str]) -> list[tuple[Location, str]]:
    """The errors of a table that has these keys."""
    items = error.errors(include_url=False)
    # A list whose entries are all wrong is not also too short.
    within = {item["loc"][:-1] for item in items}
    problems = []
    for item in items:
        if not (item["type"] == "too_short" and item["loc"] in within):
            problems.append((item["loc"], _message(item, keys)))
    return problems


def _message(item: ErrorDetails, keys: Iterable[str]) -> str:
    kind, found, context = item["type"], item["input"], item.get("ctx", {})
    if kind == "extra_forbidden":
        return unknown_name("key", str(item["loc"][-1]), keys)
    if kind == "missing":
        return "this key is missing"
    if isinstance(found, Unset):
        unknown = unknown_name("key", str(item["loc"][-1]), found.beside)
        return f"there is nothing to unset: {unknown}"
    if kind == "too_long":
        return f"it has more entries than the limit of {context['max_length']}"
    if kind == "too_short":
        return "it must not be empty"
    if kind == "value_error":
        message = str(context["error"])
    elif kind in _EXPECTED:
        message = f"found {shown(found)}; expected {_EXPECTED[kind].format(**context)}"
    else:
        message = f"found {shown(found)}: {item['msg']}"
    removes = isinstance(found, str) and lowered(found) in ("none", "null", "nil", "")
    return message + ('; to remove a key, give "unset"' if removes else "")


def describe(error: ValidationError) -> str:
    """One line for each error, led by its key."""
    problems = reworded(error, ())
    lines = [
        f"{dotted(place)}: {text}" if place else text
        for place, text in problems[:MAX_SHOWN]
    ]
    if len(problems) > MAX_SHOWN:
        lines.append(f"and {len(problems) - MAX_SHOWN} more")
    return "\n".join(lines)


def dotted(location: Location) -> str:
    """A key as `--set` takes it."""

    def step(part: int | str) -> str:
        if isinstance(part, int):
            return f"[{part}]"
        return "." + (part if re.fullmatch(r"[\w-]{1,80}", part) else shown(part))

    return "".join(step(part) for part in location if part != "[key]").removeprefix(".")
