"""Puts arrays and images on the nodes and cells of a mesh. Rank 0 reads for all."""

from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from mdfem.cases.data import Data
from mdfem.cases.mesh import Mesh
from mdfem.datafiles.lookup import Found, look_up
from mdfem.datafiles.places import Places
from mdfem.datafiles.quantity import Quantity
from mdfem.datafiles.spatial import file_of, read_spatial
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.meshfiles.values import read_arrays
from mdfem.parallel import on_root, together


@dataclass(frozen=True, eq=False)
class SpatialData:
    """Values in space, with one component or the three of a vector.

    Attributes:
        is_by_cell: Whether the file gives the values by cell, so that those at the
            nodes are means. Otherwise those in the cells are.
    """

    quantity: Quantity
    node_terms: Array
    cell_terms: Array
    is_by_cell: bool
    notices: tuple[str, ...] = ()

    @cached_property
    def at_nodes(self) -> Array:
        """Shape (component, owned node)."""
        return self.quantity.values_of(self.node_terms)

    @cached_property
    def in_cells(self) -> Array:
        """Shape (component, cell of `Grid.cells`)."""
        return self.quantity.values_of(self.cell_terms)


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
        """Each rank is sent only its own part."""
        comm, about, shares = self._grid.comm, None, None
        with together(comm):
            if comm.rank == 0:
                found = self._look_up(data)
                about = (found.quantity, found.is_by_cell, found.notices)
                by_rank = self._cell_rows if found.is_by_cell else self._node_rows
                shares = [found.terms[rows] for rows in by_rank]
        return _completed(self._grid, comm.scatter(shares), *comm.bcast(about))

    def whole(self, data: Data) -> Found:
        """On every rank, for the meshes that will be cut from this one."""
        return on_root(self._grid.comm, lambda: self._look_up(data))

    def _look_up(self, data: Data) -> Found:
        held = read_spatial(data, self._mesh, self._read)
        return look_up(data, file_of(data, self._mesh), held, self._places)


def handed_down(found: Found, grid: Grid) -> SpatialData:
    """From the coarsest mesh to a grid that was cut from it. Collective.

    An image is sampled anew, since it may be finer than the coarsest mesh.
    """
    lineage = grid.domain.lineage
    if found.is_by_cell:
        terms = found.terms[lineage.ancestors]
    elif found.image is None:
        terms = lineage.mesh.from_coarsest[grid.ids] @ found.terms
    else:
        terms = found.image.terms_at(grid.points.T)
        is_missing = np.isnan(terms).any(axis=1)
        if found.quantity.data.outside is not None:
            terms[is_missing] = found.quantity.outside()
        elif is_missing.any():
            # A hole between the coarsest nodes must not end a run that is under way.
            from_coarsest = lineage.mesh.from_coarsest[grid.ids[is_missing]]
            terms[is_missing] = from_coarsest @ found.terms
    return _completed(grid, terms, found.quantity, found.is_by_cell, found.notices)


def _completed(
    grid: Grid,
    terms: Array,
    quantity: Quantity,
    is_by_cell: bool,
    notices: tuple[str, ...],
) -> SpatialData:
    if is_by_cell:
        at_nodes, in_cells = _around_nodes(grid, terms), terms
    else:
        at_nodes, in_cells = terms, _over_cells(grid, terms)
    return SpatialData(quantity, at_nodes, in_cells, is_by_cell, notices)


def _around_nodes(grid: Grid, by_cell: Array) -> Array:
    """The mean over the cells around each node, by volume."""
    means = []
    for column in by_cell.T:
        mean = grid.lumped(column * grid.cell_volumes) / grid.volumes
        # Round-off must not carry a mean beyond a limit, such as a share's 1.
        means.append(np.clip(mean, grid.least(column), grid.largest(column)))
    return np.column_stack(means)


def _over_cells(grid: Grid, by_node: Array) -> Array:
    means, corners = [], np.ascontiguousarray(grid.cells.T)
    for column in by_node.T:
        values = grid.with_ghosts(column).take(corners)
        mean = values.mean(axis=0)
        means.append(np.clip(mean, values.min(axis=0), values.max(axis=0)))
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
