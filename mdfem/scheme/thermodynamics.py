"""The standard potentials that reversible reactions imply, and which cycles are driven.

A solute has one standard potential on both sides of a membrane that it crosses
passively. Elsewhere each compartment's is its own, since its buffers may differ.
"""

import math
from dataclasses import dataclass, replace

import ufl

from mdfem.equations.reactions import standard_change
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import symbols_in
from mdfem.model.reactions import Reaction
from mdfem.scheme.process import Process
from mdfem.scheme.slots import Slot
from mdfem.scheme.state import Layout
from mdfem.scheme.stoichiometry import Span

BALANCED = 1e-9  # in RT: a cycle with less drive than this obeys detailed balance


@dataclass(frozen=True)
class Thermodynamics:
    processes: list[Process]  # with the reactions that dissipate made passive
    standard_potentials: dict[Slot, Expr]  # mu0 / RT, where it is not 0
    notices: list[str]


def thermodynamics(layout: Layout, processes: list[Process]) -> Thermodynamics:
    crossing = {slot for p in processes if p.kind == "passive" for slot in p.gains}

    def pool(slot: Slot) -> Slot:
        return (layout.outside, slot[1]) if slot in crossing else slot

    span: Span[Slot, str] = Span()
    changes: dict[str, Expr] = {}  # of the standard potentials, by the reaction's key
    driven: set[str] = set()
    notices = []
    for name, reaction in layout.tissue.reactions.items():
        if not _has_equilibrium(layout, reaction):
            continue
        key, k = f"reactions.{name}", reaction.compartment or layout.outside
        changes[key] = standard_change(layout.blank_site.at(k), reaction)
        made = {pool((k, ion)): nu for ion, nu in reaction.sides.made.items()}
        cycle = span.add(key, made) or {}
        drive = sum(turns * _value(layout, changes[r]) for r, turns in cycle.items())
        if abs(drive) > BALANCED:
            driven.update(cycle)
            notices.append(_broken([r for r in changes if r in cycle], drive))

    of_pools = {}
    for pivot, (_, weights) in span.rows.items():
        of_pools[pivot] = sum(float(w) * changes[r] for r, w in weights.items())
    potentials = {}
    for slot in layout.tissue.solutes:
        if pool(slot) in of_pools:
            potentials[slot] = of_pools[pool(slot)]

    passive = changes.keys() - driven
    booked = [replace(p, kind="passive") if p.key in passive else p for p in processes]
    return Thermodynamics(booked, potentials, notices)


def _has_equilibrium(layout: Layout, reaction: Reaction) -> bool:
    """Whether it goes both ways by mass action, with constants that never vary."""
    if not reaction.enabled or reaction.forward is None or reaction.backward is None:
        return False
    for given in (reaction.forward, reaction.backward):
        if not given.is_of_place_alone and given.variables != {"temperature"}:
            return False
        constant = layout.blank_site(given)
        if not symbols_in(constant) <= layout.symbols.numbers.keys():
            return False
        if not _value(layout, constant) > 0:
            return False
    return True


def _value(layout: Layout, constant: Expr) -> float:
    try:
        return float(ufl.replace(ufl.as_ufl(constant), layout.symbols.numbers))
    except (ArithmeticError, ValueError):  # the check of its range tells of it
        return math.nan


def _broken(keys: list[str], drive: float) -> str:
    return (
        f"{', '.join(keys)}: the constants of this cycle break detailed balance, so "
        f"each turn of it is driven by {abs(drive):.3g} RT from outside the model. "
        "It is booked as active. If that is not meant, give the rate constants the "
        "same product in both directions round it"
    )
