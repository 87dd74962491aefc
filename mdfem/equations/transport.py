"""Transport within a compartment: each flux is a mobility times the gradients of potentials.

With y_i = mu_i / RT, Nernst-Planck is f_i = -D_i c_i grad y_i, and Darcy's law with its oncotic and
electro-osmotic forces is zeta u = -(grad psi + RT sum_i c_i grad y_i). Water is counted like an ion, with
c0 alpha as its amount and psi / (RT c0) as its potential, which makes the mobility symmetric.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod

from mdfem.formulas.formula import Expr
from mdfem.formulas.units import FARADAY
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tensor, Tissue
from mdfem.scheme.system import Anisotropy


@dataclass(frozen=True)
class Entry:
    """One entry of a mobility: a coefficient, times the concentrations of the ions `carried`."""

    coefficient: Expr
    carried: tuple[str, ...] = ()

    def at(self, site: Site) -> Expr:
        """In mM m^2/s."""
        return self.coefficient * prod(map(site.inside, self.carried))


type Mobility = Mapping[tuple[str, str], Entry]  # by pair of species


def diffuses(tissue: Tissue, name: str) -> bool:
    compartment = tissue.compartments[name]
    given = [
        compartment.coupling,
        compartment.conductivity,
        *compartment.diffusion.values(),
    ]
    return name == tissue.extracellular or any(
        p is not None and p.constant != 0 for p in given
    )


def flows(tissue: Tissue, name: str) -> bool:
    frozen = tissue.limits.no_flow or tissue.limits.bidomain
    return tissue.compartments[name].resistivity is not None and not frozen


def free_diffusion(tissue: Tissue, site: Site) -> dict[str, Expr]:
    """D*_i, in m^2/s."""
    return {ion: site(species.diffusion) for ion, species in tissue.ions.items()}


def diffusion(tissue: Tissue, site: Site, start: Site) -> dict[str, Expr]:
    """D_i = coupling D*_i / tortuosity^2, in m^2/s."""
    name = site.compartment
    compartment = tissue.compartments[name]
    free = free_diffusion(tissue, site)
    if compartment.conductivity is not None:
        unscaled = FARADAY**2 / site.RT * charge_mobility(start.at(name), free)
        factor = site(compartment.conductivity) / unscaled
    else:
        default = site.volume_fraction if name == tissue.extracellular else 0.0
        coupling = (
            default if compartment.coupling is None else site(compartment.coupling)
        )
        factor = coupling / site(compartment.tortuosity) ** 2
    return {ion: factor * d for ion, d in free.items()} | {
        i: site(d) for i, d in compartment.diffusion.items()
    }


def charge_mobility(site: Site, coefficients: Mapping[str, Expr]) -> Expr:
    """sum_i z_i^2 D_i c_i: the conductivity over F^2 / RT."""
    return sum(
        site.valence(ion) ** 2 * d * site.inside(ion) for ion, d in coefficients.items()
    )


def nernst_planck(coefficients: Mapping[str, Expr]) -> Mobility:
    """diag(D_i c_i)."""
    return {(ion, ion): Entry(d, (ion,)) for ion, d in coefficients.items()}


def darcy(tissue: Tissue, site: Site) -> Mobility:
    """(alpha RT / zeta) w w^T, where w = (c0, c_1, ..., c_M) is what a volume of solution carries."""
    resistivity = tissue.compartments[site.compartment].resistivity
    if resistivity is None or not flows(tissue, site.compartment):
        return {}
    conductance = site.volume_fraction * site.RT / site(resistivity)
    c0 = REFERENCE_CONCENTRATION
    mobility = {}
    for a in (WATER, *site.ions):
        for b in (WATER, *site.ions):
            ions = tuple(ion for ion in sorted((a, b)) if ion != WATER)
            mobility[a, b] = Entry(conductance * c0 ** (2 - len(ions)), ions)
    return mobility


def anisotropy(
    tensor: Tensor | None, place: Site, key: str, inverse: bool = False
) -> Anisotropy | None:
    """across I + (along - across) f f^T for a unit fibre f, or the matrix given."""
    if tensor is None:
        return None
    axes = range(3)
    if tensor.matrix is not None:
        rows, size = tensor.matrix, len(tensor.matrix)
        matrix = [
            [place(rows[i][j]) if max(i, j) < size else float(i == j) for j in axes]
            for i in axes
        ]
        return Anisotropy(key, matrix, size, inverse)
    fibre = [*map(place, tensor.fibre or ()), 0.0, 0.0]
    along, across = place(tensor.along), place(tensor.across)
    excess = (along - across) / sum(f * f for f in fibre)
    matrix = [
        [across * float(i == j) + excess * fibre[i] * fibre[j] for j in axes]
        for i in axes
    ]
    return Anisotropy(key, matrix, 3, inverse)
