"""Parameters of a model: quantities with units, which may vary in several ways."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Annotated, Any, Literal, Self, get_args

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.constants import current_constants
from mdfem.formulas.foreign import foreign_kind
from mdfem.formulas.formula import FormulaError, Number, Tree, dimension_in, names
from mdfem.formulas.parser import parse
from mdfem.formulas.tokens import NeedsValence
from mdfem.formulas.units import NUMBER, Dimension, find_unit
from mdfem.formulas.variables import Measured, Scope, Varies, current_scope
from mdfem.schema.field import FIELD_MARK, Field
from mdfem.schema.problems import shown

MAX_REGIONS = 100
# Far beyond any tissue in SI, and so near to 1 that products of several stay finite.
MAGNITUDES = (1e-30, 1e30)
FUNCTION_MARK = "<Python function"  # what a written case holds in place of one

type Sign = Literal["any", "positive", "not negative"]


class Quantity(float):
    """A value in SI that remembers how it was written."""

    source: str | float

    @classmethod
    def of(cls, value: float, source: str | float) -> Self:
        quantity = cls(value)
        quantity.source = source
        return quantity


@dataclass(frozen=True, eq=False)
class Parameter:
    """A value as the user gave it.

    Its `body` is a formula's tree, parameters by region, a `Field`, or a function of a
    `Site`. `data` are the measured variables of the case that a formula was read in.
    """

    source: Any
    unit: "Unit"
    body: Tree | Mapping[str, "Parameter"] | Field | Callable[..., Any]
    data: Mapping[str, Measured] = field(default_factory=dict)

    @property
    def constant(self) -> float | None:
        """The value in SI, unless it varies."""
        return self.body.value if isinstance(self.body, Number) else None

    @property
    def awaits_ion(self) -> bool:
        """Whether it is written in equivalents, and has yet to be read for an ion."""
        if isinstance(self.body, Mapping):
            return any(part.awaits_ion for part in self.body.values())
        return self.body is _unknown_amount

    @property
    def variables(self) -> set[str] | None:
        """The names in its formulas. Of a function or a `Field` they are not known."""
        if isinstance(self.body, Field) or callable(self.body):
            return None
        if not isinstance(self.body, Mapping):
            return set(names(self.body))
        found: set[str] = set()
        for part in self.body.values():
            if part.variables is None:
                return None
            found |= part.variables
        return found

    @property
    def is_of_place_alone(self) -> bool:
        """Whether it is known to follow neither the time nor the state."""
        return self.variables is not None and self.variables <= self._of_place

    @property
    def varies_in_space(self) -> bool:
        """Whether it may differ from place to place in a uniform tissue."""
        if isinstance(self.body, Field):
            return not self.body.is_constant
        if isinstance(self.body, Mapping) or self.variables is None:
            return True
        return not self.variables.isdisjoint(self._of_place)

    @property
    def _of_place(self) -> set[str]:
        maps = {name for name, measured in self.data.items() if not measured.is_series}
        return {"x", "y", "z", *maps}

    @classmethod
    def __get_pydantic_core_schema__(cls, *_: Any) -> core_schema.CoreSchema:
        raise InputError(
            'a Parameter needs its unit, as in Annotated[Parameter, Unit("mS/cm^2")]'
        )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Parameter) and self.source == other.source

    def __hash__(self) -> int:
        return hash(repr(self.source))

    def __repr__(self) -> str:
        return repr(self.source)


def _unknown_amount(_: Any) -> Any:
    """The body of a parameter in equivalents until a tissue gives it a valence."""
    raise InputError(
        "a value in equivalents needs an ion of the case; here write mol or mM"
    )


@dataclass(frozen=True)
class Unit:
    """Marks a field as a parameter: `conductance: Annotated[Parameter, Unit("S/m^2")]`.

    `unit` gives the dimension. Values reach the equations in SI, whatever unit is
    named here.
    """

    unit: str = ""
    sign: Sign = "any"
    varies: Varies = "state"
    at_most: float = np.inf
    keywords: tuple[str, ...] = ()  # words that may stand in place of a value
    other_unit: str | None = None  # a second dimension that the field accepts

    def __post_init__(self) -> None:
        signs, ways = get_args(Sign.__value__), get_args(Varies.__value__)
        if self.sign not in signs or self.varies not in ways:
            raise InputError(
                'a Unit takes the sign "any", "positive" or "not negative", '
                'and varies "never", in "space", in "time" or with the "state"'
            )

    @property
    def dimensions(self) -> list[Dimension]:
        if self.other_unit is None:
            return [_read_dimension(self.unit)]
        return [_read_dimension(self.unit), _read_dimension(self.other_unit)]

    @property
    def expected(self) -> str:
        return " or ".join([*map(str, self.dimensions), *map(shown, self.keywords)])

    def __get_pydantic_core_schema__(
        self, _: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: Any, valence: int | None = None) -> Any:
        """A `Parameter`, a `Quantity` where the value may not vary, or a keyword.

        Without a `valence`, a parameter in equivalents is checked as for a valence of
        1, and then `awaits_ion`.
        """
        if isinstance(given, Parameter | Quantity):
            given = given.source
        # Before all else, since UFL can be called, and the call never returns.
        if foreign_kind(given):
            raise ValueError(
                f"found {shown(given)}; expected {self.expected}. Give {self._forms}"
            )
        if isinstance(given, Field):
            return self._read_field(given)
        if isinstance(given, str) and given.strip().lower() in self.keywords:
            return given.strip().lower()
        if self.varies != "never" and callable(given):
            return Parameter(given, self, given)
        if self.varies != "never" and isinstance(given, Mapping) and given:
            return self._read_regions(given, valence)
        if (written := as_written(given)) is None:
            raise ValueError(f"found {shown(given)}; expected {self.expected}")
        return self._read_text(written, valence)

    def check_formula(self, tree: Tree, scope: Scope) -> Dimension | None:
        """The dimension of a formula whose variables and units are right.

        None if it uses data whose own unit is wrong.
        """
        known: dict[str, Dimension] = {}
        for name in names(tree):
            dimension = scope.variable(name, self.varies).dimension
            if dimension is None:
                return None
            known[name] = dimension
        found = dimension_in(tree, known.__getitem__)
        self.check_dimension(found)
        return found

    def check_dimension(self, found: Dimension) -> None:
        if found not in self.dimensions:
            what = "it has no unit" if found == NUMBER else f"it is {found}"
            raise FormulaError(f"{what}; expected {self.expected}")

    def check_range(self, least: float, largest: float) -> None:
        if not (np.isfinite(least) and np.isfinite(largest)):
            raise FormulaError("it must be a finite number")
        if self.sign == "positive" and least <= 0:
            raise FormulaError("it must be above 0")
        if self.sign == "not negative" and least < 0:
            raise FormulaError("it must not be negative")
        if largest > self.at_most:
            raise FormulaError(f"it must not be above {self.at_most:g}")

    @property
    def _forms(self) -> str:
        """The ways in which the value may be given."""
        constant = "text with its unit" if self.unit else "a number"
        if self.varies == "never":
            return constant
        return (
            f"{constant}, a formula in text, a table by region, or a function of a "
            "Site that returns UFL of the site's own values, such as site.x[0]. For a "
            "DOLFINx Function or Constant, give mdfem.Field(function, unit)"
        )

    def _read_field(self, given: Field) -> Parameter:
        if self.varies == "never":
            raise ValueError(
                f"found a Field, but this value cannot vary. Give {self._forms}"
            )
        try:
            self.check_dimension(given.measure.dimension)
        except FormulaError as error:
            raise ValueError(f"found {given}: {error}") from None
        return Parameter(given, self, given)

    def _read_text(self, given: str | float, valence: int | None) -> Any:
        for mark, what in ((FUNCTION_MARK, "Python function"), (FIELD_MARK, "Field")):
            if str(given).startswith(mark):
                raise ValueError(
                    f"this value was a {what}, which a file cannot hold; give it again"
                )
        scope = current_scope() or Scope((), (), (), data={})
        try:
            tree = _parsed(str(given), valence, scope)
            self._check(tree)
        except NeedsValence as error:
            if self.varies == "never":
                raise ValueError(f"found {shown(given)}: {error}") from None
            self.read(given, valence=1)
            return Parameter(given, self, _unknown_amount)
        except FormulaError as error:
            cause = str(error) + _constants_read_as_units(str(given))
            is_known = given in (*scope.data, *current_constants())
            if self.keywords and str(given).isalpha() and not is_known:
                cause = self._mistyped_word(str(given), scope)
            raise ValueError(f"found {shown(given)}: {cause}") from None
        if self.varies != "never":
            return Parameter(given, self, tree, scope.data)
        assert isinstance(tree, Number)
        return Quantity.of(tree.value, given)

    def _mistyped_word(self, word: str, scope: Scope) -> str:
        tables = {measured.table: None for measured in scope.data.values()}
        if not (known := [*tables, *current_constants()]):
            return f"expected {self.expected}"
        return unknown_name("name", word, [*self.keywords, *known])

    def _check(self, tree: Tree) -> None:
        scope = current_scope()
        if isinstance(tree, Number):
            self._check_number(tree)
        elif self.varies == "never":
            name = next(names(tree))
            constants = list(current_constants())
            if scope and (name in scope.data or (constants and scope.knows(name))):
                raise FormulaError(f"this value cannot vary, so it cannot use {name}")
            if constants:
                raise FormulaError(unknown_name("unit or constant", name, constants))
            raise FormulaError(f"'{name}' is not a unit; expected {self.expected}")
        elif scope and (scope.gates is not None or all(map(scope.knows, names(tree)))):
            self.check_formula(tree, scope)

    def _check_number(self, number: Number) -> None:
        if not number.is_bare_zero:
            self.check_dimension(number.dimension)
        self.check_range(number.value, number.value)
        check_magnitude(number.value)

    def _read_regions(self, given: Mapping[str, Any], valence: int | None) -> Parameter:
        if len(given) > MAX_REGIONS + 1:
            raise ValueError(f"it names more regions than the limit of {MAX_REGIONS}")
        parts, problems = {}, []
        for region, value in given.items():
            try:
                parts[str(region)] = self._read_part(value, valence)
            except ValueError as error:
                problems.append(f"for the region {shown(region)}, {error}")
        if problems:
            raise ValueError("; ".join(problems))
        source = {region: part.source for region, part in parts.items()}
        data: dict[str, Measured] = {}
        for part in parts.values():
            data |= part.data
        return Parameter(source, self, parts, data)

    def _read_part(self, value: Any, valence: int | None) -> Parameter:
        if not isinstance(value, Mapping):
            part = self.read(value, valence)
            if isinstance(part, Parameter):
                return part
        raise ValueError(f"found {shown(value)}; expected {self.dimensions[0]}")


def as_written(given: Any) -> str | float | None:
    """A number, a text or a pint quantity, as a case file would hold it; else None."""
    if hasattr(given, "magnitude") and hasattr(given, "units"):
        return f"{given:~C}"
    if isinstance(given, np.integer | np.floating):
        given = given.item()
    if isinstance(given, bool) or not isinstance(given, str | float | int):
        return None
    return given


def check_magnitude(value: float) -> None:
    least, most = MAGNITUDES
    if value and not least <= abs(value) <= most:
        raise FormulaError(f"in SI its size is outside the limits of {least} to {most}")


def _parsed(text: str, valence: int | None, scope: Scope) -> Tree:
    """A formula, with the constants of the case put in."""
    constants, gates = current_constants(), scope.gates or ()
    tree = parse(text, valence, [*scope.own_names, *constants])
    for name in names(tree):
        if name in constants and name in gates:
            raise FormulaError(
                f"'{name}' is both a gate of this mechanism and a constant; "
                "rename one of them"
            )
    return constants.put_into(tree)


def _constants_read_as_units(text: str) -> str:
    """The likely cause of a wrong dimension in "1/K", where K is a constant."""
    for name in current_constants():
        if find_unit(name) and re.search(rf"/[\s(]*{re.escape(name)}\b", text):
            return (
                f"; after a number, /{name} is read as a unit, so rename the constant"
            )
    return ""


def read_number(given: Any) -> Number:
    """A number or a quantity of any dimension."""
    if isinstance(given, bool) or not isinstance(given, str | Real):
        raise FormulaError("expected a number, or text with its unit")
    tree = parse(str(given))
    if not isinstance(tree, Number):
        raise FormulaError(f"'{next(names(tree))}' is not a unit")
    return tree


def seconds(time: str | float, key: str) -> float:
    """A time that a script gave, as a quantity or as a number of seconds."""
    is_number = isinstance(time, Real) and not isinstance(time, bool)
    if is_number and 0 <= float(time) < np.inf:
        return float(time)
    try:
        given = f"{time} s" if is_number else time
        return float(Unit("s", "not negative", "never").read(given))
    except ValueError as error:
        raise InputError(f"{key}: {error}") from None


@cache
def _read_dimension(unit: str) -> Dimension:
    try:
        tree = parse("1 " + unit.removeprefix("1"), valence=1)
        if not isinstance(tree, Number):
            raise FormulaError(f"'{next(names(tree))}' is not a unit")
    except FormulaError as error:
        raise InputError(f"the class declares Unit({shown(unit)}): {error}") from None
    return tree.dimension


# A field holds a Parameter or a Quantity once validated, but takes text: hence Any.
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
