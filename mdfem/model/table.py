"""The frozen, checked base of every model object, and its conversion to and from nested dictionaries."""

import re
from collections.abc import Iterator, Mapping
from contextvars import ContextVar
from typing import Annotated, Any, ClassVar

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import InitErrorDetails

from mdfem.errors import InputError, unknown_name
from mdfem.model.parameters import Parameter, Quantity

# The ions and compartments of the tissue being read, so that a wrong name is reported with all other errors.
known_names: ContextVar[Mapping[str, list[str]] | None] = ContextVar("known_names", default=None)


def _known(kind: str) -> AfterValidator:
    def check(name: str) -> str:
        known = known_names.get()
        if known is not None and name not in known[kind]:
            raise ValueError(unknown_name(kind, name, known[kind]))
        return name

    return AfterValidator(check)


def _matching(pattern: str, rule: str) -> AfterValidator:
    def check(name: str) -> str:
        if not re.fullmatch(pattern, name):
            raise ValueError(f"the name '{name}' must {rule}, and be at most 40 long")
        return name

    return AfterValidator(check)


IonName = Annotated[str, _known("ion")]
CompartmentName = Annotated[str, _known("compartment")]
Identifier = Annotated[
    str, _matching(r"[A-Za-z][A-Za-z0-9_]{0,39}", "start with a letter, hold only letters, digits and _")
]
Label = Annotated[
    str, _matching(r"\w[\w. -]{0,39}", "start with a letter or digit, hold only those, spaces and _ . -")
]


def lowered(word: Any) -> Any:
    """Keywords are read whatever their case."""
    return word.strip().lower() if isinstance(word, str) else word


def listed(value: Any) -> Any:
    """One item may stand for a list of one."""
    return value if isinstance(value, list | tuple) else [value]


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
    kind: ClassVar[str | None] = None  # the value of `type`, for tables that come in several kinds

    def __init__(self, /, **keys: Any) -> None:
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    # Without this mark pydantic would call __init__ for nested tables too, and lose the keys of their errors.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="wrap")
    @classmethod
    def _suggest_keys(cls, data: Any, handler: Any) -> Any:
        try:
            return handler(data)
        except ValidationError as error:
            details = []
            for item in error.errors():
                if item["type"] == "extra_forbidden":
                    details.append(
                        problem(item["loc"], unknown_name("key", str(item["loc"][-1]), cls.model_fields))
                    )
                else:
                    details.append(problem(item["loc"], _message(item)))
            raise ValidationError.from_exception_data(cls.__name__, details) from None


def problem(location: tuple[int | str, ...], message: str) -> InitErrorDetails:
    """One error of a table, in the form that pydantic gathers."""
    return InitErrorDetails(type="value_error", loc=location, input=None, ctx={"error": message})


def _message(item: Any) -> str:
    if item["type"] == "value_error":
        return str(item["ctx"]["error"])
    if item["type"] == "missing":
        return "this key is missing"
    expected = "a table" if item["type"] in ("model_type", "dict_type") else item["msg"]
    expected = expected.removeprefix("Input should be ").replace("a valid tuple", "a list")
    found = f"found {item['input']!r:.60}"
    return (
        f"{found}; expected {expected}"
        if expected[0] != expected[0].upper() or "'" in expected
        else f"{found}: {expected}"
    )


def describe(error: ValidationError) -> str:
    """One line for each error, led by its key."""
    lines = []
    for item in error.errors():
        key = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in item["loc"] if p != "[key]")
        lines.append(f"{key.removeprefix('.')}: {_message(item)}" if key else _message(item))
    return "\n".join(lines)


def to_tree(value: Any) -> Any:
    """Nested dictionaries that give the same object when read again. A table's `type` is its class."""
    if isinstance(value, Table):
        tree = {key: to_tree(item) for key, item in value if item is not None}
        return tree if value.kind is None else {"type": type(value), **tree}
    if isinstance(value, Mapping):
        return {key: to_tree(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_tree(item) for item in value]
    return value.source if isinstance(value, Parameter | Quantity) else value


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, new in changes.items():
        old = result.get(key)
        keep = isinstance(old, Mapping) and isinstance(new, Mapping) and not _changes_kind(old, new)
        result[key] = merged(old, new) if keep else new  # type: ignore[arg-type]
    return result


def _changes_kind(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    kinds = [
        lowered(getattr(table["type"], "kind", table["type"])) for table in (old, new) if "type" in table
    ]
    return len(kinds) == 2 and kinds[0] != kinds[1]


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
    if not isinstance(value, Mapping):
        raise ValueError(f"found {value!r:.60}; expected a table with a type")
    keys = dict(value)
    kind = keys.pop("type", None)
    if not (isinstance(kind, type) and issubclass(kind, base)):
        if kind is None:
            raise ValueError(f"a new entry needs a type, one of: {', '.join(kinds)}")
        if not isinstance(kind, str) or lowered(kind) not in kinds:
            raise ValueError(unknown_name("type", str(kind), kinds))
        kind = kinds[lowered(kind)]
    return kind.model_validate(keys)
