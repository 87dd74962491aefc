"""Reactions within a compartment. The paper has none; they add to (2.5) and (2.6):

    d(alpha c_i)/dt + div f_i = ... + alpha sum_r nu_ir R_r

One turn of reaction r makes nu_ir of solute i, and R_r counts its turns.
"""

from collections.abc import Mapping
from fractions import Fraction
from math import prod

import ufl

from mdfem.formulas.formula import Expr
from mdfem.model.reactions import Reaction
from mdfem.model.site import Site


def mass_action(site: Site, constant: Expr, side: Mapping[str, Fraction]) -> Expr:
    """k prod_i c_i^n_i, over one side of an equation; in mM/s."""
    return constant * prod(site.inside(ion) ** int(n) for ion, n in side.items())


def reaction_rate(site: Site, reaction: Reaction) -> Expr:
    """R: net turns per volume of the compartment, in mM/s."""
    if reaction.rate is not None:
        return site(reaction.rate)
    assert reaction.forward is not None  # one of the two is given
    rate = mass_action(site, site(reaction.forward), reaction.sides.reactants)
    if reaction.backward is not None:
        rate -= mass_action(site, site(reaction.backward), reaction.sides.products)
    return rate


def production(site: Site, nu: Expr, rate: Expr) -> Expr:
    """alpha nu R: what a solute gains per tissue volume, in mM/s."""
    return nu * (site.volume_fraction * rate)


def standard_change(site: Site, reaction: Reaction) -> Expr:
    """sum_i nu_i mu0_i = -ln(k_forward / k_backward) - sum_i nu_i, in RT.

    With such standard potentials added to (3.1), sum_i nu_i mu_i is RT times the
    logarithm of the backward over the forward rate. So the reaction dissipates.
    """
    assert reaction.forward is not None and reaction.backward is not None
    log_equilibrium = ufl.ln(site(reaction.forward) / site(reaction.backward))
    return -log_equilibrium - float(sum(reaction.sides.made.values()))
