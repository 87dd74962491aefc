"""Finds the values that an array or an image has at the nodes or cells of a mesh.

They are handed on as *terms*: rows in SI, of which any weighted mean may be taken.
Those of a direction are its moments; all others are the values themselves.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from mdfem.cases.data import Data
from mdfem.datafiles import directions, sampling
from mdfem.datafiles.spatial import with_components
from mdfem.errors import InputError
from mdfem.formulas.units import NUMBER
from mdfem.geometry.nodes import Array
from mdfem.geometry.source import Source
from mdfem.meshfiles.values import FileArray, Image


@dataclass(frozen=True)
class MeshFacts:
    """`source` is None unless the mesh came from a file. `unit` is in m."""

    source: Source | None
    unit: float
    axes: int
    nodes: int
    cells: int


@dataclass(frozen=True, eq=False)
class About:
    """What every rank has to know of some data.

    Attributes:
        outside: The terms of the value where the file has none.
        lack: Why a place may have no value, for a message.
    """

    data: Data
    is_direction: bool
    outside: Array | None = None
    is_by_cell: bool = False
    lack: str = ""
    notices: tuple[str, ...] = ()

    def terms_of(self, values: Array) -> Array:
        """From rows in the file's unit."""
        in_si = self.data.in_si(values.astype(float))
        return directions.to_moments(in_si) if self.is_direction else in_si

    def values_of(self, terms: Array) -> Array:
        """As (component, place)."""
        values = directions.from_moments(terms) if self.is_direction else terms
        return np.ascontiguousarray(values.T)


@dataclass(frozen=True)
class Lookup:
    """`terms_at` takes the numbers of places and their points in m. NaN is no value."""

    about: About
    terms_at: Callable[[Array, Array], Array]


def lookup_of(
    data: Data, path: Path, found: FileArray | Image, mesh: MeshFacts
) -> Lookup:
    if isinstance(found, Image):
        return _of_image(data, path, found, mesh)
    return _of_array(data, path, found, mesh)


def _about(data: Data, components: int) -> About:
    """A vector with a unit, such as a velocity, has a sign. One without is a fibre."""
    is_direction = components == 3 and data.dimension == NUMBER
    given = data.outside_in_si
    if given is None:
        return About(data, is_direction)
    if components == 1 and len(given) > 1:
        raise InputError("`outside` is a vector, but the file holds single values")
    if components == 3 and len(given) == 1 and given[0] != 0:
        raise InputError("the file holds vectors, so `outside` needs their components")
    outside = np.zeros((1, components))
    outside[0, : len(given)] = given
    if is_direction:
        outside = directions.to_moments(outside)
    return About(data, is_direction, outside)


def _of_array(data: Data, path: Path, array: FileArray, mesh: MeshFacts) -> Lookup:
    values = with_components(array.values, 1, path)
    about = _about(data, values.shape[1])
    is_by_cell, notices = _is_by_cell(array, path, mesh)
    is_known = np.isfinite(values).all(axis=1)
    terms = about.terms_of(np.where(is_known[:, None], values, 0))
    terms[~is_known] = np.nan if about.outside is None else about.outside
    if mesh.source is not None and is_by_cell:
        terms = mesh.source.in_cells(terms)
    elif mesh.source is not None:
        terms = mesh.source.at_points(terms)
    lack = f"{path} has NaN or nothing there"
    about = replace(about, is_by_cell=is_by_cell, lack=lack, notices=notices)
    return Lookup(about, lambda numbers, points: terms[numbers])


def _is_by_cell(
    array: FileArray, path: Path, mesh: MeshFacts
) -> tuple[bool, tuple[str, ...]]:
    """With a notice if the count fits the nodes and the cells alike."""
    owner, nodes, cells = "the mesh", mesh.nodes, [mesh.cells]
    if mesh.source is not None:
        owner = "the mesh file"
        nodes, cells = mesh.source.vertex_count, sorted(set(mesh.source.cell_counts))
    count = len(array.values)
    fits_nodes = count == nodes and array.on != "cells"
    fits_cells = count in cells and array.on != "vertices"
    if fits_nodes and fits_cells:
        return False, (
            f"the {count} values of {path} are taken to be by node, though {owner} "
            "has as many cells",
        )
    if fits_nodes or fits_cells:
        return fits_cells, ()
    kind = {"vertices": " by node", "cells": " by cell"}.get(array.on or "", "")
    if mesh.source is not None and mesh.source.image is not None:
        has = f"is an image of {cells[-1]} voxels"
    else:
        has = f"has {nodes} nodes and {' or '.join(map(str, cells))} cells"
    raise InputError(f"{path}: it has {count} values{kind}, but {owner} {has}")


def _of_image(data: Data, path: Path, image: Image, mesh: MeshFacts) -> Lookup:
    voxels = with_components(image.values, 3, path)
    is_by_cell = _is_grid_of(mesh, image)
    about = replace(
        _about(data, voxels.shape[3]),
        is_by_cell=is_by_cell,
        lack=f"{path} reaches over {_extent(image)}, and NaN in it is no value",
        notices=(*image.notices, *_frame_notices(path, voxels, image.affine)),
    )

    def terms_at(numbers: Array, points: Array) -> Array:
        if mesh.source is not None:
            in_units = points[:, : mesh.axes] / mesh.unit
            points = mesh.source.in_space(in_units) * mesh.unit
        indices = sampling.voxel_indices(image.affine, points)
        if image.dimension == 2 and mesh.axes < 3:
            indices[:, 2] = 0  # a picture lies in the mesh's plane
        if is_by_cell:
            indices = np.round(indices)
        return sampling.sample(voxels, indices, about.terms_of)

    return Lookup(about, terms_at)


def _is_grid_of(mesh: MeshFacts, image: Image) -> bool:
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
