"""Steady solutions of (2.7) across a layer between the tissue and a bath.

Each gives an ion's inward flux over D / thickness, in mM. `drop` is the electric
potential of the bath less that of the tissue, over RT/F. As in (5.4), what stands for
a mobility is taken from an earlier state, `past`.
"""

from collections.abc import Mapping

import ufl

from mdfem.formulas.formula import Expr, exprel
from mdfem.model.site import REFERENCE_CONCENTRATION, Site


def planck(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """(c_bath e^u - c) exprel(s) / exprel(u + s), with u = z drop.

    s is the drop of ln(ionic strength), which Planck found to be linear across the
    layer. The law is Fick's without a field, and Goldman's at equal strengths. It has
    the sign of mu_bath - mu, and stays finite in an empty bath.
    """
    fluxes = {}
    for ion, outside in bath.items():
        inside = now.inside(ion)
        if now.valence(ion) == 0:
            fluxes[ion] = outside - inside
        else:
            u = now.valence(ion) * drop
            s = ufl.ln(_strength_ratio(past, bath))
            fluxes[ion] = (outside * ufl.exp(u) - inside) * exprel(s) / exprel(u + s)
    return fluxes


def conduction(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """z c exprel(s) drop: Ohm's law for the same layer, at fixed concentrations."""
    dilution = exprel(ufl.ln(_strength_ratio(past, bath)))
    return {ion: now.valence(ion) * now.inside(ion) * dilution * drop for ion in bath}


def midpoint(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """(c + c_bath) / 2 (mu_bath - mu) / RT: (5.4) with the layer as one cell.

    It is the bath of Tuttle et al. (2019), and has no limit as c_bath falls to 0.
    """
    fluxes = {}
    for ion, outside in bath.items():
        mean = (past.inside(ion) + outside) / 2
        chemical = ufl.ln(outside / REFERENCE_CONCENTRATION) - now.log_inside(ion)
        fluxes[ion] = mean * (chemical + now.valence(ion) * drop)
    return fluxes


def _strength_ratio(site: Site, bath: Mapping[str, Expr]) -> Expr:
    """The ionic strength of the bath over that of the tissue."""
    outside = sum(site.valence(ion) ** 2 * c for ion, c in bath.items())
    inside = sum(site.valence(ion) ** 2 * site.inside(ion) for ion in bath)
    return outside / inside
