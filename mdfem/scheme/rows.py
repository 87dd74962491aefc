"""One equation for each unknown: the balance laws over one backward Euler step."""

from collections import defaultdict
from collections.abc import Callable, Mapping

import ufl

from mdfem.equations import balances, charge, water
from mdfem.equations.free_energy import POTENTIAL_OFFSET
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme import fields
from mdfem.scheme.process import Process, held
from mdfem.scheme.slots import (
    CHARGE,
    VOLUME,
    Slot,
    history,
    misfit,
    of_state,
    past,
    unknown,
)
from mdfem.scheme.state import Layout, State
from mdfem.scheme.system import MEAN_IMBALANCE, STEP, Direction, Equation

# An error in the charge relation is mended over this time, so that it cannot pile up.
# Mending it in one step would drive a current that grows without bound as steps shrink.
MENDING_TIME = 0.1  # s
RESERVOIR = 1e30  # mM: at a node that a face holds, the outside makes up any amount


def stored(layout: Layout, state: State) -> dict[Slot, Expr]:
    """What the tissue remembers: voltages, the cells' fractions, amounts and states.

    Where the area follows the volume it is gamma V, as the charge is what is conserved.
    """
    quantities = {}
    for cells in map(state.site.at, layout.cells):
        weight = cells.area if cells.area_follows_volume else 1.0
        quantities[cells.compartment, CHARGE] = weight * cells.voltage
    if not layout.is_bidomain:
        for k in layout.cells:
            quantities[k, VOLUME] = state.site.at(k).volume_fraction
        for k, ion in layout.tissue.solutes:
            quantities[k, ion] = balances.amount(state.site.at(k), ion)
    for name in layout.tissue.states:
        quantities[of_state(name)] = state.site.state(name)
    return quantities


def site_storing(layout: Layout, quantity: Callable[[Slot], Expr] = history) -> Site:
    """A site with the volume fractions and voltages that are `stored`."""
    site = layout.blank_site
    if layout.is_bidomain:
        of_cells = {k: layout.start_site.at(k).volume_fraction for k in layout.cells}
    else:
        of_cells = {k: quantity((k, VOLUME)) for k in layout.cells}
    site = site.volumes_only(balances.volume_fractions(layout.tissue, site, of_cells))
    voltages = {}
    for cells in map(site.at, layout.cells):
        weight = cells.area if cells.area_follows_volume else 1.0
        voltages[cells.compartment] = quantity((cells.compartment, CHARGE)) / weight
    return site.holding(voltages=voltages)


def fractions_before(layout: Layout) -> dict[str, Expr]:
    """The history of every compartment's volume fraction."""
    of_cells = {k: history((k, VOLUME)) for k in layout.cells}
    return balances.volume_fractions(layout.tissue, layout.blank_site, of_cells)


def leftover_charges(layout: Layout) -> dict[str, Expr]:
    """How far round-off and inexact solves left each history from (2.9) or (2.10)."""
    if layout.is_bidomain:
        return {}
    before = site_storing(layout)
    leftovers = {}
    for k, species in layout.slots:
        if species == CHARGE:
            amounts = {ion: history((k, ion)) for ion in before.at(k).ions}
            leftovers[k] = charge.excess_charge(layout.tissue, before.at(k), amounts)
    return leftovers


def equations(
    layout: Layout,
    state: State,
    processes: list[Process],
    state_rates: Mapping[str, Expr],
    standard_potentials: Mapping[Slot, Expr],
) -> list[Equation]:
    """One equation for each slot, without the divergence of its flux."""
    rows = _Rows(layout, state, processes, standard_potentials)
    own = {of_state(n): rows.state(n, rate) for n, rate in state_rates.items()}
    return [own.get(slot) or rows.equation(*slot) for slot in layout.slots]


class _Rows:
    def __init__(
        self,
        layout: Layout,
        state: State,
        processes: list[Process],
        standard_potentials: Mapping[Slot, Expr],
    ) -> None:
        self._standard_potentials = standard_potentials
        self._layout = layout
        self._site = state.site
        self._potential = state.potential
        self._processes = processes
        self._leftovers = leftover_charges(layout)
        self._gains: dict[str, dict[str, Expr]] = {
            k: defaultdict(float) for k in layout.tissue.compartments
        }
        for process in processes:
            for (k, species), gain in process.gains.items():
                self._gains[k][species] += gain

    def equation(self, k: str, species: str) -> Equation:
        if species in self._layout.tissue.ions:
            return self._ion(k, species)
        if species == CHARGE:
            return self._charge(k)
        if species == WATER:
            return self._volume((k, WATER), fields.pressure(k))
        if species == VOLUME and k in self._layout.flowing:
            return self._forces(k)
        if species == VOLUME:
            return self._volume((k, VOLUME), fields.fraction(k))
        return self._flow_quantity(k, species)

    def state(self, name: str, rate: Expr) -> Equation:
        """d(state)/dt = rate, over the state's size."""
        slot = of_state(name)
        change = self._site.state(name) - history(slot)
        residual = (change / STEP - rate) / self._layout.size_of(name)
        return _row(slot, fields.state(name), residual, ufl.cosh(unknown(slot)) / STEP)

    def _ion(self, k: str, ion: str) -> Equation:
        """(5.4), (5.7)."""
        slot = (k, ion)
        amount = balances.amount(self._site.at(k), ion)
        d_amount_dt = (amount - history(slot)) / STEP
        residual = balances.ion_balance(d_amount_dt, self._gains[k][ion])

        conserved = with_trace = balances.amount(self._site.at(k).with_traces(), ion)
        holding = held(self._processes, slot)
        if holding != 0:
            conserved = ufl.conditional(ufl.gt(holding, 0), RESERVOIR, with_trace)
        field = fields.concentration(ion, k)
        mu = self._potential(k, ion) + POTENTIAL_OFFSET
        mu += self._standard_potentials.get(slot, 0.0)
        return _row(slot, field, residual, with_trace / STEP, mu, conserved=conserved)

    def _volume(self, slot: Slot, field: str) -> Equation:
        """(5.2). With flow it is the equation for the water potential."""
        k, _ = slot
        change = self._site.at(k).volume_fraction - fractions_before(self._layout)[k]
        residual = balances.volume_balance(change / STEP, self._gains[k][WATER])
        psi = self._potential(k, WATER)
        if not self._layout.flowing:  # no row says so, but the space outside gives way
            psi -= self._potential(self._layout.outside, WATER)
        return _row(slot, field, residual, REFERENCE_CONCENTRATION / STEP, psi)

    def _forces(self, k: str) -> Equation:
        """(2.13). It fixes the volume of cells whose water potential is an unknown."""
        site = self._site.at(k)
        balanced = water.water_drives(self._layout.tissue, site)[k]
        residual = (site.water_drive - balanced) / (site.RT * REFERENCE_CONCENTRATION)
        return _row((k, VOLUME), fields.fraction(k), residual, 1.0)

    def _charge(self, k: str) -> Equation:
        """(5.8). Less the ions' balances, it is the cable equation."""
        layout, tissue = self._layout, self._layout.tissue
        site = self._site.at(k)
        field = fields.potential(k) if k == layout.outside else fields.voltage(k)

        before = site_storing(layout).at(k)
        charge_now = charge.membrane_charge(tissue, site)
        charging = (charge_now - charge.membrane_charge(tissue, before)) / STEP
        cable = charge.current_balance(site, charging, self._gains[k])
        if layout.is_bidomain:
            phi = self._potential(k, CHARGE)
            return _row((k, CHARGE), field, cable, 1e-3 / STEP, phi)

        leftover = to_mend = self._leftovers[k]
        if k == layout.outside:
            to_mend = leftover - MEAN_IMBALANCE
        mending = to_mend / ufl.max_value(STEP, MENDING_TIME)
        amounts = {ion: balances.amount(site, ion) for ion in site.ions}
        excess = charge.excess_charge(tissue, site, amounts)
        residual = excess - leftover + STEP * mending

        valences = {}
        for ion in filter(site.valence, site.ions):
            valences[layout.slots.index((k, ion))] = float(site.valence(ion))
        rewritten = (valences, cable - mending)
        return _row(
            (k, CHARGE), field, residual, REFERENCE_CONCENTRATION, rewritten=rewritten
        )

    def _flow_quantity(self, k: str, name: str) -> Equation:
        """An unknown that just equals a quantity whose gradient drives the flow."""
        quantity = self._layout.flow_changes[k].quantities(self._site)[name]
        return _row((k, name), fields.velocity(k), unknown((k, name)) - quantity, 1.0)


def _row(
    slot: Slot,
    field: str,
    residual: Expr,
    size: Expr,
    potential: Expr = 0.0,
    conserved: Expr | None = None,
    rewritten: tuple[Direction, Expr] | None = None,
) -> Equation:
    return Equation(
        field=field,
        unknown=unknown(slot),
        past=past(slot),
        residual=residual,
        misfit=misfit(slot),
        size=size,
        conserved=conserved,
        rewritten=rewritten,
        potential=potential,
    )
