"""The mobility as the mesh takes it: from the past, and sharp between regions."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace

import ufl
from ufl.corealg.traversal import unique_pre_traversal

from mdfem.equations import balances, flow, transport
from mdfem.equations.transport import Entry, Mobility
from mdfem.formulas.formula import Expr, indicator
from mdfem.formulas.symbols import POSITION, Symbol, symbols_in
from mdfem.model.compartment import Tensor
from mdfem.model.exchange import Bath, Inflow
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.zeros import may_be_zero
from mdfem.schema.parameters import Parameter
from mdfem.schema.symbols import RegionShare, Symbols
from mdfem.scheme.slots import CHARGE
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Anisotropy, Coupling

TRACER = 0.01  # mM: a solute that starts below this may rise by any factor


def couplings(layout: Layout, past: Site, steep: Collection[str]) -> list[Coupling]:
    """As in (5.4) the mobility is lagged, so a step's transport is linear.

    If only some solutes are `steep`, the others' concentrations count as a part of
    their coefficients, and so keep the arithmetic mean.
    """
    found = []
    for k in layout.mobile:
        site, compartment = past.at(k), layout.tissue.compartments[k]
        diffusion, *flows = _mobilities_by_cell(layout, site)
        if steep:
            diffusion = {
                pair: entry if pair[0] in steep else Entry(entry.at(site))
                for pair, entry in diffusion.items()
            }
        key = f"compartments.{k}.anisotropy"
        fibres = _anisotropy(layout, compartment.anisotropy, key, inverse=False)
        key = f"compartments.{k}.resistivity_anisotropy"
        pores = _anisotropy(
            layout, compartment.resistivity_anisotropy, key, inverse=True
        )

        found += _couplings(layout, site, diffusion, fibres)
        for mobility in flows:
            found += _couplings(layout, site, mobility, pores)
    return found


def transport_laws(layout: Layout, site: Site) -> list[Expr]:
    """Every coefficient and driving quantity of the transport in one compartment."""
    laws = []
    for mobility in _mobilities(layout, site):
        laws += [entry.coefficient for entry in mobility.values()]
    if site.compartment in layout.flow_changes:
        laws += layout.flow_changes[site.compartment].quantities(site).values()
    return laws


def _couplings(
    layout: Layout, site: Site, mobility: Mobility, tensor: Anisotropy | None
) -> list[Coupling]:
    log_c0 = math.log(REFERENCE_CONCENTRATION)
    return [
        Coupling(
            row=layout.slots.index((site.compartment, moved)),
            column=layout.slots.index((site.compartment, driving)),
            mobility=entry.at(site),
            tensor=tensor,
            coefficient=entry.coefficient,
            carried=tuple(site.log_inside(ion) + log_c0 for ion in entry.carried),
        )
        for (moved, driving), entry in mobility.items()
    ]


def _mobilities(layout: Layout, site: Site) -> list[Mobility]:
    """That of diffusion, then those of flow."""
    coefficients = transport.diffusion(layout.tissue, site, layout.start_site)
    if layout.is_bidomain:
        conduction = Entry(transport.charge_mobility(site, coefficients))
        return [{(CHARGE, CHARGE): conduction}]
    found = [transport.nernst_planck(coefficients), flow.darcy(layout.tissue, site)]
    if site.compartment in layout.flow_changes:
        found.append(layout.flow_changes[site.compartment].mobility(site))
    return found


def _anisotropy(
    layout: Layout, tensor: Tensor | None, key: str, inverse: bool
) -> Anisotropy | None:
    if tensor is None:
        return None
    matrix = transport.tensor_matrix(tensor, layout.blank_site)
    for row in matrix:
        for entry in row:
            _by_cell(entry, layout.symbols)  # so that its regions count as materials
    axes_given = 3 if tensor.matrix is None else len(tensor.matrix)
    return Anisotropy(key, matrix, axes_given, inverse)


def _mobilities_by_cell(layout: Layout, site: Site) -> list[Mobility]:
    """The mobilities at a corner of a cell, with the parameters of that cell's region.

    A node between regions holds a mean volume fraction. Each side scales it as the
    starting values differ.
    """
    tissue, symbols = layout.tissue, layout.symbols
    _mobilities(layout, site)  # so that ranges of formulas are checked in this state

    of_cells = {k: site(tissue.starting_fraction(k)) for k in layout.cells}
    stand_ins, fractions = {}, {}
    for k, starting in balances.volume_fractions(tissue, site, of_cells).items():
        fraction = site.at(k).volume_fraction
        if _indicators(starting, symbols):
            fraction *= _by_cell(starting, symbols) / starting
        stand_ins[k] = Symbol(f"fraction {k}")
        fractions[stand_ins[k]] = fraction

    def sharp(entry: Entry) -> Entry:
        coefficient = ufl.replace(_by_cell(entry.coefficient, symbols), fractions)
        return replace(entry, coefficient=coefficient)

    found: list[Mobility] = []
    for mobility in _mobilities(layout, site.holding(fractions=stand_ins)):
        found.append({pair: sharp(entry) for pair, entry in mobility.items()})
    return found


def _by_cell(expression: Expr, symbols: Symbols) -> Expr:
    """An expression whose regions and conditions on position are a cell's centre's."""
    parts = {part: symbols.in_cell(part) for part in _indicators(expression, symbols)}
    return ufl.replace(ufl.as_ufl(expression), parts)


def _indicators(expression: Expr, symbols: Symbols) -> list[Expr]:
    """The shares of regions in an expression, and its comparisons of position alone."""
    geometry = symbols.geometry.items()
    shares = {symbol for what, symbol in geometry if isinstance(what, RegionShare)}
    found = []
    for part in unique_pre_traversal(ufl.as_ufl(expression)):
        if isinstance(part, Symbol) and part in shares:
            found.append(part)
        elif _is_comparison(part):
            variables = symbols_in(part) - {*symbols.numbers}
            if variables and variables <= {*POSITION, *symbols.maps}:
                found.append(part)
    return found


def _is_comparison(part: Expr) -> bool:
    if not isinstance(part, ufl.classes.Conditional):
        return False
    return bool(part == indicator(part.ufl_operands[0]))


def steep_solutes(layout: Layout, has_gates: bool) -> set[str]:
    """Those that may differ by any factor between neighbouring nodes.

    Only the logarithmic mean gets that right. But a front of spreading depression is
    better served by the arithmetic mean of (5.4): on cells of 50 um the logarithmic one
    slows it by 5%. So tissue with gates takes it only for a bath or a tracer, and for
    no more than its own solutes if these are what reacts or what a face holds.
    """
    tissue = layout.tissue
    if layout.is_bidomain or not layout.meshed:
        return set()
    steep = {ion for ion in tissue.traced if _may_run_out(layout, ion, has_gates)}
    for face in tissue.boundaries.values():
        if isinstance(face, Bath):
            steep.update(face.holds or tissue.ions)
    if steep and (layout.flowing or not has_gates):
        return set(tissue.ions)
    if any(_is_uneven(layout, ion, has_gates) for ion in tissue.ions.keys() - steep):
        return set(tissue.ions)
    return steep


def _starts(layout: Layout, ion: str) -> list[Parameter | str]:
    """A solute's starting values in the compartments within which it may move."""
    tables = [layout.tissue.compartments[k].concentrations for k in layout.mobile]
    return [table[ion] for table in tables if ion in table]


def _may_run_out(layout: Layout, ion: str, has_gates: bool) -> bool:
    """For a solute that reacts or may start at 0."""
    tissue, starts = layout.tissue, _starts(layout, ion)
    coefficients = [tissue.ions[ion].diffusion]
    coefficients += [tissue.compartments[k].diffusion.get(ion) for k in layout.mobile]
    diffuses = any(d is not None and d.constant != 0 for d in coefficients)
    if not starts or not (diffuses or layout.flowing):
        return False
    is_in_front = has_gates and tissue.ions[ion].valence != 0
    return not is_in_front or any(may_be_zero(s) or _is_trace(s) for s in starts)


def _is_uneven(layout: Layout, ion: str, has_gates: bool) -> bool:
    tissue, starts = layout.tissue, _starts(layout, ion)
    given: list[Parameter | str | None] = list(starts)
    if tissue.bath is not None:
        given += [tissue.bath.rate, tissue.bath.concentrations.get(ion)]
    faces = tissue.boundaries.values()
    enters_at_face = any(isinstance(f, Inflow) and ion in f.ions for f in faces)
    has_source = any(ion in source.ions for source in tissue.sources.values())
    is_uneven = enters_at_face or any(map(_varies_in_space, given))
    if any(map(_is_trace, starts)):
        return is_uneven or has_source
    return is_uneven and not has_gates


def _varies_in_space(given: Parameter | str | None) -> bool:
    return isinstance(given, Parameter) and given.varies_in_space


def _is_trace(given: Parameter | str) -> bool:
    if not isinstance(given, Parameter):
        return False
    if isinstance(given.body, Mapping):
        return any(map(_is_trace, given.body.values()))
    return given.constant is not None and given.constant < TRACER
