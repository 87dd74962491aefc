"""Reads a folder's files, and notices if another run has replaced them."""

import csv
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.results import folder as names
from mdfem.results import frames, xdmf
from mdfem.results.bundle import Bundle, read_bundle
from mdfem.results.mounts import refresh


class Reader:
    """Whatever goes wrong is an `InputError` that names the file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._identity = names.identity(folder)
        self._index_state: tuple[int, ...] = ()
        self._index_times: list[float] = []

    @contextmanager
    def reading(self, name: str) -> Iterator[Path]:
        path = self.folder / name
        refresh(self.folder)
        if path.parent != self.folder:
            refresh(path.parent)
        try:
            yield path
        except InputError:
            raise
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, ParseError, csv.Error):
            raise InputError(f"{path} is damaged or cut short") from None
        finally:  # afterwards, since the change may come while the file is read
            if names.identity(self.folder) != self._identity:
                raise self.changed("its run has been overwritten or removed") from None

    def array(self, stored: xdmf.Stored) -> Array:
        with self.reading(stored.file):
            return stored.read(self.folder)

    def of_frame(self, number: int, time: float, stored: xdmf.Stored) -> Array:
        with self.within_frame(number, time):
            return self.array(stored)

    def bundle(self, file: str) -> Bundle:
        """The opening of a file that holds a mesh and its fields."""
        with self.reading(file):
            return read_bundle(self.folder, file, frames.FRAME_MARK)

    @contextmanager
    def within_frame(self, number: int, time: float) -> Iterator[None]:
        """Resuming drops the frames after the checkpoint, and may reuse their files."""
        try:
            yield
        finally:
            if self._indexed_times()[number : number + 1] != [time]:
                raise self.resumed(time) from None

    def resumed(self, time: float) -> InputError:
        return self.changed(f"its run was resumed from before the frame at {time:g} s")

    def changed(self, how: str) -> InputError:
        return InputError(
            f"{self.folder}: the folder has changed since it was opened; {how}. "
            "Load it again"
        )

    def _indexed_times(self) -> list[float]:
        with self.reading(frames.INDEX) as path:
            found = path.stat()
            state = (found.st_ino, found.st_size, found.st_mtime_ns)
            if state != self._index_state:
                self._index_state = state
                self._index_times = xdmf.read_times(path)
        return self._index_times
