"""Give a mesh the regions and boundaries of a second file."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mdfem.geometry.meshdata import Coordinates, Indices, MeshData, show_point
from mdfem.geometry.simplices import first_of_each, marks, rows_among, simplex_keys
from mdfem.geometry.source import Source
from mdfem.meshfiles import values
from mdfem.meshfiles.arrays import majority, rows_by_name
from mdfem.meshfiles.boundaries import boundaries_of
from mdfem.meshfiles.cleaning import check_points
from mdfem.meshfiles.formats import MESHES, VTK_IMAGES, loaded, suffix_of
from mdfem.meshfiles.guards import naming, parsing
from mdfem.meshfiles.image import label_names, require_one_volume, whole_labels
from mdfem.meshfiles.rawmesh import (
    Block,
    MeshDefect,
    RawMesh,
    VertexLabels,
    tag_name,
)
from mdfem.meshfiles.splitting import split_cells

_SAME_PLACE = 1e-6  # of the largest coordinate, which covers single precision

type Groups = dict[str, Indices]


def with_labels(data: MeshData, path: Path, unit: float) -> MeshData:
    """The mesh, whose unit is given in m, with the file's groups beside its own."""
    path = Path(path)
    suffix = suffix_of(path)
    notices: list[str] = []
    boundaries: Groups = {}
    with naming("file", path):
        if values.is_image(path):
            regions = _sample(data, path, unit, notices)
        elif suffix in (".annot", ".label", ".gii", ".gii.gz"):
            regions = _by_vertex(data, _read_atlas(path, _source(data), notices))
        elif suffix in (".xml", ".xml.gz"):
            regions, boundaries = _from_dolfin(data, path, notices)
        elif suffix in MESHES:
            with parsing(suffix):
                raw = loaded(MESHES[suffix])(path)
            regions, boundaries = _from_mesh(data, raw, notices)
        else:
            regions = _from_array(data, path)
        if not regions and not boundaries:
            raise MeshDefect("it labels no cell and no facet of the mesh")
    return replace(
        data,
        regions=_joined(data.regions, regions, path, notices),
        boundaries=_joined(data.boundaries, boundaries, path, notices),
        notices=(*data.notices, *notices),
    )


def _source(data: MeshData) -> Source:
    if data.source is None or data.source.image is not None:
        raise MeshDefect(
            "it labels the vertices or cells of a mesh file, which a box or an image "
            "does not have; give an image of labels"
        )
    return data.source


def _read_atlas(path: Path, source: Source, notices: list[str]) -> VertexLabels:
    suffix = suffix_of(path)
    with parsing(suffix):
        if suffix == ".annot":
            labels = loaded("format_freesurfer.read_annotation")(path)
        elif suffix == ".label":
            labels = loaded("format_freesurfer.read_label")(path, source.vertex_count)
        else:
            read = loaded("format_gifti.read_labels")
            labels = read(path, source.vertex_count, notices)
    # The two hemispheres of a template have the same count of vertices.
    side = loaded("format_freesurfer.side_in_name")(path)
    if {side, source.structure} == {"CortexLeft", "CortexRight"}:
        notices.append(f"by its name, '{path.name}' is for the other hemisphere")
    return labels


def _by_vertex(data: MeshData, labels: VertexLabels) -> Groups:
    """Each cell takes the label of most of its corners; in a tie, the first named."""
    source = _source(data)
    if len(labels.keys) != source.vertex_count:
        raise MeshDefect(
            f"it has labels for {len(labels.keys):,} vertices, "
            f"but the mesh file has {source.vertex_count:,}"
        )
    names = list(labels.names.values())
    rank_of = {key: rank for rank, key in enumerate(labels.names)}
    keys, key_of_vertex = np.unique(labels.keys, return_inverse=True)
    ranks = np.array([rank_of.get(key, len(names)) for key in keys.tolist()])
    # A point that is a mean of vertices takes the label of the first.
    vertex_of_point = source.weights.indices[source.weights.indptr[:-1]]
    by_cell = majority(ranks[key_of_vertex[vertex_of_point]], data.cells)
    return rows_by_name(by_cell, lambda rank: names[rank : rank + 1])


def _from_array(data: MeshData, path: Path) -> Groups:
    """Whole numbers by vertex or by cell, where 0 stands for no region."""
    source = _source(data)
    (array,) = values.read_arrays(path).values()
    if array.values.ndim != 1:
        raise MeshDefect("it has several columns, but labels are one")
    keys = whole_labels(array.values)
    names = {key: tag_name(key) for key in np.unique(keys).tolist() if key != 0}
    if array.on == "vertices" or len(keys) == source.vertex_count:
        return _by_vertex(data, VertexLabels(keys, names))
    if len(keys) not in source.cell_counts:
        raise MeshDefect(
            f"it has {len(keys):,} labels, but the mesh file has "
            f"{source.vertex_count:,} vertices and {source.cell_counts[-1]:,} cells"
        )
    return _named_rows(source.in_cells(keys), names)


def _named_rows(keys: Indices, names: dict[int, str]) -> Groups:
    return rows_by_name(keys, lambda key: [names[key]] if key in names else [])


def _in_space(data: MeshData) -> Coordinates:
    if data.source is not None:
        return data.source.in_space(data.points)
    return np.pad(data.points, ((0, 0), (0, 3 - data.gdim)))


def _unit_for(data: MeshData, path: Path, unit: float) -> float | None:
    """An image that states no unit has the mesh's, if the two are of one kind."""
    is_image = data.source is not None and data.source.image is not None
    is_from_file = data.source is not None
    if is_image or (is_from_file and suffix_of(path) in VTK_IMAGES):
        return unit
    return None


def _sample(data: MeshData, path: Path, unit: float, notices: list[str]) -> Groups:
    """Each cell takes the label of the voxel that holds its centre."""
    image = values.read_image(path, _unit_for(data, path, unit), as_labels=True)
    require_one_volume(image)
    notices += image.notices
    points = unit * _in_space(data)
    centres = sum(points[corner] for corner in data.cells.T) / (data.tdim + 1)
    labels = whole_labels(image.nearest(np.asarray(centres)))
    if not labels.any():
        lower, upper = 1e3 * points.min(axis=0), 1e3 * points.max(axis=0)
        raise MeshDefect(
            "no labelled voxel holds the centre of a cell; the mesh lies between "
            f"{show_point(lower)} and {show_point(upper)} mm"
        )
    return _named_rows(labels, label_names(image, labels, notices))


def _from_dolfin(
    data: MeshData, path: Path, notices: list[str]
) -> tuple[Groups, Groups]:
    """Its tags go by the numbers of cells alone."""
    source = _source(data)
    if not np.array_equal(source.cell_origin, np.arange(len(data.cells))):
        raise MeshDefect("DOLFIN's tags need a mesh file of distinct simplices")
    with parsing(suffix_of(path)):
        blocks = loaded("format_dolfin.read_tags")(path, data.cells, notices)
    return _groups(data, blocks, np.arange(len(data.points)), notices)


def _from_mesh(
    data: MeshData, raw: RawMesh, notices: list[str]
) -> tuple[Groups, Groups]:
    """Find the cells and facets of another mesh file by where their corners lie."""
    blocks = [block for block in raw.blocks if block.groups and len(block.nodes)]
    blocks = [block for block in blocks if 0 <= data.tdim - block.shape.dim <= 1]
    check_points(raw.points, blocks, 1)
    return _groups(data, blocks, _points_at(data, raw.points, blocks), notices)


def _groups(
    data: MeshData, blocks: list[Block], point_of: Indices, notices: list[str]
) -> tuple[Groups, Groups]:
    """The regions and boundaries of blocks whose nodes `point_of` takes to the mesh."""
    regions: Groups = {}
    for block in blocks:
        if block.shape.dim < data.tdim:
            continue
        split = split_cells(data.points, block.shape, point_of[block.corners])
        cells = rows_among(split.simplices, data.cells)
        if (cells < 0).any():
            raise MeshDefect(
                f"{len(np.unique(split.parents[cells < 0])):,} of its "
                f"{len(block.nodes):,} {block.shape.plural} are not among the mesh's "
                f"{len(data.cells):,} cells"
            )
        for name, rows in block.groups.items():
            members = cells[marks(len(block.nodes), rows)[split.parents]]
            regions[name] = np.union1d(regions.get(name, members), members)
    skin = [block for block in blocks if block.shape.dim == data.tdim - 1]
    return regions, boundaries_of(data.cells, skin, point_of, notices)


def _points_at(data: MeshData, points: Coordinates, blocks: list[Block]) -> Indices:
    """The mesh's point at each of another file's, which may number them otherwise."""
    own = _in_space(data)
    if data.source is not None:
        own = data.source.as_stored(data.points)
    width = max(points.shape[1], data.gdim)
    places = np.pad(points, ((0, 0), (0, width - points.shape[1])))
    distances, nearest = KDTree(own[:, :width], balanced_tree=False).query(places)
    is_used = marks(len(points), *(block.corners for block in blocks))
    is_stray = is_used & (distances > _SAME_PLACE * np.abs(own).max())
    if is_stray.any():
        raise MeshDefect(
            f"it is for another mesh: {is_stray.sum():,} of its {len(points):,} points "
            f"are not among the mesh's {len(own):,}, the first at "
            f"{show_point(points[is_stray][0])}"
        )
    return nearest


def _joined(earlier: Groups, new: Groups, path: Path, notices: list[str]) -> Groups:
    """A name that already stands for something else gets the file's before it."""
    joined, renamed = dict(earlier), []
    stem = path.name[: len(path.name) - len(suffix_of(path))]
    for name, members in new.items():
        while name in joined and not _are_same(joined[name], members):
            name = f"{stem}_{name}"
        if name not in new:
            renamed.append(name)
        joined[name] = members
    if renamed:
        notices.append(
            f"groups of '{path.name}' renamed, as the mesh had others of their names: "
            + ", ".join(renamed)
        )
    return joined


def _are_same(one: Indices, other: Indices) -> bool:
    """Whether two lists of cells, or of facets, hold the same."""
    if len(one) != len(other):
        return False
    both = np.concatenate([one, other]).reshape(2 * len(one), -1)
    first, _ = first_of_each(simplex_keys(both))
    return len(first) == len(one)
