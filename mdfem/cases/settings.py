"""KEY=VALUE on the command line."""

import re
import tomllib
from typing import Any

from mdfem.cases.text import MAX_NESTING
from mdfem.errors import InputError
from mdfem.schema.problems import shown

_QUOTED = r""""[^"]*"|'[^']*'"""
_PART = rf"""\s*({_QUOTED}|[^."'=]+)\s*"""


def read_setting(setting: str) -> tuple[str, Any]:
    """The key and value of KEY=VALUE."""
    key, *rest = split_outside(setting, "=", once=True)
    if not rest or not key:
        raise InputError(
            f"found {shown(setting)}; expected KEY=VALUE, such as time.end=10s"
        )
    return key, read_value(rest[0])


def read_value(text: str, depth: int = 0) -> Any:
    """A TOML value whose text needs no quotes, as in [1 mm, 2 mm] or {Na = 10 mM}."""
    if depth > MAX_NESTING:
        raise InputError(
            f"tables and lists nest deeper than the limit of {MAX_NESTING}"
        )
    if text[:1] + text[-1:] in ("[]", "{}"):
        items = split_outside(text[1:-1], ",")
        items = items if items[-1] else items[:-1]
        if text[0] == "[":
            return [read_value(item, depth + 1) for item in items]
        return _table(items, depth + 1)
    if re.fullmatch(rf"{_QUOTED}|[-+]?[0-9][0-9_.]*([eE][-+]?[0-9]+)?", text):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except ValueError:
            if text[0] in "\"'":  # a Windows path
                return text[1:-1]
            return text  # a number such as 1.
    return {"true": True, "false": False}.get(text.lower(), text)


def key_parts(key: str) -> list[str]:
    """The names in a dotted key. A name that holds a dot goes in quotes."""
    parts = split_outside(key, ".") if isinstance(key, str) else [""]
    if not all(re.fullmatch(_PART, part) for part in parts):
        raise InputError(
            f"found the key {shown(key)}; "
            "expected names joined by dots, such as time.end"
        )
    return [part[1:-1] if part[0] in "\"'" else part for part in parts]


def _table(items: list[str], depth: int) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for item in items:
        key, *rest = split_outside(item, "=", once=True)
        if not rest:
            raise InputError(
                f"found {shown(item)} in a table; "
                "expected KEY = VALUE, and no decimal comma"
            )
        *path, last = key_parts(key)
        inner = table
        for part in path:
            inner = inner.setdefault(part, {}) if isinstance(inner, dict) else None
        if not isinstance(inner, dict) or last in inner:
            raise InputError(f"the key {shown(key)} comes twice in one table")
        inner[last] = read_value(rest[0], depth)
    return table


def split_outside(text: str, separator: str, once: bool = False) -> list[str]:
    """Split where the separator stands outside quotes and brackets."""
    parts, start, depth = [], 0, 0
    for found in re.finditer(rf"{_QUOTED}|[][(){{}}{separator}]", text):
        depth += (found[0] in "[({") - (found[0] in "])}")
        if found[0] == separator and depth == 0:
            parts.append(text[start : found.start()])
            start = found.end()
            if once:
                break
    return [part.strip() for part in (*parts, text[start:])]
