"""Finds the values that an array or an image has at the nodes or cells of a mesh."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mdfem.cases.data import Data
from mdfem.datafiles import sampling
from mdfem.datafiles.places import Places
from mdfem.datafiles.quantity import Quantity
from mdfem.datafiles.renumbering import in_mesh_order
from mdfem.datafiles.spatial import with_components
from mdfem.datafiles.voxel_map import VoxelMap
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.meshfiles.values import FileArray, Image


@dataclass(frozen=True, eq=False)
class Found:
    """Some data on the whole mesh.

    Attributes:
        terms: A row for each node, or for each cell.
        image: What they were sampled from, if it has values between the nodes too.
    """

    quantity: Quantity
    terms: Array
    is_by_cell: bool
    notices: tuple[str, ...]
    image: VoxelMap | None = None


def look_up(data: Data, path: Path, held: FileArray | Image, mesh: Places) -> Found:
    """It refuses data that leave a node or a cell without a value."""
    if isinstance(held, Image):
        found = _of_image(data, path, held, mesh)
        cause = f"{path} reaches over {_extent(held)}, and NaN in it is no value"
    else:
        found = _of_array(data, path, held, mesh)
        cause = f"{path} has NaN or nothing there"

    is_missing = np.isnan(found.terms).any(axis=1)
    if is_missing.any() and data.outside is None:
        kind = "cells" if found.is_by_cell else "nodes"
        point = mesh.points(found.is_by_cell)[np.argmax(is_missing)]
        raise InputError(
            f"it has no value for {is_missing.sum()} of the mesh's {len(is_missing)} "
            f"{kind}, such as that {mesh.describe(tuple(point))}: {cause}. Give the "
            "value there as `outside`, or leave that part out with mesh.keep"
        )
    if is_missing.all():
        notice = f"it is `outside` on the whole mesh: {cause}"
        found = replace(found, notices=(*found.notices, notice))
    found.terms[is_missing] = found.quantity.outside()
    return found


def _of_array(data: Data, path: Path, array: FileArray, mesh: Places) -> Found:
    array, notices = in_mesh_order(array, path, mesh)
    is_by_cell, doubts = _is_by_cell(array, path, mesh)
    values = with_components(array.values, 1, path)
    quantity = Quantity(data, values.shape[1])
    is_known = np.isfinite(values).all(axis=1)
    terms = quantity.terms_of(np.where(is_known[:, None], values, 0))
    terms[~is_known] = quantity.outside()
    if mesh.source is not None and is_by_cell:
        terms = mesh.source.in_cells(terms)
    elif mesh.source is not None:
        terms = mesh.source.at_points(terms)
    return Found(quantity, terms, is_by_cell, (*notices, *doubts))


def _is_by_cell(array: FileArray, path: Path, mesh: Places) -> tuple[bool, list[str]]:
    """With a notice if the count fits the nodes and the cells alike."""
    owner, nodes, cells = "the mesh", len(mesh.nodes), [len(mesh.centres)]
    if mesh.source is not None:
        owner = "the mesh file"
        nodes, cells = mesh.source.vertex_count, sorted(set(mesh.source.cell_counts))
    count = len(array.values)
    fits_nodes = count == nodes and array.on != "cells"
    fits_cells = count in cells and array.on != "vertices"
    if fits_nodes and fits_cells:
        return False, [
            f"the {count} values of {path} are taken to be by node, though {owner} "
            "has as many cells"
        ]
    if fits_nodes or fits_cells:
        return fits_cells, []
    kind = {"vertices": " by node", "cells": " by cell"}.get(array.on or "", "")
    if mesh.source is not None and mesh.source.image is not None:
        has = f"is an image of {cells[-1]} voxels"
    else:
        has = f"has {nodes} nodes and {' or '.join(map(str, cells))} cells"
    raise InputError(f"{path}: it has {count} values{kind}, but {owner} {has}")


def _of_image(data: Data, path: Path, image: Image, mesh: Places) -> Found:
    voxels = with_components(image.values, 3, path)
    quantity = Quantity(data, voxels.shape[3])
    to_indices = np.linalg.solve(image.affine, mesh.to_space)[:3]
    if image.dimension == 2 and mesh.axes < 3:
        to_indices[2] = 0  # a picture lies in the mesh's plane
    placed = VoxelMap(quantity, voxels, to_indices)
    notices = (*image.notices, *_frame_notices(path, voxels, image.affine))
    if _is_grid_of(mesh, image):
        return Found(quantity, placed.terms_of_nearest(mesh.centres), True, notices)
    placed = placed.around(mesh.nodes)
    return Found(quantity, placed.terms_at(mesh.nodes), False, notices, placed)


def _is_grid_of(mesh: Places, image: Image) -> bool:
    """Whether the mesh was made of the same voxels, so that each cell lies in one.

    Interpolation would then blend the tissue's values with those of the background.
    """
    if mesh.source is None or mesh.source.image is None:
        return False
    mesh_to_image = np.linalg.solve(
        image.affine, np.diag([*[mesh.unit] * 3, 1]) @ mesh.source.image.affine
    )[: image.dimension]
    whole = np.round(mesh_to_image)  # the same voxels may be cropped, or stored flipped
    steps = np.abs(whole[:, :3]).sum(axis=1)
    return bool(
        np.allclose(mesh_to_image, whole, rtol=0, atol=1e-3) and all(steps == 1)
    )


def _extent(image: Image) -> str:
    lower, upper = sampling.extent(image.values.shape, image.affine)
    spans = []
    for axis in range(image.dimension):
        start, end = np.round([1e3 * lower[axis], 1e3 * upper[axis]], 6) + 0.0
        spans.append(f"[{start:.4g}, {end:.4g}]")
    return " x ".join(spans) + " mm"


def _frame_notices(path: Path, voxels: Array, affine: Array) -> list[str]:
    """No format says whether vectors are given along x, y and z or along the voxels."""
    edges = affine[:3, :3]
    is_upright = np.allclose(
        edges / np.linalg.norm(edges, axis=0), np.eye(3), atol=1e-3
    )
    if voxels.shape[3] == 1 or is_upright:
        return []
    return [
        f"the vectors of {path} are taken to be along x, y and z, not along the "
        "image's own axes, which are turned or mirrored"
    ]
