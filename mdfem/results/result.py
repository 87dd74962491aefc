"""Reads a result folder back. It needs neither DOLFINx nor MPI."""

import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.results import folder as names
from mdfem.results.frames import FOLDER, Stored, indexed_times, read_index
from mdfem.results.mounts import refresh
from mdfem.results.tables import read_table
from mdfem.schema.parameters import seconds

_VTK_CELLS = {1: 1, 2: 3, 3: 5, 4: 10}  # by the number of corners


class Result:
    """A run's folder: finished, stopped or still being written. Lengths are in mm and times in s.

    Files are read when first needed. If another run has replaced them by then, that raises `InputError`.

    Attributes:
        folder: Where it is.
        summary: The contents of summary.json.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._identity = names.identity(self.folder)
        self._index_state: tuple[int, ...] = ()
        self._index_times: list[float] = []
        if names.is_clearing(self.folder):
            raise InputError(
                f"{self.folder} holds no results: a run has begun to overwrite them"
            )
        if not (self.folder / names.SUMMARY).is_file():
            raise InputError(
                f"{self.folder} holds no results: it has no {names.SUMMARY}"
            )
        with self._reading(names.SUMMARY) as path:
            self.summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            version = self.summary["format"]
        if version != names.FORMAT:
            raise InputError(
                f"{self.folder} has format {version}, but this mdfem reads format {names.FORMAT}; "
                "a newer one may read it"
            )

    def __repr__(self) -> str:
        return f"<mdfem.Result {self.folder}: {self.summary['status']} at t = {self.summary['time_s']:g} s>"

    @cached_property
    def case(self) -> dict[str, Any]:
        """The resolved case, as nested dictionaries."""
        with self._reading(names.CASE) as path:
            return tomllib.loads(path.read_text(encoding="utf-8"))

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return np.array(list(self._index[2]))

    @property
    def fields(self) -> list[str]:
        """The names of the fields in each frame."""
        return list(self._frames[-1][1])

    @cached_property
    def points(self) -> Array:
        """The nodes, as (node, 3), in an order that does not depend on the number of ranks."""
        return self._read(self._index[0])

    @cached_property
    def cells(self) -> Array:
        """The nodes of each cell, as (cell, corner)."""
        return self._read(self._index[1])

    @cached_property
    def probes(self) -> dict[str, dict[str, Array]]:
        """For each probe, "t_s" and every field, at every step."""
        with self._reading(names.PROBES) as path:
            return read_table(path, labelled=True)

    @cached_property
    def budget(self) -> dict[str, Array]:
        """The columns of budget.csv."""
        with self._reading(names.BUDGET) as path:
            return read_table(path)[""]

    def values(self, name: str, time: str | float | None = None) -> Array:
        """A field at the `points`, in the frame nearest to a time; by default in the last."""
        return self._field(self._nearest(time), name)

    def series(self, name: str) -> Array:
        """A field in all frames, as (time, node)."""
        return np.array(
            [self._field(number, name) for number in range(len(self._frames))]
        )

    def mesh(self, time: str | float | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` of the frame nearest to a time; by default of the last."""
        import pyvista

        grid = pyvista.UnstructuredGrid(
            {_VTK_CELLS[self.cells.shape[1]]: self.cells}, self.points
        )
        number = self._nearest(time)
        for name in self._frames[number][1]:
            grid.point_data[name] = self._field(number, name)
        return grid

    @cached_property
    def _index(self) -> tuple[Stored, Stored, dict[float, dict[str, Stored]]]:
        with self._reading(self.summary["fields"]):
            return read_index(self.folder)

    @cached_property
    def _frames(self) -> list[tuple[float, dict[str, Stored]]]:
        return list(self._index[2].items())

    def _nearest(self, time: str | float | None) -> int:
        """The number of a frame."""
        times = self.times
        wanted = times[-1] if time is None else seconds(time, "time")
        if wanted > times[-1] * (1 + 1e-9):
            raise InputError(
                f"time: {wanted:g} s is after the last frame, at {times[-1]:g} s"
            )
        return int(np.argmin(np.abs(times - wanted)))

    def _field(self, number: int, name: str) -> Array:
        frame = self._frames[number][1]
        if name not in frame:
            raise InputError(unknown_name("field", name, frame))
        try:
            return self._read(frame[name])
        finally:
            self._require_same_frame(number)

    def _read(self, stored: Stored) -> Array:
        refresh(self.folder / FOLDER)
        with self._reading(stored.path.relative_to(self.folder)):
            return stored.read()

    @contextmanager
    def _reading(self, name: str | Path) -> Iterator[Path]:
        path = self.folder / name
        refresh(self.folder)
        try:
            yield path
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, ParseError):
            raise InputError(f"{path} is damaged or cut short") from None
        finally:  # afterwards, since the change may come while the file is read
            if names.identity(self.folder) != self._identity:
                raise self._changed("its run has been overwritten or removed") from None

    def _require_same_frame(self, number: int) -> None:
        """Resuming drops the frames after the checkpoint, and may give their files to other times."""
        with self._reading(self.summary["fields"]) as path:
            found = path.stat()
            state = (found.st_ino, found.st_size, found.st_mtime_ns)
            if state != self._index_state:
                self._index_state, self._index_times = state, indexed_times(self.folder)
        time = self._frames[number][0]
        if self._index_times[number : number + 1] != [time]:
            raise self._changed(
                f"its run was resumed from before the frame at {time:g} s"
            ) from None

    def _changed(self, how: str) -> InputError:
        return InputError(
            f"{self.folder}: the folder has changed since it was opened; {how}. Load it again"
        )


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(folder)
