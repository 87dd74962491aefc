"""The frames of a mesh that follows the front. Each file holds its own mesh.

`fields/mesh.bin` then has the coarsest mesh, whose nodes come first in every frame.
"""

from collections.abc import Mapping, Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import on_root, together
from mdfem.results import xdmf
from mdfem.results.bundle import Bundle, Shapes, planned, read_bundle, shapes_of
from mdfem.results.folder import FOLLOWING_FORMAT
from mdfem.results.frames import FRAME_MARK, WAVE, WAVE_INDEX, FrameWriter, file_of
from mdfem.results.layers import to_layers
from mdfem.results.rows import Slabs, whole_file, write_in_turn, write_text

if TYPE_CHECKING:
    from mdfem.bisection.mesh import Bisected
    from mdfem.geometry.grid import Grid

FIELD = "field "  # how the name of a field's array begins


class FollowingWriter(FrameWriter):
    """Every rank holds the whole mesh, so rank 0 writes it without a message."""

    format = FOLLOWING_FORMAT

    def __init__(
        self,
        folder: Path,
        coarsest: "Grid",
        cells: Array,
        widths: Mapping[str, int],
        times: Sequence[float],
    ) -> None:
        self._mm = 1e3 * coarsest.domain.unit
        self._written: list[xdmf.Frame] = []  # on rank 0
        with together(coarsest.comm):
            if coarsest.comm.rank == 0:
                for number in range(len(times)):
                    bundle = read_bundle(folder, file_of(number), FRAME_MARK)
                    self._written.append(frame_of(bundle))
        super().__init__(folder, coarsest, Slabs(coarsest), cells, widths, times)

    def write(
        self,
        when: float,
        fields: Mapping[str, Array],
        nodes: Nodes | None = None,
        regions: Mapping[str, Array] | None = None,
    ) -> None:
        """`regions` says whether each of this rank's cells is in each region."""
        grid = cast("Grid", nodes)
        assert grid.domain.lineage is not None
        members = _members(grid, regions or {})
        file = file_of(len(self.times))
        head = b""
        if self._comm.rank == 0:
            shapes = {}
            for name, width in self._widths.items():
                shape = (grid.total,) if width == 1 else (grid.total, width)
                shapes[FIELD + name] = ("<f8", shape)
            mesh = grid.domain.lineage.mesh
            bundle, head = self._head(file, when, mesh, members, shapes)
        slabs = Slabs(grid)
        rows = (slabs.to_file(fields[name]) for name in self._widths)
        parts: chain[Array | bytes] = chain([head], rows)
        write_in_turn(self._comm, self.folder / file, parts)
        if self._comm.rank == 0:
            self._written.append(frame_of(bundle))
        self._count(when)

    def write_wave(
        self, when: float, mesh: "Bisected", maps: Mapping[str, Array]
    ) -> None:
        """Store the wave's maps on a mesh of their own. Only rank 0's are read."""
        on_root(self._comm, lambda: self._write_wave(when, mesh, maps))

    def _write_wave(
        self, when: float, mesh: "Bisected", maps: Mapping[str, Array]
    ) -> None:
        arrays = {FIELD + name: np.asarray(row, "<f8") for name, row in maps.items()}
        bundle, head = self._head(WAVE, when, mesh, {}, shapes_of(arrays))
        # After a kill, an earlier index must not point into the new file.
        (self.folder / WAVE_INDEX).unlink(missing_ok=True)
        with whole_file(self.folder / WAVE) as file:
            file.write(head)
            for values in arrays.values():
                file.write(values.tobytes())
        index = xdmf.index_text([frame_of(bundle)], xdmf.RegionNumbers(), "wave", 1)
        write_text(self.folder / WAVE_INDEX, index)

    def _head(
        self,
        file: str,
        when: float,
        mesh: "Bisected",
        regions: Mapping[str, Array],
        fields: Shapes,
    ) -> tuple[Bundle, bytes]:
        """A file's plan, and all that comes before its fields."""
        integer = "<i4" if len(mesh.points) < 2**31 else "<i8"
        points = np.zeros((len(mesh.points), 3), "<f8")
        points[:, : mesh.points.shape[1]] = self._mm * mesh.points
        layers = to_layers(regions, len(mesh.cells))
        arrays = {
            "points": points,
            "cells": mesh.cells.astype(integer),
            "keys": mesh.keys.astype("<u8"),
            "parents": mesh.parents.astype(integer),
            "ancestors": mesh.ancestors.astype(integer),
            **layers,
        }
        header = {
            "time": when,
            "mesh": f"{np.bitwise_xor.reduce(mesh.keys):016x}",
            "regions": list(regions),
            "layers": list(layers),
        }
        bundle = planned(file, FRAME_MARK, header, {**shapes_of(arrays), **fields})
        contents = (values.tobytes() for values in arrays.values())
        return bundle, b"".join([bundle.opening, *contents])

    def _index_text(self) -> str:
        legend = xdmf.RegionNumbers(self._written[-1].regions.names)
        return xdmf.index_text(self._written, legend, version=self.format)


def frame_of(bundle: Bundle) -> xdmf.Frame:
    """What an index says of a file."""
    header, arrays = bundle.header, bundle.arrays
    fields = {}
    for name, stored in arrays.items():
        if name.startswith(FIELD):
            fields[name.removeprefix(FIELD)] = stored
    layers = [arrays[name] for name in header["layers"]]
    regions = xdmf.RegionNumbers(header["regions"], layers)
    return xdmf.Frame(
        header["time"], arrays["points"], arrays["cells"], fields, regions
    )


def _members(grid: "Grid", regions: Mapping[str, Array]) -> dict[str, Array]:
    """On rank 0, the cells of each region by their numbers in the whole mesh."""
    if not regions:
        return {}
    numbers = np.asarray(grid.mesh.topology.original_cell_index)[: len(grid.cells)]
    shares = grid.comm.gather([numbers[inside] for inside in regions.values()])
    if shares is None:
        return {}
    by_region = map(np.concatenate, zip(*shares, strict=True))
    return dict(zip(regions, by_region, strict=True))
