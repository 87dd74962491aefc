"""Puts the laws together into the system of one time step."""

import ufl

from mdfem.equations import balances, charge, fields, transport, water
from mdfem.equations.exchange import Exchange
from mdfem.equations.free_energy import dissipations, free_energy
from mdfem.equations.membrane import Process, membrane_processes
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.model.tissue import Tissue
from mdfem.scheme import couplings
from mdfem.scheme.requirements import requirements
from mdfem.scheme.start import Start, start
from mdfem.scheme.state import CHARGE, VOLUME, Layout, State
from mdfem.scheme.system import Budget, Direction, Gauge, System, Velocity


def build(
    tissue: Tissue, *, meshed: bool, lag_active: bool = False, closed: bool = False
) -> tuple[System, Start]:
    """The equations of a tissue, and its starting values.

    `lag_active` takes pumps from the past, as the paper's scheme does. `closed` leaves out stimuli and all
    exchange with the outside, for the rest state.
    """
    layout = Layout(tissue, meshed, closed)
    now, past = layout.state(balances.unknown), layout.state(balances.past).site
    exchange = Exchange(layout, now, past)
    processes = (
        membrane_processes(layout, now.site, past if lag_active else now.site)
        + exchange.processes
    )
    stored = balances.stored(layout, now)
    sites = [now.site.at(k) for k in tissue.compartments]
    voltages = [now.site.at(k).voltage / now.site.thermal_voltage for k in layout.cells]
    logarithms = [at.log_inside(i) for at in sites for i in tissue.ions]
    logarithms += [ufl.ln(at.volume_fraction) for at in sites]
    logarithms = [] if layout.frozen else logarithms
    # A voltage's share of the free energy: it sets the steps of an action potential, but not of a slow wave.
    epsilons = [charge.epsilon(tissue, layout.place.at(k)) for k in layout.cells]
    mobility = couplings.couplings(layout, past)
    given = start(layout)
    gauges = [
        couplings.walled(gauge, layout, mobility, given)
        for gauge in _gauges(layout, now, exchange)
    ]
    system = System(
        layout=layout,
        equations=couplings.tethered(
            balances.equations(layout, now, processes), gauges
        ),
        transported=layout.transported,
        couplings=mobility,
        stored={balances.history(slot): value for slot, value in stored.items()},
        positive=_positive_history(layout, list(stored)),
        imbalance=sum(balances.leftover_charges(layout).values()),
        kinetics=[kinetics for process in processes for kinetics in process.kinetics],
        gauges=gauges,
        modes=_modes(layout),
        damped=voltages + logarithms,
        tracked=[
            *((value, 1.0) for value in logarithms),
            *zip(voltages, epsilons, strict=True),
        ],
        budget=_budget(layout, now, balances.booked(processes), stored),
        fields=fields.fields_of(tissue, now.site, now.pressures),
        velocities={
            fields.velocity(k): Velocity(
                layout.slots.index((k, WATER)),
                1e6 / (REFERENCE_CONCENTRATION * now.site.at(k).volume_fraction),
            )
            for k in layout.flowing
            if transport.flows(tissue, k)
        },
        from_fields=layout.from_fields(),
        requirements=requirements(layout, now.site, past, processes),
        symbols=layout.symbols,
        logarithmic=couplings.may_be_steep(
            layout, has_gates=any(process.kinetics for process in processes)
        ),
    )
    layout.symbols.raise_problems()
    return system, given


def _positive_history(layout: Layout, slots: list[tuple[str, str]]) -> list[Expr]:
    if layout.frozen:
        return []
    cells = {k: balances.history((k, VOLUME)) for k in layout.cells}
    amounts = [
        balances.history(slot) for slot in slots if slot[1] in layout.tissue.ions
    ]
    return amounts + list(
        water.all_fractions(layout.tissue, layout.place, cells).values()
    )


def _gauges(layout: Layout, now: State, exchange: Exchange) -> list[Gauge]:
    outside, gauges = layout.outside, []
    entering = [
        process.into(k)
        for process in exchange.processes
        for k in layout.tissue.compartments
    ]
    if layout.charged:
        slot = (outside, CHARGE)
        gauges.append(
            Gauge(
                layout.raised(layout.mobile or [outside]),
                layout.slots.index(slot) if slot in layout.slots else -1,
                now.potential(*slot),
                exchange.anchors[CHARGE],
                [
                    charge.charge_of(now.site, {ion: gain})
                    for gains in entering
                    for ion, gain in gains.items()
                ],
                "a net current enters tissue that it cannot leave; balance it, or add a ground or a bath",
            )
        )
    if layout.flowing:
        gauges.append(
            Gauge(
                layout.pressed(layout.flowing),
                layout.slots.index((outside, WATER)),
                now.pressures[outside] / (now.site.RT * REFERENCE_CONCENTRATION),
                exchange.anchors[WATER],
                [gains[WATER] for gains in entering if WATER in gains],
                "a net flow of water enters tissue that it cannot leave; balance it, or add a bath on a face",
            )
        )
    return gauges


def _modes(layout: Layout) -> list[Direction]:
    """The potential and the pressure of all compartments together and of each kind of cell; each ion."""
    groups = [layout.mobile, *([k] for k in layout.mobile if k in layout.cells)]
    modes = [layout.raised(group) for group in groups]
    modes += [
        layout.pressed([k for k in group if k in layout.flowing]) for group in groups
    ]
    modes = [
        {i: change for i, change in mode.items() if i < layout.transported}
        for mode in modes
    ]
    modes += [
        {i: 1.0}
        for i, (_, s) in enumerate(layout.slots[: layout.transported])
        if s in layout.tissue.ions
    ]
    return [mode for i, mode in enumerate(modes) if mode and mode not in modes[:i]]


def _budget(
    layout: Layout,
    now: State,
    processes: list[Process],
    stored: dict[tuple[str, str], Expr],
) -> Budget:
    sites = [now.site.at(k) for k in layout.tissue.compartments]
    external = (
        []
        if layout.frozen
        else [process for process in processes if process.kind == "external"]
    )
    return Budget(
        energy=free_energy(layout, stored.__getitem__),
        energy_before=free_energy(layout, balances.history),
        energy_unit=now.site.RT,
        dissipations=dissipations(layout, now, processes),
        totals={
            ion: sum(at.volume_fraction * at.inside(ion) for at in sites)
            for ion in layout.tissue.ions
        },
        supplies={
            ion: sum(
                gain
                for process in external
                for (_, s), gain in process.gains.items()
                if s == ion
            )
            for ion in layout.tissue.ions
        },
    )
