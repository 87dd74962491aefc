"""What tests share: the command line, MPI with a time limit, and the reference data."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from shutil import which

import pytest

ROOT = Path(__file__).parents[1]
MDFEM = [sys.executable, "-m", "mdfem"]


def on_ranks(ranks, command):
    mpiexec = which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    return [*([mpiexec, "-n", str(ranks)] if ranks > 1 else []), *map(str, command)]


def start(command, ranks=1, cwd=None, env=None):
    """Start a command in a session of its own, free of the MPI that this process may have loaded."""
    clean = {
        name: value for name, value in os.environ.items() if not name.startswith(("PMI", "OMPI_", "PRTE_"))
    }
    open_mpi = {
        "OMPI_ALLOW_RUN_AS_ROOT": "1",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
        "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    }
    return subprocess.Popen(
        on_ranks(ranks, command),
        cwd=cwd,
        env=clean | open_mpi | (env or {}),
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
        os.killpg(process.pid, signal.SIGKILL)
        pytest.fail(f"{process.args} did not end within {limit} s")
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def mdfem_command(*arguments, ranks=1, cwd=None, env=None, limit=240):
    return finish(start([*MDFEM, *arguments], ranks, cwd, env), limit)


def settings(changes):
    """--set arguments for some changes by dotted key."""
    return [part for key, value in changes.items() for part in ("--set", f"{key}={value}")]
