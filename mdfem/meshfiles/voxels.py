"""Make a mesh of simplices from the labelled voxels of an image, or from a box.

Every voxel is cut alike, into one simplex for each path along its edges from its first
corner to its last (Kuhn's triangulation). Neighbours thus meet face to face, and no
angle between faces is obtuse where the voxels are boxes.

Voxels are joined through faces only. Two that meet at an edge or a corner have no area
in common, and a shared node would let a wave jump a sulcus, so each gets its own.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache
from itertools import permutations, product
from math import factorial

import numpy as np

from mdfem.geometry.meshdata import Coordinates, Indices, MeshData
from mdfem.geometry.simplices import measures
from mdfem.geometry.source import ImageGrid, Source, identity, transformed
from mdfem.meshfiles.arrays import rows_by_name
from mdfem.meshfiles.cleaning import axes_in_use
from mdfem.meshfiles.guards import require_room_for_cells
from mdfem.meshfiles.image import Image, label_names, require_one_volume, whole_labels
from mdfem.meshfiles.rawmesh import MeshDefect

_SLAB = 2**22  # voxels looked through at once, which bounds the temporary memory
_SHEAR = 1e-3  # a cosine between axes that is more than the rounding of an affine

type SizeCheck = Callable[[int, int], None]  # takes the nodes and their dimension


def image_mesh(
    image: Image, keep: Collection[str] = (), check_size: SizeCheck | None = None
) -> MeshData:
    """The voxels that are not 0, with a region for each label.

    If all of `keep` are regions of the image, the other voxels are never meshed.
    """
    require_one_volume(image)
    notices, dimension = list(image.notices), image.dimension
    counts = _count_labels(image.values)
    names = label_names(image, np.array(list(counts)), notices)
    if not names:
        raise MeshDefect("it holds no tissue: every voxel is 0 or background")
    chosen = list(names)
    if keep and set(keep) <= set(names.values()):
        chosen = [label for label, name in names.items() if name in keep]

    count, brood = sum(counts[label] for label in chosen), factorial(dimension)
    require_room_for_cells(
        count * brood, "; choose labels with mesh.keep, or make the voxels larger"
    )
    if check_size is not None:
        check_size(count, dimension)

    voxels, labels = _find_voxels(image.values, chosen)
    shape = image.values.shape[:dimension]
    corners, cells, contacts = _triangulate(voxels, shape)
    corners = np.pad(corners - 0.5, ((0, 0), (0, 3 - dimension)))
    points = transformed(image.affine, corners)
    gdim, dropped = axes_in_use(points, dimension, notices)
    points = np.ascontiguousarray(points[:, :gdim])
    if measures(points, cells[:1])[0] < 0:  # the affine mirrors
        cells[:, :2] = cells[:, 1::-1]

    regions = {}
    for name, rows in rows_by_name(labels, lambda label: [names[label]]).items():
        regions[name] = (brood * rows[:, None] + np.arange(brood)).ravel()
    if contacts:
        notices.append(
            "voxels that touch only at an edge or a corner are not joined there: "
            f"{contacts:,} corners"
        )
    if _is_sheared(image.affine[:3, :dimension]):
        notices.append("the image's axes are sheared, so some cells are obtuse")
    source = Source(
        point_of_vertex=np.arange(len(points)),
        weights=identity(len(points)),
        cell_count=image.values.size,
        cell_origin=np.repeat(voxels, brood),
        image=ImageGrid(shape, image.affine, image.space),
        dropped=dropped,
    )
    mesh = MeshData(points, cells, regions, {}, tuple(notices), source, image.unit)
    cut_away = tuple(name for name in names.values() if name not in regions)
    return replace(mesh, usual_unit=image.usual_unit, cut_away=cut_away)


def box_mesh(lengths: Sequence[float], counts: Sequence[int]) -> MeshData:
    """A box from the origin, with the cells that DOLFINx would give it."""
    shape = tuple(counts)
    corners, cells, _ = _triangulate(np.arange(np.prod(shape)), shape)
    return MeshData(corners / np.array(shape) * np.array(lengths), cells)


def _slabs(values: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """Parts of an image along its first axis, each with its first voxel in C order."""
    layer = values[0].size
    step = max(_SLAB // layer, 1)
    starts = range(0, len(values), step)
    return [(start * layer, values[start : start + step]) for start in starts]


def _count_labels(values: np.ndarray) -> dict[int, int]:
    counts: dict[int, int] = {}
    for _, slab in _slabs(values):
        stored, numbers = np.unique(slab[slab != 0], return_counts=True)
        for label, number in zip(whole_labels(stored).tolist(), numbers, strict=True):
            counts[label] = counts.get(label, 0) + int(number)
    return counts


def _find_voxels(values: np.ndarray, chosen: list[int]) -> tuple[Indices, Indices]:
    """The voxels with the chosen labels, in C order, and the label of each."""
    voxels, labels = [], []
    for first, slab in _slabs(values):
        flat = slab.ravel()
        found = np.flatnonzero(flat)
        theirs = whole_labels(flat[found])
        is_chosen = np.isin(theirs, chosen)
        voxels.append(first + found[is_chosen])
        labels.append(theirs[is_chosen])
    return np.concatenate(voxels), np.concatenate(labels)


def _triangulate(
    voxels: Indices, shape: tuple[int, ...]
) -> tuple[Indices, Indices, int]:
    """The points as indices of corners, the cells, and the corners that were parted."""
    dimension = len(shape)
    corner_shape = tuple(length + 1 for length in shape)
    steps = np.array(list(product((0, 1), repeat=dimension)))
    first_corner = np.ravel_multi_index(np.unravel_index(voxels, shape), corner_shape)
    corners = first_corner[:, None] + np.ravel_multi_index(tuple(steps.T), corner_shape)
    distinct, numbers = np.unique(corners, return_inverse=True)

    # Bit k of a corner is set if it is corner k of some voxel.
    around = np.zeros(len(distinct), dtype=np.uint8)
    for k, column in enumerate(numbers.T):
        around[column] |= 1 << k
    clusters = _clusters(dimension)
    copies = clusters.max(axis=1)[around] + 1
    first_copy = np.cumsum(copies) - copies
    for k, column in enumerate(numbers.T):
        column[:] = first_copy[column] + clusters[around[column], k]

    points = np.unravel_index(np.repeat(distinct, copies), corner_shape)
    cells = numbers[:, _paths(dimension)].reshape(-1, dimension + 1)
    return np.column_stack(points), cells, int(np.count_nonzero(copies > 1))


@cache
def _clusters(dimension: int) -> Indices:
    """For each set of voxels around a corner, a number for each, alike where joined.

    Two of them share a face if their numbers differ in one bit.
    """
    count = 2**dimension
    table = np.full((2**count, count), -1)
    for present, cluster_of in enumerate(table):
        for seed in range(count):
            cluster, waiting = cluster_of.max() + 1, [seed]
            while waiting:
                voxel = waiting.pop()
                if present & (1 << voxel) and cluster_of[voxel] < 0:
                    cluster_of[voxel] = cluster
                    waiting += [voxel ^ (1 << axis) for axis in range(dimension)]
    return table


def _paths(dimension: int) -> Indices:
    """The corners of each simplex in a voxel, all with the orientation of the axes."""
    paths = []
    for order in permutations(range(dimension)):
        steps = [2 ** (dimension - 1 - axis) for axis in order]
        path = np.cumsum([0, *steps])
        if np.linalg.det(np.eye(dimension)[list(order)]) < 0:
            path[:2] = path[1], path[0]
        paths.append(path)
    return np.array(paths)


def _is_sheared(axes: Coordinates) -> bool:
    directions = axes / np.linalg.norm(axes, axis=0)
    cosines = directions.T @ directions - np.eye(axes.shape[1])
    return bool(np.abs(cosines).max() > _SHEAR)
