"""Keeps the ranks in step when something fails on only some of them."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from mdfem.errors import MdfemError, StorageError

type Comm = Any  # an MPI communicator

GRACE = 3.0  # s that a failing rank waits for the others to fail too
_FAILED = 32_000  # a tag; MPI promises those up to 32767


class Alone:
    """Stands for a communicator in a process that has no need to load MPI."""

    rank, size = 0, 1

    def bcast[T](self, value: T) -> T:
        return value


@contextmanager
def together(comm: Comm) -> Iterator[None]:
    """If a block raises on any rank, it raises on all.

    The block itself must leave no rank waiting.
    """
    failure: Exception | None = None
    try:
        yield
    except OSError as error:
        failure = StorageError(
            f"{error.filename or 'a file'}: {error.strerror or error}"
        )
    except Exception as error:
        failure = error
    if comm.size > 1:
        sent = (
            failure
            if failure is None or isinstance(failure, MdfemError)
            else RuntimeError(repr(failure))
        )
        first = next(
            (error for error in comm.allgather(sent) if error is not None), None
        )
        failure = (
            failure
            if isinstance(first, RuntimeError) and failure is not None
            else first
        )
    if failure is not None:
        raise failure


def on_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do something on rank 0 alone, and give every rank its result or its error."""
    result = None
    with together(comm):
        if comm.rank == 0:
            result = work()
    return comm.bcast(result)


def waited(is_done: Callable[[], object], limit: float = float("inf")) -> bool:
    """Whether something came about within a time.

    MPI's own waits keep a core busy, and have no limit.
    """
    started = time.monotonic()
    while not is_done():
        if time.monotonic() - started > limit:
            return False
        time.sleep(0.02)
    return True


def fail_once(world: Comm, report: Callable[[], object], status: int) -> None:
    """Report the error that ends this process, once for all ranks. It returns if all of
    them are failing.

    Otherwise the others would wait for this one for ever, so the job is aborted.
    """
    if world.rank == 0:
        report()
        others = range(1, world.size)
        if waited(lambda: all(world.iprobe(rank, _FAILED) for rank in others), GRACE):
            for rank in others:
                world.recv(source=rank, tag=_FAILED)
                world.send(None, rank, _FAILED)
            return
    else:
        sent = world.isend(None, 0, _FAILED)
        # Lower ranks give up sooner, and their abort comes before this one speaks.
        if waited(lambda: world.iprobe(0, _FAILED), GRACE + min(world.rank, 10)):
            world.recv(source=0, tag=_FAILED)
            sent.wait()
            return
        report()
    sys.stderr.flush()
    time.sleep(0.2)  # the launcher drops output that it has not yet passed on
    world.Abort(status)
