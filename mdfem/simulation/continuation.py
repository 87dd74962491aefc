"""The last state of an earlier run, on this run's mesh: `initial.state`."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mdfem.cases.schema import Case
from mdfem.equations import water
from mdfem.errors import InputError
from mdfem.geometry.fingerprint import CELLS, SYMMETRY, fingerprints
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.geometry.overlay import ROUNDED, Overlay, WholeMesh
from mdfem.geometry.patch import gather
from mdfem.geometry.transfer import transfer
from mdfem.parallel import on_root, together
from mdfem.results import checkpoint
from mdfem.results.checkpoint import Checkpoint, read_arrays, read_header, read_points
from mdfem.results.result import Result
from mdfem.runtime import MPI
from mdfem.scheme import fields

STATE, GATES = "level0 ", "gates0 "  # how the names of a checkpoint's rows begin


def earlier_state(
    case: Case, nodes: Nodes, folder: str, given: Mapping[str, Array]
) -> tuple[Checkpoint, list[str]]:
    """The fields, gates and immobile amounts of a result at these nodes; and notices.

    `given` are the case's own starting fields, whose volume fractions say how much of
    each node is not inert.
    """
    header = on_root(nodes.comm, lambda: read_header(Path(folder)))
    if header["nodes"] == 1 or not isinstance(nodes, Grid):
        return Checkpoint.read(folder, nodes, spread_point=True), []

    before, now = header["mesh"], fingerprints(nodes, (), ())
    if before.get(SYMMETRY) != now.get(SYMMETRY):
        raise InputError(
            f"{folder} is of another domain: its mesh.symmetry is "
            f"{before.get(SYMMETRY, 'not given')}, and this one's is "
            f"{now.get(SYMMETRY, 'not given')}"
        )
    if before.get(CELLS) == now[CELLS]:
        try:
            return Checkpoint.read(folder, nodes), []
        except InputError:
            pass  # the same cells, on other points
    living = np.sum([given[fields.fraction(k)] for k in case.compartments], axis=0)
    rows, notices = _from_another_mesh(case, nodes, folder, living)
    return Checkpoint(header, rows), notices


def _from_another_mesh(
    case: Case, grid: Grid, folder: str, living: Array
) -> tuple[dict[str, Array], list[str]]:
    """One rank does it all, so that the partition has no say."""
    comm = grid.comm
    whole = gather(grid, np.ones(len(grid.cells), dtype=bool))
    ids, livings = comm.gather(grid.ids), comm.gather(living)
    shares, notices = None, []
    with together(comm):
        if whole is not None:
            old, saved = _read(folder, grid)
            try:
                new = WholeMesh(whole.points, whole.cells, grid.symmetry)
                overlay = Overlay(old, new)
            except InputError as error:
                raise InputError(f"{folder} is of another domain: {error}") from None
            living = np.concatenate(livings)[np.argsort(np.concatenate(ids))]
            rows = _moved(case, saved, overlay, living)
            shares = [{name: row[own] for name, row in rows.items()} for own in ids]
            notices = _other_size(overlay)
    return comm.scatter(shares), comm.bcast(notices)


def _read(folder: str, grid: Grid) -> tuple[WholeMesh, Checkpoint]:
    cells = read_arrays(Path(folder)).get(checkpoint.CELLS)
    if cells is None:
        cells = Result(folder).cells  # of a mesh that never changes
    mesh = WholeMesh(read_points(Path(folder)), cells, grid.symmetry)
    nodes = Nodes(MPI.COMM_SELF, len(mesh.points))
    nodes.points = mesh.points.T
    return mesh, Checkpoint.read(folder, nodes)


def _moved(
    case: Case, saved: Checkpoint, overlay: Overlay, living: Array
) -> dict[str, Array]:
    """Amounts are kept. Voltages, pressures, gates and states are interpolated.

    The immobile charge is fitted to these fields afterwards, so the charges of the ions
    cannot move a voltage.
    """
    rows = {}
    for name, row in saved.rows.items():
        if name.startswith((STATE, GATES)):
            rows[name] = overlay.new_in_old.interpolation @ row

    amounts = _amounts(case, saved)
    was_living = sum(amounts[STATE + fields.fraction(k)] for k in case.compartments)
    densities = transfer(
        overlay,
        np.column_stack([amount / was_living for amount in amounts.values()]),
        overlay.old.volumes * was_living,
        overlay.new.volumes * living,
    )
    rows |= zip(amounts, densities.T * living, strict=True)
    for k, ion in case.solutes:
        fraction = rows[STATE + fields.fraction(k)]
        rows[STATE + fields.concentration(ion, k)] /= fraction
    return rows


def _amounts(case: Case, saved: Checkpoint) -> dict[str, Array]:
    """Per volume of tissue, each under the name of the row that it comes from."""
    amounts = {}
    for k in case.compartments:
        names = [fields.concentration(ion, k) for ion in case.solutes_in(k)]
        state = saved.group(STATE, [fields.fraction(k), *names])
        fraction = amounts[STATE + fields.fraction(k)] = state[fields.fraction(k)]
        for name in names:
            amounts[STATE + name] = fraction * state[name]
        amounts |= saved.group("", [water.immobile_amount(k).name])
    return amounts


def _other_size(overlay: Overlay) -> list[str]:
    if abs(overlay.growth) <= 10 * ROUNDED:
        return []
    change = "larger" if overlay.growth > 0 else "smaller"
    return [
        f"initial.state: this mesh is {100 * abs(overlay.growth):.2g}% {change} than "
        "that of the result, as flat cells cut a curved shape; the amounts are kept "
        "per volume of tissue"
    ]
