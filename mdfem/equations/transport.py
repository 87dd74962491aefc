"""Diffusion and drift within a compartment: the first term of (2.7).

    f_i = -D_i (grad c_i + z_i F c_i grad phi / RT) = -D_i c_i grad(mu_i / RT)

The second form is the one used: a flux is a mobility times the gradient of a potential.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

from mdfem.formulas.formula import Expr
from mdfem.formulas.units import FARADAY
from mdfem.model.compartment import Tensor
from mdfem.model.site import Site
from mdfem.model.tissue import Tissue


@dataclass(frozen=True)
class Entry:
    """An entry of a mobility: a coefficient times the concentrations of some ions."""

    coefficient: Expr
    carried: tuple[str, ...] = ()

    def at(self, site: Site) -> Expr:
        """In mM m^2/s."""
        return self.coefficient * prod(map(site.with_traces().inside, self.carried))


# By (the species that moves, the species whose potential moves it).
type Mobility = Mapping[tuple[str, str], Entry]


def nernst_planck(coefficients: Mapping[str, Expr]) -> Mobility:
    """(2.7): each ion follows its own potential, with the mobility D_i c_i."""
    return {(ion, ion): Entry(d, (ion,)) for ion, d in coefficients.items()}


def free_diffusion(tissue: Tissue, site: Site) -> dict[str, Expr]:
    """D*_i, in m^2/s."""
    return {ion: site(tissue.ions[ion].diffusion) for ion in site.ions}


def diffusion(tissue: Tissue, site: Site, site_at_start: Site) -> dict[str, Expr]:
    """(6.4), (6.5): D_i = coupling D*_i / tortuosity^2, in m^2/s.

    A compartment may instead give its conductivity at the start, or D_i itself.
    """
    compartment = tissue.compartments[site.compartment]
    free = free_diffusion(tissue, site)
    if compartment.conductivity is None:
        factor = _coupling(tissue, site) / site(compartment.tortuosity) ** 2
    else:
        free_mobility = charge_mobility(site_at_start.at(site.compartment), free)
        free_conductivity = FARADAY**2 / site.RT * free_mobility
        factor = site(compartment.conductivity) / free_conductivity

    coefficients = {ion: factor * d for ion, d in free.items()}
    for ion, given in compartment.diffusion.items():
        coefficients[ion] = site(given)
    return coefficients


def _coupling(tissue: Tissue, site: Site) -> Expr:
    """alpha outside the cells, (6.4); within them the gap junctions' chi, (6.5)."""
    given = tissue.compartments[site.compartment].coupling
    if given is not None:
        return site(given)
    if site.compartment == tissue.extracellular:
        return site.volume_fraction
    return 0.0


def charge_mobility(site: Site, coefficients: Mapping[str, Expr]) -> Expr:
    """sigma of (4.20): sum_i z_i^2 D_i c_i, the conductivity over F^2 / RT."""
    site = site.with_traces()
    return sum(
        site.valence(ion) ** 2 * d * site.inside(ion) for ion, d in coefficients.items()
    )


def tensor_matrix(tensor: Tensor, site: Site) -> list[list[Expr]]:
    """The 3 by 3 tensor in D_i of (2.7), or in zeta of (2.12).

    For fibres of direction f it is across I + (along - across) f f^T / |f|^2.
    """
    matrix: list[list[Expr]] = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    if tensor.matrix is not None:
        for i, row in enumerate(tensor.matrix):
            matrix[i][: len(row)] = map(site, row)
        return matrix

    fibre = [*map(site, tensor.fibre or ()), 0.0, 0.0]
    along, across = site(tensor.along), site(tensor.across)
    excess = (along - across) / sum(f * f for f in fibre)
    for i in range(3):
        for j in range(3):
            matrix[i][j] = across * matrix[i][j] + excess * fibre[i] * fibre[j]
    return matrix
