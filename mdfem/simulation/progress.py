"""Shows how far a run is: as a bar on a terminal, and as plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from time import monotonic
from typing import TextIO

LINE_EVERY = 60.0  # s, and at every tenth of the run
LONGEST_WAIT = 1e9  # s that an estimate may come to


def say(text: str, stream: TextIO | None = None) -> None:
    """A line on the error stream. A closed pipe does not end a run."""
    with suppress(OSError):
        # In one write, so that other ranks' lines do not come within it.
        print(f"{text}\n", end="", file=stream or sys.stderr, flush=True)


class Voice:
    """What a run tells its user, if it is `shown`. It gives each warning once."""

    def __init__(self, shown: bool) -> None:
        self.shown = shown
        self._warned: set[str] = set()

    def say(self, text: str) -> None:
        if self.shown:
            say(text)

    def warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            self.say(f"warning: {text}")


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
    from rich import progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        "t = {task.completed:.4g} of {task.total:g} s",
        bars.TimeRemainingColumn(),
        "left",
        console=Console(stderr=True),
        transient=True,
    ) as bar:
        task = bar.add_task("", total=end, completed=start)  # type: ignore[arg-type]
        yield lambda time: bar.update(task, completed=time)


class _Lines:
    def __init__(self, start: float, end: float) -> None:
        self._start, self._end = start, end
        self._tenth = int(10 * start / end)
        self._began_at = self._said_at = monotonic()

    def __call__(self, time: float) -> None:
        now = monotonic()
        tenth = int(10 * time / self._end + 1e-9)
        if tenth <= self._tenth and now - self._said_at <= LINE_EVERY:
            return
        self._tenth, self._said_at = tenth, now
        pace = (now - self._began_at) / (time - self._start)
        left = timedelta(seconds=round(min(pace * (self._end - time), LONGEST_WAIT)))
        say(f"{time / self._end:4.0%}  t = {time:.4g} of {self._end:g} s, {left} left")
