"""The free energy identity (3.4): dG/dt = -I_bulk - I_mem, plus what is supplied.

I_bulk is the sum of each flux times the fall of its potential, so it follows from the
mobilities in transport.py and flow.py. Concentrations in logarithms are in mM.
"""

import math
from collections.abc import Mapping

import ufl

from mdfem.equations import balances, charge, water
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


def electric_energy(tissue: Tissue, site: Site, voltages: Mapping[str, Expr]) -> Expr:
    """The last term of G: sum_k gamma C_m V^2 / 2, in J/m^3."""
    energy = 0.0
    for k, voltage in voltages.items():
        energy += charge.capacitance(tissue, site.at(k)) / 2 * voltage**2
    return energy


def free_energy(
    tissue: Tissue,
    site: Site,
    amounts: Mapping[tuple[str, str], Expr],
    of_cells: Mapping[str, Expr],
    voltages: Mapping[str, Expr],
) -> Expr:
    """G = E + RT sum_k (a ln(a / alpha) + sum_i alpha c ln c) + sum_k gamma C_m V^2 / 2

    in J/m^3. It is convex in its arguments: the amounts alpha c by compartment and
    ion, the cells' volume fractions, and their voltages.
    """
    energy = electric_energy(tissue, site, voltages)
    for k, alpha in balances.volume_fractions(tissue, site, of_cells).items():
        a = water.immobile_amount(k)
        immobile = ufl.conditional(ufl.gt(a, 0), a * ufl.ln(a / alpha), 0.0)
        mobile = sum(amounts[k, i] * ufl.ln(amounts[k, i] / alpha) for i in site.ions)
        energy += site.RT * immobile
        energy += site.RT * mobile
    return energy + water.elastic_energy(tissue, site, of_cells)


def dissipation[Species](
    site: Site, potentials: Mapping[Species, Expr], gains: Mapping[Species, Expr]
) -> Expr:
    """The free energy that a process uses up, in W/m^3, given potentials over RT.

    What a membrane takes from the cells it gives to the space outside, so for it this
    is I_mem = gamma (psi_kN w + sum_i mu_i^kN g_i).
    """
    return -(site.RT * sum(potentials[what] * gain for what, gain in gains.items()))
