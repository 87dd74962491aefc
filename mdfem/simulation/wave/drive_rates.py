"""What can drive a tissue, and how hard each drive acts, in UFL.

A drive is seen in what it would do to the tissue as that was at the start, so the wave
has no part in it.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import ufl

from mdfem.equations import charge, flow, transport
from mdfem.formulas.formula import Expr, indicator
from mdfem.formulas.symbols import TIME, Symbol, symbols_in
from mdfem.scheme.chemistry import reaction_processes, state_rates
from mdfem.scheme.membrane import Membranes
from mdfem.scheme.outside import Outside
from mdfem.scheme.process import Process
from mdfem.scheme.state import Layout, Slot

NO_GAIN = 1e-12  # mM/s: a smaller gain is round-off
NO_GAIN_AT_A_FACE = 1e-4  # the same, times the thin layer's large transfer
BELOW_ANY_ELECTRODE = -1e3  # V, since a kernel's maxima start from 0


@dataclass(frozen=True)
class Drive:
    key: str
    rate: Expr  # how hard it acts, in a unit of its own
    timed: bool  # it has a course in time


def unknown_at_start(slot: Slot) -> Symbol:
    return Symbol("at the start {} {}".format(*slot))


def at_start(symbol: Symbol) -> Symbol:
    """Stands for the value that the time, a series or a Field had at t = 0."""
    return Symbol(f"{symbol.name} at the start")


def moving_symbols(layout: Layout) -> list[Symbol]:
    """The inputs of the laws that change during a run."""
    symbols = layout.symbols
    return [TIME, *symbols.series.values(), *symbols.supplied.values()]


def drives_of(layout: Layout) -> tuple[list[Drive], list[Expr]]:
    """The drives, and what `_electrodes` gives."""
    state = layout.state(unknown_at_start)
    membranes = Membranes(layout, state.site, state.site)
    outside = Outside(layout, state, state.site, membranes).processes
    reading = state.site.holding(reader=membranes.read)
    reactions = [each.joined() for each in reaction_processes(layout, reading)]
    rates = state_rates(layout, reading)
    drives = [
        *_of_processes(layout, [*membranes.processes(), *reactions, *outside]),
        *_of_states(layout, rates),
        *_of_transport(layout),
    ]
    return drives, _electrodes(layout, outside)


def _of_processes(layout: Layout, processes: list[Process]) -> Iterator[Drive]:
    stimuli = set()
    for k in layout.cells:
        for name, mechanism in layout.tissue.compartments[k].mechanisms.items():
            if not mechanism.at_rest:
                stimuli.add(f"compartments.{k}.mechanisms.{name}")

    for process in processes:
        gains = list(process.gains.values())
        laws = list(gains)
        for kinetics in process.kinetics:
            laws += kinetics.rates.values()
        timed = _follows_time(laws)
        if process.kind == "external" or process.key in stimuli:
            floor = NO_GAIN_AT_A_FACE if process.holds else NO_GAIN
            yield Drive(process.key, _beyond(floor, sum(map(_size, gains))), timed)
            continue
        rates = _changes(layout, laws)
        if process.footprint is not None and not timed:
            rates.append(_size(process.footprint))
        if rates:
            yield Drive(process.key, sum(rates), timed)


def _of_states(layout: Layout, rates: dict[str, Expr]) -> Iterator[Drive]:
    for name, rate in rates.items():
        if changes := _changes(layout, [rate]):
            yield Drive(f"states.{name}", sum(changes), _follows_time([rate]))


def _of_transport(layout: Layout) -> Iterator[Drive]:
    tissue, state = layout.tissue, layout.state(unknown_at_start).site
    for k in layout.mobile:
        site = state.at(k)
        laws = list(transport.diffusion(tissue, site, layout.start_site).values())
        laws += [entry.coefficient for entry in flow.darcy(tissue, site).values()]
        if rates := _changes(layout, laws):
            yield Drive(f"compartments.{k}", sum(rates), _follows_time(laws))


def _electrodes(layout: Layout, processes: list[Process]) -> list[Expr]:
    """The current of the sources, the highest held potential, and minus the lowest."""
    tissue, site = layout.tissue, layout.blank_site
    parts = {f"boundaries.{name}": part for name, part in tissue.boundaries.items()}
    injected, highest, less_lowest = 0.0, 0.0, 0.0
    for process in processes:
        part = tissue.bath if process.key == "bath" else parts.get(process.key)
        potential = getattr(part, "potential", None)
        if potential is None:
            charges = [
                charge.charge_of(site, {ion: gain})
                for (_, ion), gain in process.gains.items()
            ]
            injected += _beyond(1e-9 * sum(map(_size, charges)), _size(sum(charges)))
            continue
        hold = next(iter(process.holds.values()), 1.0)
        is_held, value = indicator(ufl.gt(hold, 0)), site(potential)
        highest = ufl.max_value(highest, is_held * (value - BELOW_ANY_ELECTRODE))
        less_lowest = ufl.max_value(
            less_lowest, is_held * (-value - BELOW_ANY_ELECTRODE)
        )
    return [injected, highest, less_lowest]


def _follows_time(laws: list[Expr]) -> bool:
    return any(TIME in symbols_in(law) for law in laws)


def _changes(layout: Layout, laws: list[Expr]) -> list[Expr]:
    """For each law that can change: how far it is from its first value, over both."""
    firsts = {symbol: at_start(symbol) for symbol in moving_symbols(layout)}
    changes = []
    for law in laws:
        if not symbols_in(law).isdisjoint(firsts):
            first = ufl.replace(law, firsts)
            change = _size(law - first) / (_size(law) + _size(first) + 1e-300)
            changes.append(_beyond(1e-9, change))
    return changes


def _size(value: Expr) -> Expr:
    return ufl.max_value(value, -value)


def _beyond(floor: Expr, size: Expr) -> Expr:
    return ufl.conditional(ufl.gt(size, floor), size, 0.0)
