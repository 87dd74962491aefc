"""The tissue as transport sees it: cell by cell, and not node by node."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from mdfem.codegen.evaluate import Values
from mdfem.codegen.graph import Scalar
from mdfem.geometry import flips, stencil
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.stencil import Parts, Stencil, Tensors
from mdfem.scheme.system import Anisotropy, System
from mdfem.simulation.placement import Placement


class PlacedMedium:
    """All its stencils are made at once, and none changes afterwards.

    Attributes:
        nodes: Those of the placement, with any ghosts that flipped edges reach. The
            stencils refer to these.
    """

    def __init__(self, placement: Placement, system: System) -> None:
        self._placement, self._system = placement, system
        self._stencils: dict[Anisotropy | None, Stencil] = {}
        self.nodes: Nodes = placement.nodes
        if isinstance(self.nodes, Grid):
            self.nodes = self._make_stencils(self.nodes)

    def _make_stencils(self, grid: Grid) -> Grid:
        flipped = {}
        for tensor in dict.fromkeys(c.tensor for c in self._system.couplings):
            cells = self.cells(tensor)
            if flips.are_needed(grid, cells):
                is_open = self._placement.open_nodes(self._system.symbols)
                field = self._field(tensor)
                flipped[tensor] = flips.after_flips(grid, cells, field, is_open)
            elif self._system.logarithmic:
                self._stencils[tensor] = stencil.by_edges(cells)
            else:
                self._stencils[tensor] = stencil.plain(cells)

        for found in flipped.values():
            grid = grid.including(np.append(found.edges.corners, found.cells.corners))
        for tensor, found in flipped.items():
            edges = found.edges.renumbered(grid.indices_of)
            self._stencils[tensor] = Stencil(
                edges, found.cells.renumbered(grid.indices_of)
            )
        return grid

    @cached_property
    def materials(self) -> Materials:
        assert isinstance(self.nodes, Grid), "a single point has no cells"
        return self._placement.materials(self._system.symbols).on(self.nodes)

    def tensors(self, tensor: Anisotropy, cells: slice) -> Array:
        return self._placement.tensors(self._system.symbols, tensor, cells)

    def cell_means(self, quantities: Sequence[Scalar], values: Values) -> Array:
        return self._placement.cell_means(self._system.symbols, quantities, values)

    def cells(self, tensor: Anisotropy | None) -> Parts:
        """The mesh's own cells, with their stiffness."""
        materials = self._placement.materials(self._system.symbols).of_cell
        return stencil.cells_of(self._placement.grid, self._field(tensor), materials)

    def stencil(self, tensor: Anisotropy | None) -> Stencil:
        """For a tensor of the system's couplings."""
        return self._stencils[tensor]

    def _field(self, tensor: Anisotropy | None) -> Tensors | None:
        if tensor is None:
            return None
        return partial(self.tensors, tensor)
