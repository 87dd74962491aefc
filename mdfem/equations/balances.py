"""Conservation of volume and of ions: (2.1) to (2.6).

Each balance is returned as its residual without the divergence of the flux, which
transport.py and flow.py give. Water is counted like an ion of concentration c0.
"""

from collections.abc import Mapping

from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue


def volume_fractions(
    tissue: Tissue, site: Site, of_cells: Mapping[str, Expr]
) -> dict[str, Expr]:
    """(2.1): the fractions sum to 1, so the extracellular space fills what is left."""
    extracellular = 1 - site(tissue.inert_fraction) - sum(of_cells.values())
    return {**of_cells, tissue.extracellular: extracellular}


def volume_balance(d_alpha_dt: Expr, gain: Expr) -> Expr:
    """(2.2), (2.3): d alpha/dt + div(alpha u) = gain, times c0; in mM/s."""
    return REFERENCE_CONCENTRATION * d_alpha_dt - gain


def amount(site: Site, ion: str) -> Expr:
    """alpha c: an ion per tissue volume, in mM."""
    return site.volume_fraction * (site.with_traces().inside(ion) - site.trace(ion))


def ion_balance(d_amount_dt: Expr, gain: Expr) -> Expr:
    """(2.5), (2.6): d(alpha c)/dt + div f = gain, in mM/s."""
    return d_amount_dt - gain


def membrane_transfer(cells: Site, species: str, outward_flux: Expr) -> Expr:
    """gamma g, or c0 gamma w for water, in mM/s.

    The cells lose it, by (2.2) and (2.5), and the space outside gains it, by (2.3)
    and (2.6).
    """
    transfer = cells.area * outward_flux
    if species == WATER:
        return transfer * REFERENCE_CONCENTRATION
    return transfer
