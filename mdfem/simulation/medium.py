"""The tissue as transport sees it: cell by cell, and not node by node."""

from collections.abc import Sequence
from functools import cached_property, partial

from mdfem.codegen.evaluate import Values
from mdfem.codegen.graph import Node
from mdfem.geometry import stencil
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.stencil import Parts, Stencil, Tensors
from mdfem.scheme.system import Anisotropy, System
from mdfem.simulation.placement import Placement


class PlacedMedium:
    def __init__(self, placement: Placement, system: System) -> None:
        self._placement, self._system = placement, system
        self._flipped: dict[Anisotropy | None, Stencil] = {}

    @cached_property
    def nodes(self) -> Nodes:
        """The nodes that the stencils refer to, with the ghosts that flips reach."""
        nodes = self._placement._nodes
        if nodes.dimension:
            for coupling in self._system.couplings:
                self.stencil(coupling.tensor)
        return nodes

    @property
    def materials(self) -> Materials:
        return self._placement.materials(self._system.symbols)

    def tensors(self, tensor: Anisotropy, cells: slice) -> Array:
        return self._placement.tensors(self._system.symbols, tensor, cells)

    def cell_means(self, quantities: Sequence[Node], values: Values) -> Array:
        return self._placement.cell_means(self._system.symbols, quantities, values)

    def cells(self, tensor: Anisotropy | None) -> Parts:
        """The mesh's own cells, with their stiffness."""
        return stencil.cells_of(
            self._placement.grid, self._field(tensor), self.materials.of_cell
        )

    def stencil(self, tensor: Anisotropy | None) -> Stencil:
        """Flips may give the grid more ghosts, so the first call has to come before the solver is made."""
        if tensor in self._flipped:
            return self._flipped[tensor]
        grid, cells = self._placement.grid, self.cells(tensor)
        if not stencil.needs_flips(grid, cells):
            return (
                stencil.by_edges(cells)
                if self._system.logarithmic
                else stencil.plain(cells)
            )
        is_open = self._placement.open_nodes(self._system.symbols)
        self._flipped[tensor] = stencil.after_flips(
            grid, cells, self._field(tensor), is_open
        )
        return self._flipped[tensor]

    def _field(self, tensor: Anisotropy | None) -> Tensors | None:
        return None if tensor is None else partial(self.tensors, tensor)
