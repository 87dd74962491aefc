"""What the laws of one tissue ask to be given: numbers, the shares of regions, and the areas of faces."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.schema.parameters import Parameter


@dataclass(frozen=True)
class RegionShare:
    """Share of a node's volume that takes the value given for `region`. Later regions cover earlier ones."""

    regions: tuple[str, ...]
    region: str
    key: str = field(compare=False)


@dataclass(frozen=True)
class FaceDensity:
    """Area of the named faces that belongs to a node, over the node's volume."""

    faces: tuple[str, ...]
    key: str = field(compare=False)


@dataclass
class Symbols:
    """What the laws of one tissue ask for: numbers, geometry, and checks that wait for nodal values.

    Numbers stay symbols so that a change of value needs no new compilation.
    """

    keys: dict[int, str]  # the case key of each parameter, by its id
    numbers: dict[Symbol, float] = field(default_factory=dict)
    geometry: dict[RegionShare | FaceDensity, Symbol] = field(default_factory=dict)
    cellwise: dict[Expr, Symbol] = field(
        default_factory=dict
    )  # what is 1 or 0 throughout each cell
    pieces: dict[Symbol, Expr] = field(
        default_factory=dict
    )  # labels of the parts that a conductance joins
    ranges: dict[str, tuple[Parameter, Expr]] = field(default_factory=dict)
    problems: dict[str, str] = field(default_factory=dict)
    _by_owner: dict[Hashable, Symbol] = field(default_factory=dict)

    def number(self, owner: Hashable, value: float) -> Symbol:
        """The symbol for a number. The same owner gets the same symbol."""
        if owner not in self._by_owner:
            self._by_owner[owner] = Symbol(f"#{len(self.numbers):04d}")
            self.numbers[self._by_owner[owner]] = float(value)
        return self._by_owner[owner]

    def nodal(self, what: RegionShare | FaceDensity) -> Symbol:
        return self.geometry.setdefault(
            what, Symbol(f"geometry {len(self.geometry):03d}")
        )

    def in_cell(self, indicator: Expr) -> Symbol:
        """The symbol for a region's share or a condition on position, as it is at a cell's centre."""
        return self.cellwise.setdefault(
            indicator, Symbol(f"in cell {len(self.cellwise):03d}")
        )

    def piece(self, conductance: Expr) -> Symbol:
        """The symbol for the piece that a node is in, once the cells without this conductance are cut out."""
        symbol = Symbol(f"piece {len(self.pieces)}")
        self.pieces[symbol] = conductance
        return symbol

    def key(self, value: Any) -> str:
        return self.keys.get(id(value), "a parameter")

    def raise_problems(self) -> None:
        if self.problems:
            raise InputError(
                "\n".join(f"{key}: {message}" for key, message in self.problems.items())
            )
