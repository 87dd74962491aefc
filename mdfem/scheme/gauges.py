"""The zero of the potential and of the pressure, which the laws leave open."""

from dataclasses import replace

import ufl

from mdfem.equations import charge
from mdfem.formulas.formula import Expr, indicator
from mdfem.formulas.symbols import POSITION, TIME, Symbol, symbols_in
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION
from mdfem.scheme import fields, slots
from mdfem.scheme.outside import Outside
from mdfem.scheme.slots import CHARGE
from mdfem.scheme.start import Start
from mdfem.scheme.state import Layout, State
from mdfem.scheme.system import STEP, Coupling, Equation, Gauge

# The share of a tether that all other nodes get. It outweighs round-off where next to
# nothing conducts.
SLACK = 1e-13


def gauges(layout: Layout, now: State, outside: Outside) -> list[Gauge]:
    entering: list[Expr] = []
    for process in outside.processes:
        for k in layout.tissue.compartments:
            entering += process.into(k).items()

    found = []
    if layout.charged:
        slot = (layout.outside, CHARGE)
        electric = Gauge(
            direction=layout.raised(layout.mobile or [layout.outside]),
            unknown=layout.slots.index(slot) if slot in layout.slots else -1,
            value=now.potential(*slot),
            anchor=outside.anchors[CHARGE],
            inflow=[charge.charge_of(now.site, {s: gain}) for s, gain in entering],
            refusal="a net current enters tissue that it cannot leave; "
            "balance it, or add a ground or a bath",
        )
        found.append(electric)
    if layout.flowing:
        unit = now.site.RT * REFERENCE_CONCENTRATION
        hydraulic = Gauge(
            direction=layout.pressed(layout.flowing),
            unknown=layout.slots.index((layout.outside, WATER)),
            value=now.pressures[layout.outside] / unit,
            anchor=outside.anchors[WATER],
            inflow=[gain for species, gain in entering if species == WATER],
            refusal="a net flow of water enters tissue that it cannot leave; "
            "balance it, or add a bath on a face",
        )
        found.append(hydraulic)
    return found


def walled(
    gauge: Gauge, layout: Layout, mobility: list[Coupling], start: Start
) -> Gauge:
    """The gauge with labels for its pieces, if what conducts it may vanish
    somewhere."""
    conductance = ufl.zero()
    for coupling in mobility:
        is_own = coupling.row == coupling.column and coupling.row in gauge.direction
        # Flow alone fixes no electric potential.
        is_advection = bool(coupling.carried) and not coupling.is_diffusion
        if is_own and not is_advection:
            conductance += coupling.coefficient
    symbols = layout.symbols
    varying = {*symbols.cellwise.values(), *POSITION, TIME}
    varying |= {*symbols.maps, *symbols.supplied.values()}
    if not symbols_in(conductance) & varying:
        return gauge
    return replace(gauge, piece=symbols.piece(_as_given(conductance, layout, start)))


def tethered(equations: list[Equation], gauges: list[Gauge]) -> list[Equation]:
    """The equations, with a capacitance to ground at each node that nothing reaches.

    No current can charge it, so it holds that node's potential at 0 and changes
    nothing else. The pressure gets its like.
    """
    equations = list(equations)
    for gauge in gauges:
        if gauge.piece is None:
            continue
        equation = equations[gauge.unknown]
        is_in_wall = indicator(ufl.lt(gauge.piece, 0))
        is_adrift = indicator(ufl.le(gauge.anchor, 0))
        tether = (is_in_wall * is_adrift + SLACK) * equation.size * gauge.value
        if equation.rewritten is None:
            equation = replace(equation, residual=equation.residual + tether)
        else:
            weights, remainder = equation.rewritten
            equation = replace(
                equation,
                residual=equation.residual - tether,
                rewritten=(weights, remainder + tether / STEP),
            )
        equations[gauge.unknown] = equation
    return equations


def _as_given(expression: Expr, layout: Layout, start: Start) -> Expr:
    """An expression of the past state, at the values that the case starts from."""
    pasts = map(slots.past, layout.slots)
    in_fields = ufl.replace(
        expression, dict(zip(pasts, layout.from_fields(), strict=True))
    )
    given = {Symbol(fields.pressure(layout.outside)): 0.0}
    for name, value in start.fields.items():
        given[Symbol(name)] = given[Symbol(fields.START + name)] = value
    return ufl.replace(in_fields, given | start.solutes)
