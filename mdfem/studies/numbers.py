"""The dimensionless numbers of the paper's section 4, at the start of a case."""

import numpy as np

from mdfem.codegen.calculus import jacobian
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_nodes
from mdfem.equations import balances, charge, transport, water
from mdfem.formulas.formula import Expr
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme.state import VOLUME, Layout
from mdfem.simulation.setup import Setup


def dimensionless_numbers(setup: Setup, length: float) -> dict[str, float | None]:
    """Each at its largest over the tissue, with c0 = 100 mM, D0 the largest free diffusion coefficient, and
    the domain's size `length` in m.

    epsilon = gamma C_m RT / (c0 F^2), Pe = c0 RT / (zeta D0), A = (d tau / d alpha) / (c0 RT), and
    delta = tau_gate D0 / L^2 for the fastest gate.
    """
    case, nodes = setup.case, setup.nodes
    layout = Layout(case, meshed=False, closed=True)
    start, osmotic = layout.start, layout.start.RT * REFERENCE_CONCENTRATION
    epsilons = [charge.epsilon(case, start.at(k)) for k in layout.cells]
    free = [start(ion.diffusion) for ion in case.ions.values()]
    flowing = [k for k in case.compartments if transport.flows(case, k)]
    conductances = [
        osmotic / start.at(k)(case.compartments[k].resistivity) for k in flowing
    ]  # type: ignore[arg-type]
    fractions = {k: balances.unknown((k, VOLUME)) for k in layout.cells}
    tensions = water.tensions(case, layout.place, start.holding(fractions=fractions))
    # Only after all the expressions above, since building one adds its numbers to the symbols.
    values = setup.values | setup.placement.values(layout.symbols)
    values |= {
        symbol.name: evaluate([start.at(k).volume_fraction], values, nodes.count)[0]
        for k, symbol in fractions.items()
    }

    def largest(expressions: list[Expr]) -> float:
        return max(nodes.largest(evaluate(expressions, values, nodes.count)), 0.0)

    translate = by_name()
    slopes = jacobian(
        [translate(tensions[k] / osmotic) for k in fractions],
        list(map(translate, fractions.values())),
    )
    stiffness = evaluate_nodes(
        [slope for row in slopes for slope in row.values()], values, nodes.count
    )
    rates = evaluate(
        [sum(k.rates.values()) for k in setup.system.kinetics],
        setup.values,
        nodes.count,
    )
    diffusion, fastest = largest(free), nodes.largest(rates)
    return {
        "epsilon": largest(epsilons),
        "Pe": largest(conductances) / diffusion if diffusion else None,
        "A": max(nodes.largest(np.abs(stiffness)), 0.0),
        "delta": diffusion / length**2 / fastest if length and fastest > 0 else None,
    }
