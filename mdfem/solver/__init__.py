"""Solves a `System` step by step. The rest of mdfem uses only what is named here.

A `Stepper` holds a `bound` model, which is a `compiled` one on one mesh. The compiled
model has the kernels, made from the graphs in `discrete`, and is reused within a
process. The bound one has the arrays, in `state`, and PETSc's objects.
"""

from mdfem.solver.bound import OnMesh
from mdfem.solver.control import SAME_TIME, AdaptiveSteps, FixedSteps, StepControl
from mdfem.solver.finish import Report
from mdfem.solver.forcing import Forcing
from mdfem.solver.gates import steady_gates
from mdfem.solver.intervals import Bounds, enclose
from mdfem.solver.petsc import Options
from mdfem.solver.rest import Rest, rest_state
from mdfem.solver.stepper import Method, Step, Stepper

__all__ = [
    "SAME_TIME",
    "AdaptiveSteps",
    "Bounds",
    "FixedSteps",
    "Forcing",
    "Method",
    "OnMesh",
    "Options",
    "Report",
    "Rest",
    "Step",
    "StepControl",
    "Stepper",
    "enclose",
    "rest_state",
    "steady_gates",
]
