"""Names and units of the output fields, which are also how a state is stored."""

from collections.abc import Callable

import ufl

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.names import FLUX, GATE, STATE
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue

START = "start "  # prefix of the symbols that hold the fields at t = 0


def concentration(ion: str, compartment: str) -> str:
    return f"{ion}_{compartment}_mM"


def potential(compartment: str) -> str:
    return f"phi_{compartment}_mV"


def voltage(compartment: str) -> str:
    return f"vm_{compartment}_mV"


def fraction(compartment: str) -> str:
    return f"alpha_{compartment}"


def pressure(compartment: str) -> str:
    return f"p_{compartment}_Pa"


def velocity(compartment: str) -> str:
    return f"u_{compartment}_um_per_s"


def gate(compartment: str, mechanism: str, name: str) -> str:
    return f"{GATE}{compartment}_{mechanism}_{name}"


def flux(compartment: str, mechanism: str, species: str) -> str:
    return f"{FLUX}{compartment}_{mechanism}_{species}"


def state(name: str) -> str:
    return STATE + name


def fields_of(
    tissue: Tissue, site: Site, pressures: dict[str, Expr]
) -> dict[str, Expr]:
    """A state as named fields."""
    sites = {k: site.at(k) for k in tissue.compartments}
    found = {concentration(ion, k): sites[k].inside(ion) for k, ion in tissue.solutes}
    found |= {potential(k): 1e3 * sites[k].potential for k in tissue.compartments}
    found |= {voltage(k): 1e3 * sites[k].voltage for k in tissue.membranes}
    found |= {fraction(k): sites[k].volume_fraction for k in tissue.compartments}
    found |= {pressure(k): value for k, value in pressures.items()}
    for name, declared in tissue.states.items():
        unit = declared.measure
        found[state(name)] = (site.state(name) - unit.zero) / unit.scale
    return found


def site_of(tissue: Tissue, site: Site, field: Callable[[str], Expr] = Symbol) -> Site:
    """The site in the state that named fields describe."""
    outside = 1e-3 * field(potential(tissue.extracellular))
    voltages = {k: 1e-3 * field(voltage(k)) for k in tissue.membranes}
    logarithms = {}
    for k, ion in tissue.solutes:
        with_trace = field(concentration(ion, k)) + site.trace(ion)
        logarithms[k, ion] = ufl.ln(with_trace / REFERENCE_CONCENTRATION)
    states = {}
    for name, declared in tissue.states.items():
        states[name] = declared.measure.in_si(field(state(name)))
    return site.holding(
        log_concentrations=logarithms,
        fractions={k: field(fraction(k)) for k in tissue.compartments},
        potentials={k: outside + voltages.get(k, 0) for k in tissue.compartments},
        voltages=voltages,
        states=states,
    )
