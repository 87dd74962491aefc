"""The fields of one time, with the mesh that they lie on."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mdfem.bisection.mesh import Bisected
from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.results import frames, xdmf
from mdfem.results.anatomy import Anatomy, read_anatomy
from mdfem.results.following import frame_of
from mdfem.results.layers import from_layers
from mdfem.results.reader import Reader

_VTK_CELLS = {1: 1, 2: 3, 3: 5, 4: 10}  # by the number of corners


class FixedMesh:
    """The mesh that all frames of a run share."""

    def __init__(self, reader: Reader, frame: xdmf.Frame) -> None:
        self._reader, self._frame = reader, frame

    @cached_property
    def points(self) -> Array:
        return self._reader.array(self._frame.points)

    @cached_property
    def cells(self) -> Array:
        return self._reader.array(self._frame.cells)

    @cached_property
    def anatomy(self) -> Anatomy:
        with self._reader.reading(frames.ANATOMY):
            return read_anatomy(self._reader.folder)

    @property
    def regions(self) -> dict[str, Array]:
        return self.anatomy.regions

    @property
    def ancestors(self) -> Array:
        return np.arange(len(self.cells))


class OwnMesh:
    """The mesh within the file of one frame."""

    def __init__(self, reader: Reader, file: str) -> None:
        self._reader, self._file = reader, file
        self._bundle = reader.bundle(file)
        with reader.reading(file):
            self.frame = frame_of(self._bundle)

    @cached_property
    def points(self) -> Array:
        return self.read(self.frame.points)

    @cached_property
    def cells(self) -> Array:
        return self.read(self.frame.cells)

    @cached_property
    def regions(self) -> dict[str, Array]:
        numbers = self.frame.regions
        return from_layers(numbers.names, list(map(self.read, numbers.layers)))

    @property
    def ancestors(self) -> Array:
        """The cell of the coarsest mesh in which each cell lies."""
        return self.read(self._bundle.arrays["ancestors"])

    def taken_from(self, other: "OwnMesh", values: Array) -> Array:
        """A field of another frame's mesh, at this one's nodes."""
        origins = other._bisected.places_of(self._bisected.keys)
        is_known = origins >= 0
        return self._bisected.interpolation(is_known) @ values[origins[is_known]]

    def read(self, stored: xdmf.Stored) -> Array:
        """A resumed run may write the file again, with another mesh."""
        try:
            return self._reader.array(stored)
        finally:
            if self._reader.bundle(self._file) != self._bundle:
                raise self._reader.resumed(self.frame.time) from None

    @cached_property
    def _bisected(self) -> Bisected:
        arrays = self._bundle.arrays
        keys, parents = self.read(arrays["keys"]), self.read(arrays["parents"])
        newest = np.empty(0, int)  # only a run needs these
        return Bisected(self.points, keys, parents, self.cells, self.ancestors, newest)


class Snapshot:
    """One frame of a result. Lengths are in mm.

    Attributes:
        time: In s.
        fields: The names of its fields.
    """

    def __init__(
        self,
        time: float,
        mesh: FixedMesh | OwnMesh,
        fields: Mapping[str, xdmf.Stored],
        read: Callable[[xdmf.Stored], Array],
    ) -> None:
        self.time, self.fields = time, list(fields)
        self.stored_mesh = mesh
        self._stored, self._read = fields, read

    def __repr__(self) -> str:
        return f"<frame at t = {self.time:g} s>"

    @property
    def points(self) -> Array:
        """The nodes, as (node, 3), in the same order on any number of ranks."""
        return self.stored_mesh.points

    @property
    def cells(self) -> Array:
        """The nodes of each cell, as (cell, corner)."""
        return self.stored_mesh.cells

    @property
    def region_cells(self) -> dict[str, Array]:
        """For each region of the mesh and of the case, its indices in `cells`."""
        return self.stored_mesh.regions

    def values(self, name: str) -> Array:
        """A field at the `points`."""
        if name not in self._stored:
            raise InputError(unknown_name("field", name, self._stored))
        return self._read(self._stored[name])

    def mesh(self) -> Any:
        """A `pyvista.UnstructuredGrid` with all the fields."""
        import pyvista

        cell_type = _VTK_CELLS[self.cells.shape[1]]
        grid = pyvista.UnstructuredGrid({cell_type: self.cells}, self.points)
        for name in self.fields:
            grid.point_data[name] = self.values(name)
        return grid
