"""A case: a tissue, with where and for how long to run it and what to record."""

from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from mdfem.cases import presets  # noqa: F401  (registers the ready-made mechanisms)
from mdfem.model.tissue import Tissue
from mdfem.schema.layers import lowered
from mdfem.schema.parameters import Coordinate, Duration, Length, Unit
from mdfem.schema.problems import shown
from mdfem.schema.table import MAX_ENTRIES, CellName, Label, Table, Whole, at_most, listed, other_than

FORMAT = 1
MAX_STEPS = 1e9
MAX_FRAMES = 100_000
MAX_PROBES = 1000
EXTENTS = (1e-10, 1e4)  # m

_Count = Annotated[Whole, Field(ge=1)]
_Region = Annotated[Label, other_than("default", because="all that no region covers")]
_Point = Annotated[tuple[Coordinate, ...], BeforeValidator(listed), Field(max_length=3)]


def _with_number(unit: Any) -> Any:
    return f"1 {unit}" if isinstance(unit, str) and unit.strip()[:1].isalpha() else unit


def _of_a_mesh(length: float) -> float:
    if not EXTENTS[0] <= length <= EXTENTS[1]:
        raise ValueError(f"found {length:g} m, outside the limits of {EXTENTS[0]:g} to {EXTENTS[1]:g} m")
    return length


def _petsc_option(value: Any) -> Any:
    if not isinstance(value, str | float | int):
        raise ValueError(f"found {shown(value)}; expected text, a number, true or false")
    return value


_Extent = Annotated[Length, AfterValidator(_of_a_mesh)]
_Size = Annotated[tuple[_Extent, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)]


class Mesh(Table):
    """A box or a mesh file. A case without one, or with mesh = "point", is a single point."""

    size: _Size | None = None
    """One to three lengths of a box, from the origin."""
    cells: Annotated[tuple[_Count, ...], BeforeValidator(listed)] | None = None
    """Cells along each side of the box."""
    file: Annotated[str, BeforeValidator(lambda p: str(p) if hasattr(p, "__fspath__") else p)] | None = None
    """A mesh file, relative to the case file."""
    unit: Annotated[_Extent, BeforeValidator(_with_number)] | None = None
    """The length that 1 stands for in the mesh file, such as "mm"."""
    refine: Annotated[Whole, Field(ge=0, le=12)] = 0
    """How many times to halve every edge."""

    @model_validator(mode="after")
    def _is_box_or_file(self) -> Self:
        if self.file is not None:
            if self.size is not None or self.cells is not None:
                raise ValueError("give file, or size and cells, but not both")
        elif self.size is None or self.cells is None:
            raise ValueError("give size and cells, or file and unit")
        elif len(self.size) != len(self.cells):
            raise ValueError(
                f"size has {len(self.size)} entries and cells has {len(self.cells)}; they must match"
            )
        elif self.unit is not None:
            raise ValueError("unit belongs to a mesh file; the size of a box has its own")
        return self

    @property
    def box_nodes(self) -> int:
        return prod(n * 2**self.refine + 1 for n in self.cells or ())


class Time(Table):
    """How long to run, and how to step."""

    end: Duration
    """When the run ends."""
    scheme: Annotated[Literal["adaptive", "euler"], BeforeValidator(lowered)] = "adaptive"
    """"adaptive" is second order with a variable step; "euler" is the paper's, at a fixed step."""
    step: Duration | None = None
    """The step of "euler"."""
    tolerance: Annotated[Any, Unit(sign="positive", varies="never", at_most=0.1)] = 0.01
    """Accuracy of "adaptive": roughly the relative error of the result that is due to the steps."""
    max_step: Duration | None = None
    """The longest step of "adaptive"."""

    @model_validator(mode="after")
    def _has_a_step(self) -> Self:
        if self.scheme == "euler" and self.step is None:
            raise ValueError('the scheme "euler" needs a step')
        step = self.step if self.scheme == "euler" else self.max_step
        if step is not None and self.end / step > MAX_STEPS:
            raise ValueError(
                f"it would take {self.end / step:.3g} steps, beyond the limit of {MAX_STEPS:.0e}"
            )
        if self.tolerance < 1e-7:
            raise ValueError("a tolerance below 1e-7 is lost in the error of the nonlinear solve")
        return self


class Output(Table):
    """What a run writes."""

    interval: Duration | None = None
    """Time between frames; by default a round value that gives about 50."""
    fields: Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    """Fields in each frame, with * as a wildcard; by default all but the gates."""
    checkpoint_every: Duration = "5 min"
    """Wall-clock time between checkpoints."""
    figure: bool = True
    """Whether to draw the last state when the run ends."""


class Wave(Table):
    """How a wave is recognised."""

    threshold: Annotated[Any, Unit("V", varies="never")] = "-30 mV"
    """The wave arrives when the membrane potential rises through this."""
    compartment: CellName | None = None
    """Whose membrane potential; the first compartment of cells if left out."""
    resolution: Length = "50 um"
    """Cell size that the front needs; coarser cells get a warning. The default suits spreading depression."""


class Solver(Table):
    """How each step is solved."""

    method: Annotated[Literal["auto", "direct", "iterative", "textbook"], BeforeValidator(lowered)] = "auto"
    """"auto" is "direct" in 1D on one rank and "iterative" elsewhere; "textbook" is the slow cross-check."""
    tolerance: Annotated[Any, Unit(sign="positive", varies="never", at_most=1e-3)] = 1e-8
    """Largest error left in a concentration (relative) or a potential (over RT/F)."""
    max_iterations: Annotated[_Count, Field(le=1000)] = 20
    """Newton iterations before a step is cut."""
    petsc: dict[str, Annotated[Any, AfterValidator(_petsc_option)]] = Field(default_factory=dict)
    """PETSc options, without their dash, such as snes_monitor = true."""


class Case(Tissue):
    """Everything that a run needs."""

    format: Whole = FORMAT
    """Version of the format of the case file."""
    description: str = ""
    """One line about the case."""
    mesh: Annotated[Mesh | None, BeforeValidator(lambda mesh: None if lowered(mesh) == "point" else mesh)] = (
        None
    )
    regions: Annotated[dict[_Region, Annotated[Any, Unit(varies="space")]], at_most(MAX_ENTRIES)] = Field(
        default_factory=dict
    )
    """Regions beside those of the mesh file, each a condition on x, y and z at the centres of the cells."""
    time: Time
    output: Output = Field(default_factory=Output)
    probes: Annotated[dict[Label, _Point], at_most(MAX_PROBES)] = Field(default_factory=dict)
    """Points at which every field is recorded at every step, by name."""
    wave: Wave = Field(default_factory=Wave)
    solver: Solver = Field(default_factory=Solver)

    @field_validator("format")
    @classmethod
    def _is_readable(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(
                f"found {version}, but this mdfem reads format {FORMAT}; a newer mdfem may read it"
            )
        return version

    def _problems(self) -> dict[str, str]:
        found = super()._problems()
        if self.solver.method == "textbook" and self.time.scheme != "euler":
            found["solver.method"] = 'the textbook formulation needs time.scheme = "euler"'
        if self.output.interval is not None and self.time.end / self.output.interval > MAX_FRAMES:
            frames = self.time.end / self.output.interval
            found["output.interval"] = f"it gives {frames:.3g} frames, beyond the limit of {MAX_FRAMES}"
        return found
