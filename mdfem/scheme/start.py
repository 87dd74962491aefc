"""The values that a tissue is given to start from, and the immobile solutes that balance them."""

from dataclasses import dataclass

import ufl

from mdfem.equations import charge, fields, water
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Requirement


@dataclass(frozen=True)
class Start:
    fields: dict[str, Expr]  # as given, in terms of position alone
    solutes: dict[
        Symbol, Expr
    ]  # immobile amounts and charges, in terms of position alone
    charges: dict[
        Symbol, Expr
    ]  # the immobile charges that fit the fields at t = 0 exactly
    requirements: list[Requirement]


def start(layout: Layout) -> Start:
    tissue, outside = layout.tissue, layout.outside
    site = _given_site(layout)
    requirements = [_fits(layout, site)]
    if (given := tissue.compartments[outside].volume_fraction) is not None:
        gap = abs(site(given) - site.at(outside).volume_fraction)
        message = "the volume fractions and inert_fraction must sum to 1; leave this one out to have it follow"
        requirements.append(
            Requirement(f"compartments.{outside}.volume_fraction", message, 1e-6 - gap)
        )

    def fixed_charge(at: Site, neutral: bool) -> Expr:
        mobile = charge.charge_of(
            at, {ion: at.volume_fraction * at.inside(ion) for ion in at.ions}
        )
        return (0.0 if neutral else charge.membrane_charge(tissue, at)) - mobile

    solutes: dict[Symbol, Expr] = {}
    for k in (outside, *layout.cells):
        at, immobile, key = (
            site.at(k),
            tissue.compartments[k].immobile,
            f"compartments.{k}.immobile",
        )
        fixed = solutes[charge.fixed_charge(k)] = fixed_charge(
            at, tissue.initial.neutral
        )
        if immobile.amount == "isotonic":
            drive = ufl.replace(
                water.water_drives(tissue, layout.place, site)[k],
                {
                    water.immobile_amount(k): ufl.zero(),
                    water.immobile_amount(outside): solutes[
                        water.immobile_amount(outside)
                    ],
                },
            )
            amount, why = (
                at.volume_fraction * drive / at.RT,
                "the cells are hypertonic even without any",
            )
        elif immobile.amount is not None:
            amount, why = at(immobile.amount), ""
        elif immobile.valence is not None:
            amount, why = (
                fixed / at(immobile.valence),
                "the mobile ions leave a charge of the same sign",
            )
        else:
            amount, why = abs(fixed), ""
        solutes[water.immobile_amount(k)] = ufl.as_ufl(amount)
        if why:
            requirements.append(
                Requirement(key, f"the amount would be negative: {why}", amount + 1e-9)
            )

    pressures = {outside: 0.0}
    charges = {
        charge.fixed_charge(k): fixed_charge(layout.start.at(k), False)
        for k in tissue.compartments
    }
    return Start(
        fields.fields_of(tissue, site, pressures), solutes, charges, requirements
    )


def _fits(layout: Layout, site: Site) -> Requirement:
    message = "the volume fractions of the cells and inert_fraction sum to 1 or more, which leaves no space outside"
    return Requirement(
        "compartments", message, site.at(layout.outside).volume_fraction - 1e-9
    )


def _given_site(layout: Layout) -> Site:
    tissue, place = layout.tissue, layout.place
    voltages = {
        k: place(c.voltage)
        for k, c in tissue.compartments.items()
        if c.voltage is not None
    }

    def log_concentration(k: str, ion: str) -> Expr:
        given = tissue.compartments[k].concentrations[ion]
        if given == "equilibrium":
            return (
                log_concentration(layout.outside, ion)
                - place.valence(ion) * voltages[k] / place.thermal_voltage
            )
        return ufl.ln(place(given) / REFERENCE_CONCENTRATION)

    cells = {k: place(water.given_fraction(tissue, k)) for k in layout.cells}
    return place.holding(
        log_concentrations={
            (k, i): log_concentration(k, i)
            for k in tissue.compartments
            for i in tissue.ions
        },
        fractions=water.all_fractions(tissue, place, cells),
        potentials={layout.outside: 0.0, **voltages},
        voltages=voltages,
    )
