"""Solves a `System` step by step. The rest of mdfem uses only what is named here.

A `Stepper` holds a `bound` model, which is a `compiled` one on one mesh. The compiled
model has the kernels, made from the graphs in `discrete`, and is reused within a
process. The bound one has the arrays, in `state`, and PETSc's objects. A `March`
takes a small stepper's steps many at a time.
"""

from mdfem.solver.bound import OnMesh
from mdfem.solver.control import SAME_TIME, AdaptiveSteps, FixedSteps, StepControl
from mdfem.solver.finish import Report, Reports
from mdfem.solver.forcing.intervals import Bounds, enclose
from mdfem.solver.forcing.plan import Forcing
from mdfem.solver.gates import steady_gates
from mdfem.solver.march.march import March
from mdfem.solver.march.steps import Steps
from mdfem.solver.petsc import Options
from mdfem.solver.rest import Rest, rest_state
from mdfem.solver.stepper import Method, Step, Stepper

__all__ = [
    "SAME_TIME",
    "AdaptiveSteps",
    "Bounds",
    "FixedSteps",
    "Forcing",
    "March",
    "Method",
    "OnMesh",
    "Options",
    "Report",
    "Reports",
    "Rest",
    "Step",
    "StepControl",
    "Stepper",
    "Steps",
    "enclose",
    "rest_state",
    "steady_gates",
]
