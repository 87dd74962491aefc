"""A part of a mesh, gathered on one rank, and where points land on it."""

from dataclasses import dataclass, replace

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nearest import barycentric, nearest
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import rows_among
from mdfem.parallel import on_root

BESIDE = 0.1  # of a cell's width: flat cells cut this much off a curved rim
ABOVE = 0.05  # of the mesh's diagonal: a point this near a surface or curve lands on it


@dataclass(frozen=True)
class Patch:
    """Vertices and cells in the order of the nodes' ids, so the ranks have no say."""

    ids: Array
    points: Array  # (vertex, 3), m
    cells: Array


@dataclass(frozen=True)
class Landing:
    """The point of a mesh that is nearest to another."""

    ids: Array  # of its cell's corners
    weights: Array
    point: Array  # m
    gap: float  # m
    cell_width: float  # m
    is_near: bool


def gather(grid: Grid, chosen: Array) -> Patch | None:
    """The chosen cells of all ranks, on rank 0."""
    cells = grid.cells[chosen]
    used = np.unique(cells)
    parts = grid.comm.gather(
        (grid.all_ids[used], grid.all_points[used], grid.all_ids[cells])
    )
    if parts is None:
        return None
    ids, points, cells = map(np.concatenate, zip(*parts, strict=True))
    ids, first = np.unique(ids, return_index=True)
    cells = np.sort(np.searchsorted(ids, cells), axis=1)
    return Patch(ids, points[first], cells[np.lexsort(cells.T)])


def least_in_cells(grid: Grid, values: Array) -> Array:
    """Of values at the nodes and ghosts."""
    least = values.take(grid.cells[:, 0])
    for corner in grid.cells.T[1:]:
        np.minimum(least, values.take(corner), out=least)
    return least


def distances_from(grid: Grid, point: Array) -> Array:
    """Of the nodes and ghosts, in a straight line."""
    offsets = grid.all_points - point
    return np.sqrt(np.einsum("na,na->n", offsets, offsets))


def land(grid: Grid, points: Array) -> list[Landing]:
    """For points as (point, 3), the same on every rank."""
    if grid.domain.lineage is not None:
        return _land_as_on_coarsest(grid, points)
    # The nearest cell's corners are at most its width farther than the nearest node.
    farther = np.full(len(grid.all_points), np.inf)
    for point in points:
        distances = distances_from(grid, point)
        np.minimum(farther, distances - grid.least(distances), out=farther)
    patch = gather(grid, least_in_cells(grid, farther) <= grid.cell_widths)
    diagonal = float(np.linalg.norm(grid.upper - grid.lower))
    return on_root(grid.comm, lambda: _landings(patch, points, diagonal))


def _land_as_on_coarsest(grid: Grid, points: Array) -> list[Landing]:
    """The same places, and the same verdict on how near they are, on every mesh."""
    coarsest, mesh = grid.domain.lineage.coarsest, grid.domain.lineage.mesh

    def on_coarsest() -> tuple[list[Landing], Array]:
        landings = land(coarsest.grid, points)
        corners = np.array([landing.ids for landing in landings])
        return landings, rows_among(corners, coarsest.mesh.cells)

    landings, ancestors = grid.domain.once(("land", points.tobytes()), on_coarsest)
    cells = mesh.cells[np.isin(mesh.ancestors, ancestors)]
    vertices = np.pad(grid.domain.unit * mesh.points, ((0, 0), (0, 3 - grid.axes)))
    found = nearest(vertices, cells, np.array([each.point for each in landings]))
    moved = []
    for landing, cell, weights in zip(
        landings, found.cells, found.weights, strict=True
    ):
        moved.append(replace(landing, ids=cells[cell], weights=weights))
    return moved


def _landings(patch: Patch | None, points: Array, diagonal: float) -> list[Landing]:
    assert patch is not None
    found = nearest(patch.points, patch.cells, points)
    landings = []
    for point, cell, weights, gap in zip(
        points, patch.cells[found.cells], found.weights, found.gaps, strict=True
    ):
        corners = patch.points[cell]
        width = float(np.linalg.norm(corners[:, None] - corners, axis=2).max())
        landed = weights @ corners
        foot = barycentric(corners.T[..., None], point[:, None])[:, 0] @ corners
        above, beside = np.linalg.norm(point - foot), np.linalg.norm(foot - landed)
        # Over a fold, a point is beside each of the cells that meet there.
        is_over = beside <= BESIDE * width + 2 * above
        is_near = bool(is_over and above <= max(width / 2, ABOVE * diagonal))
        landings.append(
            Landing(patch.ids[cell], weights, landed, float(gap), width, is_near)
        )
    return landings


def why_far(grid: Grid, landing: Landing) -> str:
    return (
        f"the point is outside the mesh, which lies within {grid.extent}; it is "
        f"{1e3 * landing.gap:.3g} mm from the nearest place, "
        + grid.describe(tuple(landing.point))
    )
