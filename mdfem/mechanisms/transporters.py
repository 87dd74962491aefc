"""Pumps, cotransporters and exchangers."""

from typing import Annotated, Any, ClassVar

import ufl
from pydantic import Field

from mdfem.formulas.formula import Expr
from mdfem.formulas.units import FARADAY, WATER_MOLAR_VOLUME
from mdfem.formulas.variables import current_scope
from mdfem.model.mechanism import CYCLES, WATER, Fluxes, Mechanism
from mdfem.model.site import Site
from mdfem.schema.parameters import Concentration, FixedNumber, Flux, Share, Unit
from mdfem.schema.table import IonName, Whole

RUNS_OUT = 1e-6  # mM: a pump stops as what it consumes falls below about this

_Stoichiometry = Annotated[
    dict[IonName, Annotated[Whole, Field(ge=-16, le=16)]], Field(min_length=1)
]


class Pump(Mechanism):
    """An ATPase.

    It cycles at max_current / F times the product over its ions of (1 + K / c)^-n.
    """

    active: ClassVar[bool] = True

    stoichiometry: _Stoichiometry
    """n: ions moved outward by a cycle; negative for inward."""
    max_current: Annotated[Any, Unit("A/m^2", "not negative")]
    """F times the largest rate of cycles."""
    half_saturation: dict[IonName, Concentration] = Field(default_factory=dict)
    """K by ion, on the side that the ion is taken from. What the pump consumes may have
    one too, with n = 1."""
    activation: Share | None = None
    """A formula that replaces the product of saturation factors of the ions moved."""
    consumes: dict[IonName, FixedNumber] = Field(default_factory=dict)
    """What a cycle takes from inside the cells; negative for what it makes. The pump
    stops when it has run out."""

    def _problems(self) -> dict[str, str]:
        found = {}
        for ion in self.half_saturation:
            if not self.stoichiometry.get(ion) and self.consumes.get(ion, -1) < 0:
                found[f"half_saturation.{ion}"] = (
                    f"it names {ion}, which the pump does not move or consume"
                )
        scope = current_scope()
        if scope and self.consumes.keys() <= scope.valences.keys():
            charge = sum(n * scope.valences[ion] for ion, n in self.consumes.items())
            if abs(charge) > 1e-14:
                found["consumes"] = (
                    "the charge does not balance: each cycle would use up "
                    f"{charge:+g}; "
                    "list what it makes too, with negative numbers"
                )
        return found

    def consumption(self) -> dict[str, float]:
        return {ion: count for ion, count in self.consumes.items() if count}

    def flux(self, site: Site) -> Fluxes:
        cycles = site(self.max_current) / FARADAY * self._activation(site)
        for fuel, count in self.consumes.items():
            left = site.inside(fuel)
            if fuel in self.half_saturation and not self.stoichiometry.get(fuel):
                cycles *= left / (left + site(self.half_saturation[fuel]))
            elif count > 0:
                cycles *= ufl.tanh(left / RUNS_OUT)
        fluxes = {ion: moved * cycles for ion, moved in self.stoichiometry.items()}
        return {CYCLES: cycles} | fluxes

    def _activation(self, site: Site) -> Expr:
        if self.activation is not None:
            return site(self.activation)
        activation = 1
        for ion, half in self.half_saturation.items():
            if moved := self.stoichiometry.get(ion):
                source = site.inside(ion) if moved > 0 else site.outside(ion)
                activation *= (source / (source + site(half))) ** abs(moved)
        return activation


class Transporter(Mechanism):
    """A cotransporter or exchanger.

    It cycles at `rate` times the free energy of a cycle over RT. Water carried by a
    cycle adds its own free energy, so the coupling has Onsager's symmetry.
    """

    stoichiometry: _Stoichiometry
    """Ions moved outward by a cycle; negative for inward."""
    rate: Annotated[Any, Unit("mol/(m^2 s)", "not negative")]
    """Cycles per area and time at a driving force of RT."""
    water: FixedNumber = 0
    """Water molecules moved outward by a cycle."""

    def flux(self, site: Site) -> Fluxes:
        volume = site(self.water) * WATER_MOLAR_VOLUME if self.water else 0
        drive = sum(
            moved * site.drive(ion) for ion, moved in self.stoichiometry.items()
        )
        cycles = site(self.rate) * (drive + volume * site.water_drive / site.RT)
        return {ion: moved * cycles for ion, moved in self.stoichiometry.items()} | {
            WATER: volume * cycles
        }


class GivenFlux(Mechanism):
    """Fluxes written out as formulas."""

    kind: ClassVar[str] = "flux"

    outward: dict[IonName, Flux] = Field(default_factory=dict)
    """Outward flux per membrane area, by ion."""
    water: Annotated[Any, Unit("m/s")] | None = None
    """Outward flux of water: volume per membrane area and time."""
    passive: bool = True
    """Whether it claims to dissipate free energy, and is checked for that."""

    def _problems(self) -> dict[str, str]:
        if not self.outward and self.water is None:
            return {"outward": "give the flux of at least one ion, or water"}
        return {}

    def is_active(self) -> bool:
        return not self.passive

    def flux(self, site: Site) -> Fluxes:
        fluxes = {ion: site(flux) for ion, flux in self.outward.items()}
        if self.water is not None:
            fluxes[WATER] = site(self.water)
        return fluxes
