"""Loads MPI, PETSc and DOLFINx in the right order. Other modules take them from here."""

import contextlib
import os

from mdfem.errors import MdfemError
from mdfem.launch import limit_threads, local_ranks

limit_threads()
if local_ranks() == "all" and not os.environ.get("UCX_TLS"):
    # UCX can abort on an RDMA device that a virtual machine shows but forbids. One machine needs none.
    os.environ["UCX_TLS"] = "self,sm,tcp"

try:
    with contextlib.suppress(ModuleNotFoundError):
        import dolfinx_solver  # noqa: F401  (the PyPI wheel has to come first; other builds lack it)

    from mpi4py import MPI  # isort: skip
    from petsc4py import PETSc  # isort: skip
    import dolfinx  # isort: skip
except (ImportError, RuntimeError) as error:
    raise MdfemError(
        f"mdfem needs DOLFINx 0.11 with petsc4py and mpi4py, and could not load them ({error}).\n"
        'On Linux x86-64: pip install ".[fenicsx]" in a clone. Elsewhere: conda env create -f environment.yml'
    ) from None

if not dolfinx.__version__.startswith("0.11.") or PETSc.ScalarType.__name__ != "float64":
    raise MdfemError(
        f"mdfem needs DOLFINx 0.11 with real 64-bit scalars; found {dolfinx.__version__} "
        f"with {PETSc.ScalarType.__name__}."
    )

__all__ = ["MPI", "PETSc", "dolfinx"]
