"""The P1 space on a mesh, with what a lumped-mass method needs from it. All lengths are in m."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from math import factorial

import numpy as np
import scipy.sparse as sparse
import ufl
from scipy.sparse.csgraph import connected_components

from mdfem.cache import form_options
from mdfem.errors import InputError, unknown_name
from mdfem.geometry.domain import Domain, measures
from mdfem.geometry.halo import Halo
from mdfem.geometry.nodes import Array, Nodes, stride_for
from mdfem.parallel import together
from mdfem.runtime import MPI, dolfinx

CHUNK = 1 << 16  # cells handled at once, which bounds the temporary memory
LONE = -1  # in place of a piece, at a node that no cell joins to another


class Grid(Nodes):
    """The vertices of a mesh, numbered like the degrees of freedom of `space`."""

    def __init__(self, domain: Domain) -> None:
        mesh = self.mesh = domain.mesh
        self.domain, self.dimension, self.axes = (
            domain,
            mesh.topology.dim,
            mesh.geometry.dim,
        )
        self.space = dolfinx.fem.functionspace(mesh, ("Lagrange", 1))
        index_map = self._index_map = self.space.dofmap.index_map
        super().__init__(mesh.comm, index_map.size_local, index_map.num_ghosts)
        self.halo = Halo(self.comm, index_map)
        self.numbering = np.concatenate(
            [self.first + np.arange(self.count), index_map.ghosts]
        )  # PETSc's

        vertex = np.empty(self.count + self.ghosts, dtype=np.int32)
        vertex[self.space.dofmap.list] = mesh.geometry.dofmaps[0]
        self.cells: Array = self.space.dofmap.list[
            : mesh.topology.index_map(self.dimension).size_local
        ]
        self.all_points: Array = (
            mesh.geometry.x[vertex].astype(float) * domain.unit
        )  # with ghosts
        self.points = np.ascontiguousarray(self.all_points[: self.count].T)
        self._input_ids = np.asarray(mesh.geometry.input_global_indices)[vertex]
        self.all_ids = self._without_gaps(self._input_ids)
        self.ids = self.all_ids[: self.count]

        with together(
            self.comm
        ):  # it compiles, and a cache may fail on one machine only
            self.cell_volumes = np.concatenate(
                [np.empty(0), *(volumes for _, volumes, _ in self.basis_gradients())]
            )
        if not self.least(self.cell_volumes) > 0:
            raise InputError(
                "mesh: it has cells of no size, or points that are not numbers"
            )
        self.volumes = self.lumped(self.cell_volumes)
        self.lower = np.array([self.least(axis) for axis in self.points])
        self.upper = np.array([self.largest(axis) for axis in self.points])
        self.piece = self.pieces_of(slice(None))
        self.pieces = int(self.largest(self.piece)) + 1
        self.references = self.farthest(self.piece, self.pieces)

    def fill_ghosts(self, values: Array) -> None:
        self.halo.forward(values)

    def add_ghosts(self, values: Array) -> None:
        self.halo.reverse(values)

    def vector(self, width: int) -> dolfinx.la.Vector:
        """Values kept node by node. DOLFINx updates their ghosts, three times as fast as `Halo` would."""
        return dolfinx.la.vector(self._index_map, width)

    def with_ghosts(self, values: Array) -> Array:
        """A nodal row, from values at the nodes owned."""
        padded = np.zeros((1, self.stride), dtype=values.dtype)
        padded[0, : self.count] = values[: self.count]
        self.fill_ghosts(padded)
        return padded[0]

    def include(self, numbers: Array) -> Array:
        """This rank's indices of nodes given by `numbering`. Those that it lacks become ghosts.

        They follow the ghosts of `space`, and lengthen `stride`: nodal rows made earlier are too short.
        """
        missing = np.setdiff1d(numbers, self.numbering)
        if self.comm.allreduce(len(missing)):
            ghosts = np.concatenate([self.numbering[self.count :], missing]).astype(
                np.int64
            )
            owners = (
                np.searchsorted(self.comm.allgather(self.first), ghosts, side="right")
                - 1
            )
            self._index_map = dolfinx.common.IndexMap(
                self.comm, self.count, ghosts, owners.astype(np.int32), 0
            )
            self.halo, self.numbering = (
                Halo(self.comm, self._index_map),
                np.append(self.numbering, missing),
            )
            self.ghosts, self.stride = len(ghosts), stride_for(self.count + len(ghosts))
            self.all_ids = self.with_ghosts(self.ids)[: len(self.numbering)]
            self.all_points = np.column_stack(list(map(self.with_ghosts, self.points)))[
                : len(self.numbering)
            ]
            self.__dict__.pop("_gradient_matrices", None)
        order = np.argsort(self.numbering)
        return order[np.searchsorted(self.numbering, numbers, sorter=order)]

    def describe(self, point: tuple[float, ...]) -> str:
        return "at (" + ", ".join(f"{1e3 * x:.4g}" for x in point[: self.axes]) + ") mm"

    @property
    def extent(self) -> str:
        spans = zip(1e3 * self.lower[: self.axes], 1e3 * self.upper, strict=False)
        return (
            " x ".join(
                f"[{round(a, 9) + 0.0:.4g}, {round(b, 9) + 0.0:.4g}]" for a, b in spans
            )
            + " mm"
        )

    def basis_gradients(self) -> Iterator[tuple[slice, Array, Array]]:
        """For runs of cells: their volumes, and their hat functions' gradients as (cell, axis, vertex)."""
        for start in range(0, len(self.cells), CHUNK):
            cells = np.arange(
                start, min(start + CHUNK, len(self.cells)), dtype=np.int32
            )
            gradients, scales = (
                expression.eval(self.mesh, cells) for expression in self._geometry
            )
            volumes = (
                np.abs(scales.ravel())
                * self.domain.unit**self.dimension
                / factorial(self.dimension)
            )
            yield (
                slice(start, start + CHUNK),
                volumes,
                gradients[:, 0].astype(float) / self.domain.unit,
            )

    @cached_property
    def _geometry(self) -> list[dolfinx.fem.Expression]:
        centre, dtype = (
            np.full((1, self.dimension), 1 / (self.dimension + 1)),
            self.mesh.geometry.x.dtype,
        )
        with form_options() as options:
            return [
                dolfinx.fem.Expression(
                    value, centre, MPI.COMM_SELF, jit_options=options, dtype=dtype
                )
                for value in (
                    ufl.grad(ufl.TestFunction(self.space)),
                    ufl.JacobianDeterminant(self.mesh),
                )
            ]

    def lumped(self, by_cell: Array) -> Array:
        """Share out a quantity of each cell equally among its vertices."""
        total = np.zeros((1, self.stride))
        for corner in self.cells.T:
            total[0] += np.bincount(corner, by_cell, self.stride)
        self.add_ghosts(total)
        return total[0, : self.count] / (self.dimension + 1)

    def centres(self, cells: slice = slice(None)) -> Array:
        return sum(self.all_points[corner] for corner in self.cells[cells].T).T / (
            self.dimension + 1
        )  # type: ignore[union-attr]

    @cached_property
    def resolution(self) -> float:
        """Cell size: the side of a square or cube that would split into such cells, as a mean by volume."""
        sizes = (factorial(self.dimension) * self.cell_volumes) ** (1 / self.dimension)
        return self.sum(sizes * self.cell_volumes) / self.sum(self.cell_volumes)

    def face_areas(self, names: Sequence[str]) -> Array:
        """The lumped area of the named boundaries at each node."""
        for name in names:
            if name not in self.domain.boundaries:
                raise InputError(unknown_name("boundary", name, self.domain.boundaries))
        parts = [self.domain.boundaries[name]() for name in names]
        if empty := [
            name
            for name, (vertices, _) in zip(names, parts, strict=True)
            if len(vertices) == 0
        ]:
            raise InputError(f"the boundary '{empty[0]}' has no faces on this mesh")
        vertices, corners = (
            np.concatenate(arrays) for arrays in zip(*parts, strict=True)
        )
        _, once = np.unique(np.sort(vertices, axis=1), axis=0, return_index=True)
        areas = np.repeat(
            measures(corners[once] * self.domain.unit) / self.dimension, self.dimension
        )
        ids = self._input_ids[: self.count]
        return np.bincount(vertices[once].ravel(), areas, ids.max(initial=0) + 1)[ids]

    def gradient(self, values: Array) -> Array:
        """The mean gradient around each node, as (axis, node), of values at the nodes owned."""
        padded = self.with_ghosts(values.astype(float))
        moments = np.array([matrix @ padded for matrix in self._gradient_matrices])
        self.add_ghosts(moments)
        return np.vstack(
            [
                moments[:, : self.count] / self.volumes,
                np.zeros((3 - self.axes, self.count)),
            ]
        )

    @cached_property
    def _gradient_matrices(self) -> list[sparse.csr_array]:
        """The integral of each hat function times the derivative of each other one."""
        shape, corners = (self.stride, self.stride), self.dimension + 1
        parts: list[list[sparse.coo_array]] = [
            [sparse.coo_array(shape)] for _ in range(self.axes)
        ]
        for cells, volumes, gradients in self.basis_gradients():
            where = (
                np.repeat(self.cells[cells], corners, axis=1).ravel(),
                np.tile(self.cells[cells], corners).ravel(),
            )
            for axis, part in enumerate(parts):
                entries = np.tile(
                    gradients[:, axis] * (volumes / corners)[:, None], corners
                ).ravel()
                part.append(sparse.csr_array((entries, where), shape).tocoo())
        return [
            sparse.csr_array(
                (
                    np.concatenate([p.data for p in part]),
                    np.hstack([p.coords for p in part]),
                ),
                shape,
            )
            for part in parts
        ]

    def _without_gaps(self, ids: Array) -> Array:
        if self.largest(ids.astype(float)) + 1 == self.total:
            return ids
        return np.searchsorted(
            np.sort(np.concatenate(self.comm.allgather(ids[: self.count]))), ids
        )

    def pieces_of(self, cells: Array | slice) -> Array:
        """For each node, the connected piece that it is in, if only these cells join nodes."""
        size, chosen = self.count + self.ghosts, np.zeros(len(self.cells))
        chosen[cells] = 1.0
        star = (
            np.repeat(self.cells[cells, 0], self.dimension),
            self.cells[cells, 1:].ravel(),
        )
        _, labels = connected_components(
            sparse.csr_array((np.ones(len(star[0]), bool), star), (size, size)), False
        )
        # A node without any of these cells takes no label, so that no rank gathers a list of them all.
        is_joined = self.with_ghosts(self.lumped(chosen))[:size] > 0
        kept, labels[is_joined] = np.unique(labels[is_joined], return_inverse=True)
        labels = labels + (self.comm.exscan(len(kept)) or 0)
        pairs = np.vstack([labels, self.with_ghosts(labels)[:size]])[:, self.count :]
        joins = np.hstack(
            self.comm.allgather(np.unique(pairs[:, is_joined[self.count :]], axis=1))
        )
        total = self.comm.allreduce(len(kept))
        _, merged = connected_components(
            sparse.csr_array((np.ones(joins.shape[1]), joins), (total, total)), False
        )
        pieces = np.full(size, LONE)
        pieces[is_joined] = merged[labels[is_joined]]
        return pieces[: self.count]

    def farthest(self, labels: Array, count: int) -> Array:
        """Of the nodes with each label, the one farthest along the axes, if this rank owns it."""
        reach = np.round(self.points.sum(axis=0) / np.max(self.upper - self.lower), 9)
        is_best = np.ones(self.count, dtype=bool)
        for score in (reach, self.ids):  # ties go to the last node
            best = np.full(count, -np.inf)
            np.maximum.at(best, labels[is_best], score[is_best])
            is_best &= score == self.gathered(best).max(axis=0)[labels]
        return np.flatnonzero(is_best)
