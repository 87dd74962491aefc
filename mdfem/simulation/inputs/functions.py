"""Reads a user's DOLFINx Function at the nodes of a grid."""

from functools import cached_property
from typing import Any

import basix
import numpy as np
import scipy.sparse as sparse

from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes


class FunctionReader:
    """Gives the present values of a scalar Lagrange function. All ranks call together.

    A continuous function is read at the vertices. A discontinuous one gives each node
    the mean, by volume, of its values there in the cells around it. With `cells`, only
    those that it marks count, and the value elsewhere is 0.
    """

    def __init__(self, function: Any, nodes: Nodes, cells: Array | None = None) -> None:
        self._grid = grid = _require_same_mesh(function, nodes)
        self._element = _require_lagrange(function)
        self._function = function
        self._dofs = function.function_space.dofmap.list
        self._cells = np.ones(len(grid.cells), dtype=bool) if cells is None else cells

        volumes = grid.lumped(grid.cell_volumes * self._cells)
        self.counts: Array = volumes > 0  # at which nodes it has a value
        if self._element.discontinuous:
            self._volumes = np.where(self.counts, volumes, 1.0)
            self._moments = self._lumping()
        else:
            self._vertex_dofs = self._dofs_at_nodes()

    def at_nodes(self) -> Array:
        """At the nodes that this rank owns."""
        grid, vector = self._grid, self._function.x
        if grid.comm.size > 1:
            vector.scatter_forward()
        if not self._element.discontinuous:
            values = vector.array[self._vertex_dofs].astype(float, copy=False)
            values[self._left_out] = 0.0
            return values
        moments = np.zeros((1, grid.stride))
        moments[0, : self._moments.shape[0]] = self._moments @ vector.array
        grid.add_ghosts(moments)
        return moments[0, : grid.count] / self._volumes

    def in_cells(self) -> Array:
        """At the centres of this rank's cells."""
        centre = self._vertices.mean(axis=0, keepdims=True)
        dofs = self._dofs[: len(self._cells)]
        values = self._function.x.array[dofs] @ self._basis_at(centre)[0]
        return np.where(self._cells, values, 0.0)

    @cached_property
    def _left_out(self) -> Array:
        return np.flatnonzero(~self.counts)

    @property
    def _vertices(self) -> Array:
        return np.asarray(basix.geometry(self._element.cell_type), self._element.dtype)

    def _basis_at(self, points: Array) -> Array:
        """As (point, basis function), at points of the reference cell."""
        basis = self._element.tabulate(0, points)[0, :, :, 0].astype(float)
        return np.where(np.abs(basis) < 1e-6, 0.0, basis)

    def _dofs_at_nodes(self) -> Array:
        at_corners = self._basis_at(self._vertices).argmax(axis=1)
        nodes = self._grid.space.dofmap.list
        found = np.zeros(self._grid.stride, dtype=np.intp)
        found[nodes] = self._dofs[:, at_corners]
        return found[: self._grid.count]

    def _lumping(self) -> sparse.csr_array:
        """From the coefficients to each node's volume times its value."""
        grid, chosen = self._grid, np.flatnonzero(self._cells)
        shares = (grid.cell_volumes[:, None] * grid.corner_shares)[chosen]
        basis = self._basis_at(self._vertices)
        shape = (grid.count + grid.ghosts, len(self._function.x.array))
        matrix = sparse.csr_array(shape)
        for corner, dof in zip(*np.nonzero(basis), strict=True):
            places = grid.cells[chosen, corner], self._dofs[chosen, dof]
            entries = shares[:, corner] * basis[corner, dof]
            matrix += sparse.csr_array((entries, places), shape)
        return matrix


def _require_same_mesh(function: Any, nodes: Nodes) -> Grid:
    cure = 'give its mesh to the simulation, as in Simulation(case, mesh, unit="mm")'
    if not isinstance(nodes, Grid):
        raise InputError(
            f"a single point has no mesh to hold a Function; use a Constant, or {cure}"
        )
    if function.function_space.mesh._cpp_object is not nodes.mesh._cpp_object:
        raise InputError(
            f"its Function is on another mesh than the simulation; {cure}, or "
            "interpolate it onto the mesh that the simulation is given"
        )
    return nodes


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
