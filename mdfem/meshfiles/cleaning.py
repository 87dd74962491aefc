"""Turn what a file holds into a simplex mesh in which every point and every cell counts once."""

from collections import defaultdict

import numpy as np

from mdfem.geometry.contact import contact_notices
from mdfem.geometry.meshdata import Coordinates, Indices, MeshData, show_point
from mdfem.geometry.simplices import (
    facets_of,
    first_of_each,
    is_among,
    orientations,
    row_keys,
    simplex_keys,
)
from mdfem.geometry.welding import components, weld
from mdfem.meshfiles.rawmesh import TRIANGLE, Block, MeshDefect, RawMesh, join_alike
from mdfem.meshfiles.slivers import find_slivers, mend_slivers
from mdfem.meshfiles.splitting import split_cells, split_facets

# Of the extent: a coordinate that varies less holds only the rounding of a rotation.
_CONSTANT = 1e-9

type Groups = dict[str, Indices]


def clean(raw: RawMesh) -> MeshData:
    """Make the cells of the highest dimension the mesh, and the groups one dimension lower its boundaries."""
    blocks = [block for block in raw.blocks if len(block.nodes)]
    tdim = max((block.shape.dim for block in blocks), default=0)
    if tdim == 0:
        raise MeshDefect("it holds no cells")
    _check_points(raw.points, blocks, tdim)
    notices = list(raw.notices)
    body = [block for block in blocks if block.shape.dim == tdim]

    same_as = _weld_points(raw.points, body, notices)
    points = _drop_constant_axes(raw.points, body, notices)
    if tdim == 2 and (raw.is_surface or points.shape[1] == 3):
        body, same_as = _without_slivers(points, body, same_as, notices)
    points, cells, regions = _make_cells(points, body, same_as, notices)

    skin = [block for block in blocks if block.shape.dim == tdim - 1]
    boundaries = _make_boundaries(cells, skin, same_as, notices)
    for name, members in raw.point_sets.items():
        # Abaqus/CAE writes a node set beside each element set, under the same name.
        if name in regions or name in boundaries:
            continue
        if len(facets := _outer_facets_within(cells, same_as[members])):
            boundaries[name] = facets
    named = {name for block in blocks for name in block.groups} | set(raw.point_sets)
    if lost := sorted(named - set(regions) - set(boundaries)):
        notices.append(
            f"groups dropped, as they hold neither cells nor facets: {', '.join(lost)}"
        )

    used = _marks(len(points), cells)
    number = np.cumsum(used) - 1
    points, cells = points[used], number[cells]
    _describe_topology(len(points), cells, notices)
    notices += contact_notices(points, cells, np.arange(len(points)))
    boundaries = {name: number[facets] for name, facets in boundaries.items()}
    return MeshData(
        np.ascontiguousarray(points), cells, regions, boundaries, tuple(notices)
    )


def _marks(count: int, *indices: Indices) -> np.ndarray:
    marked = np.zeros(count, dtype=bool)
    for some in indices:
        marked[some] = True
    return marked


def _corners(block: Block) -> Indices:
    return block.nodes[:, : block.shape.corners]


def _check_points(points: Coordinates, blocks: list[Block], tdim: int) -> None:
    if points.ndim != 2 or not tdim <= points.shape[1] <= 3:
        raise MeshDefect(
            f"its points do not have the coordinates that cells of dimension {tdim} need"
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


def _weld_points(points: Coordinates, body: list[Block], notices: list[str]) -> Indices:
    corners = [_corners(block) for block in body]
    same_as = weld(points, corners)
    if (
        unused := len(points)
        - _marks(len(points), *(block.nodes for block in body)).sum()
    ):
        notices.append(f"unused points dropped: {unused:,}")
    vertices = _marks(len(points), *corners)
    if repeated := vertices.sum() - _marks(len(points), same_as[vertices]).sum():
        notices.append(f"repeated points merged: {repeated:,}")
    return same_as


def _drop_constant_axes(
    points: Coordinates, body: list[Block], notices: list[str]
) -> Coordinates:
    vertices = points[_marks(len(points), *(_corners(block) for block in body))]
    spans = np.ptp(vertices, axis=0)
    tolerance = _CONSTANT * spans.max()
    gdim = points.shape[1]
    while gdim > body[0].shape.dim and spans[gdim - 1] <= tolerance:
        gdim -= 1
        if abs(vertices[0, gdim]) > tolerance:
            notices.append(
                f"the constant coordinate {'xyz'[gdim]} = {vertices[0, gdim]:.6g} was dropped"
            )
    return points[:, :gdim]


def _without_slivers(
    points: Coordinates, body: list[Block], same_as: Indices, notices: list[str]
) -> tuple[list[Block], Indices]:
    """Mend the surface as triangles, since the cell beside a sliver may have any shape."""
    polygons = [same_as[_corners(block)] for block in body]
    without_area = find_slivers(points, polygons)
    count = sum(int(marks.sum()) for marks in without_area)
    if count in (0, sum(map(len, polygons))):
        return body, same_as
    parts = []
    for block, corners, is_sliver in zip(body, polygons, without_area, strict=True):
        _, sound, from_sound = split_cells(points, block.shape, corners[~is_sliver])
        slivers, from_slivers = split_facets(block.shape, corners[is_sliver])
        parents = np.concatenate(
            [
                np.flatnonzero(~is_sliver)[from_sound],
                np.flatnonzero(is_sliver)[from_slivers],
            ]
        )
        groups = {
            name: np.flatnonzero(np.isin(parents, rows))
            for name, rows in block.groups.items()
        }
        parts.append(Block(TRIANGLE, np.concatenate([sound, slivers]), groups))
        _note_conversion(block, len(corners), len(parents), notices)
    surface, merged = mend_slivers(points, join_alike(parts)[0])
    notices.append(
        f"slivers of zero area collapsed, with the surface kept closed around them: {count:,}"
    )
    return [surface], merged[same_as]


def _note_conversion(
    block: Block, cells: int, simplices: int, notices: list[str]
) -> None:
    shape = block.shape
    if shape.corners > shape.dim + 1:
        into = "triangles" if shape.dim == 2 else "tetrahedra"
        notices.append(
            f"{shape.plural} split into {into}: {cells:,} into {simplices:,}"
        )
    if block.nodes.shape[1] > shape.corners:
        notices.append(
            f"higher-order {shape.plural} reduced to their corners, with straight edges: {cells:,}"
        )


def _make_cells(
    points: Coordinates, body: list[Block], same_as: Indices, notices: list[str]
) -> tuple[Coordinates, Indices, Groups]:
    """Split, orient and merge the blocks; return the points, the cells and the regions."""
    tdim = body[0].shape.dim
    parts, members = [], defaultdict(list)
    offset = inverted = copies = 0
    for block in body:
        corners = same_as[_corners(block)]
        # gmsh 2.2 lists a cell once for each of its groups.
        first, row = first_of_each(simplex_keys(corners))
        copies += len(corners) - len(first)
        points, simplices, parents = split_cells(points, block.shape, corners[first])
        turned = _orient(points, simplices)
        if block.shape.corners == tdim + 1:
            inverted += turned
        _note_conversion(block, len(first), len(simplices), notices)
        for name, rows in block.groups.items():
            members[name].append(
                offset + np.flatnonzero(_marks(len(first), row[rows])[parents])
            )
        parts.append(simplices)
        offset += len(simplices)

    cells = np.concatenate(parts)
    regions = {name: np.concatenate(sets) for name, sets in members.items()}
    if len(parts) > 1:
        first, row = first_of_each(simplex_keys(cells))
        copies += len(cells) - len(first)
        cells, regions = (
            cells[first],
            {name: np.unique(row[rows]) for name, rows in regions.items()},
        )
    if copies:
        notices.append(f"repeated cells merged, keeping all their groups: {copies:,}")
    if inverted:
        notices.append(f"inverted cells turned over: {inverted:,}")
    return points, cells, {name: rows for name, rows in regions.items() if len(rows)}


def _orient(points: Coordinates, cells: Indices) -> int:
    """Turn inverted cells over in place and count them. Refuse cells of zero size."""
    signs = orientations(points, cells)
    if len(flat := cells[signs == 0]):
        raise MeshDefect(
            f"cells have zero size: {len(flat):,}, the first at {show_point(points[flat[0]].mean(axis=0))}"
        )
    inverted = signs < 0
    cells[inverted, :2] = cells[inverted, 1::-1]
    return int(inverted.sum())


def _facets_within(cells: Indices, vertices: Indices) -> Indices:
    """The facets whose vertices are all among `vertices`, once for each cell that has them."""
    chosen = _marks(int(max(cells.max(), vertices.max(initial=0))) + 1, vertices)
    facets = facets_of(cells[chosen[cells].sum(axis=1) >= cells.shape[1] - 1])
    return facets[chosen[facets].all(axis=1)]


def _outer_facets_within(cells: Indices, vertices: Indices) -> Indices:
    facets = _facets_within(cells, vertices)
    first, copy_of = first_of_each(simplex_keys(facets))
    return facets[first[np.bincount(copy_of) == 1]]


def _make_boundaries(
    cells: Indices, skin: list[Block], same_as: Indices, notices: list[str]
) -> Groups:
    members, stray = defaultdict(list), 0
    for block in skin:
        facets, parents = split_facets(block.shape, same_as[_corners(block)])
        is_facet = is_among(facets, _facets_within(cells, facets))
        stray += len(np.unique(parents[~is_facet]))
        for name, rows in block.groups.items():
            members[name].append(
                facets[is_facet & _marks(len(block.nodes), rows)[parents]]
            )
    if stray:
        notices.append(
            f"boundary cells dropped, as they are no facet of any cell: {stray:,}"
        )
    joined = {name: np.concatenate(sets) for name, sets in members.items()}
    return {
        name: rows[first_of_each(simplex_keys(rows))[0]]
        for name, rows in joined.items()
        if len(rows)
    }


def _describe_topology(point_count: int, cells: Indices, notices: list[str]) -> None:
    pieces = (
        components(point_count, cells[:, :-1].ravel(), cells[:, 1:].ravel()).max() + 1
    )
    if pieces > 1:
        notices.append(f"the mesh has {pieces:,} disconnected pieces")
    keys = np.sort(row_keys(facets_of(np.sort(cells, axis=1))))
    if branching := len(np.unique(keys[2:][keys[2:] == keys[:-2]])):
        notices.append(
            f"facets shared by more than two cells, where they branch or overlap: {branching:,}"
        )
