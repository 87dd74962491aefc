"""From a case to an engine: at t = 0, or at a folder's checkpoint."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from mdfem.cases.schema import Case
from mdfem.codegen.evaluate import translating_once
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Nodes
from mdfem.parallel import Comm, on_root
from mdfem.results.checkpoint import KEYS, Checkpoint, read_arrays
from mdfem.runtime import MPI
from mdfem.simulation import checkpoints, lifetime, meshing
from mdfem.simulation.engine import Engine
from mdfem.simulation.follow.starting import grid_holding, start_following
from mdfem.simulation.initial import as_given, as_resumed
from mdfem.simulation.placed import model_of, place
from mdfem.simulation.setup import Setup, set_up, starting_from


def nodes_for(
    case: Case,
    mesh: Any = None,
    unit: str | None = None,
    regions: Mapping[str, Any] | None = None,
    boundaries: Mapping[str, Any] | None = None,
    comm: Comm = None,
) -> Nodes:
    """The nodes of a script's mesh, or else of the case's own."""
    comm = getattr(mesh, "comm", None) or comm or MPI.COMM_WORLD
    lifetime.release_dropped(comm)
    if mesh is not None:
        regions = {} if regions is None else regions
        boundaries = {} if boundaries is None else boundaries
        symmetry = case.mesh.symmetry if case.mesh else None
        return meshing.adopted(mesh, unit, regions, boundaries, symmetry)
    if unit is not None or regions is not None or boundaries is not None:
        raise InputError(
            "unit, regions and boundaries describe the argument mesh, which is missing"
        )
    if case.mesh is not None and not case.mesh.is_given:
        raise InputError(
            "mesh: mesh.follow needs a coarsest mesh to cut; give mesh.size and "
            "mesh.cells, or mesh.file, or hand in a DOLFINx mesh, as in "
            'Simulation(case, mesh, unit="mm")'
        )
    return meshing.nodes_of(case, comm)


def follows(case: Case) -> bool:
    """Whether the case's mesh follows the front."""
    return case.mesh is not None and case.mesh.follow is not None


def first_setup(case: Case, given: Nodes) -> Setup:
    """The tissue at t = 0, on the mesh that is given or on one that is cut from it."""
    if follows(case) and isinstance(given, Grid):
        return start_following(case, given)
    return set_up(case, given)


@contextmanager
def _briskly() -> Iterator[None]:
    """A set-up makes very many small objects, and no garbage that is worth a search."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        with translating_once():
            yield
    finally:
        if was_collecting:
            gc.enable()


@_briskly()
def engine_for(case: Case, given: Nodes, folder: Path | None = None) -> Engine:
    """At t = 0, or at a folder's checkpoint."""
    if folder is None:
        return Engine(first_setup(case, given))
    if follows(case) and isinstance(given, Grid):
        setup, saved = _on_the_saved_mesh(case, given, folder)
    else:
        saved = Checkpoint.read(folder, given)
        setup = set_up(case, given, saved)
    engine = Engine(setup)
    try:
        checkpoints.restore(engine, saved)
    except InputError:
        engine.close()
        raise
    return engine


def _on_the_saved_mesh(
    case: Case, given: Grid, folder: Path
) -> tuple[Setup, Checkpoint]:
    """It is not checked as a first mesh is: it need not resolve a past stimulus."""
    arrays = on_root(given.comm, lambda: read_arrays(folder))
    if KEYS not in arrays:
        raise InputError(f"mesh.follow: the run in {folder} has a mesh that is fixed")
    grid = grid_holding(given, arrays[KEYS])
    saved = replace(Checkpoint.read(folder, grid), arrays=arrays)
    placed = place(model_of(case, meshed=True), grid)
    setup = starting_from(placed, as_resumed(as_given(placed), saved))
    return replace(setup, notices=tuple(saved.header["notices"])), saved
