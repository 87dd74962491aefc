"""Gathers the coarsest mesh from its ranks, and shares each finer one out again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import basix.ufl
import numpy as np
import ufl

from mdfem.bisection import cutting
from mdfem.bisection.mesh import Bisected, coarsest
from mdfem.geometry import simplices, symmetry
from mdfem.geometry.faces import Faces
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import Comm
from mdfem.runtime import dolfinx

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}
_BITS = 20  # of each coordinate, in the order along a space-filling curve


class Gatherer:
    """Puts values of all ranks' nodes, or cells, into the order of their numbers."""

    def __init__(self, comm: Comm, numbers: Array) -> None:
        self._comm = comm
        self._counts = np.array(comm.allgather(len(numbers)))
        self._order = np.argsort(np.concatenate(comm.allgather(numbers)))

    def __call__(self, values: Array) -> Array:
        """From (own, ...) to (all, ...), on every rank."""
        values = np.ascontiguousarray(values)
        if self._comm.size > 1:
            whole = np.empty((len(self._order), *values.shape[1:]), values.dtype)
            width = int(np.prod(values.shape[1:]))
            self._comm.Allgatherv(values, (whole, width * self._counts))
            values = whole
        return values.take(self._order, axis=0)


class Coarsest:
    """The mesh that the user gave, on its ranks and as a whole.

    Attributes:
        of_nodes: Gathers values at the `grid`'s nodes, for the points of `mesh`.
        of_cells: The same for its cells.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        given = np.asarray(grid.mesh.topology.original_cell_index)[: len(grid.cells)]
        self.of_nodes = Gatherer(grid.comm, grid.ids)
        self.of_cells = Gatherer(grid.comm, given)
        vertex = np.empty(len(grid.all_ids), dtype=int)
        vertex[grid.space.dofmap.list] = grid.mesh.geometry.dofmaps[0]
        points = grid.mesh.geometry.x[vertex[: grid.count], : grid.axes]
        cells = self.of_cells(grid.all_ids[grid.cells])
        self.mesh = coarsest(self.of_nodes(points), cells)
        self._input_ids = self.of_nodes(grid.input_ids[: grid.count])

        self._regions = {}
        for name, members in grid.domain.regions.items():
            is_member = np.zeros(len(grid.cells), dtype=bool)
            is_member[members[members < len(grid.cells)]] = True
            self._regions[name] = self.of_cells(is_member)
        self._faces = cache(self._faces_of)

        name, axes = _SIMPLICES[grid.dimension], grid.axes
        self._element = basix.ufl.element("Lagrange", name, 1, shape=(axes,))
        self._map = dolfinx.fem.coordinate_element(self._element.basix_element)

    def grid_of(self, mesh: Bisected) -> Grid:
        """A finer mesh, with as many cells on each rank. Its ids are its points'."""
        comm, given = self.grid.comm, self.grid.domain
        share = _share_of(comm, mesh)
        ancestors = mesh.ancestors[share.cell_numbers]
        regions = {}
        for name, is_member in self._regions.items():
            regions[name] = np.flatnonzero(is_member[ancestors])
        boundaries: dict[str, Callable[[], Faces]] = {}
        for name in given.boundaries:
            boundaries[name] = cache(partial(self._faces_in, mesh, name))
        domain = replace(
            given,
            mesh=self._dolfinx_mesh(mesh, share),
            regions=regions,
            boundaries=boundaries,
            lineage=Lineage(self, mesh, ancestors),
        )
        return Grid(domain)

    def lumping(self, points: Array, cells: Array) -> Array:
        """The volume, in SI, that some cells would give to each of their corners."""
        grid, points = self.grid, points * self.grid.domain.unit
        corners = cells.shape[1]
        shares = np.abs(simplices.measures(points, cells))[:, None] / corners
        if grid.symmetry is None:
            return shares.repeat(corners, axis=1)
        radii = grid.radii(points[cells, 0])
        return shares * symmetry.corner_weights(grid.symmetry, radii)

    def _faces_of(self, name: str) -> Array:
        vertices, _ = self.grid.domain.boundaries[name]()
        return np.searchsorted(self._input_ids, vertices)

    def _faces_in(self, mesh: Bisected, name: str) -> Faces:
        faces = cutting.faces_in(mesh, self._faces(name))
        return faces, mesh.points[faces]

    def _dolfinx_mesh(self, mesh: Bisected, share: "_Share") -> dolfinx.mesh.Mesh:
        """`create_mesh` would find all of this again, at the cost of many steps."""
        comm, cpp = self.grid.comm, dolfinx.cpp
        index_map = dolfinx.common.IndexMap
        vertices = index_map(comm, share.owned, share.ghosts, share.owners, 0)
        topology = cpp.mesh.Topology(
            self.grid.mesh.topology.cell_type,
            vertices,
            index_map(comm, len(share.cells)),
            cpp.graph.AdjacencyList_int32(share.cells),
            share.cell_numbers,
        )
        points = mesh.points[share.points]
        geometry = cpp.mesh.Geometry_float64(
            vertices, share.cells, self._map._cpp_object, points, share.points
        )
        made = cpp.mesh.Mesh_float64(comm, topology, geometry)
        return dolfinx.mesh.Mesh(made, ufl.Mesh(self._element))


@dataclass(frozen=True)
class Lineage:
    """Where a grid comes from. `ancestors` are those of this rank's cells."""

    coarsest: Coarsest
    mesh: Bisected
    ancestors: Array

    def at_nodes(self, values: Array, nodes: Nodes) -> Array:
        """Interpolate from this rank's nodes of the coarsest grid."""
        return self.mesh.from_coarsest[nodes.ids] @ self.coarsest.of_nodes(values)

    def in_cells(self, values: Array) -> Array:
        """Hand down from this rank's cells of the coarsest grid."""
        return self.coarsest.of_cells(values)[self.ancestors]


@dataclass(frozen=True)
class _Share:
    """One rank's part of a mesh, as DOLFINx numbers it."""

    points: Array  # of the whole mesh: those owned, then the ghosts
    owned: int
    ghosts: Array  # their numbers among all ranks' points
    owners: Array
    cells: Array  # as indices of `points`
    cell_numbers: Array  # in the whole mesh


def _share_of(comm: Comm, mesh: Bisected) -> _Share:
    """Points lie along a space-filling curve, so that neighbours share the cache."""
    ranks = np.zeros(len(mesh.cells), dtype=np.int32)
    owners = np.zeros(len(mesh.points), dtype=np.int32)
    if comm.size > 1:
        _halve(mesh.points, np.arange(len(owners)), range(comm.size), owners)
        # A cell goes with its highest rank, and a point must have a cell where it is.
        ranks = owners[mesh.cells].max(axis=1)
        has_cell = np.zeros(len(owners), dtype=bool)
        has_cell[mesh.cells[owners[mesh.cells] == ranks[:, None]]] = True
        lone = ~has_cell[mesh.cells]
        np.maximum.at(owners, mesh.cells[lone], ranks[np.nonzero(lone)[0]])

    order = np.lexsort([_along_curve(mesh.points), owners])
    numbers = np.empty(len(order), dtype=np.int64)
    numbers[order] = np.arange(len(order))
    first, last = np.searchsorted(owners[order], [comm.rank, comm.rank + 1]).tolist()

    own_cells = np.flatnonzero(ranks == comm.rank)
    cells = numbers[mesh.cells[own_cells]]
    by_corner = np.argsort(cells.min(axis=1, initial=len(order)), kind="stable")
    cells, own_cells = cells[by_corner], own_cells[by_corner]
    is_ghost = (cells < first) | (cells >= last)
    ghosts = np.unique(cells[is_ghost])
    local = cells - first
    local[is_ghost] = last - first + np.searchsorted(ghosts, cells[is_ghost])
    return _Share(
        np.concatenate([order[first:last], order[ghosts]]),
        last - first,
        ghosts,
        owners[order[ghosts]],
        local.astype(np.int32),
        own_cells,
    )


def _halve(points: Array, members: Array, ranks: range, owners: Array) -> None:
    """Share points equally among ranks, by cuts across their widest spread."""
    if len(ranks) == 1 or len(members) < 2:
        owners[members] = ranks[0]
        return
    positions = points[members]
    along = positions[:, np.argmax(positions.std(axis=0))]
    half = len(ranks) // 2
    count = len(members) * half // len(ranks)
    members = members[np.argpartition(along, count)]
    _halve(points, members[:count], ranks[:half], owners)
    _halve(points, members[count:], ranks[half:], owners)


def _along_curve(points: Array) -> Array:
    """Morton's order, which interleaves the bits of the coordinates."""
    offsets = points - points.min(axis=0)
    steps = (offsets * ((2**_BITS - 1) / offsets.max())).astype(np.int64)
    half = _BITS // 2
    numbers = np.arange(2**half)
    spaced = np.sum([(numbers >> bit & 1) << 3 * bit for bit in range(half)], axis=0)
    codes = np.zeros(len(points), dtype=np.int64)
    for axis, step in enumerate(steps.T):
        codes |= (spaced[step >> half] << 3 * half | spaced[step % 2**half]) << axis
    return codes
