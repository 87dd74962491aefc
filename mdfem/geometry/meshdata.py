"""A simplex mesh as plain arrays, before it is scaled and distributed."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from mdfem.geometry.source import Source

type Indices = NDArray[np.int64]
type Coordinates = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class MeshData:
    """Intervals, triangles or tetrahedra, with their named regions and boundaries.

    Attributes:
        points: Shape (n, gdim), in the unit of the file they came from.
        cells: Shape (m, tdim + 1), indices into `points`.
        regions: Cell indices by name. They may overlap and need not cover the mesh.
        boundaries: Facets by name, as (k, tdim) indices into `points`. A facet may lie
            between two cells.
        notices: What was converted or dropped on the way from the file.
        source: How the mesh relates to that file.
        unit: Of the points, in m, if it is known.
        usual_unit: In m: what files of the format mean if they state none.
        cut_away: The regions of which no cell was kept.
    """

    points: Coordinates
    cells: Indices
    regions: dict[str, Indices] = field(default_factory=dict)
    boundaries: dict[str, Indices] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    source: Source | None = None
    unit: float | None = None
    usual_unit: float | None = None
    cut_away: tuple[str, ...] = ()

    @property
    def gdim(self) -> int:
        """The number of coordinates of a point."""
        return self.points.shape[1]

    @property
    def tdim(self) -> int:
        """The dimension of a cell."""
        return self.cells.shape[1] - 1


def show_point(point: Coordinates) -> str:
    """A position, for a message."""
    return "(" + ", ".join(f"{x:.6g}" for x in point) + ")"
