"""The variables of formulas: their names, their units, and where a `Site` keeps their values."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from mdfem.errors import unknown_name
from mdfem.formulas.formula import Expr, FormulaError
from mdfem.formulas.units import GAS_CONSTANT, Dimension, dimension_of, find_unit

type Varies = Literal[
    "never", "space", "time", "state"
]  # each allows what those before it do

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


@dataclass(frozen=True)
class Scope:
    """The names that a tissue brings into its formulas."""

    ions: Sequence[str]
    compartments: Sequence[str]
    cells: Sequence[str]
    gates: (
        Sequence[str] | None
    ) = ()  # None while a mechanism's own code has yet to name them
    at_membrane: bool = True
    valences: Mapping[str, int] = field(
        default_factory=dict
    )  # of the ions that have a valid one

    @cached_property
    def variables(self) -> dict[str, Variable]:
        found = {"alpha": Variable("", "state", lambda site: site.volume_fraction)}
        for k in self.compartments:
            found |= _of_compartment(k, self.ions, k in self.cells)
        if self.at_membrane:
            found["vm"] = Variable("V", "state", lambda site: site.voltage)
            for ion in self.ions:
                found |= _of_ion(ion)
        return EVERYWHERE | found | {name: _gate(name) for name in self.gates or ()}

    def variable(self, name: str, varies: Varies) -> Variable:
        """The variable of this name, if a parameter that varies in this way may depend on it."""
        if name not in self.variables:
            hint = _HINTS.get(name) or (
                find_unit(name) and f"as a unit, {name} has to follow a number"
            )
            if hint:
                raise FormulaError(f"unknown variable '{name}'; {hint}")
            usable = [
                n
                for n, v in self.variables.items()
                if _ORDER.index(v.varies) <= _ORDER.index(varies)
            ]
            raise FormulaError(unknown_name("variable", name, usable))
        if _ORDER.index(self.variables[name].varies) > _ORDER.index(varies):
            allowed = "space and time" if varies == "time" else varies
            raise FormulaError(
                f"it cannot depend on {name}, since it may vary only in {allowed}"
            )
        return self.variables[name]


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
    return found | {f"{ion}_{k}": concentration(ion) for ion in ions}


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
    """That of the tissue being read, so that a wrong name is reported together with all other errors."""
    return _reading.get()


@contextmanager
def reading_in(scope: Scope | None) -> Iterator[None]:
    token = _reading.set(scope)
    try:
        yield
    finally:
        _reading.reset(token)
