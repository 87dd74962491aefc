"""Turns SIGINT and SIGTERM into a request that a run honours between two steps."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

PATIENCE = 2.0  # s. A launcher may pass one signal on twice; a later one stops the run at once.


@contextmanager
def stop_requests() -> Iterator[list[int]]:
    """Gives a list, to which a signal's number is added when it comes."""
    received: list[int] = []
    first = 0.0

    def note(number: int, _: object) -> None:
        nonlocal first
        if not received:
            first = monotonic()
        elif monotonic() - first > PATIENCE:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)
        received.append(number)

    in_main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in (signal.SIGINT, signal.SIGTERM) if in_main}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
