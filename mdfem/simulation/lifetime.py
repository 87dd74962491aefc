"""Frees what simulations hold in PETSc and MPI, also those that nobody closes.

MPI has only a few thousand communicators, and each simulation holds several.
"""

import gc
import weakref
from dataclasses import dataclass
from uuid import uuid4

from mdfem.parallel import Comm
from mdfem.solver import Options

# With this many open, Python is asked to look for those that only cycles keep alive.
CROWD = 40


@dataclass(frozen=True)
class _Holding:
    ranks: int
    options: Options
    owner: weakref.ref[object]


_open: dict[str, _Holding] = {}  # by a name that all the ranks of the simulation share


def register(owner: object, options: Options, comm: Comm) -> str:
    """Note what a new simulation holds. Returns the name that `release` takes."""
    name = comm.bcast(uuid4().hex)
    _open[name] = _Holding(comm.size, options, weakref.ref(owner))
    if comm.size == 1:
        weakref.finalize(owner, release, name).atexit = False
    return name


def release(name: str) -> None:
    if name in _open:
        _open.pop(name).options.close()


def release_dropped(comm: Comm) -> None:
    """Free the simulations that all of their ranks have dropped.

    Ranks have to destroy PETSc's objects together, and Python may drop an object at
    another moment on each.
    """
    if _open and len(_open) % CROWD == 0:
        gc.collect()
    dropped = [name for name, holding in list(_open.items()) if holding.owner() is None]
    reports = [name for names in comm.allgather(dropped) for name in names]
    for name in sorted(dropped):
        if reports.count(name) == _open[name].ranks:
            release(name)
