"""A DOLFINx mesh with its unit and its named regions and boundaries, from a box, a file or the user."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import factorial
from typing import Any

import basix.ufl
import numpy as np

from mdfem.errors import InputError
from mdfem.geometry import simplices
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm, together
from mdfem.runtime import dolfinx

type Faces = tuple[
    Array, Array
]  # on every rank: each facet's vertices, by input index, and their coordinates

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True)
class Domain:
    mesh: Any
    unit: float  # m for one unit of the mesh's coordinates
    regions: Mapping[str, Array] = field(default_factory=dict)  # this rank's cells
    boundaries: Mapping[str, Callable[[], Faces]] = field(
        default_factory=dict
    )  # found only when asked for
    notices: tuple[str, ...] = ()


def measures(corners: Array) -> Array:
    """Length, area or volume of simplices, from corners of shape (simplices, vertices, coordinates)."""
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.abs(np.linalg.det(edges @ edges.transpose(0, 2, 1)))) / factorial(
        edges.shape[1]
    )


def box(comm: Comm, size: Sequence[float], cells: Sequence[int]) -> Domain:
    """An interval, rectangle or box from the origin, in m. Its DOLFINx mesh is in mm."""
    lengths = [1e3 * length for length in size]
    options = {
        "ghost_mode": dolfinx.mesh.GhostMode.none,
        "partitioner": _partitioner(comm, 2),
    }
    if len(size) == 1:
        mesh = dolfinx.mesh.create_interval(
            comm, cells[0], [0.0, lengths[0]], **options
        )
    else:
        create = (
            dolfinx.mesh.create_rectangle if len(size) == 2 else dolfinx.mesh.create_box
        )
        mesh = create(
            comm, [np.zeros(len(size)), np.array(lengths)], list(cells), **options
        )
    return Domain(mesh, 1e-3, boundaries=_outer_faces(mesh))


def distribute(comm: Comm, data: MeshData | None, unit: float) -> Domain:
    """Spread a mesh that rank 0 holds over all ranks."""
    shared = None
    if data is not None:
        faces = {
            name: (facets, data.points[facets])
            for name, facets in data.boundaries.items()
        }
        shared = (
            data.gdim,
            data.tdim,
            len(data.cells),
            data.regions,
            faces,
            data.notices,
        )
    gdim, tdim, cell_count, regions, faces, notices = comm.bcast(shared)
    cells = np.empty((0, tdim + 1), dtype=np.int64) if data is None else data.cells
    points = np.empty((0, gdim)) if data is None else data.points
    element = basix.ufl.element("Lagrange", _SIMPLICES[tdim], 1, shape=(gdim,))
    links = 2 if tdim == gdim else None  # a surface or a curve may branch
    mesh = dolfinx.mesh.create_mesh(
        comm, cells, element, points, _partitioner(comm, links), links
    )
    original = np.asarray(mesh.topology.original_cell_index)

    def local(members: Array) -> Array:
        is_member = np.zeros(cell_count, dtype=bool)
        is_member[members] = True
        return np.flatnonzero(is_member[original])

    boundaries = _outer_faces(mesh) | {
        name: partial(faces.__getitem__, name) for name in faces
    }
    return Domain(
        mesh,
        unit,
        {name: local(members) for name, members in regions.items()},
        boundaries,
        notices,
    )


def adopt(
    mesh: Any, unit: float, regions: Mapping[str, Any], boundaries: Mapping[str, Any]
) -> Domain:
    """A user's own mesh, with local cell indices by region and local facet indices by boundary."""
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"mesh: found {type(mesh).__name__}; expected a dolfinx.mesh.Mesh"
        )
    if (
        mesh.topology.cell_name() not in _SIMPLICES.values()
        or mesh.ufl_domain().ufl_coordinate_element().degree != 1
    ):
        raise InputError(
            "mesh: it must have straight intervals, triangles or tetrahedra; "
            "other cells are converted if the mesh is saved and named in mesh.file"
        )
    tdim = mesh.topology.dim
    cells = _entities(mesh, tdim, regions, "regions", "cells")
    facets = _entities(mesh, tdim - 1, boundaries, "boundaries", "facets")
    named = {name: partial(_faces, mesh, members) for name, members in facets.items()}
    return Domain(mesh, unit, cells, _outer_faces(mesh) | named, _contacts(mesh))


def _contacts(mesh: Any) -> tuple[str, ...]:
    from mdfem.geometry.contact import (
        contact_notices,
    )  # a box has no need of SciPy's trees

    geometry = mesh.geometry
    points = geometry.x[:, : geometry.dim].astype(float)
    cells = geometry.dofmaps[0][: mesh.topology.index_map(mesh.topology.dim).size_local]
    is_sound = np.isfinite(points).all() and simplices.measures(points, cells).all()
    if not all(mesh.comm.allgather(is_sound)):
        return ()  # `Grid` refuses it
    ids = geometry.index_map().local_to_global(np.arange(len(points), dtype=np.int32))
    return tuple(
        contact_notices(points, cells.astype(np.int64), ids, mesh.comm.allgather)
    )


def _entities(
    mesh: Any, dimension: int, given: Any, key: str, kind: str
) -> dict[str, Array]:
    """A script's local indices by name, checked. A rank that has no part of a set may leave its name out."""
    found = {}
    with together(mesh.comm):
        if not isinstance(given, Mapping):
            raise InputError(
                f"{key}: found {type(given).__name__}; expected indices of {kind} by name"
            )
    for name in sorted(
        {name for names in mesh.comm.allgather(list(given)) for name in names}
    ):
        mesh.topology.create_entities(dimension)
        numbering, members = (
            mesh.topology.index_map(dimension),
            np.asarray(given.get(name, ())),
        )
        count = numbering.size_local + numbering.num_ghosts
        with together(mesh.comm):
            whole = members.ndim == 1 and members.dtype.kind in "iu"
            if members.size and not (
                whole and members.min() >= 0 and members.max() < count
            ):
                raise InputError(
                    f"{key}: '{name}' must hold indices of this rank's {kind}, as MeshTags.find gives"
                )
        if not mesh.comm.allreduce(members.size):
            raise InputError(f"{key}: '{name}' holds no {kind}")
        found[name] = members.astype(int)
    return found


def _partitioner(comm: Comm, links: int | None) -> Callable[..., object] | None:
    """Every step waits for the rank with the most cells, and SCOTCH by default allows it 2.5% too many."""
    if comm.size == 1:
        return None
    scotch = getattr(dolfinx.graph, "partitioner_scotch", None)
    method = dolfinx.graph.partitioner() if scotch is None else scotch(imbalance=0.001)
    return dolfinx.mesh.create_cell_partitioner(
        method, dolfinx.mesh.GhostMode.none, links
    )


def _outer_faces(mesh: Any) -> dict[str, Callable[[], Faces]]:
    """The whole boundary as "all", and its parts on the bounding box as "x_min" to "z_max"."""

    def whole() -> Faces:
        mesh.topology.create_connectivity(mesh.topology.dim - 1, mesh.topology.dim)
        return _faces(mesh, dolfinx.mesh.exterior_facet_indices(mesh.topology))

    def side(axis: int, extreme: Callable[..., float]) -> Faces:
        vertices, corners = whole()
        if len(vertices) == 0:
            return vertices, corners
        on_side = np.all(
            np.abs(corners[..., axis] - extreme(corners[..., axis]))
            <= 1e-9 * np.ptp(corners),
            axis=1,
        )
        return vertices[on_side], corners[on_side]

    ends: dict[str, Callable[..., float]] = {"min": np.min, "max": np.max}
    axes = enumerate("xyz"[: mesh.geometry.dim])
    return {"all": whole} | {
        f"{name}_{end}": partial(side, i, pick)
        for i, name in axes
        for end, pick in ends.items()
    }


def _faces(mesh: Any, facets: Array) -> Faces:
    tdim = mesh.topology.dim
    mesh.topology.create_connectivity(tdim - 1, tdim)
    nodes = dolfinx.mesh.entities_to_geometry(
        mesh, tdim - 1, facets.astype(np.int32)
    ).reshape(-1, tdim)
    parts = mesh.comm.allgather(
        (np.asarray(mesh.geometry.input_global_indices)[nodes], mesh.geometry.x[nodes])
    )
    return np.concatenate([p[0] for p in parts]), np.concatenate([p[1] for p in parts])[
        ..., : mesh.geometry.dim
    ]
