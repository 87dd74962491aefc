"""The charge-capacitor relation: a compartment's net charge sits on its membranes."""

from collections.abc import Mapping

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.formulas.units import FARADAY
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue


def fixed_charge(compartment: str) -> Symbol:
    """z0 a: charge of the immobile solutes per tissue volume, in mM."""
    return Symbol(f"fixed_charge_{compartment}")


def charge_of(site: Site, by_species: Mapping[str, Expr]) -> Expr:
    """sum_i z_i q_i: the charge in some amounts q, or the current in some fluxes."""
    ions = [ion for ion in site.all_ions if ion in by_species]
    return sum(site.valence(ion) * by_species[ion] for ion in ions)


def capacitance(tissue: Tissue, site: Site) -> Expr:
    """gamma C_m, in F/m^3. Electroneutrality, (2.11), takes it as 0."""
    if tissue.limits.electroneutral:
        return 0.0
    return site.area * site(tissue.membranes[site.compartment].capacitance)


def membrane_charge(tissue: Tissue, site: Site) -> Expr:
    """The left sides of (2.9) and (2.10) over F, in mM.

    That is gamma C_m V / F in cells, and minus the sum of those outside them.
    """
    if site.compartment == tissue.extracellular:
        return -sum(membrane_charge(tissue, site.at(k)) for k in tissue.membranes)
    return capacitance(tissue, site) * site.voltage / FARADAY


def excess_charge(tissue: Tissue, site: Site, amounts: Mapping[str, Expr]) -> Expr:
    """(2.9), (2.10): z0 a + sum_i z_i alpha c_i - gamma C_m V / F = 0.

    `amounts` are the alpha c_i.
    """
    in_solution = fixed_charge(site.compartment) + charge_of(site, amounts)
    return in_solution - membrane_charge(tissue, site)


def current_balance(site: Site, charging: Expr, gains: Mapping[str, Expr]) -> Expr:
    """(4.17), the cable equation: gamma C_m dV/dt / F + div(sum_i z_i f_i) = gain.

    It is the rate of change of (2.9), whose left side changes by `charging`. At fixed
    concentrations it gives the bidomain equations, (4.20) and (4.21).
    """
    return charging - charge_of(site, gains)


def electric_tension(tissue: Tissue, site: Site, d_gamma_d_alpha: Expr) -> Expr:
    """-(d gamma / d alpha) C_m V^2 / 2, in Pa: a charged membrane tends to spread.

    It is the derivative of the last term of (3.4) at a fixed charge. The paper has
    none, since its gamma is constant.
    """
    per_area = capacitance(tissue, site) / site.area
    return -d_gamma_d_alpha * per_area * site.voltage**2 / 2


def epsilon(tissue: Tissue, site: Site) -> Expr:
    """(4.10): gamma C_m RT / (c0 F^2), a membrane's charge over that in solution."""
    on_membrane = capacitance(tissue, site) * site.thermal_voltage
    return on_membrane / (REFERENCE_CONCENTRATION * FARADAY)
