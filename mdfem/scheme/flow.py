"""A flow law that differs from (2.12), as (2.12) plus a sum of gradients.

The paper's three terms need only the gradients of the transported potentials. Any other
choice is those three, less the terms dropped, plus the terms added. Transport is linear
in the unknowns, so each further quantity whose gradient is taken becomes an unknown.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

import ufl
from ufl.algorithms import expand_derivatives

from mdfem.equations import flow, water
from mdfem.equations.flow import FlowSite
from mdfem.equations.transport import Mobility
from mdfem.errors import InputError
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol, symbols_in
from mdfem.formulas.user_code import called, scalar
from mdfem.model.flow import Flow, is_function
from mdfem.model.mechanism import WATER
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.model.tissue import Tissue
from mdfem.schema.parameters import Parameter
from mdfem.scheme import fields

# The species of the added unknowns. Terms with a constant factor share the second.
POTENTIAL = "flow potential"  # phi, in RT/F
PRESSURE = "flow pressure"  # in RT c0

# The compartment's electric potential in V, and its water potential in Pa.
_PHI, _PSI = Symbol("flow phi"), Symbol("flow psi")


@dataclass(frozen=True)
class FlowChange:
    """What a compartment's flow law adds to (2.12): the force sum_s factor_s grad x_s.

    The x_s are its unknowns, by species. Both tables are written in the symbols of the
    state at t = 0, for which the methods put any other state.
    """

    tissue: Tissue
    compartment: str
    keys: list[str]  # of the terms that are changed
    factors_at_start: dict[str, Expr]  # Pa
    quantities_at_start: dict[str, Expr]  # what each added unknown equals

    def factors(self, site: Site) -> dict[str, Expr]:
        return self._at(site, self.factors_at_start)

    def quantities(self, site: Site) -> dict[str, Expr]:
        return self._at(site, self.quantities_at_start)

    def mobility(self, site: Site) -> Mobility:
        """What the force adds to the fluxes of water and of the ions."""
        conductance = flow.hydraulic_conductance(self.tissue, site)
        mobility = {}
        for driving, factor in self.factors(site).items():
            for moved in (WATER, *site.ions):
                mobility[moved, driving] = flow.advected(moved, -conductance * factor)
        return mobility

    def _at(self, site: Site, expressions: Mapping[str, Expr]) -> dict[str, Expr]:
        state = {_PHI: ufl.as_ufl(site.at(self.compartment).potential)}
        for name, value in fields.fields_of(self.tissue, site, {}).items():
            state[Symbol(fields.START + name)] = ufl.as_ufl(value)
        return {name: ufl.replace(e, state) for name, e in expressions.items()}


def flow_change(
    tissue: Tissue, start: Site, constants: Mapping[Symbol, float]
) -> FlowChange | None:
    """For the compartment that `start` looks from; None if its law is (2.12).

    `constants` are the symbols that are the same everywhere and at all times.
    """
    k = start.compartment
    choices = tissue.compartments[k].flow or Flow()
    force, keys, problems = _Force(tissue, start, constants), [], []
    for name, choice in choices.changed().items():
        if name == "electro_osmotic" and not (tissue.is_charged or is_function(choice)):
            continue  # there is no field
        keys.append(f"compartments.{k}.flow.{name}")
        try:
            if Flow.model_fields[name].default:
                force.add(flow.TERMS[name], sign=-1)
            if choice is not False:
                force.add(_chosen_term(tissue, name, choice))
        except InputError as error:
            problems.append((keys[-1], str(error)))
    if problems:
        raise InputError("\n".join(f"{key}: {message}" for key, message in problems))
    if not keys:
        return None
    return FlowChange(tissue, k, keys, dict(force.factors), dict(force.quantities))


def _chosen_term(tissue: Tissue, name: str, choice: bool | Parameter) -> flow.Term:
    if isinstance(choice, bool):
        return flow.TERMS[name]

    def own(site: FlowSite) -> Expr:
        return scalar(called(choice.source, site), "the force")

    def slip(site: FlowSite) -> Expr:
        return flow.electro_osmotic_slip(
            site, flow.resistivity(tissue, site), site(choice)
        )

    return own if is_function(choice) else slip


class _Force:
    """Sorts the gradients in some terms by the unknowns that they are gradients of."""

    def __init__(
        self, tissue: Tissue, start: Site, constants: Mapping[Symbol, float]
    ) -> None:
        self._tissue = tissue
        self._start = start
        self._constants = constants
        self._pressure_unit = start.RT * REFERENCE_CONCENTRATION
        self.factors: dict[str, Expr] = defaultdict(float)
        self.quantities: dict[str, Expr] = defaultdict(float)

    def add(self, term: flow.Term, sign: int = 1) -> None:
        site = self._flow_site()
        force = ufl.as_ufl(sign * term(site))
        factors, remainder = _linear_parts(force, list(site.gradients))
        nested = [*factors.values(), *site.gradients.values()]
        if remainder != 0 or any(symbols_in(e) & {*site.gradients} for e in nested):
            raise InputError(
                "the force must be a sum of parts that each hold site.grad(...) once, "
                "as a factor"
            )
        for gradient, factor in factors.items():
            self._add_gradient(factor, site.gradients[gradient])

    def _add_gradient(self, factor: Expr, quantity: Expr) -> None:
        """phi and psi are taken apart from the rest, since their zero is arbitrary."""
        slopes, rest = _linear_parts(quantity, [_PHI, _PSI])
        is_linear = all(map(self._is_constant, slopes.values()))
        if not is_linear or symbols_in(factor) & {_PHI, _PSI}:
            raise InputError(
                "only differences of site.potential and site.pressure have a meaning, "
                "so each may stand only within site.grad(...), and times a constant"
            )
        if _PHI in slopes and self._tissue.is_charged:
            thermal_voltage = self._start.thermal_voltage
            self.quantities[POTENTIAL] = _PHI / thermal_voltage
            self.factors[POTENTIAL] += factor * slopes[_PHI] * thermal_voltage
        if _PSI in slopes:
            self.factors[WATER] += factor * slopes[_PSI] * self._pressure_unit
        if self._is_constant(rest):
            return
        if self._is_constant(factor):
            self.quantities[PRESSURE] += factor * rest / self._pressure_unit
            self.factors[PRESSURE] = self._pressure_unit
        else:
            species = f"flow quantity {len(self.quantities)}"
            self.quantities[species] = rest
            self.factors[species] = factor

    def _is_constant(self, expression: Expr) -> bool:
        return all(symbol in self._constants for symbol in symbols_in(expression))

    def _flow_site(self) -> FlowSite:
        """The state at t = 0, with _PHI and _PSI in this compartment."""
        tissue, start = self._tissue, self._start
        k = start.compartment
        voltages = {tissue.extracellular: 0.0}
        voltages |= {cells: start.at(cells).voltage for cells in tissue.membranes}
        tensions = water.membrane_tensions(tissue, start)

        potentials: dict[str, Expr] = {k: _PHI}
        pressures = {k: _PSI + water.osmotic_pressure(start)}
        for other in tissue.compartments:
            if other != k:
                potentials[other] = _PHI + voltages[other] - voltages[k]
                pressures[other] = pressures[k] + tensions[other] - tensions[k]
        drives = water.water_drives(tissue, start)
        site = start.holding(potentials=potentials, water_drives=drives)
        return FlowSite(**vars(site), _pressures=pressures)


def _linear_parts(
    expression: Expr, symbols: list[Symbol]
) -> tuple[dict[Symbol, Expr], Expr]:
    """The slopes along some symbols, unless 0, and the value where all those are 0."""
    slopes = {}
    for symbol in symbols:
        variable = ufl.variable(symbol)
        in_variable = ufl.replace(expression, {symbol: variable})
        slope = expand_derivatives(ufl.diff(in_variable, variable))
        if slope != 0:
            slopes[symbol] = slope
    try:
        return slopes, ufl.replace(expression, dict.fromkeys(symbols, ufl.zero()))
    except (ValueError, ZeroDivisionError):  # such as 1 / symbol, which is not linear
        return slopes, expression
