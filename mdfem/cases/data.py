"""The tables `data.NAME` of a case: measurements that formulas can use by name."""

from collections.abc import Mapping
from pathlib import PurePath
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from mdfem.formulas.formula import FormulaError, Number
from mdfem.formulas.parser import Measure, is_reserved, parse_unit
from mdfem.formulas.units import NUMBER, Dimension, dimension_of
from mdfem.formulas.variables import Measured, current_scope, measured_by
from mdfem.schema.layers import is_unset
from mdfem.schema.parameters import Length, read_number
from mdfem.schema.problems import shown
from mdfem.schema.table import MAX_ENTRIES, Table, listed, to_tree

TABLE_SUFFIXES = (".csv", ".tsv")


def _as_text(path: Any) -> Any:
    return str(path) if hasattr(path, "__fspath__") else path


def _is_series(file: Any, column: Any, time_unit: Any) -> bool:
    if column is not None or time_unit is not None:
        return True
    return PurePath(str(file)).suffix.lower() in TABLE_SUFFIXES


def _is_unit(text: str) -> str:
    try:
        parse_unit(text)
    except FormulaError as error:
        raise ValueError(f"found {shown(text)}: {error}") from None
    return text


def _is_time(text: str) -> str:
    if parse_unit(text).dimension != dimension_of("s"):
        raise ValueError(f"found {shown(text)}; expected a unit of time, such as min")
    return text


_Text = Annotated[str, Field(min_length=1)]
_Unit = Annotated[str, AfterValidator(_is_unit)]
_OneOrVector = Annotated[
    tuple[Any, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)
]


class Data(Table):
    """Values by node or by cell, an image, or a time series: a variable of formulas."""

    file: Annotated[_Text, BeforeValidator(_as_text)] | None = None
    """The file of values, relative to the case file; the mesh file if left out."""
    array: _Text | None = None
    """Name of the array in the file."""
    column: _Text | None = None
    """Name of the column of a time series, whose first column is time."""
    unit: _Unit | None = None
    """What 1 stands for in the file, such as "mm" or "%"; plain numbers if left out."""
    time_unit: Annotated[_Unit, AfterValidator(_is_time)] | None = None
    """What 1 stands for in the first column of a time series, such as "min"."""
    pixel_size: Length | None = None
    """The length of a pixel of a picture, or of 1 in an image that states no unit.

    For an image like the mesh's it is `mesh.unit` if left out.
    """
    outside: _OneOrVector | None = None
    """The value, with its unit, where the data do not cover the mesh or the run."""

    @property
    def is_series(self) -> bool:
        """Whether the values vary in time, and not in space."""
        return _is_series(self.file, self.column, self.time_unit)

    @property
    def dimension(self) -> Dimension:
        return self._unit.dimension

    @property
    def scale(self) -> float:
        """The value of `unit` in SI."""
        return self._unit.scale

    @property
    def time_scale(self) -> float | None:
        """The value of `time_unit` in s."""
        return None if self.time_unit is None else parse_unit(self.time_unit).scale

    @property
    def outside_in_si(self) -> tuple[float, ...] | None:
        """One value, or one for each component of a vector."""
        if self.outside is None:
            return None
        return tuple(self._read_outside(given).value for given in self.outside)

    def in_si(self, values: Any) -> Any:
        """The file's values in SI. Unlike `scale`, this is right for °C too."""
        return self._unit.in_si(values)

    @property
    def _unit(self) -> Measure:
        return parse_unit(self.unit or "")

    def _read_outside(self, given: Any) -> Number:
        number = read_number(given)
        if number.is_bare_zero:
            return number
        # With unit = "%", a bare 100 could stand for 100 % or for 100.
        is_bare = number.dimension == NUMBER and "%" not in str(given)
        if number.dimension != self.dimension or (is_bare and self.scale != 1):
            if self.unit is None:
                raise FormulaError("expected a plain number, as the data have no unit")
            raise FormulaError(f"expected a value with a unit like {shown(self.unit)}")
        return number

    def _problems(self) -> dict[str, str]:
        found = {}
        if self.file is None and self.is_series:
            found["file"] = "this key is missing"
        elif self.file is None and self.array is None:
            found["file"] = "give a file, or the name of an array of the mesh file"
        if self.is_series and self.array is not None:
            found["array"] = "a time series has no arrays; name its column"
        if self.is_series and len(self.outside or ()) > 1:
            found["outside"] = "a time series takes one value"
        for given in self.outside or ():
            try:
                self._read_outside(given)
            except FormulaError as error:
                found["outside"] = f"found {shown(given)}: {error}"
        return found


def variables_of(tables: Any) -> dict[str, Measured]:
    """The variables that the key `data` brings, as far as its unchecked tables tell."""
    found: dict[str, Measured] = {}
    if not isinstance(tables, Mapping) or len(tables) > MAX_ENTRIES:
        return found
    for name, table in to_tree(tables).items():
        if not isinstance(table, Mapping):
            if not is_unset(table):
                found |= measured_by(str(name), None, is_series=False)
            continue
        keys = {key: value for key, value in table.items() if not is_unset(value)}
        try:
            dimension = parse_unit(str(keys.get("unit", ""))).dimension
        except FormulaError:
            dimension = None
        kind = _is_series(keys.get("file"), keys.get("column"), keys.get("time_unit"))
        found |= measured_by(str(name), dimension, kind)
    return found


def is_free_name(name: str) -> str:
    """Refuses a name for data that formulas would read as something else."""
    scope = current_scope()
    if is_reserved(name) or name.lower() in ("nan", "inf", "infinity"):
        raise ValueError(
            f"choose another name: in formulas '{name}' is a unit, a constant or a "
            "function"
        )
    for variable in measured_by(name, None, is_series=False):
        if scope and variable in scope.variables:
            raise ValueError(
                f"choose another name: '{variable}' is a variable of formulas already"
            )
    return name


def clashes(tables: Mapping[str, Data]) -> dict[str, str]:
    """By key: tables that are named like an axis of other data."""
    found = {}
    for name, data in tables.items():
        for variable in measured_by(name, None, data.is_series):
            if variable != name and variable in tables:
                found[f"data.{variable}"] = (
                    f"choose another name: this one stands for an axis of data.{name}"
                )
    return found
