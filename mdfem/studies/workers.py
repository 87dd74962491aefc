"""Runs cases side by side in other processes, so that a crash costs only one run."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from mdfem.cases.schema import Case
from mdfem.errors import MdfemError
from mdfem.schema.table import to_tree
from mdfem.studies.members import Outcome, attempt


def on_workers(
    cases: Mapping[Path, Case], jobs: int, signals: list[int]
) -> Iterator[tuple[Path, Outcome]]:
    """Each folder's outcome, as it comes. At a signal the runs save and stop."""
    waiting = deque(cases)
    idle: list[_Worker] = []
    busy: dict[_Worker, Path] = {}
    try:
        while (waiting or busy) and not signals:
            while waiting and len(busy) < jobs:
                worker = idle.pop() if idle else _Worker()
                folder = busy[worker] = waiting.popleft()
                with suppress(OSError):  # a worker that has died is found out below
                    worker.pipe.send((to_tree(cases[folder]), folder))
            ready = wait([worker.pipe for worker in busy], timeout=0.1)
            if signals:
                break
            for worker in [worker for worker in busy if worker.pipe in ready]:
                try:
                    outcome = worker.pipe.recv()
                    idle.append(worker)
                except (EOFError, OSError):
                    outcome = worker.death()
                folder = busy.pop(worker)
                if isinstance(outcome, MdfemError):
                    raise outcome
                yield folder, outcome
    finally:
        for worker in busy:
            worker.process.terminate()
        for worker in (*idle, *busy):
            worker.pipe.close()
            worker.process.join()


class _Worker:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")  # MPI does not survive a fork
        self.pipe, theirs = context.Pipe()
        self.process = context.Process(target=_serve, args=(theirs,))
        self.process.start()
        theirs.close()

    def death(self) -> Outcome:
        self.process.join()
        status = self.process.exitcode or 0
        how = f"ended with status {status}"
        if status < 0:
            how = f"was killed by {signal.Signals(-status).name}"
        return Outcome(error=f"its process {how}", exit_status=1)


def _serve(pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the leader passes on a Ctrl-C
    threading.Thread(target=_stop_with_leader, daemon=True).start()
    with suppress(EOFError, OSError, KeyboardInterrupt):
        try:
            from mdfem.runtime import MPI
        except MdfemError as error:
            pipe.recv()
            pipe.send(error)
            return
        while True:
            tree, folder = pipe.recv()
            pipe.send(attempt(Case(**tree), folder, MPI.COMM_SELF))


def _stop_with_leader() -> None:
    """A run that outlived the leader would keep the next study out of its folder."""
    leader = multiprocessing.parent_process()
    assert leader is not None
    leader.join()
    os.kill(os.getpid(), signal.SIGTERM)
