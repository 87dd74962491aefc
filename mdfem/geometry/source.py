"""How a mesh relates to the user's file, after it was cleaned, cut and refined."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from mdfem.errors import InputError

type Indices = NDArray[np.int64]
type Numbers = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class ImageGrid:
    """The voxels of an image that became a mesh.

    Attributes:
        shape: The voxels along each of its two or three axes.
        affine: 4 by 4, from a voxel's indices to its centre, in the mesh's unit.
        space: NIfTI's code for the space that the affine leads to.
    """

    shape: tuple[int, ...]
    affine: Numbers
    space: int = 0


@dataclass(frozen=True, eq=False)
class Source:
    """Takes values from the file's vertices and cells to the mesh's, and back.

    An image has no vertices of its own, so the corners of its labelled voxels count.

    Attributes:
        point_of_vertex: The point that each of the file's vertices became, or -1.
        weights: Shape (points, vertices): each point as a mean of the file's vertices.
        cell_count: All the file's cells, with those of its boundaries; or its voxels.
        cell_origin: For each cell, the file's cell or voxel (in C order) it came from.
        body: The file's cells that have the mesh's dimension, if it has others too.
        image: The voxels, if the file is an image.
        to_scanner: 4 by 4: what moved the file's coordinates to the mesh's.
        dropped: x, y and z: the constant value of each that the mesh lacks, else 0.
        structure: GIFTI's name for what a surface shows, such as "CortexLeft".
    """

    point_of_vertex: Indices
    weights: csr_array
    cell_count: int
    cell_origin: Indices
    body: Indices | None = None
    image: ImageGrid | None = None
    to_scanner: Numbers = field(default_factory=lambda: np.eye(4))
    dropped: Numbers = field(default_factory=lambda: np.zeros(3))
    structure: str | None = None

    @property
    def vertex_count(self) -> int:
        return len(self.point_of_vertex)

    @property
    def cell_counts(self) -> tuple[int, ...]:
        """The lengths that an array by cell may have."""
        if self.body is None:
            return (self.cell_count,)
        return (self.cell_count, len(self.body))

    def at_points(self, by_vertex: np.ndarray) -> Numbers:
        """Values at the mesh's points, from one row for each of the file's vertices."""
        if len(by_vertex) != self.vertex_count:
            raise InputError(
                f"it has values for {len(by_vertex):,} vertices, "
                f"but the mesh file has {self.vertex_count:,}"
            )
        return self.weights @ np.asarray(by_vertex, dtype=np.float64)

    def in_cells(self, by_cell: np.ndarray) -> np.ndarray:
        """Values in the mesh's cells, from one row for each of the file's cells."""
        if len(by_cell) == self.cell_count:
            return by_cell[self.cell_origin]
        if self.body is not None and len(by_cell) == len(self.body):
            return by_cell[np.searchsorted(self.body, self.cell_origin)]
        raise InputError(
            f"it has values for {len(by_cell):,} cells, "
            f"but the mesh file has {self.cell_counts[-1]:,}"
        )

    def in_space(self, points: Numbers) -> Numbers:
        """Points of the mesh with all three coordinates, in the mesh's unit."""
        return np.pad(points, ((0, 0), (0, 3 - points.shape[1]))) + self.dropped

    def as_stored(self, points: Numbers) -> Numbers:
        """Points of the mesh in the coordinates that the file stores."""
        return transformed(np.linalg.inv(self.to_scanner), self.in_space(points))

    def restricted(self, is_point_kept: NDArray[np.bool_], cells: Indices) -> Self:
        """For the mesh that is left of some points and cells."""
        number = np.where(is_point_kept, np.cumsum(is_point_kept) - 1, -1)
        # The last entry keeps -1 as it is.
        number = np.append(number, -1)
        return replace(
            self,
            point_of_vertex=number[self.point_of_vertex],
            weights=self.weights[np.flatnonzero(is_point_kept)],
            cell_origin=self.cell_origin[cells],
        )


def identity(count: int) -> csr_array:
    """The weights of points that are the file's own vertices."""
    rows = np.arange(count + 1, dtype=np.int32)
    return csr_array((np.ones(count), rows[:-1], rows), shape=(count, count))


def transformed(affine: Numbers, points: np.ndarray) -> Numbers:
    """Points of three coordinates, moved by a 4 by 4 matrix."""
    return points @ affine[:3, :3].T + affine[:3, 3]
