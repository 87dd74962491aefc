"""Have VTK read a file in a separate process, since it crashes on many damaged ones."""

import atexit
import os
import pickle
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from threading import Lock
from typing import Any

from mdfem.launch import available_memory
from mdfem.meshfiles.rawmesh import MeshDefect

# Bytes. After a smaller file the worker is kept, as starting takes longer than reading.
_LARGE = 10**6
_BROKEN = (EOFError, BrokenPipeError, pickle.UnpicklingError)


def read_with_vtk(path: Path, as_image: bool = False) -> dict[str, Any]:
    """What `vtk_worker` finds in a file. With `as_image`, an image is left as one."""
    path.open("rb").close()  # a file that cannot be opened is not a damaged one
    found = _WORKER.read(path.absolute(), as_image)
    if isinstance(found, str):
        cause = found.replace(str(path.absolute()), path.name)
        cause = cause.partition(" for file:")[0].strip()[:200]
        raise MeshDefect(
            f"it is truncated, damaged or an unsupported kind of VTK file ({cause})"
        )
    return found


class _Worker:
    """Starts `vtk_worker` when a file needs it."""

    def __init__(self) -> None:
        self._process: Any = None
        self._lock = Lock()

    def read(self, path: Path, as_image: bool) -> dict[str, Any] | str:
        request = (str(path), as_image, int(available_memory()))
        is_small = path.stat().st_size < _LARGE
        with self._lock:
            # An earlier file may have harmed a worker, so only a new one's crash
            # counts.
            if self._process is not None:
                with suppress(*_BROKEN):
                    return self._ask(request, keep=is_small)
            self._start()
            try:
                return self._ask(request, keep=is_small)
            except _BROKEN:
                return "VTK's reader crashed on it"

    def stop(self) -> None:
        process, self._process = self._process, None
        if process is not None:
            process.kill()
            process.communicate()

    def _start(self) -> None:
        settings = {
            "PYTHONPATH": os.pathsep.join(map(str, sys.path)),
            "OPENBLAS_NUM_THREADS": "1",
        }
        self._process = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("vtk_worker.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | settings,
            # Out of the reach of Ctrl-C. It ends when its input closes.
            start_new_session=True,
        )
        try:
            self._ask(None, keep=True)
        except _BROKEN:
            raise MeshDefect(
                "VTK, which reads it, cannot be loaded; install pyvista again"
            ) from None

    def _ask(self, request: tuple | None, keep: bool) -> Any:
        has_answered = False
        try:
            if request is not None:
                self._process.stdin.write(pickle.dumps(request))
                self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
            has_answered = True
            return answer
        finally:
            if not (has_answered and keep):
                self.stop()


_WORKER = _Worker()
atexit.register(_WORKER.stop)
# A child process needs a worker of its own.
os.register_at_fork(after_in_child=_WORKER.__init__)  # type: ignore[misc]
