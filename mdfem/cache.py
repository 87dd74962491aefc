"""The folder of compiled code.

Several jobs may share it, a kill may leave it at any moment, and it may fail.
"""

import atexit
import fcntl
import hashlib
import mmap
import os
import shutil
import stat
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

from mdfem.errors import MdfemError, StorageError

ROOM = 1 << 18  # bytes that a folder must be able to take
FORM_TIMEOUT = 600  # s that FFCx waits for another process to compile a form
NO_ROOM = (
    "No space left",
    "quota exceeded",
    "File too large",
    "File size limit",
    "Read-only file system",
)
CURE = (
    "set MDFEM_CACHE and TMPDIR to a folder that has room, that you can write to, "
    "and that is not noexec"
)

faults: dict[Path, str] = {}  # the folders that this process has given up, and why


def chosen_folder() -> Path:
    """$MDFEM_CACHE, or mdfem in the user's cache. It is read even if it is full."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    return Path(os.path.abspath(os.environ.get("MDFEM_CACHE") or Path(home) / "mdfem"))


def cache_folder() -> Path:
    """Where new code goes: the chosen folder, or a temporary one if that fails."""
    if _works(chosen_folder()):
        return chosen_folder()
    spare = _spare_folder()
    if _works(spare):
        return spare
    reasons = "; ".join(
        f"{folder}: {faults[folder]}"
        for folder in dict.fromkeys((chosen_folder(), spare))
    )
    raise StorageError(
        f"mdfem has no cache for the code that it compiles ({reasons}); {CURE}"
    )


def _works(folder: Path) -> bool:
    if not os.path.isdir(folder):  # it may have been deleted since it was tried
        _tried.cache_clear()
    if folder not in faults:
        fault = _tried(folder)
        if fault:
            faults[folder] = fault
    return folder not in faults


@cache
def _tried(folder: Path) -> str | None:
    """Write a file and map it as a library would be. Returns what went wrong."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(ROOM))
            file.flush()
            os.fsync(file.fileno())  # NFS reports a full disk no sooner
            try:
                mmap.mmap(
                    file.fileno(),
                    ROOM,
                    mmap.MAP_PRIVATE,
                    mmap.PROT_READ | mmap.PROT_EXEC,
                ).close()
            except OSError:
                if os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0):
                    return "it is mounted noexec, so no code in it can run"
    except OSError as error:
        return error.strerror or str(error)
    return None


def _spare_folder() -> Path:
    """The user's own among the temporary files, which ranks and later runs share."""
    folder = Path(os.environ.get("TMPDIR") or "/tmp") / f"mdfem-{os.getuid()}"
    with suppress(OSError):
        folder.mkdir(mode=0o700, exist_ok=True)
        found = folder.lstat()
        if (
            stat.S_ISDIR(found.st_mode)
            and found.st_uid == os.getuid()
            and not found.st_mode & 0o022
        ):
            return folder
    try:  # code in a folder that others can write to is not to be trusted
        return _private_folder(None)
    except OSError as error:
        faults[folder] = error.strerror or str(error)
        return folder


@cache
def _private_folder(parent: Path | None) -> Path:
    """A folder that lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="mdfem-private-", dir=parent)
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


@contextmanager
def locked(folder: Path, name: str) -> Iterator[bool]:
    """Wait for whoever else is compiling this. A lock ends if its holder dies.

    It gives False where there are no locks, as on some network file systems.
    """
    handle, held = None, False
    try:
        with suppress(OSError):
            handle = os.open(folder / f"{name}.lock", os.O_RDWR | os.O_CREAT, 0o666)
            fcntl.flock(handle, fcntl.LOCK_EX)
            held = True
        yield held
    finally:
        if handle is not None:
            os.close(handle)


def scratch_name(file: Path) -> Path:
    """A name that no other writer has, under which to write a file until it is
    whole."""
    return file.with_name(f"{file.name}.{uuid4().hex}.part")


def write_whole(file: Path, content: bytes) -> None:
    """Write a file so that nobody ever sees a part of it."""
    partial = scratch_name(file)
    try:
        partial.write_bytes(content)
        partial.replace(file)
    finally:
        partial.unlink(missing_ok=True)


def seal(library: Path, content: Path) -> None:
    """Note the checksum of a library, which `content` holds."""
    write_whole(Path(f"{library}.sha256"), _checksum(content))


def is_whole(library: Path) -> bool:
    """Whether a library is as it was compiled. A truncated one can raise SIGBUS."""
    try:
        return Path(f"{library}.sha256").read_bytes() == _checksum(library)
    except OSError:
        return False


def _checksum(file: Path) -> bytes:
    return hashlib.sha256(file.read_bytes()).hexdigest().encode()


@contextmanager
def form_options(compiles: bool = True) -> Iterator[dict[str, Any]]:
    """JIT options for DOLFINx, under a lock.

    The folder is cleared of damage, and of what a killed FFCx leaves behind.
    A rank that only loads what rank 0 compiles passes False.
    """
    home = cache_folder()
    with locked(home, "forms") if compiles else nullcontext(False) as held:
        folder = home / "forms"
        try:
            if compiles:
                shared = held and _cleared(folder)
            else:  # a temporary folder need not be the one that rank 0 has
                shared = (
                    home == chosen_folder()
                    and _has_locks(home)
                    and os.access(folder, os.W_OK)
                )
            if not shared:  # FFCx writes in place, so it can share only under a lock
                folder = _private_folder(home)
            yield {"cache_dir": folder, "timeout": FORM_TIMEOUT}
        except Exception as error:
            raise _explained(error, folder) from None
        finally:
            if held:
                _seal_forms(folder)


@cache
def _has_locks(folder: Path) -> bool:
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            fcntl.flock(file, fcntl.LOCK_EX)
    except OSError:
        return False
    return True


def _cleared(folder: Path) -> bool:
    """Remove FFCx's modules that are not whole. Returns whether the folder is fit."""
    try:
        folder.mkdir(exist_ok=True)
        modules: dict[str, list[Path]] = {}
        for file in folder.glob("libffcx_*"):
            modules.setdefault(file.name.partition(".")[0], []).append(file)
        for name, files in modules.items():
            marked = {folder / f"{name}.c", folder / f"{name}.c.cached"} <= set(files)
            libraries = [file for file in files if file.suffix == ".so"]
            if not (marked and any(map(is_whole, libraries))):
                for file in files:
                    file.unlink(missing_ok=True)
    except OSError:
        return False
    return os.access(folder, os.W_OK)


def _seal_forms(folder: Path) -> None:
    with suppress(OSError):  # a module without a checksum is only compiled again
        for library in folder.glob("libffcx_*.so"):
            if not Path(f"{library}.sha256").exists():
                seal(library, library)


def _explained(error: Exception, folder: Path) -> Exception:
    """An error of compiling or loading a form, with its cure.

    Any other stays as it is.
    """
    by_compiler = type(error).__module__.startswith(("cffi", "distutils", "setuptools"))
    on_ranks = isinstance(error, RuntimeError) and "JIT" in str(error)
    if by_compiler or on_ranks:
        return MdfemError(
            f"FFCx could not compile its code ({error}).\n"
            "It needs a C compiler and Python's headers; `mdfem doctor` reports on "
            f"them. If {folder} or the temporary folder is full, {CURE}"
        )
    if isinstance(error, OSError) or (
        isinstance(error, ImportError) and "libffcx" in str(error)
    ):
        return StorageError(f"FFCx could not use the cache {folder} ({error}); {CURE}")
    return error
