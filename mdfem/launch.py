"""What the environment says about how this process was started, before MPI is loaded."""

import os

_RANK = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
_SIZES = (("PMI_SIZE", "MPI_LOCALNRANKS"), ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"))


def rank() -> int:
    return next((int(os.environ[name]) for name in _RANK if name in os.environ), 0)


def size() -> int:
    """The number of ranks, or 1 if the launcher does not say."""
    return next((int(os.environ[name]) for name, _ in _SIZES if name in os.environ), 1)


def under_mpi() -> bool:
    return any(name in os.environ for name in _RANK)


def on_one_machine() -> bool:
    """Whether every rank is known to be on this machine."""
    together = any(
        total in os.environ and os.environ[total] == os.environ.get(here) for total, here in _SIZES
    )
    return together or not under_mpi()


def limit_threads() -> None:
    """One thread to a rank, unless the user chose otherwise: the work is spread by MPI alone."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def share_cores() -> None:
    """MPICH's ranks spin while they wait, which is ruinous if there are more of them than cores."""
    # The launcher's cores, since a rank may be bound to one of them.
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > available_cores(os.getppid()):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


def available_cores(process: int = 0) -> int:
    return len(os.sched_getaffinity(process)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def available_memory() -> float:
    """Bytes of memory that this machine, or this container, has."""
    size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    try:
        with open("/sys/fs/cgroup/memory.max") as limit:
            return min(size, float(limit.read()))
    except (OSError, ValueError):
        return size
