"""The time series of fields: raw binary frames, and an index that ParaView opens.

Each file is renamed into place when whole, so the series opens while a run goes on
and after a kill.
"""

import re
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import on_root, together
from mdfem.results.bundle import read_bundle
from mdfem.results.rows import Slabs, write_in_turn, write_text
from mdfem.results.xdmf import Frame, RegionNumbers, Stored, index_text, read_times

if TYPE_CHECKING:
    from mdfem.bisection.mesh import Bisected

INDEX = "fields.xdmf"
FOLDER = "fields"
MESH = f"{FOLDER}/mesh.bin"
ANATOMY = f"{FOLDER}/anatomy.bin"
WAVE, WAVE_INDEX = f"{FOLDER}/wave.bin", "wave.xdmf"  # only if the mesh follows
NAMES = re.compile(r"(mesh|anatomy|wave|\d{6}|[1-9]\d{6,})\.bin")  # within FOLDER
FRAME_MARK = b"mdfem frame "  # how a file begins that holds its own mesh

# The index is rewritten whole. With very many frames it is left to lag a little, so
# that it takes no more than a small share of the run's time.
_INDEXING_SHARE = 0.05
_INDEXING_IS_FREE = 2e-3  # s


class FrameWriter:
    """Writes the mesh, the frames and their index. All ranks call each method.

    Args:
        cells: This rank's cells, in the nodes' ids.
        widths: Each field's number of components.
        times: Those of the frames that the folder holds already.

    Attributes:
        cells: Where the cells are stored.
        regions: What the index shows of the regions.
    """

    format = 1  # of the folder

    def __init__(
        self,
        folder: Path,
        nodes: Nodes,
        slabs: Slabs,
        cells: Array,
        widths: Mapping[str, int],
        times: Sequence[float],
    ) -> None:
        self.folder = folder
        self.times = list(times)
        self.regions = RegionNumbers()
        self._comm = nodes.comm
        self._slabs = slabs
        self._widths = dict(widths)
        self._indexed_at = 0.0
        self._indexing_took = 0.0

        integer = "<i4" if nodes.total < 2**31 else "<i8"
        shape = (nodes.comm.allreduce(len(cells)), cells.shape[1])
        self._points = Stored(MESH, "<f8", 0, (nodes.total, 3))
        self.cells = Stored(MESH, integer, self._points.end, shape)

        self.index()
        on_root(self._comm, lambda: (folder / FOLDER).mkdir(exist_ok=True))
        # The mesh is written once: in a folder without a name for its run, that
        # file's time tells the run from one that replaces it.
        has_mesh = on_root(self._comm, lambda: _has_size(folder / MESH, self.cells.end))
        if not has_mesh:
            points_in_mm = slabs.to_file(1e3 * nodes.points.T)
            parts = [points_in_mm, cells.astype(integer)]
            write_in_turn(self._comm, folder / MESH, parts)

    def write(
        self,
        when: float,
        fields: Mapping[str, Array],
        nodes: Nodes | None = None,
        regions: Mapping[str, Array] | None = None,
    ) -> None:
        """The present `nodes` and `regions` matter only if the mesh changes."""
        rows = (self._slabs.to_file(fields[name]) for name in self._widths)
        write_in_turn(self._comm, self.folder / file_of(len(self.times)), rows)
        self._count(when)

    def write_wave(
        self, when: float, mesh: "Bisected", maps: Mapping[str, Array]
    ) -> None:
        """On a fixed mesh the frames hold all that is known of the wave."""

    def _count(self, when: float) -> None:
        """Take in a frame that has been written."""
        self.times.append(when)
        since_indexing = time.perf_counter() - self._indexed_at
        cost = self._indexing_took - _INDEXING_IS_FREE
        if self._comm.bcast(cost < _INDEXING_SHARE * since_indexing):
            self.index()

    def index(self) -> None:
        started = time.thread_time()
        with together(self._comm):
            if self._comm.rank == 0:
                self._write_index()
        self._indexed_at = time.perf_counter()
        self._indexing_took = time.thread_time() - started

    def _write_index(self) -> None:
        path = self.folder / INDEX
        if self.times:
            write_text(path, self._index_text())
        else:
            path.unlink(missing_ok=True)  # an index of no frames does not open

    def _index_text(self) -> str:
        frames = [self._frame(number) for number in range(len(self.times))]
        return index_text(frames, self.regions)

    def _frame(self, number: int) -> Frame:
        nodes = self._slabs.total
        fields = {}
        offset = 0
        for name, width in self._widths.items():
            shape = (nodes,) if width == 1 else (nodes, width)
            fields[name] = Stored(file_of(number), "<f8", offset, shape)
            offset = fields[name].end
        return Frame(self.times[number], self._points, self.cells, fields)


def require_frames(folder: Path, count: int, size: int | None) -> None:
    """A resumed run builds on the frames that its checkpoint counts.

    Frames on meshes of their own have no `size` in common, and state theirs.
    """
    for number in range(count):
        path = folder / file_of(number)
        if not _has_size(path, _stated_size(folder, number) if size is None else size):
            raise InputError(
                f"{path} is missing or cut short; "
                "initial.state can start a new run from this one"
            )


def numbered(folder: Path) -> dict[int, Path]:
    """Whatever has the name of a frame, in order."""
    found = {}
    for file in (folder / FOLDER).glob("[0-9]*"):
        if NAMES.fullmatch(file.name):
            found[int(file.stem)] = file
    return dict(sorted(found.items()))


def indexed_times(folder: Path) -> list[float]:
    """The times of the index's frames, even if it is damaged."""
    return read_times(folder / INDEX)


def _stated_size(folder: Path, number: int) -> int | None:
    try:
        arrays = read_bundle(folder, file_of(number), FRAME_MARK).arrays
        return max(stored.end for stored in arrays.values())
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _has_size(path: Path, size: int | None) -> bool:
    return path.is_file() and path.stat().st_size == size


def file_of(number: int) -> str:
    return f"{FOLDER}/{number:06d}.bin"
