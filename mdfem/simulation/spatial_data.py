"""Puts arrays and images on the nodes and cells of a mesh. Rank 0 reads for all."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from mdfem.cases.data import Data
from mdfem.cases.mesh import Mesh
from mdfem.datafiles.lookup import About, Lookup, MeshFacts, lookup_of
from mdfem.datafiles.spatial import file_of, read_spatial
from mdfem.errors import InputError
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
    def __init__(self, mesh: Mesh | None, grid: Grid) -> None:
        self._mesh, self._grid = mesh, grid
        self._read = cache(read_arrays)  # several data may be arrays of one file

    def load(self, data: Data) -> SpatialData:
        grid, comm = self._grid, self._grid.comm
        facts = MeshFacts(
            source=grid.domain.source,
            unit=grid.domain.unit,
            axes=grid.axes,
            nodes=grid.total,
            cells=comm.allreduce(len(grid.cells)),
        )
        lookup = None
        with together(comm):
            if comm.rank == 0:
                found = read_spatial(data, self._mesh, self._read)
                lookup = lookup_of(data, file_of(data, self._mesh), found, facts)
        about = comm.bcast(None if lookup is None else lookup.about)

        numbers, points = self._places(about.is_by_cell)
        terms = self._dealt(lookup, numbers, points)
        is_missing = np.isnan(terms).any(axis=1)
        notices = about.notices
        if about.outside is None:
            self._require_none(is_missing, numbers, points, about)
        else:
            terms[is_missing] = about.outside
            if not comm.allreduce(np.count_nonzero(~is_missing)):
                notices += (f"it is `outside` on the whole mesh: {about.lack}",)

        if about.is_by_cell:
            at_nodes, in_cells = self._around_nodes(terms), terms
        else:
            at_nodes, in_cells = terms, self._over_cells(terms)
        return SpatialData(
            about.values_of(at_nodes),
            about.values_of(in_cells),
            about.is_by_cell,
            notices,
        )

    def _places(self, by_cell: bool) -> tuple[Array, Array]:
        """This rank's nodes or cells: their numbers in the whole mesh, and points."""
        grid = self._grid
        if not by_cell:
            return grid.ids, grid.points.T
        numbers = np.asarray(grid.mesh.topology.original_cell_index)
        return numbers[: len(grid.cells)], grid.centres().T

    def _dealt(self, lookup: Lookup | None, numbers: Array, points: Array) -> Array:
        """What rank 0 looks up for this rank's places."""
        comm = self._grid.comm
        asked, answers = comm.gather((numbers, points)), None
        with together(comm):
            if lookup is not None:
                answers = [lookup.terms_at(*places) for places in asked]
        return comm.scatter(answers)

    def _require_none(
        self, is_missing: Array, numbers: Array, points: Array, about: About
    ) -> None:
        grid = self._grid
        missing = grid.comm.allreduce(np.count_nonzero(is_missing))
        if not missing:
            return
        total = grid.comm.allreduce(len(numbers))
        first = grid.least(numbers[is_missing])
        place = grid.comm.allreduce(points[numbers == first].tolist())[0]
        kind = "cells" if about.is_by_cell else "nodes"
        raise InputError(
            f"it has no value for {missing} of the mesh's {total} {kind}, such as that "
            f"{grid.describe(tuple(place))}: {about.lack}. Give the value there as "
            "`outside`, or leave that part out with mesh.keep"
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
