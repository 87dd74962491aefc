"""The stiffness matrix K on one mesh, kept as weights on its edges.

Each part of the stencil takes a mean of its nodes' mobilities. If those are
semidefinite, so is K, on any mesh and with any tensor. They need not be symmetric. Each
rank holds the share of K that comes from its own parts.
"""

import ctypes
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdfem.codegen.workspace import pointer
from mdfem.forms.medium import Medium
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.parallel import together
from mdfem.runtime import dolfinx
from mdfem.scheme.system import System
from mdfem.solver.state import State
from mdfem.solver.stiffness.edge_loops import Entries
from mdfem.solver.stiffness.mobility import Mobility, tensors_in
from mdfem.solver.stiffness.weights import Weighing

type Loop = Callable[[], None]  # compiled, with its arguments


@dataclass
class Network:
    """The edges of the mesh, weighted for one tensor."""

    entries: Entries
    is_symmetric: bool
    ends: Array  # (edge, 2)
    weights: Array  # (edge, distinct weight)
    sums: Array  # (distinct weight, node): over the node's edges
    # By node: the share by which `sums` are raised. Block Jacobi would otherwise
    # diverge where cells are obtuse.
    surplus: Array | None = None

    def at_ends(self, first: Array, second: Array, length: int) -> Array:
        """A nodal row: the sum of what each edge gives its first and its second end."""
        i, j = self.ends.T
        return np.bincount(i, first, length) + np.bincount(j, second, length)


class Stiffness:
    """It has a network for each law. They get a surplus only if it is `damped`."""

    def __init__(
        self,
        mobility: Mobility,
        state: State,
        system: System,
        medium: Medium | None,
        damped: bool,
    ) -> None:
        self._mobility = mobility
        self._workspace = state.workspace
        self.size = mobility.size
        self.networks: list[Network] = []
        if not mobility.laws:
            return
        assert isinstance(state.nodes, Grid) and medium is not None
        grid = self._grid = state.nodes
        self._sums = state.workspace[mobility.sums]
        around = self._lay_out(medium.materials)

        self._weighings: list[Weighing] = []
        first = 0
        spacing = len(mobility.rows) * grid.stride
        for law, tensor in zip(mobility.laws, tensors_in(system), strict=True):
            stencil = medium.stencil(tensor)
            weighing = Weighing(stencil, around, spacing, system.logarithmic)
            width = len(law.columns)
            network = Network(
                law.entries,
                law.is_symmetric,
                weighing.ends,
                weights=np.zeros((len(weighing.ends), width)),
                sums=self._sums[first : first + width],
            )
            if damped:
                network.surplus = _surplus(grid, network, weighing.geometric)
            self.networks.append(network)
            self._weighings.append(weighing)
            first += width

        # Products keep a node's potentials together, since they jump between nodes.
        self.packed = grid.vector(self.size)
        self.product = grid.vector(self.size)
        self._bind_loops()

    def assemble(self) -> None:
        """Weigh the edges with the mobilities that the step's preparation stored."""
        if not self.networks:
            return
        mobility = self._mobility
        for material, nodal in self.other_materials:
            stand_ins = {mobility.material: material, mobility.nodal: nodal}
            self._workspace.run(mobility.for_material, stand_ins)
        self.weigh_edges()

    def weigh_edges(self) -> None:
        self._grid.fill_ghosts(self._nodal)
        self._sums.fill(0.0)
        for loop in self.weighing_loops:
            loop()
        for network in self.networks:
            if network.surplus is not None:
                network.sums *= 1 + network.surplus
        self._grid.add_ghosts(self._sums)

    def logarithm(self, index: int) -> Array:
        """The values of one of `carried_in` that the edges are weighed with."""
        row = self._mobility.logarithm_rows[index][0]
        return self._nodal[row, : self._grid.count]

    def set_logarithm(self, index: int, values: Array) -> None:
        """They count once the edges are weighed again."""
        own = self._nodal[:, : self._grid.count]
        for row in self._mobility.logarithm_rows[index]:
            own[row - 1] = np.exp(values)
            own[row] = values

    def multiply(self, y: Array, out: Array, off_diagonal: bool = False) -> None:
        """out = K y, or the same without each node's own block. Both are whole rows."""
        if not self.networks:
            out.fill(0.0)
            return
        self._pack(pointer(y))
        if self._is_shared:
            self.packed.scatter_forward()
        for loop in self._neighbour_loops if off_diagonal else self._divergence_loops:
            loop()
        if self._is_shared:
            self.product.scatter_reverse(dolfinx.la.InsertMode.add)
            self.product.array[self.size * self._grid.count :] = 0.0
        self._unpack(pointer(out))

    def product_loops(self, y: Array, out: Array) -> list[Loop]:
        """Those that `multiply` runs on a single rank, for compiled code to call."""
        pack = partial(self._pack, pointer(y))
        return [pack, *self._divergence_loops, partial(self._unpack, pointer(out))]

    def _lay_out(self, materials: Materials) -> Array:
        """Make room for a node's mobilities in each material around it.

        Returns those materials, as nodal rows.
        """
        mobility, grid = self._mobility, self._grid
        around = materials.around_nodes()
        rows = len(mobility.rows)
        self._nodal = grid.zeros(len(around) * rows)
        sides = []
        for depth, material in enumerate(around):
            indicators = grid.zeros(len(mobility.material))
            for row, name in enumerate(mobility.material.labels):
                indicators[row] = materials.values[name][material]
            sides.append((indicators, self._nodal[depth * rows : (depth + 1) * rows]))
        self._workspace[mobility.material], self._workspace[mobility.nodal] = sides[0]
        self.other_materials = sides[1:]
        return around

    def _bind_loops(self) -> None:
        grid, mobility = self._grid, self._mobility
        damped = tuple(network.surplus is not None for network in self.networks)
        with together(grid.comm):
            transposes, *libraries = mobility.loops(grid.dimension + 1, damped)
        self._is_shared = grid.comm.size > 1
        count, stride = ctypes.c_long(grid.count), ctypes.c_long(grid.stride)
        packed, product = pointer(self.packed.array), pointer(self.product.array)
        self._pack = partial(transposes.pack, count, stride, packed)
        self._unpack = partial(transposes.unpack, count, stride, product)

        self.weighing_loops: list[Loop] = []
        self._divergence_loops: list[Loop] = []
        self._neighbour_loops: list[Loop] = []
        first_row = 0
        for index, library in enumerate(libraries):
            network, weighing = self.networks[index], self._weighings[index]
            edge_count = ctypes.c_long(len(network.ends))
            edges = pointer(network.ends), pointer(network.weights)
            nodal = stride, pointer(self._nodal[first_row:]), pointer(network.sums)
            first_row += len(mobility.laws[index].rows)

            means = map(pointer, weighing.means)
            weigh = partial(library.weigh, edge_count, *edges, *nodal, *means)
            self.weighing_loops.append(weigh)
            if weighing.cell_count:
                cell_count = ctypes.c_long(weighing.cell_count)
                cells = map(pointer, weighing.cells)
                weigh = partial(library.weigh_cells, cell_count, *edges, *nodal, *cells)
                self.weighing_loops.append(weigh)

            surplus = None if network.surplus is None else pointer(network.surplus)
            arguments = edge_count, *edges, surplus, packed, product
            self._divergence_loops.append(partial(library.divergence, *arguments))
            self._neighbour_loops.append(partial(library.neighbours, *arguments))


def _surplus(grid: Grid, network: Network, weights: Array) -> Array | None:
    """Gershgorin's bound on each row at unit mobility, over its diagonal, less 1."""
    negative = np.abs(weights) - weights
    sums = grid.zeros(2)
    sums[0] = network.at_ends(negative, negative, grid.stride)
    sums[1] = network.at_ends(weights, weights, grid.stride)
    grid.add_ghosts(sums)
    grid.fill_ghosts(sums)
    excess, diagonal = sums
    surplus = np.divide(excess, diagonal, out=np.zeros(grid.stride), where=diagonal > 0)
    return surplus if surplus.max() > 1e-6 else None
