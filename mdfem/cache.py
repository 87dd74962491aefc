"""The folder of compiled code, which several jobs may share and a kill may leave at any moment."""

import fcntl
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path

from mdfem.errors import MdfemError


@cache
def cache_folder() -> Path:
    """$MDFEM_CACHE, or mdfem in the user's cache, or a temporary folder if neither can be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = Path(os.environ.get("MDFEM_CACHE") or Path(home) / "mdfem")
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder if os.access(folder, os.W_OK) else Path(tempfile.mkdtemp(prefix="mdfem-"))


@contextmanager
def locked(name: str) -> Iterator[None]:
    """Wait for whoever else is compiling this. The system frees the lock if its holder dies."""
    with (cache_folder() / f"{name}.lock").open("w") as file:
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(file, fcntl.LOCK_EX)
        yield


@contextmanager
def form_options(compiles: bool = True) -> Iterator[dict[str, Path]]:
    """JIT options for DOLFINx, under a lock, and clear of the marks that a killed FFCx leaves behind."""
    folder = cache_folder() / "forms"
    with locked("forms") if compiles else nullcontext():
        for source in folder.glob("*.c") if compiles else ():
            if not source.with_suffix(".c.cached").exists():
                source.unlink()
        try:
            yield {"cache_dir": folder}
        except Exception as error:
            if not type(error).__module__.startswith(("cffi", "distutils", "setuptools")):
                raise
            raise MdfemError(
                f"FFCx could not compile its code ({error}).\n"
                "It needs a C compiler and Python's headers; `mdfem doctor` reports on them"
            ) from None
