"""Darcy's law across the thin layer between a face and its bath."""

from collections import defaultdict
from collections.abc import Mapping

import ufl

from mdfem.equations import flow, water
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr, exprel
from mdfem.model.exchange import Bath
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme.state import Layout, State


def flow_from_bath(
    layout: Layout, state: State, past: Site, bath: Bath, solution: Mapping[str, Expr]
) -> dict[str, Expr]:
    """The inward fluxes into the compartment of `past`, times the layer's thickness.

    The layer holds the logarithmic mean of both sides' concentrations, with which the
    mobile ions exert no pressure.
    """
    tissue, k = layout.tissue, past.compartment
    if not tissue.follows_pressure(k):
        raise InputError(
            f"nothing limits the flow through this face, since compartments.{k}.flow "
            "has no pressure term"
        )
    site = state.site.at(k)
    if bath.impermeant is None:
        impermeant = water.immobile_concentration(layout.start_site.at(k))
    else:
        impermeant = site(bath.impermeant)

    # Each potential in the bath less that in the tissue, in the units of the unknowns.
    psi_over_rt = site(bath.pressure) / site.RT - impermeant - sum(solution.values())
    drops = {WATER: psi_over_rt / REFERENCE_CONCENTRATION - state.potential(k, WATER)}
    electric = (site(bath.potential) - site.potential) / site.thermal_voltage
    log_bath, log_means = {}, {}
    for ion, concentration in solution.items():
        log_bath[ion] = ufl.ln(concentration / REFERENCE_CONCENTRATION)
        chemical = log_bath[ion] - site.log_inside(ion)
        drops[ion] = chemical + site.valence(ion) * electric
        log_means[ion] = site.log_inside(ion) + ufl.ln(exprel(chemical))
    in_layer = _with_solution(layout, site, log_means)

    fluxes: dict[str, Expr] = defaultdict(float)
    for (moved, driving), entry in flow.darcy(tissue, past).items():
        if bath.holds is None or {moved, driving} <= {*bath.holds}:
            fluxes[moved] += entry.at(in_layer) * drops[driving]
    if k not in layout.flow_changes:
        return fluxes

    change = layout.flow_changes[k]
    in_bath = _with_solution(layout, site, log_bath).holding(
        potentials=dict.fromkeys(tissue.compartments, site(bath.potential))
    )
    solutes = {water.immobile_amount(k): impermeant * site.volume_fraction}
    in_tissue = change.quantities(site)
    for name, quantity in change.quantities(in_bath).items():
        drops[name] = ufl.replace(quantity, solutes) - in_tissue[name]
    factors = change.factors(in_layer)
    inward_force = -sum(factor * drops[name] for name, factor in factors.items())
    volume_flux = flow.hydraulic_conductance(tissue, past) * inward_force
    for moved in fluxes:
        fluxes[moved] += flow.advected(moved, volume_flux).at(in_layer)
    return fluxes


def _with_solution(layout: Layout, site: Site, logarithms: Mapping[str, Expr]) -> Site:
    """The site with other values of ln(c / c0) in its own compartment."""
    everywhere = {}
    for k, ion in layout.tissue.solutes:
        everywhere[k, ion] = site.at(k).log_inside(ion)
    for ion in site.ions:
        everywhere[site.compartment, ion] = logarithms[ion]
    return site.holding(log_concentrations=everywhere)
