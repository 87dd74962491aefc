"""What the environment says about how this process was started, before MPI is
loaded."""

import os
from contextlib import suppress
from pathlib import Path

# A launcher's own variables come before those that it may inherit from an srun around
# it.
_RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_ID", "PMIX_RANK")
_SIZES = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_LOCAL_SIZE"),
    ("PMI_SIZE", "MPI_LOCALNRANKS"),
)
_LAST_STEP = (
    0xFFFFFFF0  # Slurm's higher step numbers stand for a batch script or salloc's shell
)
_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")

SEPARATE = (
    "MDFEM_SEPARATE_TASKS"  # set by a user whose srun tasks each have work of their own
)


def rank() -> int:
    return _number(*_RANK, default=_number("SLURM_PROCID") if srun_tasks() > 1 else 0)


def size() -> int:
    """The number of ranks, or 1 if the launcher does not say."""
    return _number(*(total for total, _ in _SIZES), default=srun_tasks())


def under_mpi() -> bool:
    return _has_rank() or srun_tasks() > 1


def srun_tasks() -> int:
    """How many copies of this command srun has started, or 1.

    SLURM_NTASKS alone does not tell: a batch script and salloc's shell have it too, and
    run once.
    """
    if os.environ.get(SEPARATE, "0") not in ("", "0"):
        return 1
    step = _number("SLURM_STEP_ID", "SLURM_STEPID", default=-1)
    task = _number("SLURM_PROCID")
    in_step = 0 <= step <= _LAST_STEP
    if "SLURM_STEP_ID" in os.environ and not in_step:
        return 1
    # `srun --pty bash` gives its terminal to the first task, so what is typed there
    # runs once.
    if (
        "SLURM_PTY_PORT" in os.environ
        and task == 0
        and _number("SLURM_TASK_PID") != os.getpid()
    ):
        return 1
    # Under mpiexec the tasks are its own daemons, one to a machine.
    if "MPI_LOCALNRANKS" in os.environ or "OMPI_COMM_WORLD_SIZE" in os.environ:
        return 1
    if in_step or task > 0:
        return _number("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS", default=1)
    return _number("SLURM_STEP_NUM_TASKS", default=1)


def on_one_machine() -> bool:
    """Whether every rank is on this machine, as far as the launcher says."""
    if not _has_rank():
        return True
    for total, here in _SIZES:
        if total in os.environ and here in os.environ:
            return os.environ[total] == os.environ[here]
    return _number("SLURM_STEP_NUM_NODES") == 1


def _has_rank() -> bool:
    return any(name in os.environ for name in _RANK)


def _number(*names: str, default: int = 0) -> int:
    """The value of the first of these variables that holds a whole number."""
    for name in names:
        with suppress(KeyError, ValueError):
            return int(os.environ[name])
    return default


def limit_threads() -> None:
    """One thread to a rank, unless the user chose otherwise: the work is spread by MPI
    alone."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")


def share_cores() -> None:
    """MPICH's ranks spin while they wait, which is ruinous if there are more of them
    than cores."""
    # The launcher's cores, since a rank may be bound to one of them.
    if int(os.environ.get("MPI_LOCALNRANKS", 1)) > available_cores(os.getppid()):
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")


def available_cores(process: int = 0) -> int:
    return (
        len(os.sched_getaffinity(process))
        if hasattr(os, "sched_getaffinity")
        else os.cpu_count() or 1
    )


def available_memory() -> float:
    """Bytes of memory that this machine, this container or this job of a cluster
    has."""
    size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for file in _memory_limits():
        with suppress(OSError, ValueError):
            size = min(size, float(file.read_text()))
    return size


def _memory_limits() -> list[Path]:
    """The files of this process's control group, and of those above it: Slurm limits
    the job as a whole."""
    files = [_GROUPS / "memory.max"]
    with suppress(OSError, ValueError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            for level in (group, *group.parents):
                if not controllers:
                    files.append(_GROUPS / level / "memory.max")
                elif "memory" in controllers.split(","):  # version 1 of control groups
                    files.append(_GROUPS / "memory" / level / "memory.limit_in_bytes")
    return files
