"""What can be said of a case without running it."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.geometry.grid import Grid
from mdfem.geometry.probes import Probes
from mdfem.runtime import MPI
from mdfem.simulation import meshing, schedule
from mdfem.simulation.setup import Setup
from mdfem.studies.dissipation import uphill_mechanisms
from mdfem.studies.numbers import dimensionless_numbers

_MEANINGS = {
    "epsilon": "charge on the membranes over charge in solution",
    "Pe": "flow over diffusion",
    "A": "membrane stiffness over osmotic pressure",
    "delta": "time of the fastest gate over time of diffusion across the domain",
}
_CELLS = {1: "intervals", 2: "triangles", 3: "tetrahedra"}


def check(case: Case) -> str:
    """A report on a sound case. All else raises the `InputError` that a run would, or a stricter one."""
    nodes = meshing.nodes_of(case, MPI.COMM_WORLD)
    problems: list[str] = []
    with _noting(problems):
        Probes(nodes, case.probes)
    with _noting(problems):
        setup = Setup(case, nodes)
        problems += [
            f"{key}: {problem}" for key, problem in uphill_mechanisms(setup).items()
        ]
        written = schedule.chosen_fields(case, setup.field_names)
    if problems:
        raise InputError("\n".join(problems))

    size = float(np.max(nodes.upper - nodes.lower)) if isinstance(nodes, Grid) else 0.0
    numbers = dimensionless_numbers(setup, size)
    interval, time, system = schedule.frame_interval(case), case.time, setup.system
    frames = int(np.ceil(time.end / interval - 1e-6)) + 1
    output = 8.0 * frames * len(written) * nodes.total
    notices = list(setup.notices)
    if output > (free := shutil.disk_usage(".").free):
        notices.append(
            f"the output needs {_bytes(output)}, beyond the {_bytes(free)} free on this disk"
        )
    passive = sum(d.kind == "passive" for d in system.budget.dissipations)
    sections = {
        "Mesh": _mesh(setup),
        "Run": {
            "time": f"{time.end:g} s, "
            + (
                f"in steps of {time.step:g} s"
                if time.scheme == "euler"
                else f"adaptive to {time.tolerance:g}"
            ),
            "unknowns": f"{len(system.equations) * nodes.total:,}, and {len(system.gates)} gates a node",
            "memory": f"about {_bytes(meshing.memory_needed(case, nodes.total, nodes.dimension))}",
            "output": f"{frames} frames, about {_bytes(output)}",
        },
        "At t = 0": {name: _span(setup, name) for name in system.fields},
        "Dimensionless numbers": {
            name: f"{'none' if value is None else f'{value:.3g}':10}{_MEANINGS[name]}"
            for name, value in numbers.items()
        },
    }
    lines = [case.description, ""] if case.description else []
    for title, rows in sections.items():
        width = max(map(len, rows))
        lines += [title, *(f"  {name:{width}}  {text}" for name, text in rows.items())]
    lines += ["", f"All {passive} passive mechanism(s) dissipate free energy."]
    return "\n".join(
        [
            *lines,
            *(f"warning: {notice}" for notice in notices),
            "The case is ready to run.",
        ]
    )


@contextmanager
def _noting(problems: list[str]) -> Iterator[None]:
    """Keep an error for later, so that the checks that do not depend on it still run."""
    try:
        yield
    except InputError as error:
        problems.append(str(error))


def _mesh(setup: Setup) -> dict[str, str]:
    grid = setup.nodes
    if not isinstance(grid, Grid):
        return {"nodes": "a single point"}
    volume = grid.sum(grid.cell_volumes)
    shares = {
        name: grid.sum(grid.cell_volumes[cells]) / volume
        for name, cells in setup.placement.regions.items()
    }
    within = f", in {grid.axes}D" if grid.axes > grid.dimension else ""
    count = grid.comm.allreduce(len(grid.cells))
    return {
        "nodes": f"{grid.total:,}, of {count:,} {_CELLS[grid.dimension]}{within}",
        "extent": grid.extent
        + (f", in {grid.pieces} pieces" if grid.pieces > 1 else ""),
        "resolution": f"{1e6 * grid.resolution:.4g} um",
        "regions": ", ".join(
            f"{name} ({100 * share:.3g}%)" for name, share in shares.items()
        )
        or "none",
        "boundaries": ", ".join(grid.domain.boundaries),
    }


def _span(setup: Setup, name: str) -> str:
    values = np.asarray(setup.start_fields[name])
    least, largest = (
        f"{round(value, 9) + 0.0:.6g}"
        for value in (setup.nodes.least(values), setup.nodes.largest(values))
    )
    return least if least == largest else f"{least} to {largest}"


def _bytes(count: float) -> str:
    return (
        f"{count / 1e9:.2g} GB"
        if count >= 1e9
        else f"{float(f'{count / 1e6:.2g}'):g} MB"
    )
