"""Parameters of a model: quantities with units, which may vary by formula, by region or by function."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from numbers import Real
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import GetCoreSchemaHandler
from pydantic_core import core_schema

from mdfem.errors import InputError
from mdfem.formulas.foreign import foreign_kind
from mdfem.formulas.formula import FormulaError, Number, Tree, dimension_in, names
from mdfem.formulas.parser import NeedsValence, parse
from mdfem.formulas.units import NUMBER, Dimension
from mdfem.formulas.variables import Scope, Varies, current_scope
from mdfem.schema.problems import shown

MAX_REGIONS = 100
# Far beyond any tissue in SI, and close enough to 1 that products of several parameters stay finite.
MAGNITUDES = (1e-30, 1e30)
FUNCTION_MARK = "<Python function"  # what a written case holds in place of one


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

    @property
    def awaits_ion(self) -> bool:
        """Whether it is written in equivalents, and has yet to be read for an ion."""
        if isinstance(self.body, Mapping):
            return any(part.awaits_ion for part in self.body.values())
        return self.body is _unknown_amount

    def depends_only_on(self, *variables: str) -> bool:
        """Whether its formulas use no other variables. Of a function that is not known."""
        if isinstance(self.body, Mapping):
            return all(part.depends_only_on(*variables) for part in self.body.values())
        return not callable(self.body) and set(names(self.body)) <= set(variables)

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

    `unit` gives the dimension. Values reach the equations in SI, whatever unit is named here.
    """

    unit: str = ""
    sign: Literal["any", "positive", "not negative"] = "any"
    varies: Varies = "state"
    at_most: float = np.inf
    keywords: tuple[str, ...] = ()  # words that may stand in place of a value
    other_unit: str | None = None  # a second dimension that the field accepts

    def __post_init__(self) -> None:
        if self.sign not in (
            "any",
            "positive",
            "not negative",
        ) or self.varies not in get_args(Varies.__value__):
            raise InputError(
                'a Unit takes the sign "any", "positive" or "not negative", '
                'and varies "never", in "space", in "time" or with the "state"'
            )

    @property
    def dimensions(self) -> list[Dimension]:
        units = [self.unit] if self.other_unit is None else [self.unit, self.other_unit]
        return [_read_dimension(unit) for unit in units]

    def __get_pydantic_core_schema__(
        self, _: Any, handler: GetCoreSchemaHandler
    ) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def read(self, given: Any, valence: int | None = None) -> Any:
        """A `Parameter`, or a `Quantity` where the value may not vary, or one of the keywords.

        Without a `valence`, a parameter in equivalents is checked as for 1, and then `awaits_ion`.
        """
        given = given.source if isinstance(given, Parameter | Quantity) else given
        if foreign_kind(
            given
        ):  # before all else, since UFL can be called, and the call never returns
            raise ValueError(
                f"found {shown(given)}; expected {self.expected}. Give {self._forms}"
            )
        if isinstance(given, str) and given.strip().lower() in self.keywords:
            return given.strip().lower()
        if self.varies != "never" and callable(given):
            return Parameter(given, self, given)
        if self.varies != "never" and isinstance(given, Mapping) and given:
            return self._read_regions(given, valence)
        if hasattr(given, "magnitude") and hasattr(given, "units"):  # a pint quantity
            given = f"{given:~C}"
        if isinstance(given, np.integer | np.floating):
            given = given.item()
        if isinstance(given, bool) or not isinstance(given, str | float | int):
            raise ValueError(f"found {shown(given)}; expected {self.expected}")
        if isinstance(given, str) and given.startswith(FUNCTION_MARK):
            raise ValueError(
                "this value was a Python function, which a file cannot hold; give it again"
            )
        scope = current_scope()
        try:
            tree = parse(str(given), valence, (scope and scope.gates) or ())
            self._check(tree)
        except NeedsValence as error:
            if self.varies == "never":
                raise ValueError(f"found {shown(given)}: {error}") from None
            self.read(given, valence=1)
            return Parameter(given, self, _unknown_amount)
        except FormulaError as error:
            word = self.keywords and str(given).isalpha()
            cause = f"expected {self.expected}" if word else error
            raise ValueError(f"found {shown(given)}: {cause}") from None
        if self.varies != "never":
            return Parameter(given, self, tree)
        assert isinstance(tree, Number)
        quantity = Quantity(tree.value)
        quantity.source = given
        return quantity

    @property
    def expected(self) -> str:
        return " or ".join([*map(str, self.dimensions), *map(shown, self.keywords)])

    @property
    def _forms(self) -> str:
        """The ways in which the value may be given."""
        constant = "text with its unit" if self.unit else "a number"
        if self.varies == "never":
            return constant
        return (
            f"{constant}, a formula in text, a table by region, or a function of a Site "
            "that returns UFL of the site's own values, such as site.x[0]"
        )

    def _check(self, tree: Tree) -> None:
        if isinstance(tree, Number):
            if not tree.is_bare_zero:
                self.check_dimension(tree.dimension)
            self.check_range(tree.value, tree.value)
            if tree.value and not MAGNITUDES[0] <= abs(tree.value) <= MAGNITUDES[1]:
                raise FormulaError(
                    f"in SI its size is outside the limits of {MAGNITUDES[0]} to {MAGNITUDES[1]}"
                )
        elif self.varies == "never":
            raise FormulaError(
                f"'{next(names(tree))}' is not a unit; expected {self.expected}"
            )
        elif (scope := current_scope()) and (
            scope.gates is not None or set(names(tree)) <= {*scope.variables}
        ):
            self.check_formula(tree, scope)

    def check_formula(self, tree: Tree, scope: Scope) -> Dimension:
        """The dimension of a formula whose variables and units are right."""
        found = dimension_in(
            tree, lambda name: scope.variable(name, self.varies).dimension
        )
        self.check_dimension(found)
        return found

    def _read_regions(self, given: Mapping[str, Any], valence: int | None) -> Parameter:
        if len(given) > MAX_REGIONS + 1:
            raise ValueError(f"it names more regions than the limit of {MAX_REGIONS}")
        parts, problems = {}, []
        for region, value in given.items():
            try:
                if isinstance(value, Mapping) or not isinstance(
                    part := self.read(value, valence), Parameter
                ):
                    raise ValueError(
                        f"found {shown(value)}; expected {self.dimensions[0]}"
                    )
                parts[str(region)] = part
            except ValueError as error:
                problems.append(f"for the region {shown(region)}, {error}")
        if problems:
            raise ValueError("; ".join(problems))
        return Parameter(
            {region: part.source for region, part in parts.items()}, self, parts
        )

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
    is_number = isinstance(
        time, int | float | np.integer | np.floating
    ) and not isinstance(time, bool)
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
