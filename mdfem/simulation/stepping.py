"""From a case's tables of time and solver to the stepper that they ask for."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.forms.medium import Medium
from mdfem.formulas.symbols import Symbol
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System
from mdfem.simulation.placed import Values, forcing_of
from mdfem.simulation.setup import Setup
from mdfem.solver import (
    AdaptiveSteps,
    FixedSteps,
    Forcing,
    Method,
    OnMesh,
    Options,
    StepControl,
    Stepper,
)


def stepper_for(setup: Setup, options: Options) -> Stepper:
    """A stepper that holds the state at t = 0."""
    control = _control(setup.case, setup.forcing)
    return Stepper(setup.system, on_mesh(setup), control, method_of(setup), options)


def on_mesh(setup: Setup) -> OnMesh:
    """A set-up's parameters, and its state at t = 0."""
    return _on(setup.system, setup.nodes, setup.medium, setup.values)


@contextmanager
def stepper_on(
    case: Case,
    system: System,
    nodes: Nodes,
    values: Values,
    medium: Medium | None = None,
    method: Method = "iterative",
) -> Iterator[Stepper]:
    """A stepper at t = 0 on other nodes than the case's own, for this block.

    `values` holds the value of each of the system's symbols by name. Points that
    exchange nothing need no `medium`.
    """
    control = _control(case, forcing_of(case, system, nodes, values))
    on = _on(system, nodes, medium, values)
    options = Options(case.solver.tolerance, case.solver.max_iterations, {})
    try:
        yield Stepper(system, on, control, method, options)
    finally:
        options.close()


def method_of(setup: Setup) -> Method:
    method, nodes = setup.case.solver.method, setup.nodes
    if method == "textbook" and not nodes.dimension:
        raise InputError("solver.method: the textbook formulation needs a mesh")
    if method != "auto":
        return method
    if nodes.dimension == 1 and nodes.comm.size == 1:
        return "direct"
    return "iterative"


def _on(system: System, nodes: Nodes, medium: Medium | None, values: Values) -> OnMesh:
    def rows(symbols: list[Symbol]) -> Array:
        found = np.empty((len(symbols), nodes.count))
        for row, symbol in zip(found, symbols, strict=True):
            row[:] = values[symbol.name]
        return found

    return OnMesh(nodes, medium, values, [rows(system.unknowns)], [rows(system.gates)])


def _control(case: Case, forcing: Forcing) -> StepControl:
    time = case.time
    if time.scheme == "euler":
        assert time.step is not None
        return FixedSteps(float(time.step), forcing)
    return AdaptiveSteps(float(time.tolerance), float(time.max_step or np.inf), forcing)
