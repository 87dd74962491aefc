"""The dimensionless numbers of the paper's section 4, at the start of a case."""

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars
from mdfem.equations import balances, charge, water
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.grid import Grid
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme.state import Layout
from mdfem.simulation.setup import Setup

MEANINGS = {
    "epsilon": "charge on the membranes over charge in solution",
    "Pe": "flow over diffusion",
    "A": "membrane stiffness over osmotic pressure",
    "delta": "time of the fastest gate over time of diffusion across the domain",
}


def dimensionless_numbers(setup: Setup) -> dict[str, float | None]:
    """Each at its largest over the tissue.

    With c0 = 100 mM, D0 the largest free diffusion coefficient and L the domain's size:

        epsilon = gamma C_m RT / (c0 F^2)
        Pe = c0 RT / (zeta D0)
        A = (d tau / d alpha) / (c0 RT)
        delta = tau_gate D0 / L^2, for the fastest gate
    """
    case, nodes = setup.case, setup.nodes
    layout = Layout(case, meshed=False, closed=True)
    start = layout.start_site
    osmotic = start.RT * REFERENCE_CONCENTRATION

    def largest(expressions: list[Expr]) -> float:
        # Building an expression adds its numbers to the symbols, so they are read last.
        values = setup.values | setup.placement.values(layout.symbols)
        return max(nodes.largest(evaluate(expressions, values, nodes.count)), 0.0)

    epsilon = largest([charge.epsilon(case, start.at(k)) for k in layout.cells])
    diffusion = largest([start(ion.diffusion) for ion in case.ions.values()])
    flows = []
    for k, compartment in case.compartments.items():
        if case.flows(k) and compartment.resistivity is not None:
            flows.append(osmotic / start.at(k)(compartment.resistivity))
    peclet = largest(flows) / diffusion if diffusion else None

    delta = None
    rates = [sum(kinetics.rates.values()) for kinetics in setup.system.kinetics]
    fastest = nodes.largest(evaluate(rates, setup.values, nodes.count))
    if isinstance(nodes, Grid) and fastest > 0:
        length = float(np.max(nodes.upper - nodes.lower))
        delta = diffusion / length**2 / fastest
    stiffness = _stiffness(setup, layout, osmotic)
    return {"epsilon": epsilon, "Pe": peclet, "A": stiffness, "delta": delta}


def _stiffness(setup: Setup, layout: Layout, osmotic: Expr) -> float:
    """The largest slope of a membrane's tension with a volume fraction, over c0 RT."""
    start, count = layout.start_site, setup.nodes.count
    fractions = {k: Symbol(f"varied fraction {k}") for k in layout.cells}
    all_fractions = balances.volume_fractions(setup.case, start, fractions)
    varied = start.holding(fractions=all_fractions)
    tensions = water.membrane_tensions(setup.case, varied)

    values = setup.values | setup.placement.values(layout.symbols)
    for k, symbol in fractions.items():
        (values[symbol.name],) = evaluate([start.at(k).volume_fraction], values, count)
    translate = by_name()
    rows = jacobian(
        [translate(tensions[k] / osmotic) for k in fractions],
        [translate(symbol) for symbol in fractions.values()],
    )
    slopes = [slope for row in rows for slope in row.values()]
    found = evaluate_scalars(slopes, values, count)
    return max(setup.nodes.largest(np.abs(found)), 0.0)
