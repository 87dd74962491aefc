"""The state of the tissue at one point, as mechanisms and formulas see it."""

import dataclasses
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import ufl

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr, exprel
from mdfem.formulas.symbols import POSITION, TIME, Symbol
from mdfem.formulas.units import FARADAY
from mdfem.model.names import TissueScope
from mdfem.model.states import State
from mdfem.schema.evaluation import Evaluation, Value
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import SurfaceDistance, Symbols

# In mM. Logarithms of concentrations are taken against it.
REFERENCE_CONCENTRATION = 100.0
# In mM. For a solute that may be 0, logarithms are of c + TRACE. The trace is part of
# no amount and no rate.
TRACE = 1e-12
_ROUND_OFF = 1e-8 * TRACE  # a concentration below this is exactly 0

_NOT_OF_STATE = "this value cannot depend on the state of the tissue in that way"


@dataclass(frozen=True)
class Site:
    """One point of the tissue, seen from one compartment. Values are UFL, in SI.

    Calling it evaluates a parameter there: `site(self.conductance)`.
    """

    _symbols: Symbols
    _valences: Mapping[str, int]
    _extracellular: str
    RT: Expr  # J/mol
    compartment: str
    _solutes: Mapping[str, Sequence[str]]  # those present, by compartment
    _traced: Collection[str] = ()  # the solutes that may be 0
    _declared: Mapping[str, State] = dataclasses.field(default_factory=dict)
    _mechanisms: Sequence[str] = ()  # named as in their fields
    _log_concentrations: Mapping[tuple[str, str], Expr] = dataclasses.field(
        default_factory=dict
    )
    _fractions: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _potentials: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _voltages: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _water_drives: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _areas: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _areas_follow: Collection[str] = ()  # these are in terms of `fraction_symbol`
    _gates: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _states: Mapping[str, Expr] = dataclasses.field(default_factory=dict)
    _reader: Callable[[str], Expr] | None = None  # of gates and fluxes, by name

    time = TIME  # s
    x = POSITION  # m

    def at(self, compartment: str) -> Self:
        """The same point, seen from another compartment."""
        if compartment == self.compartment:
            return self
        return self._once(("at", compartment), replace, self, compartment=compartment)

    @cached_property
    def _made(self) -> dict[Hashable, Any]:
        return {}

    def _once(
        self, key: Hashable, make: Callable[..., Any], *args: Any, **more: Any
    ) -> Any:
        """Laws ask for the same values again and again, and UFL builds them slowly."""
        if key not in self._made:
            self._made[key] = make(*args, **more)
        return self._made[key]

    def holding(self, **state: Any) -> Self:
        """The same point with parts of its state replaced, as the equations need it."""
        parts: dict[str, Any] = {f"_{part}": values for part, values in state.items()}
        return replace(self, **parts)

    def volumes_only(self, fractions: Mapping[str, Expr]) -> Self:
        """The same point with these volume fractions, and no other state."""
        return self.holding(
            fractions=fractions,
            log_concentrations={},
            potentials={},
            voltages={},
            water_drives={},
            states={},
            reader=None,
        )

    def with_traces(self) -> Self:
        """The same point with c + TRACE for c, which is what a mobility takes."""
        if not self._traced:
            return self
        return self._once("with traces", self.holding, traced=())

    @property
    def ions(self) -> list[str]:
        """The solutes that are present in this compartment."""
        return list(self._solutes[self.compartment])

    @property
    def all_ions(self) -> list[str]:
        """Those of any compartment."""
        return list(self._valences)

    @property
    def shared_ions(self) -> list[str]:
        """Those that are present on both sides of the membrane."""
        outside = self._solutes[self._extracellular]
        return [ion for ion in self.ions if ion in outside]

    @cached_property
    def thermal_voltage(self) -> Expr:
        """RT/F, in V."""
        return self.RT / FARADAY

    @property
    def volume_fraction(self) -> Expr:
        return self._here("compartment", self._fractions)

    @property
    def potential(self) -> Expr:
        """Electric potential, in V."""
        return self._here("compartment", self._potentials)

    @property
    def voltage(self) -> Expr:
        """Membrane potential, inside less outside, in V."""
        return self._here("compartment of cells", self._voltages)

    @cached_property
    def area(self) -> Expr:
        """Membrane area per tissue volume, in 1/m."""
        area = _find("compartment of cells", self.compartment, self._areas)
        if self.compartment not in self._areas_follow:
            return area
        fractions = {
            fraction_symbol(k): ufl.as_ufl(self.at(k).volume_fraction)
            for k in self._solutes
        }
        return ufl.replace(area, fractions)

    @property
    def water_drive(self) -> Expr:
        """Water potential psi = p - pi, inside less outside, in Pa."""
        return self._here("compartment of cells", self._water_drives)

    @property
    def area_follows_volume(self) -> bool:
        return self.compartment in self._areas_follow

    def valence(self, ion: str) -> int:
        return _find("ion", ion, self._valences)

    def gate(self, name: str) -> Expr:
        """The value of one of the mechanism's own gates or Markov states."""
        return _find("gate", name, self._gates)

    def state(self, name: str) -> Expr:
        """The value of one of the case's `states`, in SI."""
        _find("state", name, self._declared)
        if not self._states:
            raise InputError(_NOT_OF_STATE)
        return self._states[name]

    def field(self, name: str) -> Expr:
        """A gate or a flux of any mechanism, such as "gate_neuron_KDR_n"."""
        if self._reader is None:
            raise InputError(
                f"this value cannot read {name}; "
                "let a state follow it, and read that state"
            )
        return self._reader(name)

    def require(self, ion: str) -> None:
        """Refuse a solute that this compartment does not hold."""
        self.valence(ion)
        k = self.compartment
        if ion not in _find("compartment", k, self._solutes):
            raise InputError(
                f"{ion} is absent from '{k}', since the key "
                f"compartments.{k}.concentrations.{ion} is missing; it may be 0"
            )

    def trace(self, ion: str) -> float:
        """TRACE for a solute that may be 0, and otherwise 0."""
        return TRACE if ion in self._traced else 0.0

    def log_inside(self, ion: str) -> Expr:
        """ln(c / 100 mM) in this compartment. It stays finite where c is 0."""
        self.require(ion)
        logarithms = {
            k: value for (k, i), value in self._log_concentrations.items() if i == ion
        }
        return self._here("compartment", logarithms)

    def _here(self, kind: str, by_compartment: Mapping[str, Expr]) -> Expr:
        if not by_compartment:
            raise InputError(_NOT_OF_STATE)
        return _find(kind, self.compartment, by_compartment)

    def inside(self, ion: str) -> Expr:
        """Concentration in this compartment, in mM."""
        return self._once(("inside", ion), self._concentration, ion)

    def _concentration(self, ion: str) -> Expr:
        concentration = REFERENCE_CONCENTRATION * ufl.exp(self.log_inside(ion))
        if ion not in self._traced:
            return concentration
        return ufl.max_value(concentration - (TRACE + _ROUND_OFF), 0.0)

    def outside(self, ion: str) -> Expr:
        """Extracellular concentration, in mM."""
        return self.at(self._extracellular).inside(ion)

    def _log_ratio(self, ion: str) -> Expr:
        return self.log_inside(ion) - self.at(self._extracellular).log_inside(ion)

    def drive(self, ion: str) -> Expr:
        """Electrochemical potential, inside less outside, over RT.

        It is ln(c_in / c_out) + z F V / RT.
        """
        return self._once(("drive", ion), self._drive, ion)

    def _drive(self, ion: str) -> Expr:
        reduced_voltage = self.voltage / self.thermal_voltage
        return self._log_ratio(ion) + self.valence(ion) * reduced_voltage

    def nernst(self, ion: str) -> Expr:
        """Reversal potential, in V."""
        return -self.thermal_voltage * self._log_ratio(ion) / self._charged(ion)

    def ohmic(self, ion: str, conductance: Expr) -> Expr:
        """Outward flux of a linear channel, g (V - E) / zF, with g in S/m^2."""
        charge_per_mole = self._charged(ion) * FARADAY
        return conductance * (self.RT / charge_per_mole**2) * self.drive(ion)

    def ghk(self, ion: str, permeability: Expr) -> Expr:
        """Outward Goldman-Hodgkin-Katz flux, with a permeability P in m/s.

        It is P u (c_in e^u - c_out) / (e^u - 1), where u = z F V / RT.
        """
        if self.valence(ion) == 0:
            return permeability * (self.inside(ion) - self.outside(ion))
        u = self.valence(ion) * (self.voltage / self.thermal_voltage)
        difference = self.inside(ion) * ufl.exp(u) - self.outside(ion)
        return permeability * difference / exprel(u)

    def _charged(self, ion: str) -> int:
        if self.valence(ion) == 0:
            raise InputError(
                f"{ion} has no charge, so it has no conductance; give it a permeability"
            )
        return self.valence(ion)

    def __call__(self, parameter: Parameter | float) -> Expr:
        """The value of a parameter here, in SI."""
        return self.with_dimension(parameter)[0]

    def with_dimension(self, parameter: Parameter | float) -> Value:
        """The value of a parameter, and its dimension where a formula shows it."""
        return Evaluation(self, self._scope, self._symbols).of(parameter)

    @cached_property
    def _scope(self) -> TissueScope:
        cells = list(self._areas)
        return TissueScope(
            self.all_ions,
            [*cells, self._extracellular],
            cells,
            gates=list(self._gates),
            at_membrane=self.compartment in cells,
            states={name: state.dimension for name, state in self._declared.items()},
            mechanisms=self._mechanisms,
        )

    def along_surface(self, centre: Sequence[float], reach: float) -> Expr:
        """Distance in m along the mesh from the point of it that is nearest `centre`.

        Beyond `reach` it is only known to be larger.
        """
        key = self._symbols.key(reach).rpartition(".")[0] + ".centre"
        place = tuple(map(float, centre))
        return self._symbols.nodal(SurfaceDistance(place, float(reach), key))


def fraction_symbol(compartment: str) -> Symbol:
    """Stands for a volume fraction. It has the name of that field."""
    return Symbol(f"alpha_{compartment}")


def _find[T](kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        raise InputError(unknown_name(kind, str(name), known))
    return known[name]
