"""Puts arrays and images on the nodes and cells of a mesh. Rank 0 reads for all."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from mdfem.cases.data import Data
from mdfem.cases.mesh import Mesh
from mdfem.datafiles.lookup import Quantity, look_up
from mdfem.datafiles.places import Places
from mdfem.datafiles.spatial import file_of, read_spatial
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.meshfiles.values import read_arrays
from mdfem.parallel import together


@dataclass(frozen=True, eq=False)
class SpatialData:
    """Values in space, with one component or the three of a vector.

    Attributes:
        at_nodes: Shape (component, owned node).
        in_cells: Shape (component, cell of `Grid.cells`).
        is_by_cell: Whether the file gives the values by cell, so that those at the
            nodes are means. Otherwise those in the cells are.
    """

    at_nodes: Array
    in_cells: Array
    is_by_cell: bool
    notices: tuple[str, ...] = ()


class SpatialLoader:
    """All ranks make it and call it together."""

    def __init__(self, mesh: Mesh | None, grid: Grid) -> None:
        self._mesh, self._grid = mesh, grid
        self._read = cache(read_arrays)  # several data may be arrays of one file
        self._node_rows, nodes = _gathered(grid, grid.ids, grid.points)
        self._cell_rows, centres = _gathered(grid, _cell_ids(grid), grid.centres())
        domain, file = grid.domain, None
        if domain.source is not None and mesh is not None and mesh.file is not None:
            file = Path(mesh.file)
        self._places = Places(
            nodes, centres, grid.axes, domain.unit, file, domain.source, grid.describe
        )

    def load(self, data: Data) -> SpatialData:
        comm, about, shares = self._grid.comm, None, None
        with together(comm):
            if comm.rank == 0:
                held = read_spatial(data, self._mesh, self._read)
                found = look_up(data, file_of(data, self._mesh), held, self._places)
                about = (found.quantity.components, found.is_by_cell, found.notices)
                by_rank = self._cell_rows if found.is_by_cell else self._node_rows
                shares = [found.terms[rows] for rows in by_rank]
        components, is_by_cell, notices = comm.bcast(about)
        terms = comm.scatter(shares)

        if is_by_cell:
            at_nodes, in_cells = self._around_nodes(terms), terms
        else:
            at_nodes, in_cells = terms, self._over_cells(terms)
        values_of = Quantity(data, components).values_of
        return SpatialData(
            values_of(at_nodes), values_of(in_cells), is_by_cell, tuple(notices)
        )

    def _around_nodes(self, by_cell: Array) -> Array:
        """The mean over the cells around each node, by volume."""
        grid = self._grid
        weights = grid.lumped(grid.cell_volumes)
        means = []
        for column in by_cell.T:
            mean = grid.lumped(column * grid.cell_volumes) / weights
            # Round-off must not carry a mean beyond a limit, such as a share's 1.
            means.append(np.clip(mean, grid.least(column), grid.largest(column)))
        return np.column_stack(means)

    def _over_cells(self, by_node: Array) -> Array:
        grid = self._grid
        means = []
        for column in by_node.T:
            corners = grid.with_ghosts(np.ascontiguousarray(column))[grid.cells]
            mean = corners.mean(axis=1)
            means.append(np.clip(mean, corners.min(axis=1), corners.max(axis=1)))
        return np.column_stack(means)


def _cell_ids(grid: Grid) -> Array:
    """The cells' numbers before they were spread over the ranks."""
    topology, count = grid.mesh.topology, len(grid.cells)
    ids = np.asarray(topology.original_cell_index)
    if len(ids) < count:  # a script's mesh that was derived from another
        return topology.index_map(topology.dim).local_range[0] + np.arange(count)
    return ids[:count]


def _gathered(grid: Grid, ids: Array, points: Array) -> tuple[list[Array], Array]:
    """On rank 0: each rank's rows among all points, and those, in the order of ids."""
    parts = grid.comm.gather((ids, points.T))
    if parts is None:
        return [], np.empty((0, 3))
    all_ids, all_points = zip(*parts, strict=True)
    order = np.argsort(np.concatenate(all_ids))
    ends = np.cumsum([len(part) for part in all_ids])
    return np.split(np.argsort(order), ends[:-1]), np.concatenate(all_points)[order]
