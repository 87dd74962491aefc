"""Signals are noted when they come, and honoured between two steps."""

import _signal  # the wrappers in `signal` would cost 2% of a small step
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from time import monotonic

import numpy as np

from mdfem.geometry.nodes import Nodes

# A launcher may pass one signal on twice. One that comes later stops the run at once.
PATIENCE = 2.0  # s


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
    before = {
        number: signal.signal(number, note)
        for number in (signal.SIGINT, signal.SIGTERM)
        if in_main
    }
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


class HeldInterrupts:
    """Holds Ctrl-C back until `deliver`, or the end of the block.

    Python would raise it anywhere: inside a callback of PETSc, or with the state half
    updated.
    """

    def __init__(self, nodes: Nodes) -> None:
        self._nodes, self._came = nodes, False
        self._handler = _signal.getsignal(signal.SIGINT)
        in_main = threading.current_thread() is threading.main_thread()
        in_a_run = getattr(self._handler, "__module__", None) == __name__
        self._holding = in_main and callable(self._handler) and not in_a_run

    def __enter__(self) -> "HeldInterrupts":
        if self._holding:
            _signal.signal(signal.SIGINT, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if self._holding:
            _signal.signal(signal.SIGINT, self._handler)
        if kind is None:
            self.deliver()

    def deliver(self) -> None:
        """Pass the signal on, on all ranks if it came to any."""
        came = self._came
        if self._nodes.comm.size > 1:
            came = bool(self._nodes.gathered(np.array([came])).any())
        if came:
            self._came = False
            if callable(self._handler):
                self._handler(signal.SIGINT, None)

    def _note(self, *_: object) -> None:
        self._came = True
