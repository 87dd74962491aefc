"""Turn what a file holds into a simplex mesh in which each point and cell counts
once."""

from collections import defaultdict
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from mdfem.geometry.keeping import kept
from mdfem.geometry.meshdata import Coordinates, Indices, MeshData, show_point
from mdfem.geometry.simplices import first_of_each, marks, orientations, simplex_keys
from mdfem.geometry.source import Source, identity, transformed
from mdfem.geometry.welding import weld
from mdfem.meshfiles.boundaries import boundaries_of, outer_facets_within
from mdfem.meshfiles.rawmesh import (
    TRIANGLE,
    Block,
    MeshDefect,
    RawMesh,
    join_alike,
    places_of,
    subdivided,
    with_places,
)
from mdfem.meshfiles.slivers import find_slivers, mend_slivers
from mdfem.meshfiles.splitting import split_cells, split_facets

# Of the extent: a coordinate that varies less holds only the rounding of a rotation.
_CONSTANT = 1e-9


class _Simplices(NamedTuple):
    points: Coordinates  # the file's, and then the centres of warped cells
    weights: csr_array  # of the file's points in each of those
    cells: Indices
    origins: Indices  # each cell's place among the file's
    regions: dict[str, Indices]


def clean(raw: RawMesh) -> MeshData:
    """The cells of the highest dimension are the mesh, and the next its boundaries."""
    blocks = [block for block in with_places(raw.blocks) if len(block.nodes)]
    tdim = max((block.shape.dim for block in blocks), default=0)
    if tdim == 0:
        raise MeshDefect("it holds no cells")
    check_points(raw.points, blocks, tdim)
    notices = list(raw.notices)
    body = [block for block in blocks if block.shape.dim == tdim]
    skin = [block for block in blocks if block.shape.dim == tdim - 1]
    cell_count, body_places = _count_cells(raw, blocks, body)

    to_scanner, points = np.eye(4), raw.points
    if raw.to_scanner is not None:
        to_scanner, points = raw.to_scanner, transformed(raw.to_scanner, points)
    same_as = _weld_points(points, body, notices)
    is_vertex = marks(len(points), *(block.corners for block in body))
    gdim, dropped = axes_in_use(points[is_vertex], tdim, notices)
    points = points[:, :gdim]
    if tdim == 2 and (raw.is_surface or gdim == 3):
        body, same_as = _without_slivers(points, body, same_as, notices)
    points, weights, cells, origins, regions = _split(points, body, same_as, notices)

    boundaries = boundaries_of(cells, skin, same_as, notices)
    for name, members in raw.point_sets.items():
        # Abaqus/CAE writes a node set beside each element set, under the same name.
        if name in regions or name in boundaries:
            continue
        if len(facets := outer_facets_within(cells, same_as[members])):
            boundaries[name] = facets
    named = {name for block in blocks for name in block.groups} | set(raw.point_sets)
    if lost := ", ".join(sorted(named - set(regions) - set(boundaries))):
        notices.append(f"groups dropped, as they hold neither cells nor facets: {lost}")

    source = Source(
        point_of_vertex=same_as,
        weights=weights,
        cell_count=cell_count,
        cell_origin=origins,
        body=body_places,
        to_scanner=to_scanner,
        dropped=dropped,
        structure=raw.structure,
    )
    whole = MeshData(
        points, cells, regions, boundaries, tuple(notices), source, raw.unit
    )
    return kept(whole, np.ones(len(cells), dtype=bool))  # which drops unused points


def check_points(points: Coordinates, blocks: list[Block], tdim: int) -> None:
    """Refuse points that are no places, and cells on points that are not there."""
    if points.ndim != 2 or not tdim <= points.shape[1] <= 3:
        raise MeshDefect(
            "its points do not have the coordinates "
            f"that cells of dimension {tdim} need"
        )
    if len(bad := np.flatnonzero(~np.isfinite(points).all(axis=1))):
        raise MeshDefect(
            f"points have a coordinate that is NaN or infinite: {len(bad):,}, "
            f"the first is point {bad[0] + 1} in the file, {show_point(points[bad[0]])}"
        )
    for block in blocks:
        if block.nodes.shape[1] < block.shape.corners:
            raise MeshDefect(f"its {block.shape.plural} have too few points")
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise MeshDefect(
                f"its {block.shape.plural} refer to points that it does not hold"
            )


def axes_in_use(
    vertices: Coordinates, tdim: int, notices: list[str]
) -> tuple[int, Coordinates]:
    """How many coordinates to keep, and x, y and z of the constant ones after them."""
    spans = np.ptp(vertices, axis=0)
    tolerance = _CONSTANT * spans.max()
    gdim, dropped = vertices.shape[1], np.zeros(3)
    while gdim > tdim and spans[gdim - 1] <= tolerance:
        gdim -= 1
        dropped[gdim] = vertices[0, gdim]
        if abs(dropped[gdim]) > tolerance:
            notices.append(
                f"the constant coordinate {'xyz'[gdim]} = {dropped[gdim]:.6g} "
                "was dropped"
            )
    return gdim, dropped


def _count_cells(
    raw: RawMesh, blocks: list[Block], body: list[Block]
) -> tuple[int, Indices | None]:
    """The number of the file's cells, and the body's places unless it has them all."""
    last = max(int(places_of(block).max()) for block in blocks)
    count = max(raw.cell_count, last + 1)
    is_in_body = marks(count, *map(places_of, body))
    if is_in_body.all():
        return count, None
    return count, np.flatnonzero(is_in_body)


def _weld_points(points: Coordinates, body: list[Block], notices: list[str]) -> Indices:
    count = len(points)
    corners = [block.corners for block in body]
    same_as = weld(points, corners)
    if unused := count - marks(count, *(block.nodes for block in body)).sum():
        notices.append(f"unused points dropped: {unused:,}")
    is_vertex = marks(count, *corners)
    if repeated := is_vertex.sum() - marks(count, same_as[is_vertex]).sum():
        notices.append(f"repeated points merged: {repeated:,}")
    return same_as


def _without_slivers(
    points: Coordinates, body: list[Block], same_as: Indices, notices: list[str]
) -> tuple[list[Block], Indices]:
    """Mend the surface as triangles, as the cell beside a sliver may have any shape."""
    polygons = [same_as[block.corners] for block in body]
    without_area = find_slivers(points, polygons)
    count = sum(int(is_sliver.sum()) for is_sliver in without_area)
    if count in (0, sum(map(len, polygons))):
        return body, same_as
    parts = []
    for block, corners, is_sliver in zip(body, polygons, without_area, strict=True):
        sound_rows, sliver_rows = np.flatnonzero(~is_sliver), np.flatnonzero(is_sliver)
        sound = split_cells(points, block.shape, corners[sound_rows])
        slivers, from_slivers = split_facets(block.shape, corners[sliver_rows])
        triangles = np.concatenate([sound.simplices, slivers])
        parents = np.concatenate([sound_rows[sound.parents], sliver_rows[from_slivers]])
        parts.append(subdivided(block, TRIANGLE, triangles, parents))
        _note_conversion(block, len(corners), len(parents), notices)
    surface, merged = mend_slivers(points, join_alike(parts)[0])
    notices.append(
        "slivers of zero area collapsed, "
        f"with the surface kept closed around them: {count:,}"
    )
    return [surface], merged[same_as]


def _note_conversion(
    block: Block, cells: int, simplices: int, notices: list[str]
) -> None:
    shape = block.shape
    if shape.corners > shape.dim + 1:
        into = {2: "triangles", 3: "tetrahedra"}[shape.dim]
        notices.append(
            f"{shape.plural} split into {into}: {cells:,} into {simplices:,}"
        )
    if block.nodes.shape[1] > shape.corners:
        notices.append(
            f"higher-order {shape.plural} reduced to their corners, "
            f"with straight edges: {cells:,}"
        )


def _split(
    points: Coordinates, body: list[Block], same_as: Indices, notices: list[str]
) -> _Simplices:
    """Split the blocks into simplices, orient these, and merge those that repeat."""
    weights = identity(len(points))
    parts, places, members = [], [], defaultdict(list)
    offset = inverted = copies = 0
    for block in body:
        # gmsh 2.2 lists a cell once for each of its groups.
        welded = replace(block, nodes=same_as[block.corners])
        distinct = _without_copies(welded)
        copies += len(welded.nodes) - len(distinct.nodes)
        points, simplices, parents, warped = split_cells(
            points, block.shape, distinct.nodes
        )
        if len(warped):
            centres = sum(weights[corner] for corner in warped.T) / warped.shape[1]
            weights = vstack([weights, centres], format="csr")
        # FEniCS sorts the corners of each cell, so there they have no orientation.
        is_sorted = len(simplices) > 2 and (simplices[:, :-1] < simplices[:, 1:]).all()
        turned = _orient(points, simplices)
        _note_conversion(block, len(distinct.nodes), len(simplices), notices)
        if block.shape.corners == block.shape.dim + 1:
            inverted += 0 if is_sorted else turned
        else:
            distinct = subdivided(distinct, block.shape, simplices, parents)
        for name, rows in distinct.groups.items():
            members[name].append(offset + rows)
        parts.append(simplices)
        places.append(places_of(distinct))
        offset += len(simplices)

    groups = {name: np.concatenate(rows) for name, rows in members.items()}
    whole = Block(body[0].shape, np.concatenate(parts), groups, np.concatenate(places))
    if len(parts) > 1:
        whole = _without_copies(whole)
        copies += offset - len(whole.nodes)
    if copies:
        notices.append(f"repeated cells merged, keeping all their groups: {copies:,}")
    if inverted:
        notices.append(f"inverted cells turned over: {inverted:,}")
    regions = {name: rows for name, rows in whole.groups.items() if len(rows)}
    return _Simplices(points, weights, whole.nodes, places_of(whole), regions)


def _without_copies(block: Block) -> Block:
    """Each cell once, in the groups of all its copies."""
    first, copy_of = first_of_each(simplex_keys(block.nodes))
    groups = {name: np.unique(copy_of[rows]) for name, rows in block.groups.items()}
    return Block(block.shape, block.nodes[first], groups, places_of(block)[first])


def _orient(points: Coordinates, cells: Indices) -> int:
    """Turn inverted cells over in place and count them. Refuse cells of zero size."""
    signs = orientations(points, cells)
    if len(flat := cells[signs == 0]):
        place = show_point(points[flat[0]].mean(axis=0))
        raise MeshDefect(f"cells have zero size: {len(flat):,}, the first at {place}")
    inverted = signs < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return int(inverted.sum())
