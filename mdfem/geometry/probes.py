"""Finds probes in the mesh, and interpolates nodal values there."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.patch import land, why_far
from mdfem.parallel import on_root

NO_WEIGHT = 1e-9  # a corner with less has no say, so that its NaN does no harm


@runtime_checkable
class AtVertex(Protocol):
    @property
    def vertex(self) -> int: ...


type Place = Sequence[float] | AtVertex  # m, or a vertex of the user's file


class Probes:
    """`notices` name the probes that moved by more than a cell to land on the mesh."""

    def __init__(self, nodes: Nodes, places: Mapping[str, Place]) -> None:
        self.names = list(places)
        self.notices: list[str] = []
        self._nodes = nodes
        self._indices = np.zeros((len(places), nodes.dimension + 1), dtype=int)
        self._weights = np.zeros(self._indices.shape)
        if not isinstance(nodes, Grid):
            self._weights[:] = nodes.count
        elif places:
            self._find(nodes, places)

    def _find(self, grid: Grid, places: Mapping[str, Place]) -> None:
        ids = np.zeros(self._indices.shape, dtype=int)
        weights = np.zeros(ids.shape)
        points, problems = {}, {}
        for row, place in enumerate(places.values()):
            try:
                if isinstance(place, AtVertex):
                    ids[row], weights[row, 0] = _node_of(grid, place.vertex), 1.0
                else:
                    points[row] = _with_three_axes(grid, place)
            except InputError as error:
                problems[row] = str(error)

        landings = land(grid, np.array(list(points.values()))) if points else []
        for row, landing in zip(points, landings, strict=True):
            ids[row], weights[row] = landing.ids, landing.weights
            if not landing.is_near:
                problems[row] = why_far(grid, landing)
            elif landing.gap > landing.cell_width:
                self.notices.append(
                    f"probes.{self.names[row]}: the point is {1e3 * landing.gap:.3g} "
                    "mm off the mesh, so it records the nearest place, "
                    + grid.describe(tuple(landing.point))
                )
        if problems:
            lines = [f"probes.{self.names[r]}: {problems[r]}" for r in sorted(problems)]
            raise InputError("\n".join(lines))

        is_here = np.isin(ids, grid.ids) & (weights > NO_WEIGHT)
        used = np.flatnonzero(np.isin(grid.ids, ids))
        used = used[np.argsort(grid.ids[used])]
        self._indices[is_here] = used[np.searchsorted(grid.ids[used], ids[is_here])]
        self._weights[is_here] = weights[is_here]

    def sample(self, rows: Array) -> Array:
        """Nodal rows at the probes, as (probe, row), on every rank."""
        local = np.zeros((len(rows), len(self.names)))
        if self._nodes.count:
            weighted = rows[:, self._indices] * self._weights
            local = np.where(self._weights > 0, weighted, 0.0).sum(axis=2)
        return self._nodes.gathered(local).sum(axis=0).T


def _with_three_axes(grid: Grid, point: Sequence[float]) -> Array:
    if len(point) < grid.axes:
        raise InputError(
            f"it has {len(point)} coordinate(s), but the mesh has {grid.axes}"
        )
    return np.pad(np.array(point, dtype=float), (0, 3 - len(point)))


def _node_of(grid: Grid, vertex: int) -> int:
    """The id of the node that a vertex of the file, or of a script's mesh, became."""
    if grid.domain.lineage is not None:  # the coarsest mesh's nodes keep their ids
        return _node_of(grid.domain.lineage.coarsest.grid, vertex)
    if not grid.domain.is_adopted:
        return on_root(grid.comm, partial(_point_of_file, grid, vertex))
    found = grid.largest(grid.ids[grid.input_ids[: grid.count] == vertex])
    if found < 0:
        raise InputError(f"no vertex of the mesh has the input index {vertex}")
    return int(found)


def _point_of_file(grid: Grid, vertex: int) -> int:
    source = grid.domain.source
    if source is None or source.image is not None:
        raise InputError("a box or an image has no numbered vertices; give a position")
    if vertex >= source.vertex_count:
        raise InputError(
            f"found vertex {vertex}, but those of the mesh file are numbered from 0 "
            f"to {source.vertex_count - 1}"
        )
    point = int(source.point_of_vertex[vertex])
    if point < 0:
        raise InputError(
            f"vertex {vertex} is not in the mesh: mesh.keep has cut it away, or no "
            "cell of the file uses it"
        )
    return point
