"""The variables of formulas: their names, their units, and their values at a `Site`."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from mdfem.errors import unknown_name
from mdfem.formulas.constants import current_constants
from mdfem.formulas.formula import Expr, FormulaError
from mdfem.formulas.units import GAS_CONSTANT, Dimension, dimension_of, find_unit

# Each allows what those before it do.
type Varies = Literal["never", "space", "time", "state"]

_ORDER: tuple[Varies, ...] = ("never", "space", "time", "state")


@dataclass(frozen=True)
class Variable:
    unit: str
    varies: Varies
    at: Callable[[Any], Expr]  # its value at a site
    ion: str | None = None  # the ion, if it is a concentration

    @property
    def dimension(self) -> Dimension:
        return dimension_of(self.unit)


@dataclass(frozen=True)
class Measured:
    """A variable that the table `data.NAME` gives: a scalar, or one axis of a vector.

    Its dimension is None if the table's unit is wrong, which is reported there.
    """

    table: str
    dimension: Dimension | None
    is_series: bool
    axis: int | None = None

    @property
    def varies(self) -> Varies:
        return "time" if self.is_series else "space"


def measured_by(
    table: str, dimension: Dimension | None, is_series: bool
) -> dict[str, Measured]:
    """The names that a table of data may bring. Only its file shows which it does."""
    found = {table: Measured(table, dimension, is_series)}
    if not is_series:
        for axis, letter in enumerate("xyz"):
            found[f"{table}_{letter}"] = Measured(table, dimension, False, axis)
    return found


EVERYWHERE = {
    "x": Variable("m", "space", lambda site: site.x[0]),
    "y": Variable("m", "space", lambda site: site.x[1]),
    "z": Variable("m", "space", lambda site: site.x[2]),
    "t": Variable("s", "time", lambda site: site.time),
    "temperature": Variable("K", "space", lambda site: site.RT / GAS_CONSTANT),
    "thermal_voltage": Variable("V", "space", lambda site: site.thermal_voltage),
}
_HINTS = {
    **dict.fromkeys(("V", "v", "Vm", "V_m"), "the membrane potential is vm"),
    "T": "write temperature, or t for the time",
    "e": "write exp(...) for a power of e",
}

_data: ContextVar[Mapping[str, Measured]] = ContextVar("data")


@dataclass(frozen=True)
class Scope:
    """The names that a tissue and its data bring into formulas.

    `gates` is None while a mechanism's own code has yet to name them. `valences` are
    those of the ions that have a valid one.
    """

    ions: Sequence[str]
    compartments: Sequence[str]
    cells: Sequence[str]
    gates: Sequence[str] | None = ()
    at_membrane: bool = True
    valences: Mapping[str, int] = field(default_factory=dict)
    data: Mapping[str, Measured] = field(default_factory=lambda: _data.get({}))

    @cached_property
    def variables(self) -> dict[str, Variable]:
        """All but the data."""
        found = dict(EVERYWHERE)
        found["alpha"] = Variable("", "state", lambda site: site.volume_fraction)
        for compartment in self.compartments:
            found |= _of_compartment(compartment, self.ions, compartment in self.cells)
        if self.at_membrane:
            found["vm"] = Variable("V", "state", lambda site: site.voltage)
            for ion in self.ions:
                found |= _of_ion(ion)
        for gate in self.gates or ():
            found[gate] = _gate(gate)
        return found

    @property
    def own_names(self) -> list[str]:
        """The names that the user chose, which go before units such as g and bar."""
        return [*(self.gates or ()), *self.data]

    def knows(self, name: str) -> bool:
        return name in self.variables or name in self.data

    def variable(self, name: str, varies: Varies) -> Variable | Measured:
        """The variable of this name, if a parameter that `varies` so may use it."""
        if name in self.data and name in (self.gates or ()):
            raise FormulaError(
                f"'{name}' is both a gate of this mechanism and a variable of "
                f"data.{self.data[name].table}; rename one of them"
            )
        if not self.knows(name):
            raise FormulaError(self._unknown(name, varies))
        variable = self.variables.get(name) or self.data[name]
        if not _allows(varies, variable.varies):
            allowed = "space and time" if varies == "time" else varies
            raise FormulaError(
                f"it cannot depend on {name}, since it may vary only in {allowed}"
            )
        return variable

    def _unknown(self, name: str, varies: Varies) -> str:
        if name in _HINTS:
            return f"unknown variable '{name}'; {_HINTS[name]}"
        if find_unit(name):
            return (
                f"unknown variable '{name}'; as a unit, {name} has to follow a number"
            )
        usable = list(current_constants())
        for known, variable in self.variables.items():
            if _allows(varies, variable.varies):
                usable.append(known)
        for known, measured in self.data.items():
            if measured.axis is None or "_" in name[-2:]:
                usable.append(known)
        return unknown_name("variable", name, usable)


def _allows(parameter: Varies, variable: Varies) -> bool:
    return _ORDER.index(variable) <= _ORDER.index(parameter)


def _of_compartment(
    k: str, ions: Sequence[str], has_membrane: bool
) -> dict[str, Variable]:
    def concentration(ion: str) -> Variable:
        return Variable("mM", "state", lambda site: site.at(k).inside(ion), ion)

    found = {
        f"alpha_{k}": Variable("", "state", lambda site: site.at(k).volume_fraction)
    }
    if has_membrane:
        found[f"vm_{k}"] = Variable("V", "state", lambda site: site.at(k).voltage)
    for ion in ions:
        found[f"{ion}_{k}"] = concentration(ion)
    return found


def _of_ion(ion: str) -> dict[str, Variable]:
    return {
        f"{ion}_in": Variable("mM", "state", lambda site: site.inside(ion), ion),
        f"{ion}_out": Variable("mM", "state", lambda site: site.outside(ion), ion),
        f"E_{ion}": Variable("V", "state", lambda site: site.nernst(ion)),
    }


def _gate(name: str) -> Variable:
    return Variable("", "state", lambda site: site.gate(name))


_reading: ContextVar[Scope | None] = ContextVar("scope", default=None)


def current_scope() -> Scope | None:
    """That of the tissue being read, so that wrong names come with all other errors."""
    return _reading.get()


@contextmanager
def reading_in(scope: Scope | None) -> Iterator[None]:
    token = _reading.set(scope)
    try:
        yield
    finally:
        _reading.reset(token)


@contextmanager
def reading_with(data: Mapping[str, Measured]) -> Iterator[None]:
    """Each `Scope` that is made meanwhile has these data."""
    token = _data.set(data)
    try:
        yield
    finally:
        _data.reset(token)
