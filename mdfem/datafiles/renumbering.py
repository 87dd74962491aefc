"""Arrays of a file that holds the same mesh in another order, as DOLFINx writes it."""

from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from mdfem.datafiles.places import Places
from mdfem.errors import InputError
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.nodes import Array
from mdfem.meshfiles.formats import MESHES, suffix_of
from mdfem.meshfiles.reading import read_cells
from mdfem.meshfiles.values import FileArray

_SAME_PLACE = 1e-5  # of the mesh's size; text files often hold six digits


def in_mesh_order(
    array: FileArray, path: Path, places: Places
) -> tuple[FileArray, list[str]]:
    """The array with rows in the order of the mesh's own file, and notices."""
    other = _mesh_in(path) if path != places.file else None
    is_image = places.source is not None and places.source.image is not None
    if other is None or other.source is None or array.on is None or is_image:
        return array, []
    by_cell = array.on == "cells"
    own = read_cells(places.file) if places.file is not None else None
    if own is not None and _have_same_cells(own, other):
        return array, []  # such as the white and the pial surface of one brain

    if own is None:
        ours = _normalised(places.points(by_cell), places.nodes)
    else:
        ours = _normalised(_points(own, by_cell), own.points)
    theirs = _normalised(_points(other, by_cell), other.points)
    distances, twins = KDTree(theirs).query(ours)
    is_one_to_one = len(ours) == len(theirs) == len(np.unique(twins))
    if not is_one_to_one or distances.max() > _SAME_PLACE:
        return array, [
            f"{path} holds another mesh than the case's; its values are taken in the "
            "order of their rows"
        ]

    spread = other.source.in_cells if by_cell else other.source.at_points
    values = spread(array.values)[twins]
    if own is None or own.source is None:
        return FileArray(values, array.on), []
    if not by_cell:
        # Vertices that no cell uses have the number -1, and any value will do for them.
        return FileArray(values[own.source.point_of_vertex], array.on), []
    rows = np.zeros((own.source.cell_count, *values.shape[1:]))
    rows[own.source.cell_origin] = values
    return FileArray(rows, array.on), []


def _mesh_in(path: Path) -> MeshData | None:
    if suffix_of(path) not in MESHES:
        return None
    try:
        return read_cells(path)
    except InputError:
        return None  # it holds values alone


def _have_same_cells(first: MeshData, second: MeshData) -> bool:
    return np.array_equal(np.sort(first.cells), np.sort(second.cells))


def _points(mesh: MeshData, by_cell: bool) -> Array:
    return mesh.points[mesh.cells].mean(axis=1) if by_cell else mesh.points


def _normalised(points: Array, nodes: Array) -> Array:
    """Free of the unit and the origin of a mesh with these nodes."""
    scaled = (points - nodes.min(axis=0)) / np.ptp(nodes, axis=0).max()
    return np.pad(scaled, ((0, 0), (0, 3 - scaled.shape[1])))
