"""Parameters of a model: quantities with units, which may vary by formula, by region or by function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from mdfem.errors import InputError
from mdfem.model.formula import FormulaError, Number, Tree, names
from mdfem.model.parser import parse
from mdfem.model.units import NUMBER, Dimension, dimension_of

type Varies = Literal["never", "space", "time", "state"]  # each allows what those before it do


class Quantity(float):
    """A value in SI that remembers how it was written."""

    source: str | float


@dataclass(frozen=True, eq=False)
class Parameter:
    """A value as the user gave it: a formula's tree, parameters by region, or a function of a `Site`."""

    source: Any
    unit: "Unit"
    body: Tree | Mapping[str, "Parameter"] | Callable[..., Any]

    @property
    def constant(self) -> float | None:
        """The value in SI, unless it varies."""
        return self.body.value if isinstance(self.body, Number) else None

    def mentions(self, name: str) -> bool:
        """Whether a variable appears in the formula."""
        if isinstance(self.body, Mapping):
            return any(part.mentions(name) for part in self.body.values())
        return not callable(self.body) and name in names(self.body)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameter) and self.source == other.source

    def __hash__(self) -> int:
        return hash(repr(self.source))

    def __repr__(self) -> str:
        return repr(self.source)


@dataclass(frozen=True)
class Unit:
    """Marks a field as a parameter: `conductance: Annotated[Parameter, Unit("S/m^2")]`.

    `unit` gives the dimension. Values reach the equations in SI, whatever unit is named here.
    """

    unit: str = ""
    sign: Literal["any", "positive", "not negative"] = "any"
    varies: Varies = "state"
    at_most: float = np.inf
    keywords: tuple[str, ...] = ()  # words that may stand in place of a value
    other_unit: str | None = None  # a second dimension that the field accepts

    @property
    def dimensions(self) -> list[Dimension]:
        units = [self.unit] if self.other_unit is None else [self.unit, self.other_unit]
        return [_read_dimension(unit) for unit in units]

    def __get_pydantic_core_schema__(self, _: Any, handler: GetCoreSchemaHandler) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: Any) -> Any:
        """A `Parameter`, or a `Quantity` where the value may not vary, or one of the keywords."""
        given = given.source if isinstance(given, Parameter | Quantity) else given
        if isinstance(given, str) and given.strip().lower() in self.keywords:
            return given.strip().lower()
        if self.varies != "never" and callable(given):
            return Parameter(given, self, given)
        if self.varies != "never" and isinstance(given, Mapping) and given:
            return self._read_regions(given)
        if hasattr(given, "magnitude") and hasattr(given, "units"):  # a pint quantity
            given = f"{given:~C}"
        if isinstance(given, np.integer | np.floating):
            given = given.item()
        if isinstance(given, bool) or not isinstance(given, str | float | int):
            raise ValueError(f"found {_short(given)}; expected {self.dimensions[0]}")
        try:
            tree = parse(str(given))
            if isinstance(tree, Number):
                self.check_dimension(self.dimensions[0] if self._is_zero(tree) else tree.dimension)
                self.check_range(tree.value, tree.value)
            elif self.varies == "never":
                raise FormulaError(f"'{next(names(tree))}' is not a unit; expected {self.dimensions[0]}")
        except FormulaError as error:
            raise ValueError(f"found {_short(given)}: {error}") from None
        if self.varies != "never":
            return Parameter(given, self, tree)
        assert isinstance(tree, Number)
        quantity = Quantity(tree.value)
        quantity.source = given
        return quantity

    def _is_zero(self, number: Number) -> bool:
        return number.is_bare_zero and self.sign != "positive"

    def _read_regions(self, given: Mapping[str, Any]) -> Parameter:
        parts = {}
        for region, value in given.items():
            try:
                if isinstance(value, Mapping) or not isinstance(part := self.read(value), Parameter):
                    raise ValueError(f"found {_short(value)}; expected {self.dimensions[0]}")
            except ValueError as error:
                raise ValueError(f"for the region '{region}', {error}") from None
            parts[region] = part
        return Parameter({region: part.source for region, part in parts.items()}, self, parts)

    def check_dimension(self, found: Dimension) -> None:
        if found not in self.dimensions:
            what = "it has no unit" if found == NUMBER else f"it is {found}"
            raise FormulaError(f"{what}; expected {' or '.join(map(str, self.dimensions))}")

    def check_range(self, least: float, largest: float) -> None:
        if not (np.isfinite(least) and np.isfinite(largest)):
            raise FormulaError("it must be a finite number")
        if self.sign == "positive" and least <= 0:
            raise FormulaError("it must be above 0")
        if self.sign == "not negative" and least < 0:
            raise FormulaError("it must not be negative")
        if largest > self.at_most:
            raise FormulaError(f"it must not be above {self.at_most:g}")


def seconds(time: str | float, key: str) -> float:
    """A time that a script gave, as a quantity or as a number of seconds."""
    if isinstance(time, int | float | np.integer | np.floating) and 0 <= time < np.inf:
        return float(time)
    try:
        given = f"{time} s" if isinstance(time, int | float) else time
        return float(Unit("s", "not negative", "never").read(given))
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


def _read_dimension(unit: str) -> Dimension:
    if "/" not in unit:
        return dimension_of(unit)
    tree = parse("1 " + unit)
    assert isinstance(tree, Number), unit
    return tree.dimension


def _short(value: Any) -> str:
    text = f'"{value}"' if isinstance(value, str) else repr(value)
    return text if len(text) <= 90 else text[:87] + "..."


# A field holds a Parameter or a Quantity once validated, but takes text: hence Any.
Plain = Annotated[Any, Unit()]
Share = Annotated[Any, Unit(sign="not negative")]
Rate = Annotated[Any, Unit("1/s", "not negative")]
Voltage = Annotated[Any, Unit("V")]
Concentration = Annotated[Any, Unit("mM", "positive")]
Conductance = Annotated[Any, Unit("S/m^2", "not negative")]
Flux = Annotated[Any, Unit("mol/(m^2 s)")]
Length = Annotated[Any, Unit("m", "positive", "never")]
Coordinate = Annotated[Any, Unit("m", varies="never")]
Duration = Annotated[Any, Unit("s", "positive", "never")]
Instant = Annotated[Any, Unit("s", "not negative", "never")]
FixedNumber = Annotated[Any, Unit(varies="never")]
