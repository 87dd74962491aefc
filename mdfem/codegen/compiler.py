"""Compiles C into the cache, where the source stays beside it, and loads it."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from mdfem.cache import (
    NO_ROOM,
    cache_folder,
    chosen_folder,
    faults,
    is_whole,
    locked,
    scratch_name,
    seal,
    write_whole,
)
from mdfem.codegen import progress
from mdfem.errors import MdfemError
from mdfem.launch import available_cores

LONG_LOOPS = 16_000  # characters of source

_COMMON = ["-shared", "-fPIC", "-w", "-fno-math-errno", "-ffp-contract=fast"]
_TUNED = ["-march=native", "-fexpensive-optimizations"]
_ATTEMPTS = [[*_TUNED, "-DVECTOR_MATH", "-lmvec", "-lm"], [*_TUNED, "-lm"], ["-lm"]]


def find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", ""))
    if not command:
        installed = filter(shutil.which, ("cc", "gcc", "clang"))
        command = [next(installed, "cc")]
    if shutil.which(command[0]) is None:
        raise MdfemError(
            f"mdfem compiles its equations, and found no C compiler '{command[0]}'; "
            "install gcc or set CC"
        )
    return command


@dataclass(frozen=True)
class Source:
    """Only `loops` gain from more than -O1. Other code only compiles more slowly."""

    text: str
    loops: bool = False

    @property
    def level(self) -> str:
        return "-O3" if self.loops and len(self.text) < LONG_LOOPS else "-O1"

    def attempts(self) -> list[list[str]]:
        """Flags to try in turn."""
        attempts = _ATTEMPTS
        if self.loops and len(self.text) >= LONG_LOOPS:
            # This pass of gcc takes time by the square of a loop's length.
            attempts = [["-fdisable-rtl-combine", *_TUNED], *attempts]
        return [[self.level, *_COMMON, *flags] for flags in attempts]


def load_all(sources: Sequence[str], loops: bool = False) -> list[ctypes.CDLL]:
    """The libraries of some sources of one kind."""
    return load_sources([Source(text, loops) for text in sources], time.monotonic())


def load_sources(sources: Sequence[Source], started: float) -> list[ctypes.CDLL]:
    """The libraries of some sources, which are compiled side by side if they are new.

    The user has been waiting since `started`, by time.monotonic.
    """
    libraries = {source: _found(source, chosen_folder()) for source in sources}
    if None in libraries.values():
        folder = cache_folder()
        libraries = {
            source: library or _found(source, folder)
            for source, library in libraries.items()
        }
    missing = [source for source, library in libraries.items() if library is None]
    # The longest go first, so that the cores finish together.
    missing.sort(key=lambda source: -len(source.text))
    pool = ThreadPoolExecutor(available_cores())
    try:
        jobs = {source: pool.submit(_built, source) for source in missing}
        progress.wait_for(jobs.values(), started)
    finally:
        pool.shutdown(cancel_futures=True)
    loaded = [libraries[source] or jobs[source].result() for source in sources]
    progress.tell_of_spare_cache()
    return loaded


@cache
def _processor() -> str:
    """Code is tuned to the processor, and a cluster's nodes may share one cache."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    features = [line for line in lines if line.startswith(("flags", "Features"))]
    return platform.machine() + "".join(features[:1])


def _name(source: Source) -> str:
    identity = f"{_processor()}{source.level}{_COMMON}{_ATTEMPTS}{source.text}"
    return hashlib.sha256(identity.encode()).hexdigest()[:32] + ".so"


def _found(source: Source, folder: Path) -> ctypes.CDLL | None:
    """The library, if it is whole and loads. One made with another libc may not."""
    library = folder / _name(source)
    with suppress(OSError):
        if is_whole(library):
            return ctypes.CDLL(str(library))
    return None


def _built(source: Source) -> ctypes.CDLL:
    """Compile and load. A folder in which that fails is given up for the next."""
    name = _name(source)
    while True:
        folder = cache_folder()
        try:
            with locked(folder, name[:2]):
                return _found(source, folder) or _compile(source, folder / name)
        except OSError as error:
            faults[folder] = error.strerror or str(error)


def _compile(source: Source, library: Path) -> ctypes.CDLL:
    partial = scratch_name(library)
    try:
        for flags in source.attempts():
            command = [*find_compiler(), "-x", "c", "-", "-o", str(partial), *flags]
            done = _run(command, source.text)
            if done.returncode == 0:
                # Under its scratch name it is safe from other jobs, even without locks.
                loaded = ctypes.CDLL(str(partial))
                write_whole(library.with_suffix(".c"), source.text.encode())
                seal(library, partial)
                partial.replace(library)
                return loaded
            for cause in NO_ROOM:
                if cause in done.stderr:
                    raise OSError(f"the compiler says: {cause}")
    finally:
        partial.unlink(missing_ok=True)
    raise MdfemError(
        f"the C compiler failed: {shlex.join(command)}\n{done.stderr[-2000:]}"
    )


def _run(command: list[str], text: str) -> subprocess.CompletedProcess[str]:
    english = os.environ | {"LC_ALL": "C"}
    try:
        # Detached, the compiler outlives a Ctrl-C that asks the run to stop cleanly.
        return subprocess.run(
            command,
            input=text,
            capture_output=True,
            text=True,
            start_new_session=True,
            env=english,
        )
    except OSError as error:
        raise MdfemError(
            f"the C compiler '{command[0]}' could not be started: {error.strerror}"
        ) from None
