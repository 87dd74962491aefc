"""Water flow across a membrane."""

from typing import Annotated, Any

from pydantic import Field

from mdfem.model.mechanism import WATER, Fluxes, Mechanism
from mdfem.model.site import Site
from mdfem.schema.parameters import Unit
from mdfem.schema.table import IonName

_PERMEABILITY = Unit("m/(s Pa)", "not negative", other_unit="m/(s mM)")


class Water(Mechanism):
    """Osmosis: the outward flux is eta (psi_in - psi_out).

    An ion that is not fully reflected is dragged along, and drives water in turn (Kedem
    and Katchalsky).
    """

    permeability: Annotated[Any, _PERMEABILITY]
    """eta, per pressure or per concentration."""
    reflection: dict[IonName, Annotated[Any, Unit(at_most=1)]] = Field(
        default_factory=dict
    )
    """Reflection coefficient by ion; 1 if left out."""

    def flux(self, site: Site) -> Fluxes:
        permeability, dimension = site.with_dimension(self.permeability)
        if dimension == _PERMEABILITY.dimensions[1]:
            permeability /= site.RT
        dragged = {
            ion: (1 - site(reflection)) * (site.inside(ion) + site.outside(ion)) / 2
            for ion, reflection in self.reflection.items()
        }
        drive = site.water_drive + site.RT * sum(
            c * site.drive(ion) for ion, c in dragged.items()
        )
        water = permeability * drive
        return {WATER: water} | {ion: c * water for ion, c in dragged.items()}
