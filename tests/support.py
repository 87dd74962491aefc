"""What tests share: the command line, MPI with a time limit, and a small case."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from shutil import which
from textwrap import dedent

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
MDFEM = [sys.executable, "-m", "mdfem"]

# Changes to mori2015 that start a wave within half a second, on 21 nodes.
SMALL = {
    "mesh.size": "0.4 mm",
    "mesh.cells": 20,
    "time.end": "0.1 s",
    "output.interval": "50 ms",
    "output.figure": False,
    "compartments.neuron.mechanisms.stimulus.radius": "0.1 mm",
    "compartments.neuron.mechanisms.stimulus.duration": "0.5 s",
    "compartments.neuron.mechanisms.stimulus.conductance": "2 mS/cm^2",
}


def on_ranks(ranks, command):
    mpiexec = which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    return [*([mpiexec, "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]


def start(command, ranks=1, cwd=None, env=None):
    """Start a command in a session of its own, free of the MPI that this process may
    have loaded."""
    clean = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PMI", "OMPI_", "PRTE_"))
    }
    crowded = {
        "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # other tests are using the cores
        "OMPI_MCA_mpi_yield_when_idle": "1",
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return subprocess.Popen(
        on_ranks(ranks, command),
        cwd=cwd,
        env=clean | crowded | (env or {}),
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, limit=240):
    """Wait for a started command. A hang fails the test."""
    try:
        out, errors = process.communicate(timeout=limit)
    except subprocess.TimeoutExpired:
        pytest.fail(f"{process.args} did not end within {limit} s")
    finally:  # also if pytest itself is stopped. The ranks end with their launcher.
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def mdfem_command(*arguments, ranks=1, cwd=None, env=None, limit=240):
    return finish(start([*MDFEM, *arguments], ranks, cwd, env), limit)


def settings(changes):
    """--set arguments for some changes by dotted key."""
    return [
        part for key, value in changes.items() for part in ("--set", f"{key}={value}")
    ]


def python_script(text, *arguments, ranks=1, cwd=None, env=None, limit=240):
    """Run a script that can import this module."""
    path = os.pathsep.join(
        filter(None, [str(ROOT / "tests"), os.environ.get("PYTHONPATH")])
    )
    command = [sys.executable, "-c", dedent(text), *arguments]
    return finish(start(command, ranks, cwd, {"PYTHONPATH": path} | (env or {})), limit)


def without_dolfinx(folder):
    """An environment in which DOLFINx, PETSc and MPI cannot be imported."""
    for name in ("dolfinx", "dolfinx_solver", "mpi4py", "petsc4py"):
        (folder / f"{name}.py").write_text(
            f"raise ModuleNotFoundError('No module named {name}')"
        )
    return {"PYTHONPATH": str(folder)}


def assert_same_run(found, expected, tolerance=1e-9):
    """Two results have the same frames and rows, and values within a share of each
    field's size."""

    def compare(name, values, wanted):
        size = max(np.abs(np.nan_to_num(wanted)).max(), 1.0)
        np.testing.assert_allclose(
            values, wanted, rtol=0, atol=tolerance * size, err_msg=name
        )

    assert found.summary["status"] == expected.summary["status"]
    assert found.summary["steps"] == expected.summary["steps"]
    assert found.times.tolist() == expected.times.tolist()
    assert len(list((found.folder / "fields").glob("[0-9]*.bin"))) == len(
        expected.times
    )
    for name in expected.fields:
        compare(name, found.series(name), expected.series(name))
    assert found.probes.keys() == expected.probes.keys()
    for probe, columns in expected.probes.items():
        for name, wanted in columns.items():
            compare(f"{name} at {probe}", found.probes[probe][name], wanted)
    for name in ("t_s", "G_J_per_m3"):
        compare(name, found.budget[name], expected.budget[name])


def free_communicators():
    """How many more this process can make, up to 5000."""
    from mdfem.runtime import MPI

    made = []
    try:
        while len(made) < 5000:
            made.append(MPI.COMM_SELF.Dup())
    except MPI.Exception:
        pass
    for comm in made:
        comm.Free()
    return len(made)
