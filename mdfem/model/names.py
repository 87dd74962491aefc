"""The names that states and mechanisms bring into formulas."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from mdfem.formulas.units import Dimension
from mdfem.formulas.variables import Scope, Variable

WATER = "water"
CYCLES = "cycles"

# How the names of fields begin.
STATE, GATE, FLUX = "state_", "gate_", "flux_"


@dataclass(frozen=True)
class _StateVariable(Variable):
    of_initial: Dimension | None = None  # None if that is wrong, which is told there

    @property
    def dimension(self) -> Dimension | None:  # type: ignore[override]
        return self.of_initial


class _Variables(dict[str, Variable]):
    """Beside those listed, any name that begins like a gate or flux of a mechanism.

    Only a mechanism's own code tells which it has, so the rest is checked later.
    """

    def __init__(self, listed: Mapping[str, Variable], owners: Sequence[str]) -> None:
        super().__init__(listed)
        self._starts = tuple(f"{k}{owner}_" for k in (GATE, FLUX) for owner in owners)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or str(name).startswith(self._starts)

    def __missing__(self, name: str) -> Variable:
        if name not in self:
            raise KeyError(name)
        unit = ""
        if name.startswith(FLUX):
            unit = "m s^-1" if name.endswith(f"_{WATER}") else "mol m^-2 s^-1"
        return Variable(unit, "state", lambda site: site.field(name))

    def get(self, name: str, default: None = None) -> Variable | None:  # type: ignore[override]
        try:
            return self[name]
        except KeyError:
            return default


@dataclass(frozen=True)
class TissueScope(Scope):
    """`mechanisms` are named as in their fields: "neuron_pump"."""

    states: Mapping[str, Dimension | None] = field(default_factory=dict)
    mechanisms: Sequence[str] = ()

    @property
    def own_names(self) -> list[str]:
        return [*super().own_names, *self.states]

    @cached_property
    def variables(self) -> dict[str, Variable]:
        found = {}
        for k in self.cells:
            if f"area_{k}" not in self.data:
                found[f"area_{k}"] = _area(k)
        for name, dimension in self.states.items():
            found[name] = found[STATE + name] = _state(name, dimension)
        return _Variables(found | super().variables, self.mechanisms)


def _area(cells: str) -> Variable:
    return Variable("m^-1", "state", lambda site: site.at(cells).area)


def _state(name: str, dimension: Dimension | None) -> Variable:
    return _StateVariable(
        "", "state", lambda site: site.state(name), of_initial=dimension
    )
