"""The result folder: the names of its files, and the right to write there."""

import fcntl
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from mdfem.errors import InputError
from mdfem.parallel import Comm, on_root
from mdfem.results import checkpoint, frames

FORMAT = 1

CASE = "case.toml"
SUMMARY = "summary.json"
PROBES = "probes.csv"
BUDGET = "budget.csv"
FIGURE = "profile.png"
PLOTS = "figures"  # the folder that `mdfem plot` writes to

RESOLVED = "# The case as mdfem resolved it. It can be run again as it is.\n"
WAYS_OUT = "choose another --out, or pass --resume to go on, or --overwrite to replace them"


def own_files(folder: Path) -> list[Path]:
    """What an earlier run left. The checkpoint is first, so that a half-cleared folder never resumes."""
    files = [folder / name for name in (checkpoint.NAME, SUMMARY, frames.INDEX, PROBES, BUDGET, FIGURE, CASE)]
    files += [
        f for f in (folder / frames.FOLDER).glob("*") if re.fullmatch(r"(\d+|mesh)\.bin(\.part)?", f.name)
    ]
    return [file for file in files if file.exists()]


def clear(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    for file in own_files(folder):
        file.unlink()


def refuse_foreign_case(folder: Path) -> None:
    case = folder / CASE
    if case.exists() and not case.read_bytes().startswith(RESOLVED.encode()):
        raise InputError(f"{case} was not written by a run, and a run would replace it; choose another --out")


@contextmanager
def claimed(folder: Path, comm: Comm) -> Iterator[None]:
    """Make a folder and keep other runs out of it. New folders that stay empty are removed again."""
    made: list[Path] = []
    handles: list[int] = []

    def claim() -> None:
        try:
            made.extend(path for path in (folder, *folder.parents) if not path.exists())
            folder.mkdir(parents=True, exist_ok=True)
            handles.append(os.open(folder, os.O_RDONLY))
        except OSError as error:
            raise InputError(f"{folder} cannot be the result folder: {error.strerror}") from None
        if not os.access(folder, os.W_OK):
            raise InputError(f"{folder} cannot be the result folder: it is not writable")
        try:
            fcntl.flock(handles[0], fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(f"another run is writing to {folder}; choose another --out") from None
        except OSError:
            pass  # some network file systems have no locks

    try:
        on_root(comm, claim)
        yield
    finally:
        for handle in handles:
            os.close(handle)
        for path in made:
            with suppress(OSError):
                path.rmdir()
