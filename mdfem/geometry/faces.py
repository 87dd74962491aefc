"""The named boundaries of a DOLFINx mesh."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.runtime import dolfinx

# On every rank: each facet's vertices, by input index, and their coordinates.
type Faces = tuple[Array, Array]

ON_SIDE = 1e-9  # of the mesh's extent


def outer_faces(mesh: Any) -> dict[str, Callable[[], Faces]]:
    """The whole boundary as "all", and its parts on the bounding box, like "x_min"."""
    found: list[Faces] = []

    def whole() -> Faces:
        if not found:
            mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
            exterior = dolfinx.mesh.exterior_facet_indices(mesh.topology)
            found.append(faces_of(mesh, exterior))
        return found[0]

    def side(axis: int, extreme: Callable[..., float]) -> Faces:
        vertices, corners = whole()
        if len(vertices) == 0:
            return vertices, corners
        offsets = np.abs(corners[..., axis] - extreme(corners[..., axis]))
        on_side = np.all(offsets <= ON_SIDE * np.ptp(corners), axis=1)
        return vertices[on_side], corners[on_side]

    boundaries: dict[str, Callable[[], Faces]] = {"all": whole}
    for axis, name in enumerate("xyz"[: mesh.geometry.dim]):
        boundaries[f"{name}_min"] = partial(side, axis, np.min)
        boundaries[f"{name}_max"] = partial(side, axis, np.max)
    return boundaries


def faces_of(mesh: Any, facets: Array) -> Faces:
    """From the local indices of facets on each rank."""
    tdim, geometry = mesh.topology.dim, mesh.geometry
    mesh.topology.create_connectivity(tdim - 1, tdim)
    nodes = dolfinx.mesh.entities_to_geometry(mesh, tdim - 1, facets.astype(np.int32))
    nodes = nodes.reshape(-1, tdim)
    vertices = mesh.comm.allgather(np.asarray(geometry.input_global_indices)[nodes])
    corners = mesh.comm.allgather(geometry.x[nodes, : geometry.dim])
    return np.concatenate(vertices), np.concatenate(corners)
