"""Make a case's mesh on one rank: read it, label it, cut it down and refine it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import isclose, prod
from pathlib import Path

import numpy as np

from mdfem.cases.mesh import Mesh
from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name
from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.keeping import kept
from mdfem.geometry.meshdata import Indices, MeshData
from mdfem.geometry.refine import refine
from mdfem.geometry.simplices import marks
from mdfem.meshfiles.guards import require_room_for_cells
from mdfem.meshfiles.labels import with_labels
from mdfem.meshfiles.rawmesh import MeshDefect
from mdfem.meshfiles.reading import read_cells, surveyed
from mdfem.meshfiles.voxels import SizeCheck, box_mesh
from mdfem.runtime import MPI
from mdfem.simulation.placement import Placement

_MM = 1e-3  # the unit of a box's DOLFINx mesh
_SAME_UNIT = 1e-4  # TIFF keeps a pixel's size as a rounded fraction


def mesh_of(case: Case, mesh: Mesh, check_size: SizeCheck) -> MeshData:
    """The mesh with its unit. `check_size` is told its nodes before refinement."""
    data = _box(mesh) if mesh.file is None else _file(case, mesh, check_size)
    unit = float(data.unit or 0)
    for path in mesh.labels or ():
        with _under("mesh.labels"):
            data = with_labels(data, Path(path), unit)
    if mesh.keep:
        data = _cut(case, data, mesh.keep)
    check_size(len(data.points), data.tdim)
    return refine(surveyed(data), mesh.refine)


@contextmanager
def _under(key: str) -> Iterator[None]:
    """Put the key before the message about a file."""
    try:
        yield
    except (InputError, MeshDefect) as error:
        if str(error).startswith("mesh: "):
            raise
        raise InputError(f"{key}: {error}") from None


def _box(mesh: Mesh) -> MeshData:
    assert mesh.size is not None and mesh.cells is not None
    simplices = prod(mesh.cells) * (1, 2, 6)[len(mesh.cells) - 1]
    with _under("mesh.cells"):
        require_room_for_cells(simplices)
    lengths = [length / _MM for length in mesh.size]
    return replace(box_mesh(lengths, mesh.cells), unit=_MM)


def _file(case: Case, mesh: Mesh, check_size: SizeCheck) -> MeshData:
    used_arrays = []
    for table in case.data.values():
        if table.array and table.file in (None, mesh.file):
            used_arrays.append(table.array)
    path, keep = Path(str(mesh.file)), mesh.keep or ()
    with _under("mesh.file"):
        if mesh.labels or set(keep) & set(case.regions):
            data = read_cells(path, used_arrays)  # its size is known once it is cut
        else:
            data = read_cells(path, used_arrays, keep, check_size)
    if mesh.symmetry is not None:  # the case follows the advice of such a notice
        notices = [text for text in data.notices if "set mesh.symmetry" not in text]
        data = replace(data, notices=tuple(notices))
    return _with_unit(data, mesh.unit)


def _with_unit(data: MeshData, given: float | None) -> MeshData:
    is_image = data.source is not None and data.source.image is not None
    if data.unit is not None:
        if given is not None and not isclose(given, data.unit, rel_tol=_SAME_UNIT):
            raise InputError(
                f"mesh.unit: found {_length(given)}, but the file states "
                f"{_length(data.unit)}; leave mesh.unit out, or mend the file"
            )
        return data
    if given is not None:
        return replace(data, unit=float(given))
    if data.usual_unit is not None:
        notice = (
            f"the file states no unit of length; 1 is taken as "
            f"{_length(data.usual_unit)}, unless mesh.unit says otherwise"
        )
        return replace(data, unit=data.usual_unit, notices=(*data.notices, notice))
    extent = " x ".join(f"{length:.4g}" for length in np.ptp(data.points, axis=0))
    cure = 'give one, such as "mm"'
    if is_image:
        cure += ', or the size of a picture\'s pixel, such as "2 um"'
    raise InputError(
        f"mesh.unit: the mesh measures {extent}, "
        f"in a unit that the file does not say; {cure}"
    )


def _length(metres: float) -> str:
    for name, size in (("m", 1.0), ("mm", 1e-3)):
        if metres >= size:
            return f"{metres / size:.6g} {name}"
    return f"{1e6 * metres:.6g} um"


def _cut(case: Case, data: MeshData, keep: tuple[str, ...]) -> MeshData:
    known = [*data.regions, *data.cut_away, *case.regions]
    problems = []
    for name in keep:
        if name in data.boundaries and name not in known:
            problems.append(f"mesh.keep: '{name}' is a boundary, not a region")
        elif name not in known:
            problems.append(f"mesh.keep: {unknown_name('region', name, known)}")
    if problems:
        raise InputError("\n".join(problems))

    regions = data.regions | _cells_of_conditions(case, data, keep)
    is_kept = marks(len(data.cells), *(regions[name] for name in keep))
    return kept(data, is_kept)


def _cells_of_conditions(
    case: Case, data: MeshData, keep: tuple[str, ...]
) -> dict[str, Indices]:
    """The cells of those regions of `[regions]` that are to be kept."""
    conditions = {name: case.regions[name] for name in keep if name in case.regions}
    if not conditions:
        return {}
    assert case.mesh is not None and data.unit is not None
    whole = case.mesh.model_copy(update={"keep": None})
    uncut = case.model_copy(update={"regions": conditions, "mesh": whole})
    grid = Grid(domain.distribute(MPI.COMM_SELF, data, data.unit))
    is_member = Placement(uncut, grid).regions
    original = np.asarray(grid.mesh.topology.original_cell_index)
    return {name: np.sort(original[is_member[name]]) for name in conditions}
