"""Steady transport across a layer between the tissue and a bath.

Each law gives an ion's inward flux over D / thickness, in mM. `drop` is the electric potential of the bath
less that of the tissue, over RT/F.
"""

import math
from collections.abc import Mapping

import ufl

from mdfem.formulas.formula import Expr, exprel
from mdfem.model.site import REFERENCE_CONCENTRATION, Site


def planck(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """(c_b e^u - c) exprel(s) / exprel(u + s), with u = z drop, and s the drop of ln(ionic strength).

    It solves Nernst-Planck where the ionic strength is linear across the layer, as Planck found it to be.
    That is Fick's law without a field, and Goldman's at equal strengths. It has the sign of mu_b - mu, and
    stays finite in an empty bath.
    """
    fluxes = {}
    for ion, outside in bath.items():
        if now.valence(ion) == 0:
            fluxes[ion] = outside - now.inside(ion)
        else:
            u, s = now.valence(ion) * drop, ufl.ln(_strength_ratio(past, bath))
            fluxes[ion] = (
                (outside * ufl.exp(u) - now.inside(ion)) * exprel(s) / exprel(u + s)
            )
    return fluxes


def conduction(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """z c exprel(s) drop: Ohm's law for the same layer, where concentrations are held fixed."""
    dilution = exprel(ufl.ln(_strength_ratio(past, bath)))
    return {ion: now.valence(ion) * now.inside(ion) * dilution * drop for ion in bath}


def midpoint(
    now: Site, past: Site, bath: Mapping[str, Expr], drop: Expr
) -> dict[str, Expr]:
    """(c + c_b) / 2 (mu_b - mu) / RT: the bath of Tuttle et al. (2019). It has no limit as c_b falls to 0."""
    fluxes = {}
    for ion, outside in bath.items():
        chemical = ufl.ln(outside / REFERENCE_CONCENTRATION) - now.log_inside(ion)
        fluxes[ion] = (
            (past.inside(ion) + outside) / 2 * (chemical + now.valence(ion) * drop)
        )
    return fluxes


def likeness(bath: Expr, start: Expr) -> Expr:
    """1 for concentrations within a factor of 2 of one another, and 0 beyond a factor of 10."""
    gap = ufl.ln(ufl.max_value(bath / start, start / bath))
    return ufl.max_value(0.0, ufl.min_value(1.0, (math.log(10) - gap) / math.log(5)))


def _strength_ratio(site: Site, bath: Mapping[str, Expr]) -> Expr:
    """The ionic strength of the bath over that of the tissue."""
    outside = sum(site.valence(ion) ** 2 * c for ion, c in bath.items())
    inside = sum(site.valence(ion) ** 2 * site.inside(ion) for ion in bath)
    return outside / inside
