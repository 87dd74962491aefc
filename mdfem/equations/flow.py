"""Darcy's law, (2.12), as a sum of forces on the fluid, each in Pa/m:

    zeta u = -grad p + RT grad(a / alpha) - F sum_i z_i c_i grad phi
             pressure  oncotic            electro_osmotic

A compartment's table `flow` may drop a term, add the osmotic one, or replace any of
them with a function like those here.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from mdfem.equations.charge import charge_of
from mdfem.equations.transport import Entry, Mobility
from mdfem.equations.water import immobile_concentration
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.formulas.units import FARADAY
from mdfem.formulas.user_code import scalar
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue


@dataclass(frozen=True)
class FlowSite(Site):
    """A `Site` as a term of the flow law sees it: with pressures and gradients."""

    _pressures: Mapping[str, Expr] = field(default_factory=dict)
    gradients: dict[Symbol, Expr] = field(default_factory=dict)  # and of what

    @property
    def pressure(self) -> Expr:
        """Hydrostatic pressure, in Pa."""
        return self._here("compartment", self._pressures)

    @property
    def immobile(self) -> Expr:
        """a / alpha: concentration of the immobile solutes, in mM."""
        return immobile_concentration(self)

    def grad(self, quantity: Expr) -> Expr:
        """The gradient of a quantity, per m: a scalar that stands for any component."""
        gradient = Symbol(f"gradient {len(self.gradients)}")
        self.gradients[gradient] = scalar(quantity, "the argument of grad")
        return gradient


type Term = Callable[[FlowSite], Expr]


def pressure(site: FlowSite) -> Expr:
    """Fluid moves down the gradient of the hydrostatic pressure."""
    return -site.grad(site.pressure)


def oncotic(site: FlowSite) -> Expr:
    """Solutes that cannot move draw the fluid towards them."""
    return site.RT * site.grad(site.immobile)


def osmotic(site: FlowSite) -> Expr:
    """So do the mobile ones, where the pores hold them back. It is not in (2.12)."""
    return site.RT * site.grad(sum(map(site.inside, site.ions)))


def electro_osmotic(site: FlowSite) -> Expr:
    """The electric field pulls on the net charge of the mobile ions."""
    concentrations = {ion: site.inside(ion) for ion in site.ions}
    return -FARADAY * charge_of(site, concentrations) * site.grad(site.potential)


def electro_osmotic_slip(site: FlowSite, zeta: Expr, mobility: Expr) -> Expr:
    """In place of that, the force that adds the velocity mobility grad phi."""
    return zeta * mobility * site.grad(site.potential)


TERMS: dict[str, Term] = {
    "pressure": pressure,
    "oncotic": oncotic,
    "osmotic": osmotic,
    "electro_osmotic": electro_osmotic,
}


def resistivity(tissue: Tissue, site: Site) -> Expr:
    """zeta, in Pa s/m^2."""
    zeta = tissue.compartments[site.compartment].resistivity
    assert zeta is not None  # nothing flows without it
    return site(zeta)


def hydraulic_conductance(tissue: Tissue, site: Site) -> Expr:
    """alpha / zeta: the flux of volume alpha u that a force of 1 Pa/m drives."""
    return site.volume_fraction / resistivity(tissue, site)


def advected(species: str, volume_flux: Expr) -> Entry:
    """The last term of (2.7): the flow carries alpha u c_i, and c0 alpha u of water."""
    if species == WATER:
        return Entry(volume_flux * REFERENCE_CONCENTRATION)
    return Entry(volume_flux, (species,))


def darcy(tissue: Tissue, site: Site) -> Mobility:
    """The three terms of (2.12) together, as a mobility.

    By (3.1) to (3.3) they add up to -(grad psi + sum_i c_i grad mu_i). With psi / c0
    as water's potential the mobility is (alpha RT / zeta) w w^T, where
    w = (c0, c_1, ..., c_M). It is symmetric, so the flow can only use up free energy.
    """
    if not tissue.flows(site.compartment):
        return {}
    conductance = site.RT * hydraulic_conductance(tissue, site)
    mobility = {}
    for moved in (WATER, *site.ions):
        for driving in (WATER, *site.ions):
            ions = tuple(ion for ion in sorted((moved, driving)) if ion != WATER)
            of_water = REFERENCE_CONCENTRATION ** (2 - len(ions))
            mobility[moved, driving] = Entry(conductance * of_water, ions)
    return mobility
