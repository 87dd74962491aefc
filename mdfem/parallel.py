"""Keeps the ranks in step when something fails on only some of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mdfem.errors import MdfemError, StorageError

type Comm = Any  # an MPI communicator


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """Run a block that does not communicate. If it raises on any rank, it raises on all."""
    failure: Exception | None = None
    try:
        yield
    except OSError as error:
        failure = StorageError(f"{error.filename or 'a file'}: {error.strerror or error}")
    except Exception as error:
        failure = error
    if comm.size > 1:
        sent = failure if failure is None or isinstance(failure, MdfemError) else RuntimeError(repr(failure))
        first = next((error for error in comm.allgather(sent) if error is not None), None)
        failure = failure if isinstance(first, RuntimeError) and failure is not None else first
    if failure is not None:
        raise failure


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give every rank its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)
