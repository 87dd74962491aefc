"""What has to hold at the start for the equations to have one solution."""

from collections.abc import Iterator

from mdfem.equations import charge, transport, water
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme.process import Process
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Requirement


def requirements(
    layout: Layout, now: Site, past: Site, processes: list[Process]
) -> list[Requirement]:
    found = list(_stimuli(processes))
    if layout.charged:
        found += _potentials(layout, now, past, processes)
    return [*found, *_volumes(layout, now), *_pressures(layout, now)]


def _stimuli(processes: list[Process]) -> Iterator[Requirement]:
    message = (
        "it covers no node of the mesh; check its centre and radius, or refine the mesh"
    )
    for process in processes:
        if process.footprint is not None:
            yield Requirement(process.key, message, process.footprint, everywhere=False)


def _potentials(
    layout: Layout, now: Site, past: Site, processes: list[Process]
) -> Iterator[Requirement]:
    """A membrane ties the cells' potential to that outside.

    It has to do so at each point, or somewhere that their coupling reaches.
    """
    tissue = layout.tissue
    conductivities = {}
    for k in layout.mobile:
        coefficients = transport.diffusion(tissue, past.at(k), layout.start_site)
        conductivities[k] = transport.charge_mobility(past.at(k), coefficients)

    message = (
        "nothing fixes its potential: "
        "its membrane has no capacitance and conducts no current"
    )
    for k in layout.cells:
        key = f"compartments.{k}"
        outward = -sum(charge.charge_of(now, process.into(k)) for process in processes)
        conductance = (outward, layout.raised([k]))
        capacitance = charge.capacitance(tissue, now.at(k))
        with_coupling = capacitance + conductivities.get(k, 0.0)
        yield Requirement(key, message, with_coupling, slope=conductance)
        yield Requirement(
            key, message, capacitance, everywhere=False, slope=conductance
        )

    if layout.meshed:
        yield Requirement(
            f"compartments.{layout.outside}",
            "nothing fixes its potential: "
            "no charged ion diffuses, so no current can flow",
            sum(conductivities.values()),
            everywhere=False,
        )


def _volumes(layout: Layout, now: Site) -> Iterator[Requirement]:
    """Flow would fill or empty cells at no cost, unless something resists."""
    for k, membrane in layout.tissue.membranes.items():
        if k in layout.flowing and membrane.elastic_energy is None:
            solutes = water.immobile_amount(k) + water.immobile_amount(layout.outside)
            yield Requirement(
                f"compartments.{k}",
                "nothing fixes its volume under flow: "
                "it needs immobile solutes or a stiffness",
                solutes + now(membrane.stiffness or 0.0),
            )


def _pressures(layout: Layout, now: Site) -> Iterator[Requirement]:
    """A script's own terms must not turn the flow against the pressure."""
    for k, change in layout.flow_changes.items():
        added = change.factors(now).get(WATER)
        if added is not None and layout.tissue.follows_pressure(k):
            yield Requirement(
                f"compartments.{k}.flow",
                "the terms must drive the fluid down the gradient of site.pressure; "
                "set pressure = false if it is to play no part",
                1 - 1e-9 - added / (now.RT * REFERENCE_CONCENTRATION),
            )
