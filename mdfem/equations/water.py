"""Osmotic pressure, membrane tension and the water potential."""

from collections.abc import Mapping

import ufl
from ufl.algorithms import expand_derivatives

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.site import Site
from mdfem.model.tissue import Tissue
from mdfem.schema.parameters import Parameter


def immobile_amount(compartment: str) -> Symbol:
    """a: immobile solutes per tissue volume, in mM."""
    return Symbol(f"immobile_{compartment}")


def osmotic_pressure(site: Site) -> Expr:
    """pi = RT (a / alpha + sum_i c_i), in Pa."""
    return site.RT * (
        immobile_amount(site.compartment) / site.volume_fraction
        + sum(map(site.inside, site.ions))
    )


def given_fraction(tissue: Tissue, cells: str) -> Parameter:
    fraction = tissue.compartments[cells].volume_fraction
    assert fraction is not None  # a tissue requires it of cells
    return fraction


def all_fractions(
    tissue: Tissue, place: Site, cells: Mapping[str, Expr]
) -> dict[str, Expr]:
    """The cells' volume fractions, and the extracellular one that fills the rest."""
    return {
        **cells,
        tissue.extracellular: 1 - place(tissue.inert_fraction) - sum(cells.values()),
    }


def has_tension(tissue: Tissue) -> bool:
    return any(
        m.stiffness is not None or m.elastic_energy is not None
        for m in tissue.membranes.values()
    )


def elastic_energy(tissue: Tissue, place: Site, cells: Mapping[str, Expr]) -> Expr:
    """E(alpha) = sum_k S_k (alpha_k - alpha_k0)^2 / 2, plus the user's own terms; in J/m^3."""
    volumes = place.holding(fractions=all_fractions(tissue, place, cells))
    energy = 0.0
    for k, membrane in tissue.membranes.items():
        site = volumes.at(k)
        if membrane.stiffness is not None:
            relaxed = site(membrane.relaxed_fraction or given_fraction(tissue, k))
            energy += site(membrane.stiffness) / 2 * (cells[k] - relaxed) ** 2
        if membrane.elastic_energy is not None:
            energy += site(membrane.elastic_energy)
    return energy


def tensions(tissue: Tissue, place: Site, site: Site) -> dict[str, Expr]:
    """tau_k = p_k - p_ecs = dE / d alpha_k, in Pa."""
    cells = {k: ufl.variable(site.at(k).volume_fraction) for k in tissue.membranes}
    energy = ufl.as_ufl(elastic_energy(tissue, place, cells))
    return {tissue.extracellular: 0.0} | {
        k: expand_derivatives(ufl.diff(energy, a)) for k, a in cells.items()
    }


def water_drives(tissue: Tissue, place: Site, site: Site) -> dict[str, Expr]:
    """psi_k - psi_ecs = tau_k - pi_k + pi_ecs, in Pa."""
    tension, outside = (
        tensions(tissue, place, site),
        osmotic_pressure(site.at(tissue.extracellular)),
    )
    return {
        k: tension[k] - osmotic_pressure(site.at(k)) + outside for k in tissue.membranes
    }
