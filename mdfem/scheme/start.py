"""The values that a tissue starts from, and the immobile solutes that balance them."""

from dataclasses import dataclass

import ufl

from mdfem.equations import balances, charge, water
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue
from mdfem.scheme import fields
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Requirement


@dataclass(frozen=True)
class Start:
    """`fields` and `solutes` are as the case gives them, in terms of position alone."""

    fields: dict[str, Expr]
    solutes: dict[Symbol, Expr]  # the immobile amounts and charges
    charges: dict[Symbol, Expr]  # the immobile charges that fit the state at t = 0
    requirements: list[Requirement]


def start(layout: Layout) -> Start:
    tissue = layout.tissue
    given = _given_site(layout)
    requirements = _fractions_fit(tissue, given.at(layout.outside))

    solutes: dict[Symbol, Expr] = {}
    for k in (layout.outside, *layout.cells):
        site = given.at(k)
        fixed_charge = _balancing_charge(tissue, site, tissue.initial.neutral)
        solutes[charge.fixed_charge(k)] = fixed_charge
        amount, why_negative = _immobile_amount(tissue, site, solutes)
        solutes[water.immobile_amount(k)] = ufl.as_ufl(amount)
        if why_negative:
            key = f"compartments.{k}.immobile"
            message = f"the amount would be negative: {why_negative}"
            requirements.append(Requirement(key, message, amount + 1e-9))

    charges = {}
    for k in tissue.compartments:
        site = layout.start_site.at(k)
        charges[charge.fixed_charge(k)] = _balancing_charge(tissue, site, neutral=False)
    given_fields = fields.fields_of(tissue, given, {layout.outside: 0.0})
    return Start(given_fields, solutes, charges, requirements)


def _given_site(layout: Layout) -> Site:
    """The state that the case gives."""
    tissue, site = layout.tissue, layout.blank_site
    voltages = {}
    for k, compartment in tissue.compartments.items():
        if compartment.voltage is not None:
            voltages[k] = site(compartment.voltage)

    def log_concentration(k: str, ion: str) -> Expr:
        given = tissue.compartments[k].concentrations[ion]
        if given == "equilibrium":  # (A.6)
            electric = site.valence(ion) * voltages[k] / site.thermal_voltage
            return log_concentration(layout.outside, ion) - electric
        return ufl.ln((site(given) + site.trace(ion)) / REFERENCE_CONCENTRATION)

    of_cells = {k: site(tissue.starting_fraction(k)) for k in layout.cells}
    return site.holding(
        log_concentrations={pair: log_concentration(*pair) for pair in tissue.solutes},
        fractions=balances.volume_fractions(tissue, site, of_cells),
        potentials={layout.outside: 0.0, **voltages},
        voltages=voltages,
        states={name: site(state.initial) for name, state in tissue.states.items()},
    )


def _fractions_fit(tissue: Tissue, outside: Site) -> list[Requirement]:
    message = (
        "the volume fractions of the cells and inert_fraction sum to 1 or more, "
        "which leaves no space outside"
    )
    found = [Requirement("compartments", message, outside.volume_fraction - 1e-9)]
    given = tissue.compartments[outside.compartment].volume_fraction
    if given is not None:
        key = f"compartments.{outside.compartment}.volume_fraction"
        message = (
            "the volume fractions and inert_fraction must sum to 1; "
            "leave this one out to have it follow"
        )
        gap = abs(outside(given) - outside.volume_fraction)
        found.append(Requirement(key, message, 1e-6 - gap))
    return found


def _balancing_charge(tissue: Tissue, site: Site, neutral: bool) -> Expr:
    """z0 a by (2.9) or (2.10); or if `neutral` by (2.11), as in (A.7)."""
    amounts = {ion: balances.amount(site, ion) for ion in site.ions}
    on_membranes = 0.0 if neutral else charge.membrane_charge(tissue, site)
    return on_membranes - charge.charge_of(site, amounts)


def _immobile_amount(
    tissue: Tissue, site: Site, solutes: dict[Symbol, Expr]
) -> tuple[Expr, str | None]:
    """a, and why it would be negative, if it can be.

    `solutes` are those found so far.
    """
    k = site.compartment
    immobile = tissue.compartments[k].immobile
    fixed_charge = solutes[charge.fixed_charge(k)]
    if immobile.amount == "isotonic":
        outside = water.immobile_amount(tissue.extracellular)
        without_any = {water.immobile_amount(k): ufl.zero(), outside: solutes[outside]}
        drive = ufl.replace(water.water_drives(tissue, site)[k], without_any)
        amount = site.volume_fraction * drive / site.RT
        return amount, "the cells are hypertonic even without any"
    if immobile.amount is not None:
        return site(immobile.amount), None
    if immobile.valence is not None:
        amount = fixed_charge / site(immobile.valence)
        return amount, "the mobile ions leave a charge of the same sign"
    return abs(fixed_charge), None
