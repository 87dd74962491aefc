"""The state of the tissue at one point, as mechanisms and formulas see it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import ufl

from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr, exprel
from mdfem.formulas.symbols import POSITION, TIME
from mdfem.formulas.units import FARADAY
from mdfem.formulas.variables import Scope
from mdfem.schema.evaluation import Evaluation, Value
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import SurfaceDistance, Symbols

# In mM. Logarithms of concentrations are taken against it.
REFERENCE_CONCENTRATION = 100.0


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
    _log_concentrations: Mapping[tuple[str, str], Expr] = field(default_factory=dict)
    _fractions: Mapping[str, Expr] = field(default_factory=dict)
    _potentials: Mapping[str, Expr] = field(default_factory=dict)
    _voltages: Mapping[str, Expr] = field(default_factory=dict)
    _water_drives: Mapping[str, Expr] = field(default_factory=dict)
    _areas: Mapping[str, Expr] = field(default_factory=dict)
    _gates: Mapping[str, Expr] = field(default_factory=dict)

    time = TIME  # s
    x = POSITION  # m

    def at(self, compartment: str) -> Self:
        """The same point, seen from another compartment."""
        return replace(self, compartment=compartment)

    def holding(self, **state: Mapping[Any, Expr]) -> Self:
        """The same point with parts of its state replaced, as the equations need it."""
        parts: dict[str, Any] = {f"_{part}": values for part, values in state.items()}
        return replace(self, **parts)

    @property
    def ions(self) -> list[str]:
        return list(self._valences)

    @property
    def thermal_voltage(self) -> Expr:
        """RT/F, in V."""
        return self.RT / FARADAY

    @property
    def volume_fraction(self) -> Expr:
        return self._state("compartment", self._fractions)

    @property
    def potential(self) -> Expr:
        """Electric potential, in V."""
        return self._state("compartment", self._potentials)

    @property
    def voltage(self) -> Expr:
        """Membrane potential, inside less outside, in V."""
        return self._state("compartment of cells", self._voltages)

    @property
    def area(self) -> Expr:
        """Membrane area per tissue volume, in 1/m."""
        return _find("compartment of cells", self.compartment, self._areas)

    @property
    def water_drive(self) -> Expr:
        """Water potential psi = p - pi, inside less outside, in Pa."""
        return self._state("compartment of cells", self._water_drives)

    def valence(self, ion: str) -> int:
        return _find("ion", ion, self._valences)

    def gate(self, name: str) -> Expr:
        """The value of one of the mechanism's own gates or Markov states."""
        return _find("gate", name, self._gates)

    def log_inside(self, ion: str) -> Expr:
        """ln(c / 100 mM) in this compartment."""
        self.valence(ion)
        logarithms = {
            k: value for (k, i), value in self._log_concentrations.items() if i == ion
        }
        return self._state("compartment", logarithms)

    def _state(self, kind: str, by_compartment: Mapping[str, Expr]) -> Expr:
        if not by_compartment:
            raise InputError(
                "this value cannot depend on the state of the tissue in that way"
            )
        return _find(kind, self.compartment, by_compartment)

    def inside(self, ion: str) -> Expr:
        """Concentration in this compartment, in mM."""
        return REFERENCE_CONCENTRATION * ufl.exp(self.log_inside(ion))

    def outside(self, ion: str) -> Expr:
        """Extracellular concentration, in mM."""
        return self.at(self._extracellular).inside(ion)

    def _log_ratio(self, ion: str) -> Expr:
        return self.log_inside(ion) - self.at(self._extracellular).log_inside(ion)

    def drive(self, ion: str) -> Expr:
        """Electrochemical potential, inside less outside, over RT.

        It is ln(c_in / c_out) + z F V / RT.
        """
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
        cells = list(self._areas)
        scope = Scope(
            self.ions,
            [*cells, self._extracellular],
            cells,
            gates=list(self._gates),
            at_membrane=self.compartment in cells,
        )
        return Evaluation(self, scope, self._symbols).of(parameter)

    def along_surface(self, centre: Sequence[float], reach: float) -> Expr:
        """Distance in m along the mesh from the point of it that is nearest `centre`.

        Beyond `reach` it is only known to be larger.
        """
        key = self._symbols.key(reach).rpartition(".")[0] + ".centre"
        place = tuple(map(float, centre))
        return self._symbols.nodal(SurfaceDistance(place, float(reach), key))


def _find[T](kind: str, name: str, known: Mapping[str, T]) -> T:
    if name not in known:
        raise InputError(unknown_name(kind, str(name), known))
    return known[name]
