"""The balance laws: of each ion, of volume, of charge and of forces."""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import ufl

from mdfem.equations import charge, fields, water
from mdfem.equations.membrane import Process
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme.state import CHARGE, VOLUME, Layout, Slot, State
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, Equation

# s. An error in the charge relation is mended over this time, so that it cannot pile up. Mending it within
# one step would drive a current that grows without bound as the step shrinks.
MENDING_TIME = 0.1
RESERVOIR = 1e30  # mM: at a node that a face holds, the outside makes up any amount


def unknown(slot: Slot) -> Symbol:
    return Symbol("now {} {}".format(*slot))


def past(slot: Slot) -> Symbol:
    return Symbol("past {} {}".format(*slot))


def misfit(slot: Slot) -> Symbol:
    return Symbol("misfit {} {}".format(*slot))


def history(slot: Slot) -> Symbol:
    """What a stored quantity would be after the step if nothing happened: its last value, for Euler."""
    return Symbol("history {} {}".format(*slot))


def stored(layout: Layout, state: State) -> dict[Slot, Expr]:
    """What the tissue remembers: amounts alpha c in mM, the cells' volume fractions, and voltages in V."""
    sites = {k: state.site.at(k) for k in layout.tissue.compartments}
    found = {(k, CHARGE): sites[k].voltage for k in layout.cells}
    if not layout.frozen:
        found |= {(k, VOLUME): sites[k].volume_fraction for k in layout.cells}
        found |= {
            (k, i): at.volume_fraction * at.inside(i)
            for k, at in sites.items()
            for i in at.ions
        }
    return found


def leftover_charges(layout: Layout) -> dict[str, Expr]:
    """How far each compartment's history is from the charge relation, by round-off and inexact solves."""
    before = layout.place.holding(
        voltages={k: history((k, CHARGE)) for k in layout.cells}
    )
    return {
        k: charge.excess_charge(
            layout.tissue, before.at(k), {ion: history((k, ion)) for ion in before.ions}
        )
        for k, species in layout.slots
        if species == CHARGE and not layout.frozen
    }


def _held(processes: list[Process], slot: Slot) -> Expr:
    return sum(process.holds[slot] for process in processes if slot in process.holds)


def booked(processes: list[Process]) -> list[Process]:
    """The processes as the budget counts them: a face that holds a node supplies just what the node needs.

    The flux through a thin layer is a huge number times a tiny one, and too rough for the books by itself.
    """

    def gain(process: Process, slot: Slot) -> Expr:
        if slot not in process.holds:
            return process.gains[slot]
        share = process.holds[slot] / ufl.max_value(
            _held(processes, slot), 1 / RESERVOIR
        )
        return process.gains[slot] + share * misfit(slot)

    return [
        replace(p, gains={slot: gain(p, slot) for slot in p.gains}) for p in processes
    ]


def equations(layout: Layout, state: State, processes: list[Process]) -> list[Equation]:
    """One equation for each unknown, without the divergence of its flux."""
    tissue, place, c0 = layout.tissue, layout.place, REFERENCE_CONCENTRATION
    amounts, leftover = stored(layout, state), leftover_charges(layout)
    gains: dict[str, dict[str, Expr]] = defaultdict(lambda: defaultdict(float))
    for process in processes:
        for (k, species), gain in process.gains.items():
            gains[k][species] += gain

    def ion(k: str, name: str) -> Equation:
        """d(alpha c)/dt = gain."""
        amount = amounts[k, name]
        residual = (amount - history((k, name))) / STEP - gains[k][name]
        held = _held(processes, (k, name))
        conserved = (
            ufl.conditional(ufl.gt(held, 0), RESERVOIR, amount) if held != 0 else amount
        )
        return row(
            (k, name),
            fields.concentration(name, k),
            residual,
            amount / STEP,
            conserved=conserved,
        )

    def volume(k: str, species: str) -> Equation:
        """d alpha/dt = gain."""
        cells = {cell: history((cell, VOLUME)) for cell in layout.cells}
        before = water.all_fractions(tissue, place, cells)[k]
        residual = (
            c0 * (state.site.at(k).volume_fraction - before) / STEP - gains[k][WATER]
        )
        return row(
            (k, species),
            (fields.fraction if species == VOLUME else fields.pressure)(k),
            residual,
            c0 / STEP,
        )

    def forces(k: str) -> Equation:
        """psi_k - psi_ecs = tau_k - pi_k + pi_ecs, for cells whose water potential is an unknown."""
        site = state.site.at(k)
        residual = (site.water_drive - water.water_drives(tissue, place, site)[k]) / (
            site.RT * c0
        )
        return row((k, VOLUME), fields.fraction(k), residual, 1.0)

    def charges(k: str) -> Equation:
        """The charge relation. Less the ions' balances, it is the cable equation gamma C_m dV/dt = -I."""
        site, name = (
            state.site.at(k),
            fields.potential(k) if k == layout.outside else fields.voltage(k),
        )
        before = site.holding(
            voltages={cell: history((cell, CHARGE)) for cell in layout.cells}
        )
        charging = (
            charge.membrane_charge(tissue, site)
            - charge.membrane_charge(tissue, before)
        ) / STEP
        cable = charging - charge.charge_of(site, gains[k])
        if layout.frozen:
            return row((k, CHARGE), name, cable, 1e-3 / STEP)
        mending = (
            leftover[k] - (MEAN_IMBALANCE if k == layout.outside else 0)
        ) / ufl.max_value(STEP, MENDING_TIME)
        excess = charge.excess_charge(
            tissue, site, {i: amounts[k, i] for i in site.ions}
        )
        valences = {
            layout.slots.index((k, i)): float(site.valence(i))
            for i in site.ions
            if site.valence(i)
        }
        return row(
            (k, CHARGE),
            name,
            excess - leftover[k] + STEP * mending,
            c0,
            rewritten=(valences, cable - mending),
        )

    def row(
        slot: Slot, field: str, residual: Expr, size: Expr, **more: Any
    ) -> Equation:
        return Equation(
            field, unknown(slot), past(slot), residual, misfit(slot), size, **more
        )

    def equation(k: str, species: str) -> Equation:
        if species in tissue.ions:
            return ion(k, species)
        if species == CHARGE:
            return charges(k)
        return (
            forces(k)
            if species == VOLUME and k in layout.flowing
            else volume(k, species)
        )

    return [equation(*slot) for slot in layout.slots]
