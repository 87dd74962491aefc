"""The charge-capacitor relation: each compartment's net charge sits on the membranes around it."""

from collections.abc import Mapping

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.formulas.units import FARADAY
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue


def fixed_charge(compartment: str) -> Symbol:
    """z0 a: charge of the immobile solutes per tissue volume, in mM."""
    return Symbol(f"fixed_charge_{compartment}")


def capacitance(tissue: Tissue, site: Site) -> Expr:
    """gamma C_m: capacitance per tissue volume, in F/m^3."""
    if tissue.limits.electroneutral:
        return 0.0
    return site.area * site(tissue.membranes[site.compartment].capacitance)


def epsilon(tissue: Tissue, site: Site) -> Expr:
    """gamma C_m RT / (c0 F^2): the charge on a membrane over the charge in solution."""
    return (
        capacitance(tissue, site)
        * site.thermal_voltage
        / (REFERENCE_CONCENTRATION * FARADAY)
    )


def membrane_charge(tissue: Tissue, site: Site) -> Expr:
    """gamma C_m V / F inside a membrane, and minus the sum of those outside; in mM."""
    if site.compartment == tissue.extracellular:
        return -sum(membrane_charge(tissue, site.at(k)) for k in tissue.membranes)
    return capacitance(tissue, site) * site.voltage / FARADAY


def excess_charge(tissue: Tissue, site: Site, amounts: Mapping[str, Expr]) -> Expr:
    """z0 a + sum_i z_i alpha c_i - gamma C_m V / F, which must be 0. `amounts` are the alpha c_i."""
    return (
        fixed_charge(site.compartment)
        + charge_of(site, amounts)
        - membrane_charge(tissue, site)
    )


def charge_of(site: Site, by_species: Mapping[str, Expr]) -> Expr:
    """The charge or current in some amounts or fluxes: their sum over the ions, each times its valence."""
    return sum(
        site.valence(ion) * by_species[ion] for ion in site.ions if ion in by_species
    )
