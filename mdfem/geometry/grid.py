"""The P1 space on a mesh, with what a lumped-mass method needs. Lengths are in m."""

from collections.abc import Iterator, Sequence
from copy import copy
from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np
import scipy.sparse as sparse

from mdfem.errors import InputError, unknown_name
from mdfem.geometry import components, hats, symmetry
from mdfem.geometry.domain import Domain
from mdfem.geometry.halo import Halo
from mdfem.geometry.nodes import Array, Nodes, stride_for
from mdfem.geometry.simplices import simplex_keys
from mdfem.runtime import dolfinx

CHUNK = 1 << 13  # cells handled at once, so that the temporary arrays stay in cache


class Grid(Nodes):
    """The vertices of a mesh, numbered like the degrees of freedom of `space`.

    Attributes:
        cells: This rank's own, as (cell, corner) indices of nodes and ghosts.
        all_points: Nodes and ghosts, as (node, 3); `all_ids` are their ids.
        input_ids: Their numbers as the mesh was given, which may have gaps.
        numbering: PETSc's number of each node and ghost, which depends on the ranks.
        cell_sizes: The length, area or volume of each cell as it lies in the mesh.
        cell_volumes: The same, but of the ring or shell if the mesh has a symmetry.
        cell_weight: The factor that the symmetry puts on each cell's stiffness.
        corner_shares: How each cell's volume is lumped, as (cell, corner).
    """

    def __init__(self, domain: Domain) -> None:
        mesh = domain.mesh
        self.domain, self.mesh, self.symmetry = domain, mesh, domain.symmetry
        self.dimension = mesh.topology.dim
        self.axes = mesh.geometry.dim
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        index_map = self._index_map = self.space.dofmap.index_map
        super().__init__(mesh.comm, index_map.size_local, index_map.num_ghosts)
        self.halo = Halo(self.comm, index_map)
        self.numbering = np.append(self.first + np.arange(self.count), index_map.ghosts)

        own_cells = mesh.topology.index_map(self.dimension).size_local
        self.cells: Array = self.space.dofmap.list[:own_cells]
        vertex = np.empty(self.count + self.ghosts, dtype=np.int32)
        vertex[self.space.dofmap.list] = mesh.geometry.dofmaps[0]
        self.all_points: Array = mesh.geometry.x[vertex].astype(float) * domain.unit
        self._coordinates = np.ascontiguousarray(self.all_points.T)
        self.points = np.ascontiguousarray(self._coordinates[:, : self.count])
        self.input_ids = np.asarray(mesh.geometry.input_global_indices)[vertex]
        self.all_ids = self._without_gaps(self.input_ids)
        self.ids = self.all_ids[: self.count]
        self.lower = np.array([self.least(axis) for axis in self.points])
        self.upper = np.array([self.largest(axis) for axis in self.points])

        self._measure()
        self.piece = self.pieces_of(slice(None))
        self.pieces = int(self.largest(self.piece)) + 1
        self.references = self.farthest(self.piece, self.pieces)

    def _measure(self) -> None:
        self.cell_sizes = np.empty(len(self.cells))
        with np.errstate(invalid="ignore"):
            for run in self._runs():
                self.cell_sizes[run] = hats.sizes(self._coordinates, self.cells[run])
        if not self.least(self.cell_sizes) > 0:
            raise InputError(
                "mesh: it has cells of no size, or points that are not numbers"
            )
        self.cell_volumes = self.cell_sizes
        self.cell_weight: Array = np.broadcast_to(1.0, len(self.cells))
        self.corner_shares: Array = np.broadcast_to(
            1 / self.cells.shape[1], self.cells.shape
        )
        if self.symmetry is not None:
            symmetry.require_fitting(
                self.symmetry, self.dimension, self.lower, self.upper
            )
            radii = self.radii(self._coordinates[0][self.cells])
            weights = symmetry.corner_weights(self.symmetry, radii)
            self.cell_volumes = self.cell_sizes * weights.mean(axis=1)
            self.cell_weight = symmetry.swept(self.symmetry, radii.mean(axis=1))
            self.corner_shares = weights / weights.sum(axis=1, keepdims=True)
        self.volumes = self.lumped(self.cell_volumes)

    @property
    def volume_dimension(self) -> int:
        return self.dimension + symmetry.SWEPT_DIMENSIONS[self.symmetry]

    @property
    def node_weight(self) -> Array:
        """The factor that the symmetry puts on each volume, as a nodal row."""
        corners = self.dimension + 1
        plain = self._summed(self.cell_sizes / corners for _ in range(corners))
        return self.with_ghosts(self.volumes / plain)

    def radii(self, x: Array) -> Array:
        """Coordinates along x as radii: exactly 0 on the axis, however rounded."""
        return np.where(x > symmetry.ON_AXIS * np.max(self.upper - self.lower), x, 0.0)

    @property
    def on_axis(self) -> Array:
        """Whether each node is on the axis, or at the centre, of a symmetry."""
        return (self.radii(self.points[0]) == 0) & (self.symmetry is not None)

    def fill_ghosts(self, values: Array) -> None:
        self.halo.forward(values)

    def add_ghosts(self, values: Array) -> None:
        self.halo.reverse(values)

    def vector(self, width: int) -> dolfinx.la.Vector:
        """Values kept node by node, whose ghosts update 3 times as fast as a row's."""
        return dolfinx.la.vector(self._index_map, width)

    def with_ghosts(self, values: Array) -> Array:
        """A nodal row, from values at the nodes owned."""
        padded = np.zeros((1, self.stride), dtype=values.dtype)
        padded[0, : self.count] = values[: self.count]
        self.fill_ghosts(padded)
        return padded[0]

    def including(self, numbers: Array) -> "Grid":
        """A copy that also has these nodes, given by `numbering`, as further ghosts."""
        if self.comm.size == 1:
            return self
        missing = np.setdiff1d(numbers, self.numbering)
        if not self.comm.allreduce(len(missing)):
            return self
        wider = copy(self)
        wider.numbering = np.append(self.numbering, missing)
        ghosts = wider.numbering[self.count :].astype(np.int64)
        owners = np.searchsorted(self.comm.allgather(self.first), ghosts, "right") - 1
        wider._index_map = dolfinx.common.IndexMap(
            self.comm, self.count, ghosts, owners.astype(np.int32), 0
        )
        wider.halo = Halo(self.comm, wider._index_map)
        size = len(wider.numbering)
        wider.ghosts, wider.stride = len(ghosts), stride_for(size)
        wider.all_ids = wider.with_ghosts(self.ids)[:size]
        coordinates = [wider.with_ghosts(axis)[:size] for axis in self.points]
        wider.all_points = np.column_stack(coordinates)
        vars(wider).pop("_gradient_matrices", None)  # they are as wide as a row
        return wider

    def indices_of(self, numbers: Array) -> Array:
        """This rank's indices of nodes and ghosts that are given by `numbering`."""
        if self.comm.size == 1:
            return numbers
        order = np.argsort(self.numbering)
        return order[np.searchsorted(self.numbering, numbers, sorter=order)]

    def describe(self, point: tuple[float, ...]) -> str:
        return "at (" + ", ".join(f"{1e3 * x:.4g}" for x in point[: self.axes]) + ") mm"

    @property
    def extent(self) -> str:
        # Adding 0 turns -0 into 0.
        bounds = np.round(1e3 * np.column_stack([self.lower, self.upper]), 9) + 0.0
        spans = [f"[{low:.4g}, {high:.4g}]" for low, high in bounds[: self.axes]]
        return " x ".join(spans) + " mm"

    def hat_gradients(self) -> Iterator[tuple[slice, Array]]:
        """For runs of cells: their hat functions' gradients as (corner, axis, cell)."""
        for run in self._runs():
            gradients = hats.gradients(self._coordinates, self.cells[run])
            yield run, gradients[:, : self.axes]

    def _runs(self) -> Iterator[slice]:
        for start in range(0, len(self.cells), CHUNK):
            yield slice(start, start + CHUNK)

    def lumped(self, by_cell: Array) -> Array:
        """Share out an amount in each cell among its corners, as its volume is."""
        return self._summed(by_cell * share for share in self.corner_shares.T)

    def _summed(self, by_corner: Iterator[Array]) -> Array:
        total = np.zeros((1, self.stride))
        for nodes, amounts in zip(self.cells.T, by_corner, strict=True):
            total[0] += np.bincount(nodes, amounts, self.stride)
        self.add_ghosts(total)
        return total[0, : self.count]

    def touched_by(self, cells: Array) -> Array:
        """As a nodal row: whether a node is a corner of these cells, of any rank."""
        touches = np.zeros((1, self.stride))
        touches[0, cells] = 1.0
        self.add_ghosts(touches)
        self.fill_ghosts(touches)
        return touches[0] > 0

    def centres(self, cells: slice = slice(None)) -> Array:
        """As (axis, cell)."""
        corners = self.cells[cells]
        total = np.zeros((3, len(corners)))
        for corner in corners.T:
            total += self._coordinates.take(corner, axis=1)
        return total / (self.dimension + 1)

    @cached_property
    def cell_widths(self) -> Array:
        """The longest edge of each cell."""
        squares = np.zeros(len(self.cells))
        for run in self._runs():
            corners = [self._coordinates.take(c, axis=1) for c in self.cells[run].T]
            for start, end in combinations(corners, 2):
                edge = end - start
                np.maximum(squares[run], hats.dot(edge, edge), out=squares[run])
        return np.sqrt(squares)

    @cached_property
    def resolution(self) -> float:
        """The side of a square or cube that splits into such cells: a mean by size."""
        sides = (factorial(self.dimension) * self.cell_sizes) ** (1 / self.dimension)
        return self.sum(sides * self.cell_sizes) / self.sum(self.cell_sizes)

    def face_areas(self, names: Sequence[str]) -> Array:
        """The lumped area of the named boundaries at each node."""
        parts = [self._faces(name) for name in names]
        vertices, areas = map(np.concatenate, zip(*parts, strict=True))
        _, once = np.unique(simplex_keys(vertices), return_index=True)
        ids = self.input_ids[: self.count]
        length = ids.max(initial=0) + 1
        return np.bincount(vertices[once].ravel(), areas[once].ravel(), length)[ids]

    def _faces(self, name: str) -> tuple[Array, Array]:
        """A boundary's vertices and their shares of its area, as (face, corner)."""
        if name not in self.domain.boundaries:
            raise InputError(unknown_name("boundary", name, self.domain.boundaries))
        vertices, corners = self.domain.boundaries[name]()
        if len(vertices) == 0:
            raise InputError(f"the boundary '{name}' has no faces on this mesh")
        points = np.zeros((3, vertices.size))
        points[: self.axes] = corners.reshape(-1, self.axes).T * self.domain.unit
        faces = np.arange(vertices.size).reshape(vertices.shape)
        shares = hats.sizes(points, faces) / self.dimension
        areas = np.repeat(shares[:, None], self.dimension, axis=1)
        if self.symmetry is not None:
            areas *= symmetry.hat_weights(self.symmetry, self.radii(points[0][faces]))
            if not areas.any():
                raise InputError(
                    f"the boundary '{name}' is at radius 0, where a {self.symmetry} "
                    "mesh has no area, so nothing can cross it"
                )
        return vertices, areas

    def gradient(self, values: Array) -> Array:
        """The mean gradient around each node, as (3, node); NaN beside a NaN."""
        padded = self.with_ghosts(values.astype(float))
        moments = np.zeros((3, self.stride))
        for axis, matrix in enumerate(self._gradient_matrices):
            moments[axis] = matrix @ padded
        if (is_unknown := np.isnan(padded)).any():
            # The matrices have no entry where the slopes of two cells cancel.
            beside = self.cells[is_unknown[self.cells].any(axis=1)]
            moments[: self.axes, beside] = np.nan
        self.add_ghosts(moments)
        return moments[:, : self.count] / self.volumes

    @cached_property
    def _gradient_matrices(self) -> list[sparse.csr_array]:
        """By axis: from nodal values to the derivative's lumped integral at a node."""
        count, corners = self.cells.shape
        slopes = np.empty((self.axes, count, corners))
        for run, gradients in self.hat_gradients():
            slopes[:, run] = gradients.transpose(1, 2, 0)

        def by_cell(entries: Array) -> sparse.csr_array:
            pattern = self.cells.ravel(), corners * np.arange(count + 1)
            return sparse.csr_array((entries.ravel(), *pattern), (count, self.stride))

        lumping = by_cell(self.corner_shares * self.cell_volumes[:, None]).T.tocsr()
        return [lumping @ by_cell(slope) for slope in slopes]

    def _without_gaps(self, ids: Array) -> Array:
        if self.largest(ids.astype(float)) + 1 == self.total:
            return ids
        present = np.concatenate(self.comm.allgather(ids[: self.count]))
        return np.searchsorted(np.sort(present), ids)

    def pieces_of(self, cells: Array | slice) -> Array:
        """For each node, its connected piece if only these cells join nodes."""
        return components.pieces_of(self, self.cells[cells])

    def farthest(self, labels: Array, count: int) -> Array:
        """Of the nodes with each label, the farthest along the axes, if it is owned."""
        reach = np.round(self.points.sum(axis=0) / np.max(self.upper - self.lower), 9)
        is_best = np.ones(self.count, dtype=bool)
        for score in (reach, 1.0 * self.ids):  # ties go to the last node
            best = np.full(count, -np.inf)
            np.maximum.at(best, labels[is_best], score[is_best])
            is_best &= score == self.gathered(best).max(axis=0)[labels]
        return np.flatnonzero(is_best)
