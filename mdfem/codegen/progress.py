"""Tells the user, on stderr, of a long compilation or a cache that does not work."""

import sys
import time
from collections.abc import Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from mdfem import cache, launch

PATIENCE = 3.0  # s before the first line
INTERVAL = 5.0  # s between lines

_shown = ContextVar("compilation progress", default=True)
_told: set[Path] = set()


@contextmanager
def compilation_progress(shown: bool) -> Iterator[None]:
    """Show or hide the progress of compiling within this block."""
    token = _shown.set(shown and _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)


def wait_for(jobs: Collection[Future[Any]], started: float) -> None:
    """Wait for compilations. The user has waited since `started` (time.monotonic)."""
    due = started + PATIENCE
    spoke = False
    while True:
        done, pending = wait(jobs, max(due - time.monotonic(), 0))
        if not pending:
            break
        if _shown.get():
            _say(
                "compiling the model, which later runs reuse: "
                f"{len(done)} of {len(jobs)} parts done"
            )
            spoke = True
        due = time.monotonic() + INTERVAL
    if spoke and not any(job.exception() for job in jobs):
        _say(f"compiled after {time.monotonic() - started:.0f} s")


def tell_of_spare_cache() -> None:
    chosen = cache.chosen_folder()
    if chosen in cache.faults and chosen not in _told:
        _told.add(chosen)
        _say(
            f"the cache {chosen} cannot be used ({cache.faults[chosen]}), so compiled "
            f"code goes to {cache.cache_folder()}; set MDFEM_CACHE to choose another "
            "folder"
        )


def _say(text: str) -> None:
    if launch.rank() == 0:
        with suppress(OSError):  # nobody may be listening
            print(f"mdfem: {text}", file=sys.stderr, flush=True)
