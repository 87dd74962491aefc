"""Puts the laws together into the system of one time step."""

import ufl

from mdfem.equations import charge
from mdfem.formulas.formula import Expr
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue
from mdfem.scheme import fields, rows, slots
from mdfem.scheme.budget import budget
from mdfem.scheme.couplings import couplings, may_be_steep
from mdfem.scheme.gauges import gauges, tethered, walled
from mdfem.scheme.membrane import membrane_processes
from mdfem.scheme.outside import Outside
from mdfem.scheme.requirements import requirements
from mdfem.scheme.start import Start, start
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Direction, System, Velocity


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

    outside = Outside(layout, now, past)
    membranes = membrane_processes(layout, now.site, past if lag_active else now.site)
    processes = membranes + outside.processes
    kinetics = [scheme for process in processes for scheme in process.kinetics]

    stored = rows.stored(layout, now)
    logarithms = _logarithms(layout, now.site)
    voltages = [now.site.at(k).voltage / now.site.thermal_voltage for k in layout.cells]
    # A voltage counts by its share of the free energy, so that it sets the steps of an
    # action potential but not those of a slow wave.
    epsilons = [charge.epsilon(tissue, now.site.at(k)) for k in layout.cells]
    tracked = [(value, 1.0) for value in logarithms]
    tracked += zip(voltages, epsilons, strict=True)

    mobility = couplings(layout, past)
    given = start(layout)
    free = [walled(g, layout, mobility, given) for g in gauges(layout, now, outside)]
    system = System(
        layout=layout,
        equations=tethered(rows.equations(layout, now, processes), free),
        transported=layout.transported,
        couplings=mobility,
        stored={slots.history(slot): value for slot, value in stored.items()},
        positive=_positive_history(layout),
        imbalance=sum(rows.leftover_charges(layout).values()),
        kinetics=kinetics,
        gauges=free,
        modes=_modes(layout),
        damped=voltages + logarithms,
        tracked=tracked,
        budget=budget(layout, now, processes),
        fields=fields.fields_of(tissue, now.site, now.pressures),
        velocities=_velocities(layout, now.site),
        from_fields=layout.from_fields(),
        requirements=requirements(layout, now.site, past, processes),
        symbols=layout.symbols,
        logarithmic=may_be_steep(layout, has_gates=bool(kinetics)),
    )
    layout.symbols.raise_problems()
    return system, given


def _logarithms(layout: Layout, now: Site) -> list[Expr]:
    """Of every concentration and volume fraction that can change."""
    if layout.is_bidomain:
        return []
    sites = [now.at(k) for k in layout.tissue.compartments]
    of_ions = [site.log_inside(ion) for site in sites for ion in site.ions]
    return of_ions + [ufl.ln(site.volume_fraction) for site in sites]


def _positive_history(layout: Layout) -> list[Expr]:
    if layout.is_bidomain:
        return []
    tissue = layout.tissue
    amounts = [slots.history((k, i)) for k in tissue.compartments for i in tissue.ions]
    return [*amounts, *rows.fractions_before(layout).values()]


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
    """Potential and pressure, of the whole tissue and of each kind of cell; each ion."""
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
