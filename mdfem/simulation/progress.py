"""Shows how far a run is: as a bar on a terminal, and as plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from time import monotonic
from typing import TextIO

LINE_EVERY = 60.0  # s, and at every tenth of the run


def say(text: str, stream: TextIO | None = None) -> None:
    """A line on the error stream. A closed pipe does not end a run."""
    with suppress(OSError):
        print(
            f"{text}\n", end="", file=stream or sys.stderr, flush=True
        )  # one write, among other ranks' lines


@contextmanager
def progress(
    start: float, end: float, shown: bool
) -> Iterator[Callable[[float], None]]:
    """Gives a function to call with the time reached."""
    if not shown:
        yield lambda time: None
    elif sys.stderr.isatty():
        yield from _bar(start, end)
    else:
        yield _Lines(start, end)


def _bar(start: float, end: float) -> Iterator[Callable[[float], None]]:
    from rich.console import Console
    from rich.progress import (
        BarColumn,
        Progress,
        TaskProgressColumn,
        TimeRemainingColumn,
    )

    columns = (
        BarColumn(),
        TaskProgressColumn(),
        "t = {task.completed:.4g} of {task.total:g} s",
    )
    with Progress(
        *columns,
        TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("", total=end, completed=start)  # type: ignore[arg-type]
        yield lambda time: bar.update(task, completed=time)


class _Lines:
    def __init__(self, start: float, end: float) -> None:
        self._start, self._end, self._tenth = start, end, int(10 * start / end)
        self._began = self._said = monotonic()

    def __call__(self, time: float) -> None:
        now, tenth = monotonic(), int(10 * time / self._end + 1e-9)
        if tenth > self._tenth or now - self._said > LINE_EVERY:
            self._tenth, self._said = tenth, now
            left = min(
                (now - self._began) * (self._end - time) / (time - self._start), 1e9
            )
            reached = f"{time / self._end:4.0%}  t = {time:.4g} of {self._end:g} s"
            say(f"{reached}, {timedelta(seconds=round(left))} left")
