"""The table `mesh` of a case."""

from math import prod
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mdfem.schema.layers import lowered
from mdfem.schema.parameters import FixedNumber, Length
from mdfem.schema.table import MAX_ENTRIES, Table, Whole, listed

EXTENTS = (1e-10, 1e4)  # m
TOLERANCES = (1e-4, 0.2)

_Count = Annotated[Whole, Field(ge=1)]


def _with_number(unit: Any) -> Any:
    return f"1 {unit}" if isinstance(unit, str) and unit.strip()[:1].isalpha() else unit


def _as_text(path: Any) -> Any:
    return str(path) if hasattr(path, "__fspath__") else path


def _of_a_mesh(length: float) -> float:
    if not EXTENTS[0] <= length <= EXTENTS[1]:
        raise ValueError(
            f"found {length:g} m, outside the limits of {EXTENTS[0]:g} to "
            f"{EXTENTS[1]:g} m"
        )
    return length


def _of_a_field(tolerance: float) -> float:
    least, most = TOLERANCES
    if not least <= tolerance <= most:
        raise ValueError(f"found {tolerance:g}, expected {least:g} to {most:g}")
    return tolerance


_Extent = Annotated[Length, AfterValidator(_of_a_mesh)]
_Size = Annotated[
    tuple[_Extent, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)
]
_Path = Annotated[str, BeforeValidator(_as_text)]
_Paths = Annotated[
    tuple[_Path, ...],
    BeforeValidator(listed),
    Field(min_length=1, max_length=MAX_ENTRIES),
]
_Names = Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)]
_Symmetry = Annotated[Literal["cylindrical", "spherical"], BeforeValidator(lowered)]


class Follow(Table):
    """A mesh that follows the front. The mesh given is then the coarsest."""

    finest: _Extent
    """Cells are halved where they need to be, until they are no wider than this."""
    tolerance: Annotated[FixedNumber, AfterValidator(_of_a_field)] = 0.01
    """About the error that coarse cells leave in a field, over its range."""


class Mesh(Table):
    """A box or a mesh file. Without one, or with mesh = "point", a case is a point."""

    size: _Size | None = None
    """One to three lengths of a box, from the origin."""
    cells: Annotated[tuple[_Count, ...], BeforeValidator(listed)] | None = None
    """Cells along each side of the box."""
    file: _Path | None = None
    """A mesh, a surface or an image of labels, relative to the case file."""
    unit: Annotated[_Extent, BeforeValidator(_with_number)] | None = None
    """The length of 1 in the file, such as "mm", or of a pixel, unless it says so."""
    labels: _Paths | None = None
    """One or more files with further regions or boundaries, such as an atlas."""
    keep: _Names | None = None
    """The regions to keep, of the files or of `[regions]`; the rest is cut away."""
    symmetry: _Symmetry | None = None
    """Either "cylindrical" or, in 1D, "spherical": x is the radius, and y the axis."""
    refine: Annotated[Whole, Field(ge=0, le=12)] = 0
    """How many times to halve every edge."""
    follow: Follow | None = None
    """Makes the mesh fine only where, and while, it has to be."""

    @model_validator(mode="after")
    def _is_box_or_file(self) -> Self:
        if self.file is not None:
            if self.size is not None or self.cells is not None:
                raise ValueError("give file, or size and cells, but not both")
        elif self.follow and self._is_for_a_scripts_mesh:
            return self
        elif self.size is None or self.cells is None:
            raise ValueError("give size and cells, or file and unit")
        elif len(self.size) != len(self.cells):
            raise ValueError(
                f"size has {len(self.size)} entries and cells has {len(self.cells)}; "
                "they must match"
            )
        elif self.unit is not None:
            raise ValueError(
                "unit belongs to a mesh file; the size of a box has its own"
            )
        return self

    @property
    def is_given(self) -> bool:
        """False if the table only says how to treat a mesh that a script hands in."""
        return self.file is not None or self.size is not None

    @property
    def _is_for_a_scripts_mesh(self) -> bool:
        parts = (self.size, self.cells, self.unit, self.labels, self.keep, self.refine)
        return not any(parts)

    @property
    def box_nodes(self) -> int:
        return prod(n * 2**self.refine + 1 for n in self.cells or ())
