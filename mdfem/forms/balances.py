"""The rows of a step to which a user may add a term, by name."""

from dataclasses import dataclass

from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme.state import CHARGE, VOLUME
from mdfem.scheme.system import System


@dataclass(frozen=True)
class Balance:
    """A rate in the user's unit, times `factor`, is one in the unit of the row."""

    row: int
    factor: float


def balances_of(system: System) -> dict[str, Balance]:
    """Those of ions, as "K_ecs", and where water flows of volume, as "alpha_ecs"."""
    layout, found = system.layout, {}
    ions = layout.tissue.ions
    for row, (compartment, species) in enumerate(layout.slots):
        # A cell in which water flows has its balance of forces in the row VOLUME.
        is_still = species == VOLUME and compartment not in layout.flowing
        if species in ions:
            found[f"{species}_{compartment}"] = Balance(row, 1.0)
        elif species == WATER or (is_still and layout.flowing):
            found[f"alpha_{compartment}"] = Balance(row, REFERENCE_CONCENTRATION)
        elif species == CHARGE and layout.tissue.limits.bidomain:
            # Concentrations are held, so an ion counts only by its current.
            for name, ion in ions.items():
                if ion.valence:
                    found[f"{name}_{compartment}"] = Balance(row, float(ion.valence))
    return found


def carried(system: System, what: str) -> dict[int, float]:
    """How much CHARGE or WATER one unit of each balance stands for."""
    layout, found = system.layout, {}
    ions = layout.tissue.ions
    for balance in balances_of(system).values():
        _, species = layout.slots[balance.row]
        if what == CHARGE and species in ions:
            found[balance.row] = float(ions[species].valence)
        elif what == species or (what, species) == (WATER, VOLUME):
            found[balance.row] = 1.0
    return found
