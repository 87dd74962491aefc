"""The unknowns of a step as one DOLFINx function in a mixed space."""

from collections.abc import Sequence

import basix.ufl
import numpy as np
import ufl

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import fem


class MixedState:
    """One P1 function for each unknown. `dofs` is indexed by unknown and node."""

    def __init__(self, grid: Grid, size: int) -> None:
        self._grid = grid
        element = basix.ufl.mixed_element([grid.space.ufl_element()] * size)
        self.space = fem.functionspace(grid.mesh, element)
        self.u = fem.Function(self.space, name="u")
        self.test = ufl.TestFunction(self.space)
        self.unknowns = [self.u[row] for row in range(size)]
        self.tests = [self.test[row] for row in range(size)]

        nodes = grid.space.dofmap.index_map
        self.dofs = np.empty((size, nodes.size_local + nodes.num_ghosts), np.int32)
        for row, dofs in enumerate(self.dofs):
            dofs[grid.space.dofmap.list] = self.space.sub(row).dofmap.list
        self._owned = self.dofs[:, : grid.count]

    def write(self, function: fem.Function, rows: Array) -> None:
        """Fill a function of the space, from a row for each unknown."""
        function.x.array[self._owned] = rows
        function.x.scatter_forward()

    def read(self, values: Array) -> Array:
        """A row for each unknown at the nodes owned, from a vector of the space."""
        return values[self._owned]

    def is_pinned(self, pins: Sequence[tuple[int, Array]]) -> Array:
        """Marks some nodes of some unknowns in nodal rows, ghosts too."""
        marks = self._grid.zeros(len(self.dofs))
        for row, nodes in pins:
            marks[row, nodes] = 1.0
        self._grid.fill_ghosts(marks)
        return marks > 0

    def condition(
        self, pins: Sequence[tuple[int, Array]], values: fem.Function
    ) -> fem.DirichletBC:
        """Holds those unknowns at the values of a function of the space."""
        is_pinned = self.is_pinned(pins)[:, : self.dofs.shape[1]]
        return fem.dirichletbc(values, np.sort(self.dofs[is_pinned]))
