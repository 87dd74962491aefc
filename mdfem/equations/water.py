"""Membrane tension, (2.13) to (2.16), and what drives water, (3.2) and (3.3)."""

from collections.abc import Mapping

import ufl
from ufl.algorithms import expand_derivatives

from mdfem.equations.balances import volume_fractions
from mdfem.equations.charge import electric_tension
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.site import Site
from mdfem.model.tissue import Tissue


def elastic_energy(tissue: Tissue, site: Site, of_cells: Mapping[str, Expr]) -> Expr:
    """(2.16): E = sum_k S_k (alpha_k - alpha_k0)^2 / 2, plus a case's own; in J/m^3.

    It is a function of the cells' volume fractions, `of_cells`, and of no other state.
    """
    volumes_only = site.volumes_only(volume_fractions(tissue, site, of_cells))
    energy = 0.0
    for k, membrane in tissue.membranes.items():
        cells = volumes_only.at(k)
        if membrane.stiffness is not None:
            relaxed = cells(membrane.relaxed_fraction or tissue.starting_fraction(k))
            energy += cells(membrane.stiffness) / 2 * (of_cells[k] - relaxed) ** 2
        if membrane.elastic_energy is not None:
            energy += cells(membrane.elastic_energy)
    return energy


def membrane_tensions(tissue: Tissue, site: Site) -> dict[str, Expr]:
    """(2.13), (2.15): p_k - p_ecs = tau_k = dE / d alpha_k, in Pa."""
    of_cells = {k: ufl.variable(site.at(k).volume_fraction) for k in tissue.membranes}
    energy = ufl.as_ufl(elastic_energy(tissue, site, of_cells))
    tensions: dict[str, Expr] = {tissue.extracellular: 0.0}
    for k, alpha in of_cells.items():
        tensions[k] = expand_derivatives(ufl.diff(energy, alpha))

    for cells in tissue.membranes:
        if site.at(cells).area_follows_volume:
            fractions = volume_fractions(tissue, site, of_cells)
            gamma = site.volumes_only(fractions).at(cells).area
            for k, alpha in of_cells.items():
                slope = expand_derivatives(ufl.diff(gamma, alpha))
                tensions[k] += electric_tension(tissue, site.at(cells), slope)
    return tensions


def immobile_amount(compartment: str) -> Symbol:
    """a: immobile solutes per tissue volume, in mM."""
    return Symbol(f"immobile_{compartment}")


def immobile_concentration(site: Site) -> Expr:
    """a / alpha, in mM."""
    return immobile_amount(site.compartment) / site.volume_fraction


def osmotic_pressure(site: Site) -> Expr:
    """(3.2): pi = RT (a / alpha + sum_i c_i), in Pa."""
    return site.RT * (immobile_concentration(site) + sum(map(site.inside, site.ions)))


def water_drives(tissue: Tissue, site: Site) -> dict[str, Expr]:
    """psi_k - psi_ecs for each kind of cell, in Pa.

    The water potential is psi = p - pi, (3.3), so by (2.13) this is
    tau_k - pi_k + pi_ecs.
    """
    tau = membrane_tensions(tissue, site)
    pi_ecs = osmotic_pressure(site.at(tissue.extracellular))
    return {k: tau[k] - osmotic_pressure(site.at(k)) + pi_ecs for k in tissue.membranes}
