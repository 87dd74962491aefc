"""mdfem: ions, voltage, water and cell swelling in living tissue, on FEniCSx.

Names are imported when first used, so that building a model or reading results never
loads DOLFINx.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mdfem._version import __version__
from mdfem.errors import InputError, MdfemError, SolverError

if TYPE_CHECKING:
    from mdfem import mechanisms
    from mdfem.cases.files import load_case
    from mdfem.cases.schema import Case
    from mdfem.formulas.formula import exprel
    from mdfem.model.mechanism import Gate, Markov, Mechanism
    from mdfem.model.site import Site
    from mdfem.model.tissue import Compartment, Ion, Membrane
    from mdfem.results.result import Result, load
    from mdfem.schema.field import Field
    from mdfem.schema.parameters import Parameter, Unit
    from mdfem.simulation.clamp import voltage_clamp
    from mdfem.simulation.run import run
    from mdfem.simulation.simulation import Simulation

__all__ = [
    "Case",
    "Compartment",
    "Field",
    "Gate",
    "InputError",
    "Ion",
    "Markov",
    "MdfemError",
    "Mechanism",
    "Membrane",
    "Parameter",
    "Result",
    "Simulation",
    "Site",
    "SolverError",
    "Unit",
    "__version__",
    "exprel",
    "load",
    "load_case",
    "mechanisms",
    "run",
    "voltage_clamp",
]

_HOMES = {
    "cases.files": ("load_case",),
    "cases.schema": ("Case",),
    "formulas.formula": ("exprel",),
    "model.mechanism": ("Gate", "Markov", "Mechanism"),
    "schema.field": ("Field",),
    "schema.parameters": ("Parameter", "Unit"),
    "model.site": ("Site",),
    "model.tissue": ("Compartment", "Ion", "Membrane"),
    "results.result": ("Result", "load"),
    "simulation.clamp": ("voltage_clamp",),
    "simulation.run": ("run",),
    "simulation.simulation": ("Simulation",),
}


def __getattr__(name: str) -> Any:
    if name == "mechanisms":
        return import_module("mdfem.mechanisms")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f"mdfem.{module}"), name)
    raise AttributeError(f"module 'mdfem' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
