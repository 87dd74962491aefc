"""What the laws of one tissue ask to be given: numbers, geometry, data and Fields."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.schema.parameters import Parameter


@dataclass(frozen=True)
class RegionShare:
    """Share of a node's volume that takes the value given for `region`.

    Of the `regions` of a table, later ones cover earlier ones.
    """

    regions: tuple[str, ...]
    region: str
    key: str = field(compare=False)


@dataclass(frozen=True)
class FaceDensity:
    """Area of the named faces that belongs to a node, over the node's volume."""

    faces: tuple[str, ...]
    key: str = field(compare=False)


@dataclass(frozen=True)
class SurfaceDistance:
    """Distance along the mesh from a point, in m. It need be right only to `reach`."""

    centre: tuple[float, ...]
    reach: float
    key: str = field(compare=False)


@dataclass(frozen=True)
class DataMap:
    """The values in space of the table `data.NAME`, or those along one axis."""

    table: str
    axis: int | None
    key: str = field(compare=False)


@dataclass(frozen=True)
class FieldValues:
    """Those of the `Field` under a key. In a table by region it counts `within` one."""

    key: str
    parameter: Parameter = field(compare=False)
    within: RegionShare | None = field(compare=False)


type Nodal = RegionShare | FaceDensity | SurfaceDistance | DataMap | FieldValues


@dataclass
class Symbols:
    """What the laws of one tissue ask for, and the checks that wait for nodal values.

    Numbers stay symbols, so that a change of value needs no new compilation.

    Attributes:
        keys: The case key of each parameter, by its id.
        numbers: What is the same everywhere and always.
        geometry: Nodal values that never change.
        supplied: Nodal values that a script may change between steps.
        series: What is the same everywhere and follows a table, by the table's name.
        cellwise: What is 1 or 0 throughout each cell.
        pieces: Labels of the parts of the mesh that a conductance joins.
        ranges: The formulas whose range has yet to be checked, by key.
        problems: What is wrong, by key.
    """

    keys: dict[int, str]
    numbers: dict[Symbol, float] = field(default_factory=dict)
    geometry: dict[Nodal, Symbol] = field(default_factory=dict)
    supplied: dict[FieldValues, Symbol] = field(default_factory=dict)
    series: dict[str, Symbol] = field(default_factory=dict)
    cellwise: dict[Expr, Symbol] = field(default_factory=dict)
    pieces: dict[Symbol, Expr] = field(default_factory=dict)
    ranges: dict[str, tuple[Parameter, Expr]] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    _keys_of_numbers: dict[str, str] = field(default_factory=dict)
    _by_owner: dict[Hashable, Symbol] = field(default_factory=dict)

    @property
    def maps(self) -> set[Symbol]:
        """Data in space and Fields that are read once: like x, they are the place's."""
        found = set()
        for what, symbol in self.geometry.items():
            if isinstance(what, DataMap | FieldValues):
                found.add(symbol)
        return found

    @property
    def case_keys(self) -> dict[str, str]:
        """By a symbol's name, the key that it came from, where it has one."""
        found = dict(self._keys_of_numbers)
        for what, symbol in [*self.geometry.items(), *self.supplied.items()]:
            found[symbol.name] = what.key
            if isinstance(what, DataMap):
                found[symbol.name] = f"data.{what.table}"
        for table, symbol in self.series.items():
            found[symbol.name] = f"data.{table}"
        return found

    def number(self, owner: Hashable, value: float, key: str | None = None) -> Symbol:
        """The symbol for a number. The same owner gets the same symbol."""
        if owner not in self._by_owner:
            symbol = Symbol(f"#{len(self.numbers):04d}")
            self._by_owner[owner] = symbol
            self.numbers[symbol] = float(value)
            if key is not None:
                self._keys_of_numbers[symbol.name] = key
        return self._by_owner[owner]

    def nodal(self, what: Nodal) -> Symbol:
        symbol = Symbol(f"geometry {len(self.geometry):03d}")
        return self.geometry.setdefault(what, symbol)

    def changing(self, what: FieldValues) -> Symbol:
        """The symbol for a Field that is read again before each step."""
        return self.supplied.setdefault(what, Symbol(f"field {what.key}"))

    def time_series(self, table: str) -> Symbol:
        symbol = Symbol(f"data.{table}", follows_time=True)
        return self.series.setdefault(table, symbol)

    def in_cell(self, indicator: Expr) -> Symbol:
        """The symbol for a region's share or a condition, as at a cell's centre."""
        symbol = Symbol(f"in cell {len(self.cellwise):03d}")
        return self.cellwise.setdefault(indicator, symbol)

    def piece(self, conductance: Expr) -> Symbol:
        """The symbol for a node's piece, once cells without conductance are cut out."""
        symbol = Symbol(f"piece {len(self.pieces)}")
        self.pieces[symbol] = conductance
        return symbol

    def key(self, value: Any) -> str:
        return self.keys.get(id(value), "a parameter")

    def raise_problems(self) -> None:
        """Raise all that was found wrong since the last call."""
        lines = [f"{key}: {message}" for key, message in self.problems.items()]
        self.problems.clear()
        if lines:
            raise InputError("\n".join(lines))
