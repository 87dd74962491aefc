"""Writes the limits and the reference of keys at the end of case-files.md, from the
schema.

Run it after a change to the schema: python docs/case_keys.py
"""

import inspect
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from types import UnionType
from typing import Annotated, Any, Literal, TypeAliasType, Union, get_args, get_origin

from pydantic.fields import FieldInfo

from mdfem.cases import constants, files, mesh, output, probes, schema, text
from mdfem.formulas import formula, parser
from mdfem.mechanisms import gates
from mdfem.model import reactions, states, tissue
from mdfem.model.exchange import BOUNDARY_KINDS, Boundary
from mdfem.model.mechanism import Mechanism
from mdfem.schema import parameters, table
from mdfem.schema.parameters import Unit
from mdfem.schema.table import Table

PAGE = Path(__file__).with_name("case-files.md")
MARK = "<!-- The rest of this page is written by docs/case_keys.py. -->\n"

LIMITS = {
    "Bytes in a file": text.MAX_BYTES,
    "Values in a file": files.MAX_VALUES,
    "Depth of tables and lists": text.MAX_NESTING,
    "Files in a chain of `extends`": files.MAX_EXTENDS,
    "Characters in a name": table.MAX_NAME,
    "Characters in a formula": parser.MAX_LENGTH,
    "Depth of a formula, in brackets or in chained operations": formula.MAX_DEPTH,
    "Operations in a formula": formula.MAX_OPERATIONS,
    "An exponent, or the power of a unit": formula.MAX_EXPONENT,
    "Size of a value in SI, other than 0": "{:g} to {:g}".format(
        *parameters.MAGNITUDES
    ),
    "`mesh.size` and `mesh.unit`": "{:g} to {:g} m".format(*mesh.EXTENTS),
    "Constants": constants.MAX_CONSTANTS,
    "States": states.MAX_STATES,
    "Molecules on one side of a reaction by mass action": reactions.MAX_ORDER,
    "Ions": tissue.MAX_IONS,
    "Compartments": tissue.MAX_COMPARTMENTS,
    "Mechanisms of a compartment; reactions; sources; boundaries; `[regions]`": (
        table.MAX_ENTRIES
    ),
    "Regions in one value": parameters.MAX_REGIONS,
    "Gates of a channel": gates.MAX_GATES,
    "Transitions of a channel": gates.MAX_TRANSITIONS,
    "Probes": probes.MAX_PROBES,
    "Steps": int(schema.MAX_STEPS),
    "Frames": output.MAX_FRAMES,
    "Rows that `output.probe_interval` asks for": output.MAX_ROWS,
}
_PLAIN = {
    bool: "true or false",
    int: "a whole number",
    str: "text",
    Any: "text, a number, true or false",
}
_VARIES = {
    "never": "",
    "space": "space",
    "time": "space, time",
    "state": "space, time, state",
}


def page() -> str:
    """The page as it should be."""
    limits = _table(
        ["What", "Limit"],
        [[what, n if isinstance(n, str) else f"{n:,}"] for what, n in LIMITS.items()],
    )
    mechanisms = {
        kind: cls
        for kind, cls in Mechanism.kinds.items()
        if cls.__module__.startswith("mdfem.")
    }
    parts = [
        "## Limits",
        limits,
        "A mesh must also fit in memory, and the output on the disk. A run tests both "
        "before its first step.",
        "## Keys",
        "*Varies in* says what a formula for the key may depend on. A value that "
        "varies in space may also be "
        "given by region. NAME is a name of your choice.",
        *_sections(schema.Case, "", {}),
        "## Keys of boundaries",
        "A table `boundaries.NAME` has a `type`, these keys, and those of its type.",
        _keys(Boundary.model_fields),
        *_kinds(BOUNDARY_KINDS, Boundary),
        "## Keys of mechanisms",
        "A table `compartments.NAME.mechanisms.NAME` has a `type`, this key, and those "
        "of its type. "
        "[Mechanisms](mechanisms.md) gives the equations.",
        _keys(Mechanism.model_fields),
        *_kinds(dict(sorted(mechanisms.items())), Mechanism),
    ]
    return (
        PAGE.read_text(encoding="utf-8").partition(MARK)[0]
        + MARK
        + "\n"
        + "\n\n".join(parts)
        + "\n"
    )


def _sections(model: type[Table], path: str, seen: dict[type, str]) -> Iterator[str]:
    yield f"### `{path}`" if path else "### The top of the file"
    if seen.setdefault(model, path) != path:
        yield f"As `{seen[model]}`."
        return
    yield _about(model)
    yield _keys(model.model_fields)
    for key, inner in _tables(model):
        yield from _sections(inner, f"{path}.{key}".removeprefix("."), seen)


def _kinds(kinds: Mapping[str, type[Table]], base: type[Table]) -> Iterator[str]:
    for kind, model in kinds.items():
        yield f'### `type = "{kind}"`'
        yield _about(model)
        if model.preset:
            kind = model.__mro__[1].kind
            yield f'It has the keys of `"{kind}"`, with these defaults:'
            yield _table(
                ["Key", "Default"],
                [[f"`{k}`", _literal(v)] for k, v in _leaves(model.preset)],
            )
            continue
        yield _keys(
            {
                key: field
                for key, field in model.model_fields.items()
                if key not in base.model_fields
            }
        )
        for key, inner in _tables(model):
            yield from (f"`{key}`: {_about(inner)}", _keys(inner.model_fields))


def _tables(model: type[Table]) -> Iterator[tuple[str, type[Table]]]:
    for key, field in model.model_fields.items():
        for part in _parts(field.annotation):
            if _is_table(part) and part not in (Mechanism, Boundary):
                yield key + ".NAME" * (get_origin(field.annotation) is dict), part


def _keys(fields: Mapping[str, FieldInfo]) -> str:
    rows = []
    for key, field in fields.items():
        annotation = field.rebuild_annotation()
        units = [part for part in _parts(annotation) if isinstance(part, Unit)]
        tables = [part for part in _parts(annotation) if _is_table(part)]
        default = "required" if field.is_required() else ""
        if not (
            field.is_required()
            or field.default_factory
            or field.default in (None, (), "")
        ):
            default = _literal(field.default)
        meaning = field.description or _about(tables[0])
        varies = _VARIES[units[0].varies] if units else ""
        rows.append(
            [f"`{key}`", _value(annotation), varies, default, " ".join(meaning.split())]
        )
    return _table(["Key", "Value", "Varies in", "Default", "Meaning"], rows)


def _value(annotation: Any) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if unit := next((part for part in arguments if isinstance(part, Unit)), None):
        sign = [] if unit.sign == "any" else [unit.sign]
        most = [f"at most {unit.at_most:g}"] if unit.at_most < float("inf") else []
        return ", ".join([unit.expected, *sign, *most])
    if isinstance(origin, TypeAliasType):  # all of them are lists
        return f"list: {_value(arguments[0])}"
    if origin in (Annotated, Union, UnionType):
        return _value(arguments[0])
    if origin is Literal:
        return ", ".join(map(_literal, arguments))
    if origin is tuple:
        return f"list: {_value(arguments[0])}"
    if origin is dict:
        return (
            "tables by name"
            if _value(arguments[1]) == "table"
            else f"by name: {_value(arguments[1])}"
        )
    return "table" if _is_table(annotation) else _PLAIN[annotation]


def _parts(annotation: Any) -> Iterator[Any]:
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def _is_table(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Table)


def _leaves(tree: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    for name, value in tree.items():
        key = name if name.isidentifier() else f'"{name}"'
        if isinstance(value, Mapping):
            yield from ((f"{key}.{inner}", leaf) for inner, leaf in _leaves(value))
        else:
            yield key, value


def _about(model: type) -> str:
    return " ".join(inspect.cleandoc(model.__doc__ or "").split())


def _literal(value: Any) -> str:
    return f"`{json.dumps(value)}`"


def _table(head: list[str], rows: list[list[str]]) -> str:
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [head, ["---"] * len(head), *rows]
    )


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
