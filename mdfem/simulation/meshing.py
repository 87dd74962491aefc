"""From a case's mesh table, or the user's own DOLFINx mesh, to the nodes of a run."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mdfem.cases.mesh import Mesh
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Nodes
from mdfem.geometry.symmetry import Symmetry
from mdfem.launch import available_memory
from mdfem.parallel import Comm, on_root, together
from mdfem.runtime import MPI


def memory_needed(case: Case, nodes: float, dimension: int) -> float:
    """Bytes at the peak of a run, fitted to the peaks that `benchmarks/` prints."""
    unknowns = len(case.solutes) + len(case.states) + 2 * len(case.compartments) - 1
    for_the_mesh = (0, 1500, 1800, 4300)[dimension]
    return 2e8 + nodes * (for_the_mesh + 250 * unknowns + 6 * unknowns**2)


def nodes_of(case: Case, comm: Comm) -> Nodes:
    mesh = case.mesh
    if mesh is None:
        return Nodes(comm, int(comm.rank == 0))
    memory = memory_here(comm)

    def check_size(nodes: int, dimension: int) -> None:
        _require_memory(case, nodes * 2 ** (dimension * mesh.refine), dimension, memory)

    if mesh.size and mesh.cells and not mesh.keep and not mesh.labels:
        _require_memory(case, mesh.box_nodes, len(mesh.size), memory)
        counts = [count * 2**mesh.refine for count in mesh.cells]
        box = domain.box(comm, mesh.size, counts)
        return Grid(replace(box, symmetry=mesh.symmetry))

    data = None
    with together(comm):
        if comm.rank == 0:
            # A plain box has no need of the readers.
            from mdfem.simulation.mesh_parts import mesh_of

            data = mesh_of(case, mesh, check_size)
    unit = comm.bcast(data and data.unit)
    return Grid(replace(domain.distribute(comm, data, unit), symmetry=mesh.symmetry))


def adopted(
    mesh: Any,
    unit: str | None,
    regions: Mapping[str, Any],
    boundaries: Mapping[str, Any],
    symmetry: Symmetry | None = None,
) -> Grid:
    if unit is None:
        raise InputError(
            'unit: a DOLFINx mesh has no length unit; give one, such as unit="mm"'
        )
    in_metres = float(Mesh(file="", unit=unit).unit or 0)
    own = domain.adopt(mesh, in_metres, regions, boundaries)
    return Grid(replace(own, symmetry=symmetry))


def memory_here(comm: Comm) -> float:
    """Bytes that are free, on all the machines that the ranks are on."""
    machine = comm.Split_type(MPI.COMM_TYPE_SHARED)
    share = available_memory() / machine.size
    machine.Free()
    return on_root(comm, lambda: share) * comm.size


def _require_memory(case: Case, nodes: int, dimension: int, memory: float) -> None:
    count = float(min(nodes, 10**300))
    needed = memory_needed(case, count, dimension)
    if needed > memory:
        raise InputError(
            f"mesh: {count:.3g} nodes need about {needed / 1e9:.3g} GB, beyond the "
            f"{memory / 1e9:.3g} GB of memory here; use fewer cells or more machines"
        )
