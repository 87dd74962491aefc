"""A DOLFINx mesh with its unit and its named parts, from a box, a file or a script."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import basix.ufl
import numpy as np

from mdfem.errors import InputError
from mdfem.geometry import simplices
from mdfem.geometry.faces import Faces, faces_of, outer_faces
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.nodes import Array
from mdfem.geometry.source import Source
from mdfem.geometry.symmetry import Symmetry
from mdfem.parallel import Comm, together
from mdfem.runtime import dolfinx

_SIMPLICES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


@dataclass(frozen=True)
class Domain:
    """A mesh on its ranks.

    Attributes:
        unit: The length in m of one unit of the mesh's coordinates.
        regions: This rank's cells, by name.
        boundaries: By name, a call that finds the faces. All ranks make it together.
        symmetry: What the mesh stands for, if x is a radius.
        source: On rank 0, how the mesh came from a file. Its points are the nodes' ids.
        cut_away: The names of regions of which `mesh.keep` has left nothing.
        is_adopted: Whether a script made the mesh, and so numbered its vertices.
        lineage: For a mesh that follows a front, how it was cut from the coarsest.
    """

    mesh: Any
    unit: float
    regions: Mapping[str, Array] = field(default_factory=dict)
    boundaries: Mapping[str, Callable[[], Faces]] = field(default_factory=dict)
    notices: tuple[str, ...] = ()
    symmetry: Symmetry | None = None
    source: Source | None = None
    cut_away: tuple[str, ...] = ()
    is_adopted: bool = False
    lineage: Any = None
    _known: dict[Hashable, Any] = field(default_factory=dict, repr=False, compare=False)

    def once[T](self, key: Hashable, work_out: Callable[[], T]) -> T:
        """What holds for this mesh and all that are cut from it, which share it."""
        if key not in self._known:
            self._known[key] = work_out()
        return self._known[key]


def box(comm: Comm, size: Sequence[float], cells: Sequence[int]) -> Domain:
    """An interval, rectangle or box from the origin, in m. Its mesh is in mm."""
    ends = np.array([np.zeros(len(size)), 1e3 * np.array(size, dtype=float)])
    options = {
        "ghost_mode": dolfinx.mesh.GhostMode.none,
        "partitioner": _partitioner(comm, 2),
    }
    if len(size) == 1:
        mesh = dolfinx.mesh.create_interval(comm, cells[0], ends[:, 0], **options)
    elif len(size) == 2:
        mesh = dolfinx.mesh.create_rectangle(comm, list(ends), list(cells), **options)
    else:
        mesh = dolfinx.mesh.create_box(comm, list(ends), list(cells), **options)
    return Domain(mesh, 1e-3, boundaries=outer_faces(mesh))


def distribute(comm: Comm, data: MeshData | None, unit: float) -> Domain:
    """Spread a mesh that rank 0 holds over all ranks."""
    gdim, tdim = comm.bcast(data and (data.gdim, data.tdim))
    cells, points = np.empty((0, tdim + 1), dtype=np.int64), np.empty((0, gdim))
    named = None
    if data is not None:
        cells, points = data.cells, data.points
        faces = {name: (at, points[at]) for name, at in data.boundaries.items()}
        named = len(cells), data.regions, faces, data.notices, data.cut_away
    cell_count, regions, faces, notices, cut_away = comm.bcast(named)

    element = basix.ufl.element("Lagrange", _SIMPLICES[tdim], 1, shape=(gdim,))
    links = 2 if tdim == gdim else None  # a surface or a curve may branch
    mesh = dolfinx.mesh.create_mesh(
        comm, cells, element, points, _partitioner(comm, links), links
    )
    boundaries = outer_faces(mesh)
    for name in faces:
        boundaries[name] = partial(faces.__getitem__, name)
    return Domain(
        mesh,
        unit,
        _local_cells(mesh, regions, cell_count),
        boundaries,
        notices,
        source=None if data is None else data.source,
        cut_away=cut_away,
    )


def _local_cells(
    mesh: Any, regions: Mapping[str, Array], cell_count: int
) -> dict[str, Array]:
    """This rank's part of each region, from the cells' numbers before distribution."""
    original = np.asarray(mesh.topology.original_cell_index)
    local = np.full(cell_count, -1)
    local[original] = np.arange(len(original))
    found = {}
    for name, members in regions.items():
        here = local[members]
        found[name] = np.unique(here[here >= 0])
    return found


def adopt(
    mesh: Any, unit: float, regions: Mapping[str, Any], boundaries: Mapping[str, Any]
) -> Domain:
    """A script's mesh, with local indices of cells by region and facets by boundary."""
    if not isinstance(mesh, dolfinx.mesh.Mesh):
        raise InputError(
            f"mesh: found {type(mesh).__name__}; expected a dolfinx.mesh.Mesh"
        )
    is_straight = mesh.ufl_domain().ufl_coordinate_element().degree == 1
    if mesh.topology.cell_name() not in _SIMPLICES.values() or not is_straight:
        raise InputError(
            "mesh: it must have straight intervals, triangles or tetrahedra; "
            "other cells are converted if the mesh is saved and named in mesh.file"
        )
    tdim = mesh.topology.dim
    cells = _entities(mesh, tdim, regions, "regions", "cells")
    facets = _entities(mesh, tdim - 1, boundaries, "boundaries", "facets")
    named = {name: partial(faces_of, mesh, at) for name, at in facets.items()}
    faces = outer_faces(mesh) | named
    return Domain(mesh, unit, cells, faces, _contacts(mesh), is_adopted=True)


def _contacts(mesh: Any) -> tuple[str, ...]:
    # A box has no need of SciPy's trees.
    from mdfem.geometry.contact import contact_notices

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
    """A script's local indices by name, checked. A rank with none may omit a name."""
    with together(mesh.comm):
        if not isinstance(given, Mapping):
            raise InputError(
                f"{key}: found {type(given).__name__}; "
                f"expected indices of {kind} by name"
            )
    found = {}
    for name in sorted(set().union(*mesh.comm.allgather(set(given)))):
        mesh.topology.create_entities(dimension)
        numbering = mesh.topology.index_map(dimension)
        count = numbering.size_local + numbering.num_ghosts
        members = np.asarray(given.get(name, ()))
        with together(mesh.comm):
            if members.size and not _are_indices(members, count):
                raise InputError(
                    f"{key}: '{name}' must hold indices of this rank's {kind}, "
                    "as MeshTags.find gives"
                )
        if not mesh.comm.allreduce(members.size):
            raise InputError(f"{key}: '{name}' holds no {kind}")
        found[name] = members.astype(int)
    return found


def _are_indices(members: Array, count: int) -> bool:
    if members.ndim != 1 or members.dtype.kind not in "iu":
        return False
    return bool(members.min() >= 0 and members.max() < count)


def _partitioner(comm: Comm, links: int | None) -> Callable[..., object] | None:
    if comm.size == 1:
        return None
    if hasattr(dolfinx.graph, "partitioner_scotch"):
        # Each step waits for the rank with the most cells; the default allows it 2.5%.
        method = dolfinx.graph.partitioner_scotch(imbalance=0.001)
    else:
        method = dolfinx.graph.partitioner()
    return dolfinx.mesh.create_cell_partitioner(
        method, dolfinx.mesh.GhostMode.none, links
    )
