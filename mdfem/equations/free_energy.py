"""The free energy identity (3.4): dG/dt = -I_bulk - I_mem, plus what is supplied.

I_bulk is the sum of each flux times the fall of its potential, so it follows from the
mobilities in transport.py and flow.py. Concentrations in logarithms are in mM.
"""

import math
from collections.abc import Mapping

import ufl

from mdfem.equations import charge, water
from mdfem.formulas.formula import Expr
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue

# What `chemical_potential` leaves out. It cancels in all that stays within the tissue.
POTENTIAL_OFFSET = math.log(REFERENCE_CONCENTRATION) + 1


def chemical_potential(site: Site, ion: str) -> Expr:
    """(3.1): mu / RT = ln c + 1 + z F phi / RT, less POTENTIAL_OFFSET.

    The paper prints a factor c in the last term by mistake.
    """
    electric = site.potential / site.thermal_voltage
    return site.log_inside(ion) + site.valence(ion) * electric


def electric_energy(tissue: Tissue, site: Site) -> Expr:
    """The last term of G: sum_k gamma C_m V^2 / 2, in J/m^3."""
    energy = 0.0
    for cells in map(site.at, tissue.membranes):
        energy += charge.capacitance(tissue, cells) / 2 * cells.voltage**2
    return energy


def free_energy(
    tissue: Tissue,
    site: Site,
    amounts: Mapping[tuple[str, str], Expr],
    standard_potentials: Mapping[tuple[str, str], Expr],
) -> Expr:
    """(3.4): G = E + RT sum_k (a ln(a / alpha) + sum_i alpha c ln c) + gamma C_m V^2 /
    2

    in J/m^3, of the amounts alpha c by compartment and ion, and of the site's volume
    fractions and voltages. Solutes that react add RT mu0 alpha c; see reactions.py.
    """
    energy = electric_energy(tissue, site)
    for k in tissue.compartments:
        alpha, a = site.at(k).volume_fraction, water.immobile_amount(k)
        immobile = ufl.conditional(ufl.gt(a, 0), a * ufl.ln(a / alpha), 0.0)
        mobile = 0.0
        for ion in site.at(k).ions:
            amount = amounts[k, ion] + alpha * site.trace(ion)
            mobile += amount * ufl.ln(amount / alpha)
            mobile += amounts[k, ion] * standard_potentials.get((k, ion), 0.0)
        energy += site.RT * immobile
        energy += site.RT * mobile
    of_cells = {k: site.at(k).volume_fraction for k in tissue.membranes}
    return energy + water.elastic_energy(tissue, site, of_cells)


def dissipation[Species](
    site: Site, potentials: Mapping[Species, Expr], gains: Mapping[Species, Expr]
) -> Expr:
    """The free energy that a process uses up, in W/m^3, given potentials over RT.

    What a membrane takes from the cells it gives to the space outside, so for it this
    is I_mem = gamma (psi_kN w + sum_i mu_i^kN g_i).
    """
    return -(site.RT * sum(potentials[what] * gain for what, gain in gains.items()))
