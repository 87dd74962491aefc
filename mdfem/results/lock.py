"""Keeps a second run out of a folder that one is writing to.

The lock is a flock on a file that is open for writing, as NFS requires. Some file
systems have no locks, so each run also leaves a note with its machine and process, and
then looks for the notes of others. Of two runs that start at once both may give way,
but never do both go on.
"""

import fcntl
import os
import re
import socket
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

from mdfem.errors import InputError
from mdfem.results.mounts import locks_are_local

LOCK = ".mdfem-lock"

_NOTE = re.compile(
    rf"{re.escape(LOCK)}-(?P<kind>held|none)-[0-9a-f]+"
    r"-(?P<process>\d+)-(?P<machine>.*)"
)


@contextmanager
def locked(folder: Path, warn: Callable[[str], None]) -> Iterator[None]:
    with ExitStack() as held:
        try:
            _share_folder(folder, held)
            has_lock = _lock_file(folder / LOCK, held) and not locks_are_local(folder)
        except BlockingIOError:
            raise InputError(
                f"another run is writing to {folder}; choose another --out"
            ) from None
        kind = "held" if has_lock else "none"
        note = folder / f"{LOCK}-{kind}-{uuid4().hex[:8]}-{os.getpid()}-{_machine()}"
        note.touch()
        held.callback(_remove, note)
        for other in sorted(set(folder.glob(f"{LOCK}-*")) - {note}):
            _give_way(other, has_lock)
        if not has_lock:
            warn(
                f"{folder} is on a file system without locks between machines, so a "
                f"file {LOCK}-* keeps other runs out. If this run is killed, remove "
                "that file before going on from another machine"
            )
        yield


def _share_folder(folder: Path, held: ExitStack) -> None:
    """Keep out the first release, which locks the folder itself.

    A shared lock excludes that one, and NFS allows it.
    """
    handle = os.open(folder, os.O_RDONLY)
    held.callback(os.close, handle)
    _flock(handle, fcntl.LOCK_SH)


def _lock_file(path: Path, held: ExitStack) -> bool:
    """Take the lock, and say whether the file system has locks.

    The file goes with the lock, so that a folder is left as it was.
    """
    while True:
        with ExitStack() as attempt:
            handle = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            attempt.callback(os.close, handle)
            has_locks = _flock(handle, fcntl.LOCK_EX)
            # The lock's last holder may just have removed the file. Then try again.
            if not has_locks or _is_at(handle, path):
                held.enter_context(attempt.pop_all())
                held.callback(_remove, path)
                return has_locks


def _flock(handle: int, kind: int) -> bool:
    """False if the file system has no locks; `BlockingIOError` if another has it."""
    try:
        fcntl.flock(handle, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        raise
    except OSError:
        return False
    return True


def _is_at(handle: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(handle), path.stat())
    except FileNotFoundError:
        return False


def _give_way(note: Path, has_lock: bool) -> None:
    """Refuse if the run that left a note may be alive. Otherwise remove the note."""
    owner = _NOTE.fullmatch(note.name)
    if owner is None:
        return
    lost_its_lock = has_lock and owner["kind"] == "held"
    has_ended = owner["machine"] == _machine() and not _is_alive(int(owner["process"]))
    if not (lost_its_lock or has_ended):
        raise InputError(
            f"another run is writing to {note.parent}: process {owner['process']} on "
            f"{owner['machine']}. Choose another --out; or if that run has ended, "
            f"remove {note}"
        )
    _remove(note)


def _is_alive(process: int) -> bool:
    try:
        os.kill(process, 0)
    except PermissionError:  # another user's
        return True
    except (ProcessLookupError, OverflowError):
        return False
    return True


def _machine() -> str:
    return re.sub(r"[^\w.-]", "_", socket.gethostname())


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
