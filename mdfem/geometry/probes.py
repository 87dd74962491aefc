"""Finds points in the mesh, and interpolates nodal values there."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes

NEAR = 0.1  # of a cell's size: a point this close counts as inside, since flat cells cut curved shapes


class Probes:
    def __init__(self, nodes: Nodes, points: Mapping[str, Sequence[float]]) -> None:
        self.names, self._nodes = list(points), nodes
        self._indices = np.zeros((len(points), nodes.dimension + 1), dtype=int)
        self._weights = np.zeros(self._indices.shape)
        problems = []
        for row, (name, point) in enumerate(points.items()):
            if not isinstance(nodes, Grid):
                self._weights[row] = nodes.count
            elif len(point) < nodes.axes:
                problems.append(
                    f"probes.{name}: it has {len(point)} coordinate(s), but the mesh has {nodes.axes}"
                )
            elif (
                found := _locate(
                    nodes, np.pad(np.array(point, dtype=float), (0, 3 - len(point)))
                )
            ) is None:
                problems.append(
                    f"probes.{name}: the point is outside the mesh, which lies within {nodes.extent}"
                )
            else:
                for corner, (vertex, weight) in enumerate(zip(*found, strict=True)):
                    for owned in (
                        np.flatnonzero(nodes.ids == vertex) if weight > 1e-9 else ()
                    ):
                        self._indices[row, corner], self._weights[row, corner] = (
                            owned,
                            weight,
                        )
        if problems:
            raise InputError("\n".join(problems))

    def sample(self, rows: Array) -> Array:
        """Nodal rows at the probes, as (probe, row), on every rank."""
        local = np.zeros((len(rows), len(self.names)))
        if self._nodes.count:
            local = np.where(
                self._weights > 0, rows[:, self._indices] * self._weights, 0.0
            ).sum(axis=2)
        return self._nodes.gathered(local).sum(axis=0).T


def _locate(grid: Grid, point: Array) -> tuple[Array, Array] | None:
    """The ids of the vertices of the cell nearest to a point, with the point's weights."""
    best: tuple[float, tuple[int, ...], list[float]] = (np.inf, (), [])
    distances = np.linalg.norm(grid.all_points - point, axis=1)[grid.cells]
    reach = np.linalg.norm(
        grid.all_points[grid.cells[:, 1]] - grid.all_points[grid.cells[:, 0]], axis=1
    )
    cells = grid.cells[distances.min(axis=1) <= 2 * reach + np.ptp(distances, axis=1)]
    if len(cells):
        corners = grid.all_points[cells]
        edges = corners[:, 1:] - corners[:, :1]
        along = np.einsum(
            "cik,ck->ci",
            np.linalg.pinv(edges.transpose(0, 2, 1)),
            point - corners[:, 0],
        )
        weights = np.hstack([1 - along.sum(axis=1, keepdims=True), along]).clip(0)
        weights /= weights.sum(axis=1, keepdims=True)
        gaps = np.linalg.norm(np.einsum("cv,cvk->ck", weights, corners) - point, axis=1)
        gaps = np.round(gaps / np.linalg.norm(edges, axis=2).max(axis=1), 9)
        best = min(
            (gaps[c], tuple(grid.all_ids[cells[c]]), weights[c].tolist())
            for c in np.flatnonzero(gaps == gaps.min())
        )
    gap, vertices, shares = min(grid.comm.allgather(best))
    return (np.array(vertices), np.array(shares)) if gap <= NEAR else None
