"""The mobility as the mesh takes it: from the past, sharp between regions, and cut by walls."""

import math
from collections.abc import Mapping
from dataclasses import replace

import ufl
from ufl.corealg.traversal import unique_pre_traversal

from mdfem.equations import balances, fields, transport, water
from mdfem.formulas.formula import Expr, indicator, names
from mdfem.formulas.symbols import POSITION, TIME, Symbol, symbols_in
from mdfem.model.exchange import Bath, Inflow
from mdfem.model.inputs import RegionShare, Symbols
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.schema.parameters import Parameter
from mdfem.scheme.start import Start
from mdfem.scheme.state import CHARGE, Layout
from mdfem.scheme.system import STEP, Anisotropy, Coupling, Equation, Gauge

TRACER = 0.01  # mM: a solute that starts below this may rise by any factor
SLACK = 1e-13  # of a tether, at all other nodes: it outweighs round-off where next to nothing conducts


def couplings(layout: Layout, past: Site) -> list[Coupling]:
    """The mobility comes from the past, which keeps a step's transport linear and dissipative."""
    found = []
    for k in layout.mobile:
        site = past.at(k)
        for mobility, tensor in zip(
            _mobilities_by_cell(layout, site), _tensors(layout, k), strict=True
        ):
            for (a, b), entry in mobility.items():
                row, column = layout.slots.index((k, a)), layout.slots.index((k, b))
                carried = tuple(
                    site.log_inside(i) + math.log(REFERENCE_CONCENTRATION)
                    for i in entry.carried
                )
                found.append(
                    Coupling(
                        row, column, entry.at(site), tensor, entry.coefficient, carried
                    )
                )
    return found


def may_be_steep(layout: Layout, has_gates: bool) -> bool:
    """Whether neighbouring nodes may differ by any factor, which only the logarithmic mean gets right.

    A front of spreading depression is better served by the arithmetic mean of the published schemes: on cells
    of 50 um the logarithmic one slows it by 5%. So tissue with gates takes that only for a bath or a tracer.
    """
    tissue = layout.tissue
    if layout.frozen or not layout.meshed:
        return False
    if any(isinstance(face, Bath) for face in tissue.boundaries.values()):
        return True
    in_sources = {ion for source in tissue.sources.values() for ion in source.ions}
    at_faces = {
        ion
        for face in tissue.boundaries.values()
        if isinstance(face, Inflow)
        for ion in face.ions
    }
    for ion in tissue.ions:
        starts = [tissue.compartments[k].concentrations[ion] for k in layout.mobile]
        bathed = (
            [tissue.bath.rate, tissue.bath.concentrations.get(ion)]
            if tissue.bath
            else []
        )
        is_uneven = ion in at_faces or any(map(_varies_in_space, starts + bathed))
        is_tracer = any(map(_is_trace, starts))
        if (is_uneven and not has_gates) or (
            is_tracer and (is_uneven or ion in in_sources)
        ):
            return True
    return False


def walled(
    gauge: Gauge, layout: Layout, mobility: list[Coupling], start: Start
) -> Gauge:
    """The gauge with labels for its pieces, if what conducts its potential may vanish in some cells."""
    conductance = ufl.zero()
    for coupling in mobility:
        is_plain = (
            coupling.is_diffusion or not coupling.carried
        )  # flow alone fixes no electric potential
        if (
            coupling.row == coupling.column
            and coupling.row in gauge.direction
            and is_plain
        ):
            conductance += coupling.coefficient
    if not symbols_in(conductance) & {
        *layout.symbols.cellwise.values(),
        *POSITION,
        TIME,
    }:
        return gauge
    return replace(
        gauge, piece=layout.symbols.piece(_as_given(conductance, layout, start))
    )


def tethered(equations: list[Equation], gauges: list[Gauge]) -> list[Equation]:
    """The equations, with a capacitance to ground at each node that nothing reaches, and its like for water.

    No current can charge it, so it holds that node's potential at 0 and changes nothing else.
    """
    equations = list(equations)
    for gauge in gauges:
        if gauge.piece is None:
            continue
        equation = equations[gauge.unknown]
        floats = indicator(ufl.lt(gauge.piece, 0)) * indicator(ufl.le(gauge.anchor, 0))
        held = (floats + SLACK) * equation.size * gauge.value
        if equation.rewritten is None:
            equations[gauge.unknown] = replace(
                equation, residual=equation.residual + held
            )
        else:
            weights, remainder = equation.rewritten
            rewritten = (weights, remainder + held / STEP)
            equations[gauge.unknown] = replace(
                equation, residual=equation.residual - held, rewritten=rewritten
            )
    return equations


def _as_given(expression: Expr, layout: Layout, start: Start) -> Expr:
    """An expression of the past state, at the values that the case gives to start from."""
    unknowns = dict(
        zip(map(balances.past, layout.slots), layout.from_fields(), strict=True)
    )
    state = {Symbol(fields.pressure(layout.outside)): 0.0}
    for name, value in start.fields.items():
        state[Symbol(name)] = state[Symbol(fields.START + name)] = value
    return ufl.replace(ufl.replace(expression, unknowns), state | start.solutes)


def _varies_in_space(given: Parameter | str | None) -> bool:
    if not isinstance(given, Parameter):
        return False
    if isinstance(given.body, Mapping) or callable(given.body):
        return True
    return not {*names(given.body)}.isdisjoint(axis.name for axis in POSITION)


def _is_trace(given: Parameter | str) -> bool:
    if not isinstance(given, Parameter):
        return False
    if isinstance(given.body, Mapping):
        return any(map(_is_trace, given.body.values()))
    return given.constant is not None and given.constant < TRACER


def _mobilities(layout: Layout, site: Site) -> list[transport.Mobility]:
    """That of diffusion, and that of flow."""
    coefficients = transport.diffusion(layout.tissue, site, layout.start)
    if layout.frozen:
        return [
            {
                (CHARGE, CHARGE): transport.Entry(
                    transport.charge_mobility(site, coefficients)
                )
            },
            {},
        ]
    return [transport.nernst_planck(coefficients), transport.darcy(layout.tissue, site)]


def _tensors(layout: Layout, k: str) -> list[Anisotropy | None]:
    compartment, key = layout.tissue.compartments[k], f"compartments.{k}"
    fibres = transport.anisotropy(
        compartment.anisotropy, layout.place, f"{key}.anisotropy"
    )
    pores = transport.anisotropy(
        compartment.resistivity_anisotropy,
        layout.place,
        f"{key}.resistivity_anisotropy",
        inverse=True,
    )
    for tensor in filter(None, (fibres, pores)):
        for row in tensor.matrix:
            for entry in row:
                _by_cell(
                    entry, layout.symbols
                )  # so that the tensor's regions count as materials
    return [fibres, pores]


def _mobilities_by_cell(layout: Layout, site: Site) -> list[transport.Mobility]:
    """The mobilities at a corner of a cell, with the parameters of that cell's own region.

    A node between regions holds a mean volume fraction. Each side scales it as the starting values differ.
    """
    tissue, place, symbols = layout.tissue, layout.place, layout.symbols
    _mobilities(
        layout, site
    )  # so that the ranges of formulas are checked in the state itself
    cells = {k: place(water.given_fraction(tissue, k)) for k in layout.cells}
    stand_ins, fractions = {}, {}
    for k, given in water.all_fractions(tissue, place, cells).items():
        stand_ins[k] = Symbol(f"fraction {k}")
        fractions[stand_ins[k]] = site.at(k).volume_fraction
        if _indicators(given, symbols):
            fractions[stand_ins[k]] *= _by_cell(given, symbols) / given

    def sharp(entry: transport.Entry) -> transport.Entry:
        return replace(
            entry,
            coefficient=ufl.replace(_by_cell(entry.coefficient, symbols), fractions),
        )

    blurred = _mobilities(layout, site.holding(fractions=stand_ins))
    return [
        {pair: sharp(entry) for pair, entry in mobility.items()} for mobility in blurred
    ]


def _by_cell(expression: Expr, symbols: Symbols) -> Expr:
    """An expression whose regions and conditions on position are those at a cell's centre."""
    parts = {part: symbols.in_cell(part) for part in _indicators(expression, symbols)}
    return ufl.replace(ufl.as_ufl(expression), parts)


def _indicators(expression: Expr, symbols: Symbols) -> list[Expr]:
    """The shares of regions in an expression, and its comparisons that depend on position alone."""
    shares = {
        symbol
        for what, symbol in symbols.geometry.items()
        if isinstance(what, RegionShare)
    }
    found = []
    for part in unique_pre_traversal(ufl.as_ufl(expression)):
        if isinstance(part, Symbol) and part in shares:
            found.append(part)
        elif isinstance(part, ufl.classes.Conditional) and part == indicator(
            part.ufl_operands[0]
        ):
            variables = symbols_in(part) - {*symbols.numbers}
            if variables and variables <= {*POSITION}:
                found.append(part)
    return found
