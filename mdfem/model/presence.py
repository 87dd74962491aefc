"""Finds the keys that name a solute in a compartment from which it is absent."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from mdfem.model.exchange import Bath, Inflow, Source, VolumeBath
from mdfem.model.names import WATER

if TYPE_CHECKING:
    from mdfem.model.tissue import Tissue

# The keys of the built-in mechanisms that name what crosses the membrane.
_CROSSING = ("conductance", "ions", "ion", "stoichiometry", "outward", "reflection")

type Need = tuple[str, str, str]  # a key, and the compartment and ion that it needs


def problems(tissue: "Tissue") -> dict[str, str]:
    """By the key of each concentration that is missing."""
    present = set(tissue.solutes)
    found: dict[str, str] = {}
    for key, k, ion in (*_within(tissue), *_at_membranes(tissue), *_outside(tissue)):
        if (k, ion) not in present:
            found.setdefault(
                f"compartments.{k}.concentrations.{ion}",
                f"this key is missing, so {ion} is absent from '{k}', "
                f"but {key} needs it there; it may be 0",
            )
    named = {ion for _, ion in present} | {key.rpartition(".")[2] for key in found}
    for ion in tissue.ions:
        if ion not in named:
            found[f"compartments.{tissue.extracellular}.concentrations.{ion}"] = (
                f"this key is missing, and no other compartment holds {ion} either"
            )
    return found


def _within(tissue: "Tissue") -> Iterator[Need]:
    for name, reaction in tissue.reactions.items():
        k = reaction.compartment or tissue.extracellular
        for ion in reaction.sides.solutes if reaction.enabled else ():
            yield f"reactions.{name}", k, ion
    for k, compartment in tissue.compartments.items():
        for ion in compartment.diffusion:
            yield f"compartments.{k}.diffusion", k, ion
        for ion, given in compartment.concentrations.items():
            if given == "equilibrium":
                yield f'the "equilibrium" in {k}', tissue.extracellular, ion


def _at_membranes(tissue: "Tissue") -> Iterator[Need]:
    """A mechanism in Python is found out later, when its fluxes are known."""
    for k in tissue.membranes:
        for name, mechanism in tissue.compartments[k].mechanisms.items():
            if not mechanism.enabled:
                continue
            key = f"compartments.{k}.mechanisms.{name}"
            for ion in mechanism.consumption():
                yield key, k, ion
            for part in _CROSSING if mechanism.is_built_in() else ():
                given = getattr(mechanism, part, None)
                ions = (given,) if isinstance(given, str) else given
                for ion in ions if isinstance(ions, dict | tuple) else ():
                    yield key, k, ion
                    yield key, tissue.extracellular, ion


def _outside(tissue: "Tissue") -> Iterator[Need]:
    parts: dict[str, object] = {"bath": tissue.bath}
    parts |= {f"sources.{name}": part for name, part in tissue.sources.items()}
    parts |= {f"boundaries.{name}": part for name, part in tissue.boundaries.items()}
    for key, part in parts.items():
        k = getattr(part, "compartment", None) or tissue.extracellular
        ions = []
        if isinstance(part, Source | Inflow):
            ions = list(part.ions)
        elif isinstance(part, Bath | VolumeBath):
            ions = [*part.concentrations, *(part.holds or ())]
        for ion in ions:
            if ion != WATER:
                yield key, k, ion
