"""Reads a result folder back. It needs neither DOLFINx nor MPI."""

import json
import os
import tomllib
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.results import folder as names
from mdfem.results import frames, xdmf
from mdfem.results.reader import Reader
from mdfem.results.snapshot import FixedMesh, OwnMesh, Snapshot
from mdfem.results.tables import read_columns, read_labelled
from mdfem.schema.parameters import seconds

ROUND_OFF = 1e-9  # of a time

type Traces = dict[str, dict[str, Array]]  # by probe or region, then by column


class Result:
    """A run's folder: finished, stopped or still being written.

    Lengths are in mm and times in s. Files are read when first needed. If another run
    has replaced them by then, that raises `InputError`.

    Attributes:
        folder: Where it is.
        summary: The contents of summary.json.
        follows: Whether the mesh followed the front, so that each frame has its own.
    """

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser()
        self._reader = Reader(self.folder)
        if names.is_clearing(self.folder):
            raise InputError(
                f"{self.folder} holds no results: a run has begun to overwrite them"
            )
        if not (self.folder / names.SUMMARY).is_file():
            raise InputError(
                f"{self.folder} holds no results: it has no {names.SUMMARY}"
            )
        with self._reader.reading(names.SUMMARY) as path:
            self.summary: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
            version = self.summary["format"]
        if version not in (names.FORMAT, names.FOLLOWING_FORMAT):
            raise InputError(
                f"{self.folder} has format {version}, but this mdfem reads formats "
                f"{names.FORMAT} and {names.FOLLOWING_FORMAT}; a newer one may read it"
            )
        self.follows: bool = version == names.FOLLOWING_FORMAT

    def __repr__(self) -> str:
        status, time = self.summary["status"], self.summary["time_s"]
        return f"<mdfem.Result {self.folder}: {status} at t = {time:g} s>"

    @cached_property
    def case(self) -> dict[str, Any]:
        """The resolved case, as nested dictionaries."""
        with self._reader.reading(names.CASE) as path:
            return tomllib.loads(path.read_text(encoding="utf-8"))

    @property
    def times(self) -> Array:
        """The times of the frames."""
        return np.array([frame.time for frame in self._frames])

    @property
    def fields(self) -> list[str]:
        """The names of the fields in each frame."""
        return list(self._frames[-1].fields)

    @property
    def points(self) -> Array:
        """The last frame's nodes, as (node, 3), in one order on any number of ranks."""
        return self._last.points

    @property
    def cells(self) -> Array:
        """The nodes of each of its cells, as (cell, corner)."""
        return self._last.cells

    @property
    def region_cells(self) -> dict[str, Array]:
        """For each region of the mesh and of the case, its indices in `cells`."""
        return self._last.region_cells

    @cached_property
    def wave(self) -> Snapshot:
        """The maps of the wave, as finely as they are known.

        A following mesh has grown coarse again where the wave has been, so a run ends
        by storing them on a mesh of their own. Otherwise this is the last frame.
        """
        if self.follows and (self.folder / frames.WAVE).is_file():
            mesh = OwnMesh(self._reader, frames.WAVE)
            frame = mesh.frame
            if frame.time >= self._frames[-1].time * (1 - ROUND_OFF):
                return Snapshot(frame.time, mesh, frame.fields, mesh.read)
        return self._last

    @cached_property
    def regions(self) -> Traces:
        """For each of `output.regions`, "t_s" and the mean of each field over it."""
        if not self.case.get("output", {}).get("regions"):
            return {}
        with self._reader.reading(names.REGIONS) as path:
            return read_labelled(path)

    @cached_property
    def probes(self) -> Traces:
        """For each probe, "t_s" and every field, at every step."""
        with self._reader.reading(names.PROBES) as path:
            return read_labelled(path)

    @cached_property
    def budget(self) -> dict[str, Array]:
        """The columns of budget.csv."""
        with self._reader.reading(names.BUDGET) as path:
            return read_columns(path)

    def frame(self, time: str | float | None = None) -> Snapshot:
        """The frame nearest to a time, or the last, with its own mesh."""
        number = nearest_frame(self.times, time)
        if number == len(self._frames) - 1:
            return self._last
        return self._snapshot(number)

    def values(self, name: str, time: str | float | None = None) -> Array:
        """A field at the nodes of the frame nearest to a time, or of the last."""
        return self.frame(time).values(name)

    def series(self, name: str) -> Array:
        """A field in all frames, at the `points`, as (time, node)."""
        rows, last = [], self._last.stored_mesh
        for frame in map(self._snapshot, range(len(self._frames))):
            values, mesh = frame.values(name), frame.stored_mesh
            if isinstance(last, OwnMesh) and isinstance(mesh, OwnMesh):
                values = last.taken_from(mesh, values)
            rows.append(values)
        return np.array(rows)

    def mesh(self, time: str | float | None = None) -> Any:
        """A `pyvista.UnstructuredGrid` of the frame nearest to a time, or the last."""
        return self.frame(time).mesh()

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

        if time is None and name in self.wave.fields:
            series = Series(name, np.array([self.wave.time]), lambda _: self.wave)
        elif name not in self.fields:
            raise InputError(unknown_name("field", name, self.fields))
        elif str(time).strip().lower() == "all":
            series = Series(name, self.times, self.frame)
        else:
            series = Series(name, np.array([self.frame(time).time]), self.frame)
        file = Path(path).expanduser()
        return export(self, self._given.anatomy, series, file, structure, overwrite)

    @cached_property
    def _frames(self) -> list[xdmf.Frame]:
        with self._reader.reading(frames.INDEX) as path:
            return xdmf.read_frames(path)

    @cached_property
    def _given(self) -> FixedMesh:
        return FixedMesh(self._reader, self._frames[0])

    @cached_property
    def _last(self) -> Snapshot:
        return self._snapshot(len(self._frames) - 1)

    def _snapshot(self, number: int) -> Snapshot:
        frame, reader = self._frames[number], self._reader
        if self.follows:
            with reader.within_frame(number, frame.time):
                own = OwnMesh(reader, frame.points.file)
            return Snapshot(frame.time, own, own.frame.fields, own.read)
        read = partial(reader.of_frame, number, frame.time)
        return Snapshot(frame.time, self._given, frame.fields, read)


def nearest_frame(times: Array, time: str | float | None, key: str = "time") -> int:
    """The number of the frame nearest to a time; for None, of the last.

    `key` is how an error names the time.
    """
    if time is None:
        return len(times) - 1
    wanted = seconds(time, key)
    if wanted > times[-1] * (1 + ROUND_OFF):
        raise InputError(
            f"{key}: {wanted:g} s is after the last frame, at {times[-1]:g} s"
        )
    return int(np.argmin(np.abs(times - wanted)))


def load(folder: str | os.PathLike[str]) -> Result:
    """Open a result folder."""
    return Result(folder)
