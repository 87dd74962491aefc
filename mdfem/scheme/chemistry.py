"""Each reaction as a process, and the rate of each state. Both are implicit."""

from mdfem.equations import reactions
from mdfem.formulas.formula import Expr
from mdfem.model.site import Site
from mdfem.model.steep import Tamer
from mdfem.scheme.process import Conversion, Process
from mdfem.scheme.state import Layout


def reaction_processes(layout: Layout, now: Site) -> list[Process]:
    """They count as active, until thermodynamics.py finds that they dissipate."""
    processes = []
    for name, reaction in layout.tissue.reactions.items():
        if not reaction.enabled:
            continue
        site, sides = now.at(reaction.compartment or layout.outside), reaction.sides
        rate = Tamer(site).flux(reactions.reaction_rate(site, reaction))
        gains = {}
        for ion, nu in sides.made.items():
            gains[ion] = reactions.production(site, float(nu), rate)
        goes_back = reaction.backward is None or reaction.backward.constant != 0
        conversion = Conversion(
            site.compartment, sides.made, gains, sides.is_reversible and goes_back
        )
        key = f"reactions.{name}"
        processes.append(
            Process(f"reaction_{name}", key, "active", {}, conversion=conversion)
        )
    return processes


def state_rates(layout: Layout, now: Site) -> dict[str, Expr]:
    """d(state)/dt by name, in SI."""
    rates = {}
    for name, state in layout.tissue.states.items():
        site = now.at(state.compartment or layout.outside)
        if layout.closed and not state.at_rest:
            rates[name] = 0.0
        else:
            rates[name] = Tamer(site).flux(site(state.rate))
    return rates
