"""What is held at its given value while rest is sought.

The search closes each point, so a fuel that the outside supplies would run out, and
rest would be death. So what only runs down is held, if the outside exchanges it or a
mechanism consumes it. A reaction that nothing feeds runs to its end.
"""

from collections.abc import Collection, Sequence

import numpy as np

from mdfem.model.exchange import Bath, Inflow, Source, VolumeBath
from mdfem.model.tissue import Tissue
from mdfem.scheme.process import Conversion, Process
from mdfem.scheme.state import Layout


def with_conversions(layout: Layout, processes: list[Process]) -> list[Process]:
    """The processes, with what they make and use up among their gains."""
    conversions = {p.key: p.conversion for p in processes if p.conversion is not None}
    held = _held(layout.tissue, conversions) if layout.closed else {}
    return [process.joined(without=held.get(process.key, ())) for process in processes]


def _held(tissue: Tissue, conversions: dict[str, Conversion]) -> dict[str, set[str]]:
    """By the key of a process, the solutes that it is to leave as they are."""
    exchanged = _exchanged(tissue)
    fed = {
        key: conversion
        for key, conversion in conversions.items()
        if not key.startswith("reactions.") or exchanged & _used_up(conversion)
    }
    everything = list(conversions.values())
    fed = {key: c for key, c in fed.items() if _runs_down(c, everything, ())}
    usable = set().union(*map(_used_up, everything))
    for conversion in everything:
        if conversion.is_reversible:
            usable.update(conversion.made)
    # Wastes would pile up for as long as the fuels last.
    fixed = exchanged | (tissue.ions.keys() - usable)

    held = {}
    for key, conversion in fed.items():
        made = conversion.made
        held[key] = made.keys() & fixed
        charge = sum(made[ion] * tissue.ions[ion].valence for ion in held[key])
        if charge or _runs_down(conversion, everything, fixed):
            held[key] = set(made)
    return held


def _used_up(conversion: Conversion) -> set[str]:
    """The solutes that it takes. One that takes none counts what it makes."""
    taken = {ion for ion, nu in conversion.made.items() if nu < 0}
    return taken or set(conversion.made)


def _exchanged(tissue: Tissue) -> set[str]:
    found: set[str] = set()
    for part in (tissue.bath, *tissue.sources.values(), *tissue.boundaries.values()):
        k = getattr(part, "compartment", None) or tissue.extracellular
        if isinstance(part, Source | Inflow):
            found.update(part.ions)
        elif isinstance(part, Bath | VolumeBath):
            found.update(part.holds or tissue.solutes_in(k))
    return found


def _runs_down(
    conversion: Conversion, everything: Sequence[Conversion], fixed: Collection[str]
) -> bool:
    """Whether no steady state has it turn, if only the `fixed` solutes need no
    balance."""
    if conversion.is_reversible:
        return False
    ions = sorted({ion for each in everything for ion in each.made} - {*fixed})
    if not ions:
        return False
    from scipy.optimize import linprog  # slow to import, and seldom needed

    made = [[float(each.made.get(ion, 0)) for each in everything] for ion in ions]
    bounds = []
    for each in everything:
        least = 1 if each is conversion else 0
        bounds.append((None if each.is_reversible else least, None))
    steady = linprog(
        np.zeros(len(everything)), A_eq=made, b_eq=np.zeros(len(ions)), bounds=bounds
    )
    return not steady.success
