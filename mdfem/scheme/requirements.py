"""What has to hold at the start for the equations to have one solution."""

from collections.abc import Iterator

from mdfem.equations import charge, transport, water
from mdfem.equations.membrane import Process
from mdfem.model.site import Site
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Requirement


def requirements(
    layout: Layout, now: Site, past: Site, processes: list[Process]
) -> list[Requirement]:
    message = (
        "it covers no node of the mesh; check its centre and radius, or refine the mesh"
    )
    stimuli = [
        Requirement(p.key, message, p.footprint, everywhere=False)
        for p in processes
        if p.footprint is not None
    ]
    return [
        *stimuli,
        *(_potentials(layout, now, past, processes) if layout.charged else ()),
        *_volumes(layout, now),
    ]


def _potentials(
    layout: Layout, now: Site, past: Site, processes: list[Process]
) -> Iterator[Requirement]:
    """A membrane ties the cells' potential to that outside: at each point, or where coupling reaches."""
    tissue = layout.tissue
    conducts = {
        k: transport.charge_mobility(
            past.at(k), transport.diffusion(tissue, past.at(k), layout.start)
        )
        for k in layout.mobile
    }
    for k in layout.cells:
        outward = -sum(charge.charge_of(now, process.into(k)) for process in processes)
        key, slope = f"compartments.{k}", (outward, layout.raised([k]))
        message = "nothing fixes its potential: its membrane has no capacitance and conducts no current"
        capacitance = charge.capacitance(tissue, now.at(k))
        yield Requirement(key, message, capacitance + conducts.get(k, 0.0), slope=slope)
        yield Requirement(key, message, capacitance, everywhere=False, slope=slope)
    if layout.meshed:
        message = "nothing fixes its potential: no charged ion diffuses, so no current can flow"
        yield Requirement(
            f"compartments.{layout.outside}",
            message,
            sum(conducts.values()),
            everywhere=False,
        )


def _volumes(layout: Layout, now: Site) -> Iterator[Requirement]:
    """Flow would fill or empty cells at no cost in free energy, unless something resists."""
    for k, membrane in layout.tissue.membranes.items():
        if k in layout.flowing and membrane.elastic_energy is None:
            solutes = water.immobile_amount(k) + water.immobile_amount(layout.outside)
            message = "nothing fixes its volume under flow: it needs immobile solutes or a stiffness"
            yield Requirement(
                f"compartments.{k}", message, solutes + now(membrane.stiffness or 0.0)
            )
