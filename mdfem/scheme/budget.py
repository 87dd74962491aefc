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
from mdfem.model.site import TRACE
from mdfem.scheme.process import Process, held
from mdfem.scheme.rows import RESERVOIR, site_storing, stored
from mdfem.scheme.slots import CHARGE, Slot, history, misfit
from mdfem.scheme.state import Layout, State
from mdfem.scheme.stoichiometry import conserved_sums
from mdfem.scheme.system import Budget, Dissipation


def budget(
    layout: Layout,
    state: State,
    processes: list[Process],
    standard_potentials: Mapping[Slot, Expr],
) -> Budget:
    tissue = layout.tissue
    processes = [_as_booked(process, processes) for process in processes]
    after = stored(layout, state)
    before = {slot: history(slot) for slot in after}

    totals: dict[str, Expr] = dict.fromkeys(tissue.ions, 0)
    for k, ion in tissue.solutes:
        totals[ion] += balances.amount(state.site.at(k), ion)
    supplies = {}
    for ion in tissue.ions:
        supplies[ion] = 0 if layout.is_bidomain else _supply(ion, processes)

    if layout.is_bidomain:
        dissipations = _bidomain_dissipations(state, processes)
    else:
        dissipations = [
            _entry(p, _used_up(state, p, standard_potentials)) for p in processes
        ]
    changes = [p.conversion.made for p in processes if p.conversion is not None]
    return Budget(
        energy=_energy(layout, after, standard_potentials),
        energy_before=_energy(layout, before, standard_potentials),
        energy_unit=state.site.RT,
        dissipations=dissipations,
        totals=totals,
        supplies=supplies,
        voided=_why_void(layout),
        conserved=conserved_sums(list(tissue.ions), changes),
        reacting=tuple(ion for ion in tissue.ions if ion in tissue.reacting),
        resolution=TRACE if tissue.traced else 0.0,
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


def _energy(
    layout: Layout,
    quantities: Mapping[Slot, Expr],
    standard_potentials: Mapping[Slot, Expr],
) -> Expr:
    site = site_storing(layout, quantities.__getitem__)
    if layout.is_bidomain:
        return electric_energy(layout.tissue, site)
    return free_energy(layout.tissue, site, quantities, standard_potentials)


def _entry(process: Process, rate: Expr) -> Dissipation:
    return Dissipation(process.name, process.key, process.kind, rate)


def _used_up(
    state: State, process: Process, standard_potentials: Mapping[Slot, Expr]
) -> Expr:
    only_moves = process.kind != "external" and process.conversion is None
    potentials = {}
    for slot in process.gains:
        potentials[slot] = state.potential(*slot) + standard_potentials.get(slot, 0.0)
        if slot[1] != WATER and not only_moves:
            potentials[slot] += POTENTIAL_OFFSET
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
            whole = _used_up(state, process, {})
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
