"""Loads MPI, PETSc and DOLFINx in the right order.

Other modules take them from here.
"""

import contextlib
import os
import signal
import sys
from typing import Any

from mdfem import launch
from mdfem.errors import MdfemError
from mdfem.parallel import fail_once

launch.limit_threads()
launch.share_cores()
if launch.on_one_machine() and not os.environ.get("UCX_TLS"):
    # UCX can abort on an RDMA device that a virtual machine shows but forbids. One
    # machine needs none.
    os.environ["UCX_TLS"] = "self,sm,tcp"

try:
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401  (the PyPI wheel has to come first; other builds lack it)

    from mpi4py import MPI  # isort: skip
    from petsc4py import PETSc  # isort: skip
    import dolfinx  # isort: skip
    from dolfinx import fem  # isort: skip
except (ImportError, OSError, RuntimeError) as error:
    raise MdfemError(
        "mdfem needs DOLFINx 0.11 with petsc4py and mpi4py, and could not load them "
        f"({error}).\n"
        'On Linux x86-64: pip install ".[fenicsx]" in a clone. Elsewhere: conda env '
        "create -f environment.yml"
    ) from None

if (
    not dolfinx.__version__.startswith("0.11.")
    or PETSc.ScalarType.__name__ != "float64"
):
    raise MdfemError(
        "mdfem needs DOLFINx 0.11 with real 64-bit scalars; found "
        f"{dolfinx.__version__} "
        f"with {PETSc.ScalarType.__name__}."
    )

if launch.srun_tasks() > 1 and MPI.COMM_WORLD.size == 1:
    raise MdfemError(
        f"srun started {launch.srun_tasks()} tasks that do not see one another, "
        "so each would run the whole case alone.\n"
        "Use `srun --mpi=pmi2` with MPICH or `srun --mpi=pmix` with Open MPI (`srun "
        "--mpi=list` shows "
        "what there is), or the `mpiexec` that `mdfem doctor` names in place of srun.\n"
        "For one process, use `srun -n 1`. If each task has a case of its own, set "
        f"{launch.SEPARATE}=1"
    )

if launch.size() > MPI.COMM_WORLD.size:
    raise MdfemError(
        f"the launcher started {launch.size()} ranks, but they do not see one another: "
        "it belongs to another MPI than DOLFINx does. `mdfem doctor` names the right "
        "one"
    )

# PETSc takes these signals for crashes, and answers with a page of errors. Give them
# back to Python.
for _number in (signal.SIGTERM, signal.SIGHUP, signal.SIGPIPE):
    with contextlib.suppress(
        ValueError, TypeError
    ):  # not the main thread, or a handler that is not Python's
        signal.signal(_number, signal.getsignal(_number))


def _end_all_ranks(*error: Any) -> None:
    fail_once(MPI.COMM_WORLD, lambda: _show_error(*error), 1)


_show_error = sys.excepthook
if MPI.COMM_WORLD.size > 1:
    # a script that raises on one rank would leave the others waiting
    sys.excepthook = _end_all_ranks

__all__ = ["MPI", "PETSc", "dolfinx", "fem"]
