"""From a case's tables of time and solver to the stepper that they ask for."""

from collections.abc import Mapping

import numpy as np

from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.forms.medium import Medium
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System
from mdfem.simulation.medium import PlacedMedium
from mdfem.simulation.placement import Placement
from mdfem.simulation.setup import Setup, forcing_of
from mdfem.solver import (
    AdaptiveSteps,
    FixedSteps,
    Forcing,
    Method,
    Options,
    StepControl,
    Stepper,
)


def stepper_for(setup: Setup, options: Options) -> Stepper:
    """A stepper that holds the state at t = 0."""
    system, control = setup.system, _control(setup.case, setup.forcing)
    start = setup.rows(system.unknowns)
    stepper = Stepper(
        system,
        setup.nodes,
        setup.fixed,
        setup.medium,
        control,
        method_of(setup),
        options,
        start,
    )
    stepper.restore([0.0], [start], [setup.rows(system.gates)])
    return stepper


def stepper_on(
    case: Case,
    system: System,
    nodes: Nodes,
    values: Mapping[str, Array | float],
    options: Options,
    medium: Medium | None = None,
    method: Method = "iterative",
) -> Stepper:
    """A stepper at t = 0 on other nodes than the case's own. Points that exchange nothing need no `medium`.

    `values` holds the value of each of the system's symbols by name; those that are nodal are arrays.
    """

    def rows(symbols: list[Symbol]) -> Array:
        found = np.empty((len(symbols), nodes.count))
        for row, symbol in zip(found, symbols, strict=True):
            row[:] = values[symbol.name]
        return found

    changing = [
        *system.unknowns,
        *system.gates,
        *(equation.past for equation in system.equations),
    ]
    state = {symbol.name for symbol in changing} | set(system.fields)
    fixed = {
        name: row
        for name, row in values.items()
        if isinstance(row, np.ndarray) and name not in state
    }
    medium = medium or PlacedMedium(Placement(case, nodes), system)
    control = _control(case, forcing_of(case, system, nodes, values))
    start = rows(system.unknowns)
    stepper = Stepper(system, nodes, fixed, medium, control, method, options, start)
    stepper.restore([0.0], [start], [rows(system.gates)])
    return stepper


def _control(case: Case, forcing: Forcing) -> StepControl:
    time = case.time
    if time.scheme == "euler":
        return FixedSteps(float(time.step), forcing)  # type: ignore[arg-type]
    return AdaptiveSteps(float(time.tolerance), float(time.max_step or np.inf), forcing)


def method_of(setup: Setup) -> Method:
    method, nodes = setup.case.solver.method, setup.nodes
    if method == "textbook" and not nodes.dimension:
        raise InputError("solver.method: the textbook formulation needs a mesh")
    if method == "auto":
        return (
            "direct" if nodes.dimension == 1 and nodes.comm.size == 1 else "iterative"
        )
    return method
