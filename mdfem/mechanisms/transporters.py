"""Pumps, cotransporters and exchangers."""

from math import prod
from typing import Annotated, Any, ClassVar, Self

from pydantic import Field, model_validator

from mdfem.formulas.units import FARADAY, WATER_MOLAR_VOLUME
from mdfem.model.mechanism import WATER, Fluxes, Mechanism
from mdfem.model.site import Site
from mdfem.schema.parameters import Concentration, FixedNumber, Flux, Share, Unit
from mdfem.schema.table import IonName, Whole

_Stoichiometry = Annotated[
    dict[IonName, Annotated[Whole, Field(ge=-16, le=16)]], Field(min_length=1)
]


class Pump(Mechanism):
    """An ATPase. It cycles at max_current / F times the product over its ions of (1 + K / c)^-n."""

    active: ClassVar[bool] = True

    stoichiometry: _Stoichiometry
    """n: ions moved outward by a cycle; negative for inward."""
    max_current: Annotated[Any, Unit("A/m^2", "not negative")]
    """F times the largest rate of cycles."""
    half_saturation: dict[IonName, Concentration] = Field(default_factory=dict)
    """K by ion, on the side that the ion is taken from."""
    activation: Share | None = None
    """A formula that replaces the product of saturation factors."""

    @model_validator(mode="after")
    def _binds_what_it_moves(self) -> Self:
        if others := [
            ion for ion in self.half_saturation if not self.stoichiometry.get(ion)
        ]:
            raise ValueError(
                f"half_saturation names {others[0]}, which the pump does not move"
            )
        return self

    def flux(self, site: Site) -> Fluxes:
        def saturation(ion: str) -> Any:
            moved = self.stoichiometry[ion]
            source = site.inside(ion) if moved > 0 else site.outside(ion)
            return (source / (source + site(self.half_saturation[ion]))) ** abs(moved)

        activation = (
            prod(map(saturation, self.half_saturation))
            if self.activation is None
            else site(self.activation)
        )
        cycles = site(self.max_current) / FARADAY * activation
        return {ion: moved * cycles for ion, moved in self.stoichiometry.items()}


class Transporter(Mechanism):
    """A cotransporter or exchanger. It cycles at `rate` times the free energy of a cycle over RT.

    Water carried by a cycle adds its own free energy, so the coupling has Onsager's symmetry.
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

    outward: Annotated[dict[IonName, Flux], Field(min_length=1)]
    """Outward flux per membrane area, by ion."""
    passive: bool = True
    """Whether it claims to dissipate free energy, and is checked for that."""

    def is_active(self) -> bool:
        return not self.passive

    def flux(self, site: Site) -> Fluxes:
        return {ion: site(flux) for ion, flux in self.outward.items()}
