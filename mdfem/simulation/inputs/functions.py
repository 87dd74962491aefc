"""Reads a user's DOLFINx Function at the nodes of a grid."""

from functools import cached_property
from typing import Any

import basix
import numpy as np
import scipy.sparse as sparse

from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes

ROUND_OFF = 1e-6  # a smaller value of a basis function is 0, in single precision too


def reader_of(
    function: Any, nodes: Nodes, cells: Array | None = None
) -> "FunctionReader":
    """For a Function on the mesh of some nodes, or on the one that it was cut from."""
    cure = 'give its mesh to the simulation, as in Simulation(case, mesh, unit="mm")'
    if not isinstance(nodes, Grid):
        raise InputError(
            f"a single point has no mesh to hold a Function; use a Constant, or {cure}"
        )
    mesh, lineage = function.function_space.mesh._cpp_object, nodes.domain.lineage
    if mesh is nodes.mesh._cpp_object:
        return FunctionReader(function, nodes, cells)
    if lineage is None:
        raise InputError(
            f"its Function is on another mesh than the simulation; {cure}, or "
            "interpolate it onto the mesh that the simulation is given"
        )
    if mesh is not lineage.coarsest.grid.mesh._cpp_object:
        raise InputError(
            "its Function is neither on the mesh that the simulation was given, nor on "
            f"the one into which mesh.follow has cut that by now; {cure}"
        )
    return CoarseReader(function, nodes, cells)


class FunctionReader:
    """Gives the values of a scalar Lagrange function. All ranks call together.

    A continuous function is read at the vertices. A discontinuous one gives each node
    the mean, by volume, of its values there in the cells around it. With `cells`, only
    those that it marks count, and the value elsewhere is 0.
    """

    def __init__(self, function: Any, grid: Grid, cells: Array | None = None) -> None:
        self._function, self._grid = function, grid
        self._element = _require_lagrange(function)
        self._cells = np.ones(len(grid.cells), dtype=bool) if cells is None else cells
        volumes = grid.lumped(grid.cell_volumes * self._cells)
        self.counts: Array = volumes > 0  # at which nodes it has a value
        self._volumes = np.where(self.counts, volumes, 1.0)

    def read(self) -> Array:
        """A copy of the function's present coefficients."""
        if self._grid.comm.size > 1:
            self._function.x.scatter_forward()
        return self._function.x.array.astype(float)

    def at_nodes(self, coefficients: Array) -> Array:
        """At the nodes that this rank owns."""
        grid, values = self._grid, self._to_nodes @ coefficients
        if not self._element.discontinuous:
            return np.where(self.counts, values[: grid.count], 0.0)
        moments = values[None]
        grid.add_ghosts(moments)
        return moments[0, : grid.count] / self._volumes

    def differ(self, first: Array, second: Array) -> bool:
        """Whether two sets of coefficients do where it counts, on this rank."""
        return bool((first[self._used] != second[self._used]).any())

    @cached_property
    def _used(self) -> Array:
        matrix = self._to_nodes
        if not self._element.discontinuous:
            matrix = matrix[np.flatnonzero(self.counts)]
        return np.unique(matrix.indices)

    def in_cells(self, coefficients: Array) -> Array:
        """At the centres of this rank's cells."""
        cells = np.arange(len(self._cells))
        centres = self._corners(cells).mean(axis=1)
        values = (coefficients[self._dofs(cells)] * self._basis_at(centres)).sum(axis=1)
        return np.where(self._cells, values, 0.0)

    @property
    def _size(self) -> int:
        """The number of coefficients."""
        return len(self._function.x.array)

    def _dofs(self, cells: Array) -> Array:
        """Which coefficients some cells have, as (cell, basis function)."""
        return self._function.function_space.dofmap.list[cells]

    def _corners(self, cells: Array) -> Array:
        """Where they lie in the element's reference cell, as (cell, corner, axis)."""
        vertices = basix.geometry(self._element.cell_type)
        return np.broadcast_to(vertices, (len(cells), *vertices.shape))

    def _basis_at(self, points: Array) -> Array:
        """As (point, basis function), at points of the reference cell."""
        points = np.ascontiguousarray(points, self._element.dtype)
        basis = self._element.tabulate(0, points)[0, :, :, 0].astype(float)
        return np.where(np.abs(basis) < ROUND_OFF, 0.0, basis)

    @cached_property
    def _to_nodes(self) -> sparse.csr_array:
        """To each node's value; if it is discontinuous, to its volume times that."""
        grid = self._grid
        if self._element.discontinuous:
            cells, corners = np.nonzero(
                np.broadcast_to(self._cells[:, None], grid.cells.shape)
            )
            nodes = grid.cells[cells, corners]
            weights = grid.cell_volumes[cells] * grid.corner_shares[cells, corners]
        else:  # any of a node's cells will do
            nodes, first = np.unique(self._nodes_of_cells, return_index=True)
            cells, corners = np.divmod(first, grid.dimension + 1)
            weights = np.ones(len(nodes))
        basis = self._basis_at(self._corners(cells)[np.arange(len(cells)), corners])
        if not self._element.discontinuous:
            basis /= basis.sum(axis=1, keepdims=True)  # exactly 1 at a vertex
        rows, functions = np.nonzero(basis)
        places = nodes[rows], self._dofs(cells)[rows, functions]
        entries = weights[rows] * basis[rows, functions]
        return sparse.csr_array((entries, places), (grid.stride, self._size))

    @property
    def _nodes_of_cells(self) -> Array:
        """With the ghost cells, in which alone a node may lie."""
        return self._grid.space.dofmap.list


class CoarseReader(FunctionReader):
    """For a function on the coarsest of some meshes that follow a front.

    Its coefficients come cell by cell for all of that mesh, so they serve any of them.
    """

    def read(self) -> Array:
        coarsest = self._grid.domain.lineage.coarsest
        dofs = self._function.function_space.dofmap.list[: len(coarsest.grid.cells)]
        return coarsest.of_cells(super().read()[dofs]).ravel()

    @property
    def _size(self) -> int:
        return len(self._grid.domain.lineage.coarsest.mesh.cells) * self._element.dim

    def _dofs(self, cells: Array) -> Array:
        ancestors, each = self._grid.domain.lineage.ancestors[cells], self._element.dim
        return each * ancestors[:, None] + np.arange(each)

    def _corners(self, cells: Array) -> Array:
        grid, lineage = self._grid, self._grid.domain.lineage
        points = grid.all_ids[grid.cells[cells]]
        vertices = lineage.coarsest.mesh.cells[lineage.ancestors[cells]]
        pairs = np.broadcast_arrays(points[:, :, None], vertices[:, None, :])
        weights = np.zeros(pairs[0].size)
        if len(cells):
            weights = lineage.mesh.from_coarsest[pairs[0].ravel(), pairs[1].ravel()]
        return weights.reshape(pairs[0].shape) @ basix.geometry(self._element.cell_type)


def _require_lagrange(function: Any) -> Any:
    element = function.function_space.ufl_element()
    if element.element_family != basix.ElementFamily.P:
        raise InputError(
            f"its Function is in a space of the family {element.family_name}, which "
            "has no values at the vertices; interpolate it into a Lagrange space, "
            'such as ("Lagrange", 1) or ("DG", 0)'
        )
    if np.iscomplexobj(function.x.array):
        raise InputError("its Function holds complex numbers; expected real ones")
    return element.basix_element
