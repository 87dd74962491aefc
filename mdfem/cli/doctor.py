"""mdfem doctor.

Each trial has a process of its own, since a broken MPI or PETSc can crash or hang one.
"""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import typer

from mdfem import launch
from mdfem._version import __version__
from mdfem.cache import cache_folder
from mdfem.errors import InputError, MdfemError

TIME_LIMIT = 300  # s, for each trial

_STACK = """
from mdfem.runtime import MPI, PETSc, dolfinx
import numpy
print(dolfinx.__version__, "in", dolfinx.__path__[0])
bits = 8 * numpy.dtype(PETSc.IntType).itemsize
mumps = "with" if PETSc.Sys.hasExternalPackage("mumps") else "without"
print("%d.%d.%d," % PETSc.Sys.getVersion(), f"{bits}-bit indices, {mumps} MUMPS")
print(*MPI.Get_library_version().strip("\\0").splitlines()[0].split(",")[0].split())
"""
_STEP = """
import mdfem
mdfem.Simulation(mdfem.load_case("mori2015", {"mesh.cells": 10})).step()
"""
_RANKS = """
from mdfem.runtime import MPI
assert MPI.COMM_WORLD.allreduce(1) == 2, "the ranks do not see one another"
"""


def doctor() -> None:
    """Report on DOLFINx, PETSc, MPI and the compiler, and try them."""
    if launch.under_mpi():
        raise InputError("run `mdfem doctor` without mpiexec; it tries that by itself")
    _show("mdfem", f"{__version__} in {Path(__file__).parents[1]}")
    _show("Python", f"{platform.python_version()} at {sys.executable}")
    system = f"{platform.system()} {platform.machine()}"
    gigabytes = launch.available_memory() / 1e9
    _show(
        "machine", f"{system}, {launch.available_cores()} core(s), {gigabytes:.0f} GB"
    )
    _show("cache", str(cache_folder()))
    has_compiler = _tried("compiler", _compiler)
    has_stack = _tried("DOLFINx", _stack)
    can_step = has_compiler and has_stack and _tried("a step", _step)
    has_ranks = has_stack and _tried("2 ranks", _ranks)
    if can_step and has_ranks:
        print("All is well.")
        return
    if can_step:
        print("Runs on one rank will work.")
    raise typer.Exit(1)


def _show(topic: str, text: str) -> None:
    print(f"{topic:10}" + text.replace("\n", "\n" + 10 * " "), flush=True)


def _tried(topic: str, trial: Callable[[], dict[str, str]]) -> bool:
    try:
        found = trial()
    except MdfemError as error:
        _show(topic, f"PROBLEM: {error}")
        return False
    for name, text in found.items():
        _show(name, text)
    return True


def _compiler() -> dict[str, str]:
    from mdfem.codegen.compiler import find_compiler

    command = find_compiler()
    version = _output([*command, "--version"]).partition("\n")[0]
    return {"compiler": f"{version} at {shutil.which(command[0])}"}


def _stack() -> dict[str, str]:
    lines = _output([sys.executable, "-c", _STACK]).splitlines()
    return dict(zip(("DOLFINx", "PETSc", "MPI"), lines[-3:], strict=True))


def _step() -> dict[str, str]:
    _output([sys.executable, "-c", _STEP])
    return {"a step": "mori2015 compiles and steps"}


def _ranks() -> dict[str, str]:
    on_path = shutil.which("mpiexec")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or on_path
    if launcher is None:
        raise MdfemError("there is no mpiexec beside Python or on the PATH")
    _output([launcher, "-n", "2", sys.executable, "-c", _RANKS])
    text = f"they start with {launcher}"
    if on_path and not os.path.samefile(on_path, launcher):
        text += f"; the PATH has another, {on_path}"
    return {"2 ranks": text}


def _output(command: list[str]) -> str:
    """What a command prints. If it fails, the error holds its last words."""
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            timeout=TIME_LIMIT,
        )
    except subprocess.TimeoutExpired:
        raise MdfemError(f"{command[0]} did not end within {TIME_LIMIT} s") from None
    except OSError as error:
        raise MdfemError(f"{command[0]}: {error.strerror}") from None
    if done.returncode == 0:
        return done.stdout
    _, is_ours, message = done.stderr.strip().rpartition("MdfemError: ")
    if is_ours:
        raise MdfemError(message)
    ending = f"{command[0]} ended with status {done.returncode}"
    raise MdfemError("\n".join([ending, *message.splitlines()[-5:]]))
