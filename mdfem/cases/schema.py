"""A case: a tissue, with where and for how long to run it and what to record."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    field_validator,
    model_validator,
)

from mdfem.cases import presets  # noqa: F401  (registers the ready-made mechanisms)
from mdfem.cases.constants import ConstantsByName, constants_of
from mdfem.cases.data import Data, clashes, is_free_name, variables_of
from mdfem.cases.mesh import Mesh
from mdfem.cases.output import Output
from mdfem.cases.probes import Probes
from mdfem.formulas.constants import reading_constants
from mdfem.formulas.variables import reading_with
from mdfem.model.tissue import Tissue
from mdfem.schema.layers import lowered
from mdfem.schema.parameters import Duration, Length, Unit
from mdfem.schema.problems import shown
from mdfem.schema.table import (
    MAX_ENTRIES,
    CellName,
    Identifier,
    Label,
    Table,
    Whole,
    at_most,
    other_than,
)

FORMAT = 1
MAX_STEPS = 1e9

_Region = Annotated[Label, other_than("default", because="all that no region covers")]
_DataName = Annotated[Identifier, AfterValidator(is_free_name)]


def _petsc_option(value: Any) -> Any:
    if not isinstance(value, str | float | int):
        raise ValueError(
            f"found {shown(value)}; expected text, a number, true or false"
        )
    return value


class Time(Table):
    """How long to run, and how to step."""

    end: Duration
    """When the run ends."""
    scheme: Annotated[Literal["adaptive", "euler"], BeforeValidator(lowered)] = (
        "adaptive"
    )
    """"adaptive" is second order with a variable step; "euler" is the paper's, at a
    fixed step."""
    step: Duration | None = None
    """The step of "euler"."""
    tolerance: Annotated[Any, Unit(sign="positive", varies="never", at_most=0.1)] = 0.01
    """Accuracy of "adaptive": roughly the relative error of the result that is due to
    the steps."""
    max_step: Duration | None = None
    """The longest step of "adaptive"."""

    @model_validator(mode="after")
    def _has_a_step(self) -> Self:
        if self.scheme == "euler" and self.step is None:
            raise ValueError('the scheme "euler" needs a step')
        step = self.step if self.scheme == "euler" else self.max_step
        if step is not None and self.end / step > MAX_STEPS:
            raise ValueError(
                f"it would take {self.end / step:.3g} steps, "
                f"beyond the limit of {MAX_STEPS:.0e}"
            )
        if self.tolerance < 1e-7:
            raise ValueError(
                "a tolerance below 1e-7 is lost in the error of the nonlinear solve"
            )
        return self


class Wave(Table):
    """How a wave is recognised."""

    threshold: Annotated[Any, Unit("V", varies="never")] = "-30 mV"
    """The wave arrives when the membrane potential rises through this."""
    compartment: CellName | None = None
    """Whose membrane potential; the first compartment of cells if left out."""
    resolution: Length = "50 um"
    """Cell size that the front needs; coarser cells get a warning.

    The default suits spreading depression.
    """


class Solver(Table):
    """How each step is solved."""

    method: Annotated[
        Literal["auto", "direct", "iterative", "textbook"], BeforeValidator(lowered)
    ] = "auto"
    """"auto" is "direct" in 1D on one rank and "iterative" elsewhere; "textbook" is the
    slow cross-check."""
    tolerance: Annotated[Any, Unit(sign="positive", varies="never", at_most=1e-3)] = (
        1e-8
    )
    """Largest error left in a concentration (relative) or a potential (over RT/F)."""
    max_iterations: Annotated[Whole, Field(ge=1, le=1000)] = 20
    """Newton iterations before a step is cut."""
    petsc: dict[str, Annotated[Any, AfterValidator(_petsc_option)]] = Field(
        default_factory=dict
    )
    """PETSc options, without their dash, such as snes_monitor = true."""


class Case(Tissue):
    """Everything that a run needs."""

    format: Whole = FORMAT
    """Version of the format of the case file."""
    description: str = ""
    """One line about the case."""
    constants: ConstantsByName = Field(default_factory=dict)
    """Values or formulas, by the name that they have in all other values."""
    mesh: Annotated[
        Mesh | None,
        BeforeValidator(lambda mesh: None if lowered(mesh) == "point" else mesh),
    ] = None
    regions: Annotated[
        dict[_Region, Annotated[Any, Unit(varies="space")]], at_most(MAX_ENTRIES)
    ] = Field(default_factory=dict)
    """Regions beside those of the mesh file.

    Each is a condition on x, y, z and the data, at the centres of the cells.
    """
    data: Annotated[dict[_DataName, Data], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Measurements, by the name that they have in formulas."""
    time: Time
    output: Output = Field(default_factory=Output)
    probes: Probes = Field(default_factory=dict)
    """Where every field is recorded at every step, by name.

    Each is a position, or {vertex = N} of the mesh file.
    """
    wave: Wave = Field(default_factory=Wave)
    solver: Solver = Field(default_factory=Solver)

    @model_validator(mode="wrap")
    @classmethod
    def _read_with_data_and_constants_known(cls, given: Any, handler: Any) -> Any:
        keys = dict(given) if isinstance(given, Mapping | Table) else {}
        data = variables_of(keys.get("data"))
        constants = constants_of(keys.get("constants"))
        with reading_with(data), reading_constants(constants):
            return handler(given)

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(
                f"found {version}, but this mdfem reads format {FORMAT}; "
                "a newer mdfem may read it"
            )
        return version

    def _problems(self) -> dict[str, str]:
        found = super()._problems() | clashes(self.data)
        if self.solver.method == "textbook" and self.time.scheme != "euler":
            found["solver.method"] = (
                'the textbook formulation needs time.scheme = "euler"'
            )
        found |= self.output.problems_until(self.time.end)
        return found
