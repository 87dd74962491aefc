"""Puts the laws together into the system of one time step."""

import ufl

from mdfem.equations import charge
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue
from mdfem.scheme import fields, rows, slots
from mdfem.scheme.budget import budget
from mdfem.scheme.chemistry import reaction_processes, state_rates
from mdfem.scheme.couplings import couplings, steep_solutes
from mdfem.scheme.fuels import with_conversions
from mdfem.scheme.gauges import gauges, tethered, walled
from mdfem.scheme.membrane import Membranes
from mdfem.scheme.outside import Outside
from mdfem.scheme.requirements import requirements
from mdfem.scheme.start import Start, start
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Direction, System, Velocity
from mdfem.scheme.thermodynamics import thermodynamics

# For a solute that may be 0: the most that an iteration changes its logarithm, which
# has far to go; and the concentration in mM below which its error counts as absolute.
STRIDE = 3.0
FAINT = 1e-6


def build(
    tissue: Tissue, *, meshed: bool, lag_active: bool = False, closed: bool = False
) -> tuple[System, Start]:
    """The equations of a tissue, and its starting values.

    `lag_active` takes pumps from the past, as the paper's scheme does. `closed` leaves
    out stimuli and all exchange with the outside, for the rest state.
    """
    layout = Layout(tissue, meshed, closed)
    now = layout.state(slots.unknown)
    past = layout.state(slots.past).site

    membranes = Membranes(layout, now.site, past if lag_active else now.site)
    outside = Outside(layout, now, past, membranes)
    reading = now.site.holding(reader=membranes.read)
    reactions = reaction_processes(layout, reading)
    rates = state_rates(layout, reading)
    processes = membranes.processes() + reactions + outside.processes
    chemistry = thermodynamics(layout, processes)
    processes = with_conversions(layout, chemistry.processes)
    kinetics = membranes.kinetics()

    stored = rows.stored(layout, now)
    damped, tracked = _measures(layout, now.site)
    steep = steep_solutes(layout, has_gates=bool(kinetics))
    mobility = couplings(layout, past, steep)
    equations = rows.equations(
        layout, now, processes, rates, chemistry.standard_potentials
    )
    given = start(layout)
    free = [walled(g, layout, mobility, given) for g in gauges(layout, now, outside)]
    system = System(
        layout=layout,
        equations=tethered(equations, free),
        transported=layout.transported,
        couplings=mobility,
        stored={slots.history(slot): value for slot, value in stored.items()},
        positive=_positive_history(layout),
        imbalance=sum(rows.leftover_charges(layout).values()),
        kinetics=kinetics,
        gauges=free,
        modes=_modes(layout),
        damped=damped,
        tracked=tracked,
        budget=budget(layout, now, processes, chemistry.standard_potentials),
        fields=fields.fields_of(tissue, now.site, now.pressures),
        velocities=_velocities(layout, now.site),
        from_fields=layout.from_fields(),
        requirements=requirements(layout, now.site, past, processes),
        symbols=layout.symbols,
        logarithmic=bool(steep),
        fluxes=membranes.fluxes(),
        notices=tuple(chemistry.notices),
    )
    layout.symbols.raise_problems()
    return system, given


def _measures(layout: Layout, now: Site) -> tuple[list[Expr], list[tuple[Expr, Expr]]]:
    """`System.damped` and `System.tracked`."""
    tissue = layout.tissue
    voltages = [now.at(k).voltage / now.thermal_voltage for k in layout.cells]
    damped, tracked = list(voltages), []
    for k, ion in [] if layout.is_bidomain else tissue.solutes:
        logarithm = now.at(k).log_inside(ion)
        if now.trace(ion):
            damped.append(logarithm / STRIDE)
            tracked.append(ufl.ln(now.at(k).with_traces().inside(ion) + FAINT))
        else:
            damped.append(logarithm)
            tracked.append(logarithm)
    others = [slots.unknown(slots.of_state(name)) for name in tissue.states]
    if not layout.is_bidomain:
        others += [ufl.ln(now.at(k).volume_fraction) for k in tissue.compartments]

    # A voltage counts by its share of the free energy, so that it sets the steps of an
    # action potential but not those of a slow wave.
    epsilons = [charge.epsilon(tissue, now.at(k)) for k in layout.cells]
    weighted = [(value, 1.0) for value in tracked + others]
    return damped + others, weighted + list(zip(voltages, epsilons, strict=True))


def _positive_history(layout: Layout) -> list[Expr]:
    if layout.is_bidomain:
        return []
    fractions, site = rows.fractions_before(layout), layout.blank_site
    amounts = [
        slots.history((k, ion)) + fractions[k] * site.trace(ion)
        for k, ion in layout.tissue.solutes
    ]
    return [*amounts, *fractions.values()]


def _velocities(layout: Layout, now: Site) -> dict[str, Velocity]:
    """u in um/s, from the flux c0 alpha u of each row of water."""
    velocities = {}
    for k in filter(layout.tissue.flows, layout.flowing):
        factor = 1e6 / (REFERENCE_CONCENTRATION * now.at(k).volume_fraction)
        velocities[fields.velocity(k)] = Velocity(
            layout.slots.index((k, WATER)), factor
        )
    return velocities


def _modes(layout: Layout) -> list[Direction]:
    """Potential and pressure, of the tissue and of each kind of cell; each ion."""
    groups = [layout.mobile, *([k] for k in layout.mobile if k in layout.cells)]
    directions = [layout.raised(group) for group in groups]
    for group in groups:
        directions.append(layout.pressed([k for k in group if k in layout.flowing]))
    for index, (_, species) in enumerate(layout.slots):
        if species in layout.tissue.ions:
            directions.append({index: 1.0})

    modes = []
    for direction in directions:
        mode = {i: change for i, change in direction.items() if i < layout.transported}
        if mode and mode not in modes:
            modes.append(mode)
    return modes
