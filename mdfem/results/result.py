"""Reads a result folder back. It needs neither DOLFINx nor MPI."""

import csv
import json
import os
import tomllib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import numpy as np

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.results import folder as names
from mdfem.results import frames, xdmf
from mdfem.results.anatomy import Anatomy, read_anatomy
from mdfem.results.mounts import refresh
from mdfem.results.tables import read_columns, read_labelled
from mdfem.schema.parameters import seconds

_VTK_CELLS = {1: 1, 2: 3, 3: 5, 4: 10}  # by the number of corners


class Result:
    """A run's folder: finished, stopped or still being written.

    Lengths are in mm and times in s. Files are read when first needed. If another run
    has replaced them by then, that raises `InputError`.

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
                f"{self.folder} has format {version}, but this mdfem reads format "
                f"{names.FORMAT}; a newer one may read it"
            )

    def __repr__(self) -> str:
        status, time = self.summary["status"], self.summary["time_s"]
        return f"<mdfem.Result {self.folder}: {status} at t = {time:g} s>"

    @cached_property
    def case(self) -> dict[str, Any]:
        """The resolved case, as nested dictionaries."""
        with self._reading(names.CASE) as path:
            return tomllib.loads(path.read_text(encoding="utf-8"))

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return np.array([frame.time for frame in self._frames])

    @property
    def fields(self) -> list[str]:
        """The names of the fields in each frame."""
        return list(self._frames[-1].fields)

    @cached_property
    def points(self) -> Array:
        """The nodes, as (node, 3), in the same order on any number of ranks."""
        return self._read(self._frames[0].points)

    @cached_property
    def cells(self) -> Array:
        """The nodes of each cell, as (cell, corner)."""
        return self._read(self._frames[0].cells)

    @property
    def region_cells(self) -> dict[str, Array]:
        """For each region of the mesh and of the case, its indices in `cells`."""
        return self._anatomy.regions

    @cached_property
    def regions(self) -> dict[str, dict[str, Array]]:
        """For each of `output.regions`, "t_s" and the mean of each field over it."""
        if not self.case.get("output", {}).get("regions"):
            return {}
        with self._reading(names.REGIONS) as path:
            return read_labelled(path)

    @cached_property
    def probes(self) -> dict[str, dict[str, Array]]:
        """For each probe, "t_s" and every field, at every step."""
        with self._reading(names.PROBES) as path:
            return read_labelled(path)

    @cached_property
    def budget(self) -> dict[str, Array]:
        """The columns of budget.csv."""
        with self._reading(names.BUDGET) as path:
            return read_columns(path)

    def values(self, name: str, time: str | float | None = None) -> Array:
        """A field at the `points`, in the frame nearest to a time or in the last."""
        return self._field(nearest_frame(self.times, time), name)

    def series(self, name: str) -> Array:
        """A field in all frames, as (time, node)."""
        numbers = range(len(self._frames))
        return np.array([self._field(number, name) for number in numbers])

    def mesh(self, time: str | float | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` of the frame nearest to a time, or the last."""
        import pyvista

        cell_type = _VTK_CELLS[self.cells.shape[1]]
        grid = pyvista.UnstructuredGrid({cell_type: self.cells}, self.points)
        number = nearest_frame(self.times, time)
        for name in self._frames[number].fields:
            grid.point_data[name] = self._field(number, name)
        return grid

    def export(
        self,
        name: str,
        path: str | os.PathLike[str],
        time: str | float | None = None,
        *,
        structure: str | None = None,
        overwrite: bool = False,
    ) -> Path:
        """Write a field on the mesh file's vertices as GIFTI, or its voxels as NIfTI.

        Under MPI, call it on one rank. It returns the path of the file.

        Args:
            name: The field.
            path: The file. Without a suffix it gains .func.gii or .nii.gz.
            time: The frame nearest to it is written; by default the last. With "all",
                every frame is.
            structure: Such as "CortexLeft", in place of what a surface's file says.
            overwrite: Whether to replace a file that exists.
        """
        from mdfem.results.export.request import export  # nibabel is slow to import
        from mdfem.results.export.series import Series

        if name not in self.fields:
            raise InputError(unknown_name("field", name, self.fields))
        times = self.times
        if str(time).strip().lower() != "all":
            times = times[[nearest_frame(times, time)]]
        series = Series(name, times, partial(self.values, name))
        file = Path(path).expanduser()
        return export(self, self._anatomy, series, file, structure, overwrite)

    @cached_property
    def _frames(self) -> list[xdmf.Frame]:
        with self._reading(frames.INDEX) as path:
            return xdmf.read_frames(path)

    @cached_property
    def _anatomy(self) -> Anatomy:
        refresh(self.folder / frames.FOLDER)
        with self._reading(frames.ANATOMY):
            return read_anatomy(self.folder)

    def _field(self, number: int, name: str) -> Array:
        fields = self._frames[number].fields
        if name not in fields:
            raise InputError(unknown_name("field", name, fields))
        try:
            return self._read(fields[name])
        finally:
            self._require_same_frame(number)

    def _read(self, stored: xdmf.Stored) -> Array:
        refresh(self.folder / frames.FOLDER)
        with self._reading(stored.file):
            return stored.read(self.folder)

    @contextmanager
    def _reading(self, name: str) -> Iterator[Path]:
        path = self.folder / name
        refresh(self.folder)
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
                raise self._changed("its run has been overwritten or removed") from None

    def _require_same_frame(self, number: int) -> None:
        """Resuming drops the frames after the checkpoint, and may reuse their files."""
        with self._reading(frames.INDEX) as path:
            found = path.stat()
            state = (found.st_ino, found.st_size, found.st_mtime_ns)
            if state != self._index_state:
                self._index_state = state
                self._index_times = xdmf.read_times(path)
        time = self._frames[number].time
        if self._index_times[number : number + 1] != [time]:
            raise self._changed(
                f"its run was resumed from before the frame at {time:g} s"
            ) from None

    def _changed(self, how: str) -> InputError:
        return InputError(
            f"{self.folder}: the folder has changed since it was opened; {how}. "
            "Load it again"
        )


def nearest_frame(times: Array, time: str | float | None, key: str = "time") -> int:
    """The number of the frame nearest to a time; for None, of the last.

    `key` is how an error names the time.
    """
    if time is None:
        return len(times) - 1
    wanted = seconds(time, key)
    if wanted > times[-1] * (1 + 1e-9):
        raise InputError(
            f"{key}: {wanted:g} s is after the last frame, at {times[-1]:g} s"
        )
    return int(np.argmin(np.abs(times - wanted)))


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(folder)
