"""The frozen, checked base of every model object, and its nested dictionaries."""

import re
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, get_args

import numpy as np
import ufl
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Strict,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.variables import current_scope
from mdfem.schema.equivalents import in_moles
from mdfem.schema.layers import Unset, lowered, merged, removals, without_unset
from mdfem.schema.parameters import Parameter, Quantity
from mdfem.schema.problems import describe, failure, reworded, shown

MAX_NAME = 40
MAX_ENTRIES = 100  # mechanisms of a compartment; sources; boundaries; regions


def _known(kind: str, group: str) -> AfterValidator:
    def check(name: str) -> str:
        scope = current_scope()
        if scope is not None and name not in getattr(scope, group):
            raise ValueError(unknown_name(kind, name, getattr(scope, group)))
        return name

    return AfterValidator(check)


def _matching(pattern: str, rule: str) -> AfterValidator:
    def check(name: str) -> str:
        if len(name) > MAX_NAME:
            raise ValueError(
                f"the name is longer than the limit of {MAX_NAME} characters"
            )
        if not re.fullmatch(pattern, name):
            raise ValueError(f"the name {shown(name)} must {rule}")
        return name

    return AfterValidator(check)


def other_than(*taken: str, because: str) -> AfterValidator:
    """Refuses names that have another meaning."""

    def check(name: str) -> str:
        if name in taken:
            raise ValueError(f"choose another name: this one stands for {because}")
        return name

    return AfterValidator(check)


def at_most(limit: int) -> BeforeValidator:
    """Limits a table's entries before any is read, so a huge one is refused at once."""

    def check(entries: Any) -> Any:
        if isinstance(entries, Mapping) and len(entries) > limit:
            raise ValueError(f"it has more entries than the limit of {limit}")
        return entries

    return BeforeValidator(check)


def listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    value = value.tolist() if isinstance(value, np.ndarray) else value
    return value if isinstance(value, list | tuple) else [value]


def as_whole(value: Any) -> Any:
    """A whole number as an int, however it was given. Anything else stays as it is."""
    if isinstance(value, str):
        digits = value.strip().replace("−", "-")
        return int(digits) if re.fullmatch(r"[-+]?[0-9]{1,18}", digits) else value
    is_whole = isinstance(value, float) and value.is_integer()
    if (is_whole or isinstance(value, np.integer)) and abs(value) < 1e18:
        return int(value)
    return value


Whole = Annotated[int, Strict(), BeforeValidator(as_whole)]
IonName = Annotated[str, _known("ion", "ions")]
CompartmentName = Annotated[str, _known("compartment", "compartments")]
CellName = Annotated[str, _known("compartment of cells", "cells")]
Identifier = Annotated[
    str,
    _matching(
        r"[A-Za-z][A-Za-z0-9_]*",
        "start with a letter, and hold only letters, digits and _",
    ),
]
Label = Annotated[
    str,
    _matching(
        r"\w[\w. -]*(?<! )",
        "start with a letter or digit, and hold only those, spaces and _ . -",
    ),
]


class Table(BaseModel):
    """A table of a case file. It cannot be changed, and refuses unknown keys."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        validate_default=True,
        revalidate_instances="always",
        use_attribute_docstrings=True,
        defer_build=True,
    )
    # The value of `type`, for tables that come in several kinds.
    kind: ClassVar[str | None] = None
    # The values that a ready-made kind starts from.
    preset: ClassVar[Mapping[str, Any]] = {}

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    # Without this mark pydantic would call __init__ for nested tables too, and lose
    # the keys of their errors.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="wrap")
    @classmethod
    def _read(cls, data: Any, handler: Any) -> Any:
        try:
            table = handler(cls._with_preset(data))
        except ValidationError as error:
            raise failure(reworded(error, cls.model_fields)) from None
        if found := table._problems():
            raise failure(
                (tuple(key.split(".")), message) for key, message in found.items()
            )
        return table

    @field_validator("*", mode="before")
    @classmethod
    def _is_no_field_on_a_mesh(cls, value: Any, info: ValidationInfo) -> Any:
        """For a plain number pydantic calls float(), which hangs on a Function."""
        if _takes_plain_numbers(cls.model_fields[str(info.field_name)].annotation):
            for _, item in walk(value):
                is_ufl = isinstance(item, ufl.classes.Expr)
                if is_ufl and not isinstance(item, ufl.Constant):
                    raise ValueError(f"found {shown(item)}; expected a plain value")
        return value

    @field_validator("*", mode="after")
    @classmethod
    def _with_equivalents_in_moles(cls, value: Any, info: ValidationInfo) -> Any:
        # In mdfem's own mechanisms the key `ion` says whose amounts follow it. In a
        # user's it may not.
        keys = list(cls.model_fields)
        earlier = keys[: keys.index(str(info.field_name))]
        if "ion" not in earlier or not cls.__module__.startswith("mdfem."):
            return in_moles(value, None)
        if "ion" not in info.data:
            return value  # the wrong ion is reported under its own key
        return in_moles(value, info.data["ion"])

    @classmethod
    def _with_preset(cls, data: Any) -> Any:
        """The keys given, over those of the preset, without those that are unset."""
        if not isinstance(data, Mapping):
            return data
        keys = merged(cls.preset, data)
        for key in cls.model_fields:
            if isinstance(keys.get(key), Unset):
                del keys[key]
        return without_unset(keys)

    def _problems(self) -> dict[str, str]:
        """What is wrong between keys that are each right alone, by dotted key."""
        return {}


def _takes_plain_numbers(annotation: Any) -> bool:
    if annotation is float or annotation is int or annotation is bool:
        return True
    return any(_takes_plain_numbers(part) for part in get_args(annotation))


def to_tree(value: Any) -> Any:
    """Nested dictionaries that give the same object. A table's `type` is its class."""
    if isinstance(value, Table):
        tree = removals(
            value.preset,
            {key: to_tree(item) for key, item in value if item is not None},
        )
        return tree if value.kind is None else {"type": type(value), **tree}
    if isinstance(value, Mapping):
        return {key: to_tree(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return to_tree(value.source) if isinstance(value, Parameter | Quantity) else value


def walk(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    """Every value within a model object, with its dotted key."""
    yield key, value
    if isinstance(value, Parameter) and isinstance(value.body, Mapping):
        value = value.body
    if isinstance(value, Table | Mapping):
        for name, item in dict(value).items():
            yield from walk(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list | tuple):
        for index, item in enumerate(value):
            yield from walk(item, f"{key}[{index}]")


def of_kind(base: type[Table], kinds: Mapping[str, type[Table]], value: Any) -> Any:
    """Read a table as the class that its `type` names."""
    if isinstance(value, base):
        value = to_tree(value)
    if isinstance(value, type) and issubclass(value, base):
        raise ValueError(
            f"found the class {value.__name__}; "
            f"expected an instance, {value.__name__}(...)"
        )
    if not isinstance(value, Mapping):
        raise ValueError(f"found {shown(value)}; expected a table with a type")
    keys = dict(value)
    kind = keys.pop("type", None)
    if kind is None:
        raise ValueError(f"a new entry needs a type, one of: {', '.join(kinds)}")
    if not (isinstance(kind, type) and issubclass(kind, base)):
        name = lowered(kind).replace("_", "-") if isinstance(kind, str) else shown(kind)
        spelt = {known.replace("_", "-"): table for known, table in kinds.items()}
        if name not in spelt:
            raise ValueError(unknown_name("type", name[:80], kinds))
        kind = spelt[name]
    return kind.model_validate(keys)
