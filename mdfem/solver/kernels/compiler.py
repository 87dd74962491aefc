"""Compiles C into the cache, and loads it."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from itertools import repeat
from pathlib import Path

from mdfem.cache import cache_folder, locked
from mdfem.errors import MdfemError
from mdfem.launch import available_cores

_COMMON = ["-shared", "-fPIC", "-w", "-fno-math-errno", "-ffp-contract=fast"]
_TUNED = ["-march=native", "-fexpensive-optimizations"]
_ATTEMPTS = [[*_TUNED, "-DVECTOR_MATH", "-lmvec", "-lm"], [*_TUNED, "-lm"], ["-lm"]]


def find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or [
        next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")
    ]
    if shutil.which(command[0]) is None:
        raise MdfemError(
            f"mdfem compiles its equations, and found no C compiler '{command[0]}'; install gcc or set CC"
        )
    return command


def load_all(sources: Sequence[str], loops: bool = False) -> list[ctypes.CDLL]:
    """The libraries of some sources, compiled side by side if they are new.

    Only scalar `loops` gain from more than -O1. Straight-line vector code only compiles more slowly.
    """
    with ThreadPoolExecutor(available_cores()) as pool:
        return list(pool.map(_load, sources, repeat("-O3" if loops else "-O1")))


@cache
def _processor() -> str:
    """Code is tuned to the processor, and a cluster's nodes may share one cache."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return platform.machine() + next((line for line in lines if line.startswith(("flags", "Features"))), "")


def _load(source: str, level: str) -> ctypes.CDLL:
    name = hashlib.sha256(f"{_processor()}{level}{_COMMON}{_ATTEMPTS}{source}".encode()).hexdigest()[:32]
    library = cache_folder() / f"{name}.so"
    if not library.exists():
        with locked(name[:2]):
            if not library.exists():
                _compile(source, level, library)
    return ctypes.CDLL(str(library))


def _compile(source: str, level: str, library: Path) -> None:
    partial = library.with_suffix(f".{platform.node()}.{os.getpid()}.part")
    for flags in _ATTEMPTS:
        command = [*find_compiler(), level, *_COMMON, "-x", "c", "-", "-o", str(partial), *flags]
        # In a session of its own, the compiler outlives a Ctrl-C that asks the run to stop cleanly.
        done = subprocess.run(command, input=source, capture_output=True, text=True, start_new_session=True)
        if done.returncode == 0:
            partial.replace(library)
            return
    raise MdfemError(f"the C compiler failed: {shlex.join(command)}\n{done.stderr[-2000:]}")
