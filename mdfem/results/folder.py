"""The result folder: its files' names, which run it holds, and the right to write."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from mdfem.errors import InputError
from mdfem.parallel import Comm, on_root
from mdfem.results import frames
from mdfem.results.lock import locked
from mdfem.results.mounts import refresh

FORMAT = 1
FOLLOWING_FORMAT = 2  # each frame is on a mesh of its own

CASE = "case.toml"
SUMMARY = "summary.json"
PROBES = "probes.csv"
BUDGET = "budget.csv"
REGIONS = "regions.csv"
FIGURE = "profile.png"
PLOTS = "figures"  # the folder that `mdfem plot` writes to
INPUTS = "inputs"  # the folder of the copies of the files that the case reads
INPUTS_LIST = ".mdfem-inputs"
STUDY = ".mdfem-study"  # in the folder of a study: the names of its runs
# A random name, which a run keeps when it is resumed. The first release wrote none.
RUN = ".mdfem-run"
CLEARING = ".mdfem-clearing"  # there while an earlier run's files are being removed

RESOLVED = "# The case as mdfem resolved it. It can be run again as it is.\n"
WAYS_OUT = (
    "choose another --out, or pass --resume to go on, or --overwrite to replace them"
)


def identity(folder: Path) -> bytes | int | None:
    """What tells a folder's run from one that replaces it, even of the same case."""
    refresh(folder)
    if is_clearing(folder):
        return b""
    with suppress(OSError):
        return (folder / RUN).read_bytes()
    refresh(folder / frames.FOLDER)
    with suppress(OSError):
        return (folder / frames.MESH).stat().st_mtime_ns  # a run writes its mesh once
    return None


def is_clearing(folder: Path) -> bool:
    return os.path.exists(folder / CLEARING)


def is_unnamed(folder: Path) -> bool:
    """Whether the run may be one of the first release, whose pictures have no seal."""
    return not os.path.exists(folder / RUN)


@contextmanager
def claimed(
    folder: Path, comm: Comm, warn: Callable[[str], None] = lambda text: None
) -> Iterator[None]:
    """Make a folder and keep other runs out. New folders that stay empty go again."""

    def claim() -> None:
        refresh(folder)
        try:
            for path in reversed((folder, *folder.parents)):
                if not path.exists():
                    held.callback(remove_if_empty, path)
            folder.mkdir(parents=True, exist_ok=True)
            if not os.access(folder, os.W_OK):
                raise InputError(
                    f"{folder} cannot be the result folder: it is not writable"
                )
            held.enter_context(locked(folder, warn))
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            cause = error.strerror
            if error.filename not in (None, str(folder)):
                cause = f"{error.filename}: {cause}"
            raise InputError(f"{folder} cannot be the result folder: {cause}") from None

    with ExitStack() as held:
        on_root(comm, claim)
        yield


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
