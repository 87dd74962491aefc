"""The table `mesh` of a case."""

from math import prod
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from mdfem.schema.parameters import Length
from mdfem.schema.table import Table, Whole, listed

EXTENTS = (1e-10, 1e4)  # m

_Count = Annotated[Whole, Field(ge=1)]


def _with_number(unit: Any) -> Any:
    return f"1 {unit}" if isinstance(unit, str) and unit.strip()[:1].isalpha() else unit


def _of_a_mesh(length: float) -> float:
    if not EXTENTS[0] <= length <= EXTENTS[1]:
        raise ValueError(
            f"found {length:g} m, outside the limits of {EXTENTS[0]:g} to {EXTENTS[1]:g} m"
        )
    return length


_Extent = Annotated[Length, AfterValidator(_of_a_mesh)]
_Size = Annotated[
    tuple[_Extent, ...], BeforeValidator(listed), Field(min_length=1, max_length=3)
]


class Mesh(Table):
    """A box or a mesh file. A case without one, or with mesh = "point", is a single point."""

    size: _Size | None = None
    """One to three lengths of a box, from the origin."""
    cells: Annotated[tuple[_Count, ...], BeforeValidator(listed)] | None = None
    """Cells along each side of the box."""
    file: (
        Annotated[
            str, BeforeValidator(lambda p: str(p) if hasattr(p, "__fspath__") else p)
        ]
        | None
    ) = None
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
            raise ValueError(
                "unit belongs to a mesh file; the size of a box has its own"
            )
        return self

    @property
    def box_nodes(self) -> int:
        return prod(n * 2**self.refine + 1 for n in self.cells or ())
