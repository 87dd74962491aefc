"""The books of one step: the totals of the ions, (5.10), and free energy, (5.11)."""

from collections.abc import Mapping
from dataclasses import replace

import ufl

from mdfem.equations import balances
from mdfem.equations.free_energy import (
    POTENTIAL_OFFSET,
    dissipation,
    electric_energy,
    free_energy,
)
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.scheme.process import Process, held
from mdfem.scheme.rows import RESERVOIR, stored
from mdfem.scheme.slots import CHARGE, VOLUME, Slot, history, misfit
from mdfem.scheme.state import Layout, State
from mdfem.scheme.system import Budget, Dissipation


def budget(layout: Layout, state: State, processes: list[Process]) -> Budget:
    processes = [_as_booked(process, processes) for process in processes]
    after = stored(layout, state)
    before = {slot: history(slot) for slot in after}

    sites = [state.site.at(k) for k in layout.tissue.compartments]
    totals, supplies = {}, {}
    for ion in layout.tissue.ions:
        totals[ion] = sum(balances.amount(site, ion) for site in sites)
        supplies[ion] = 0 if layout.is_bidomain else _supply(ion, processes)

    if layout.is_bidomain:
        dissipations = _bidomain_dissipations(state, processes)
    else:
        dissipations = [_entry(p, _used_up(state, p)) for p in processes]
    return Budget(
        energy=_energy(layout, after),
        energy_before=_energy(layout, before),
        energy_unit=state.site.RT,
        dissipations=dissipations,
        totals=totals,
        supplies=supplies,
        voided=_why_void(layout),
    )


def _as_booked(process: Process, processes: list[Process]) -> Process:
    """A face that holds a node supplies just what the node needs.

    The flux through its thin layer is a huge number times a tiny one, and too rough
    for the books by itself.
    """
    gains = dict(process.gains)
    for slot, holds in process.holds.items():
        share = holds / ufl.max_value(held(processes, slot), 1 / RESERVOIR)
        gains[slot] = gains[slot] + share * misfit(slot)
    return replace(process, gains=gains)


def _supply(ion: str, processes: list[Process]) -> Expr:
    supply = 0
    for process in processes:
        for (_, species), gain in process.gains.items():
            if process.kind == "external" and species == ion:
                supply += gain
    return supply


def _energy(layout: Layout, quantities: Mapping[Slot, Expr]) -> Expr:
    tissue, site = layout.tissue, layout.blank_site
    voltages = {k: quantities[k, CHARGE] for k in layout.cells}
    if layout.is_bidomain:
        return electric_energy(tissue, site, voltages)
    fractions = {k: quantities[k, VOLUME] for k in layout.cells}
    return free_energy(tissue, site, quantities, fractions, voltages)


def _entry(process: Process, rate: Expr) -> Dissipation:
    return Dissipation(process.name, process.key, process.kind, rate)


def _used_up(state: State, process: Process) -> Expr:
    potentials = {}
    for k, species in process.gains:
        potentials[k, species] = state.potential(k, species)
        if process.kind == "external" and species != WATER:
            potentials[k, species] += POTENTIAL_OFFSET
    return dissipation(state.site, potentials, process.gains)


def _electric_part(state: State, process: Process) -> Expr:
    potentials = {}
    for k, ion in process.gains:
        potentials[k, ion] = state.site.valence(ion) * state.potential(k, CHARGE)
    return dissipation(state.site, potentials, process.gains)


def _bidomain_dissipations(state: State, processes: list[Process]) -> list[Dissipation]:
    """Holding the concentrations supplies the chemical part of what channels spend."""
    entries, chemical = [], 0
    for process in processes:
        electric = _electric_part(state, process)
        if process.kind == "external":
            entries.append(_entry(process, electric))
        else:
            whole = _used_up(state, process)
            entries.append(_entry(process, whole))
            chemical += whole - electric
    supply = Dissipation(
        "held_concentrations", "limits.bidomain", "external", -chemical
    )
    return [*entries, supply]


def _why_void(layout: Layout) -> str | None:
    keys = [key for change in layout.flow_changes.values() for key in change.keys]
    if not keys:
        return None
    return (
        f"with {', '.join(keys)} as given, the flow does not follow the gradient of "
        "the free energy, and may raise it"
    )
