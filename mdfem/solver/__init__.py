"""Solves a `System` step by step. All that the rest of mdfem may use is named here."""

from mdfem.solver.control import SAME_TIME, AdaptiveSteps, FixedSteps, StepControl
from mdfem.solver.finish import Report
from mdfem.solver.forcing import Forcing
from mdfem.solver.gates import steady_gates
from mdfem.solver.petsc import Options
from mdfem.solver.rest import Rest, rest_state
from mdfem.solver.stepper import Method, Step, Stepper

__all__ = [
    "SAME_TIME",
    "AdaptiveSteps",
    "FixedSteps",
    "Forcing",
    "Method",
    "Options",
    "Report",
    "Rest",
    "Step",
    "StepControl",
    "Stepper",
    "rest_state",
    "steady_gates",
]
