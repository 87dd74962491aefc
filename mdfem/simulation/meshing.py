"""From a case's mesh table, or the user's own DOLFINx mesh, to the nodes of a run."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.cases.mesh import Mesh
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.meshdata import MeshData
from mdfem.geometry.nodes import Nodes
from mdfem.launch import available_memory
from mdfem.parallel import Comm, on_root, together
from mdfem.runtime import MPI


def memory_needed(case: Case, nodes: float, dimension: int) -> float:
    """Bytes at the peak of a run, fitted to the peaks that `benchmarks/` prints."""
    unknowns = len(case.compartments) * (len(case.ions) + 2) - 1
    return 2e8 + nodes * (
        (0, 1500, 1800, 4300)[dimension] + 250 * unknowns + 6 * unknowns**2
    )


def nodes_of(case: Case, comm: Comm) -> Nodes:
    if case.mesh is None:
        return Nodes(comm, int(comm.rank == 0))
    if case.mesh.file is None:
        assert case.mesh.size is not None and case.mesh.cells is not None
        _require_memory(case, case.mesh.box_nodes, len(case.mesh.size), _memory(comm))
        return Grid(
            domain.box(
                comm, case.mesh.size, [n * 2**case.mesh.refine for n in case.mesh.cells]
            )
        )
    memory, data = _memory(comm), None
    with together(comm):
        if comm.rank == 0:
            data = _read(case, case.mesh, memory)
    return Grid(domain.distribute(comm, data, float(case.mesh.unit or 0)))


def adopted(
    mesh: Any,
    unit: str | None,
    regions: Mapping[str, Any],
    boundaries: Mapping[str, Any],
) -> Grid:
    if unit is None:
        raise InputError(
            'unit: a DOLFINx mesh has no length unit; give one, such as unit="mm"'
        )
    return Grid(
        domain.adopt(
            mesh, float(Mesh(file="", unit=unit).unit or 0), regions, boundaries
        )
    )


def _read(case: Case, mesh: Mesh, memory: float) -> MeshData:
    from mdfem.geometry.refine import refine
    from mdfem.meshfiles.reading import read_mesh  # a box has no need of the readers

    try:
        data = read_mesh(Path(str(mesh.file)))
    except InputError as error:
        raise InputError(f"mesh.file: {error}") from None
    if mesh.unit is None:
        extent = " x ".join(f"{length:.4g}" for length in np.ptp(data.points, axis=0))
        raise InputError(
            f"mesh.unit: the mesh measures {extent}, in a unit that the file does not say; "
            'give one, such as "mm"'
        )
    _require_memory(
        case, len(data.points) * 2 ** (data.tdim * mesh.refine), data.tdim, memory
    )
    return refine(data, mesh.refine)


def _memory(comm: Comm) -> float:
    """Of all the machines that the ranks are on."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = available_memory() / machine.size
    machine.Free()
    return on_root(comm, lambda: share) * comm.size


def _require_memory(case: Case, nodes: int, dimension: int, memory: float) -> None:
    needed = memory_needed(case, float(min(nodes, 10**300)), dimension)
    if needed > memory:
        raise InputError(
            f"mesh: {min(nodes, 10**300):.3g} nodes need about {needed / 1e9:.3g} GB, "
            f"beyond the {memory / 1e9:.3g} GB of memory here; use fewer cells or more machines"
        )
