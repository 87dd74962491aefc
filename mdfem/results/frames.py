"""The time series of fields: raw binary frames, and an XDMF index of them that ParaView opens.

Each file is renamed into place when whole, so the series opens while a run goes on and after a kill.
"""

import re
import time
import xml.etree.ElementTree as xml
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import on_root, together
from mdfem.results.rows import Slabs, write_in_turn, write_text

INDEX = "fields.xdmf"
FOLDER = "fields"
MESH = f"{FOLDER}/mesh.bin"
NAMES = re.compile(r"(mesh|\d{6}|[1-9]\d{6,})\.bin")  # of the files in that folder
FORMAT = 1

_TOPOLOGIES = ("Polyvertex", "Polyline", "Triangle", "Tetrahedron")
_HEAD = (
    f'<?xml version="1.0"?>\n<!-- mdfem fields, format {FORMAT}; lengths in mm, times in s -->\n'
    '<Xdmf Version="2.0"><Domain><Grid Name="tissue" GridType="Collection" CollectionType="Temporal">\n'
)


class FrameWriter:
    """`cells` are this rank's, in the nodes' ids. `widths` gives each field's number of components."""

    def __init__(
        self,
        folder: Path,
        nodes: Nodes,
        slabs: Slabs,
        cells: Array,
        widths: Mapping[str, int],
        times: Sequence[float],
    ) -> None:
        self._folder, self._comm, self._slabs, self._widths = (
            folder,
            nodes.comm,
            slabs,
            dict(widths),
        )
        self.times, self._indexed_at, self._indexing_took = list(times), 0.0, 0.0
        count, corners = nodes.comm.allreduce(len(cells)), cells.shape[1]
        size, start = 4 if nodes.total < 2**31 else 8, 24 * nodes.total
        self._mesh = (
            f'<Topology TopologyType="{_TOPOLOGIES[corners - 1]}" NodesPerElement="{corners}" '
            f'NumberOfElements="{count}">{_item(MESH, start, (count, corners), "Int", size)}</Topology>\n'
            f'<Geometry GeometryType="XYZ">{_item(MESH, 0, (nodes.total, 3))}</Geometry>\n'
        )
        self.index()
        on_root(self._comm, lambda: (folder / FOLDER).mkdir(exist_ok=True))
        # A run writes its mesh once: that file's time tells a folder of the first release from a newer run.
        if not times and not on_root(
            self._comm, lambda: _has_size(folder / MESH, start + size * corners * count)
        ):
            mesh = [slabs.to_file(1e3 * nodes.points.T), cells.astype(f"<i{size}")]
            write_in_turn(self._comm, folder / MESH, mesh)

    def write(self, when: float, fields: Mapping[str, Array]) -> None:
        rows = (self._slabs.to_file(fields[name]) for name in self._widths)
        write_in_turn(self._comm, self._folder / _frame(len(self.times)), rows)
        self.times.append(when)
        # The index is rewritten whole, so with very many frames it is left to lag a little.
        if self._comm.bcast(
            time.perf_counter() - self._indexed_at > 20 * (self._indexing_took - 2e-3)
        ):
            self.index()

    def index(self) -> None:
        started = time.thread_time()
        with together(self._comm):
            if self._comm.rank == 0 and self.times:
                write_text(
                    self._folder / INDEX,
                    _HEAD
                    + "".join(map(self._grid, range(len(self.times))))
                    + "</Grid></Domain></Xdmf>\n",
                )
            elif self._comm.rank == 0:
                (self._folder / INDEX).unlink(
                    missing_ok=True
                )  # an index of no frames does not open
        self._indexed_at, self._indexing_took = (
            time.perf_counter(),
            time.thread_time() - started,
        )

    def _grid(self, number: int) -> str:
        text, offset = (
            f'<Grid Name="tissue" GridType="Uniform"><Time Value="{self.times[number]:.15g}"/>\n{self._mesh}',
            0,
        )
        for name, width in self._widths.items():
            kind, shape = (
                ("Scalar", (self._slabs.total,))
                if width == 1
                else ("Vector", (self._slabs.total, width))
            )
            item = _item(_frame(number), offset, shape)
            text += f'<Attribute Name={quoteattr(name)} AttributeType="{kind}" Center="Node">{item}</Attribute>\n'
            offset += 8 * width * self._slabs.total
        return text + "</Grid>\n"


def require_frames(folder: Path, count: int, size: int) -> None:
    """A resumed run builds on the frames that its checkpoint counts."""
    for path in (folder / _frame(number) for number in range(count)):
        if not _has_size(path, size):
            raise InputError(
                f"{path} is missing or cut short; initial.state can start a new run from this one"
            )


def numbered(folder: Path) -> dict[int, Path]:
    """Whatever has the name of a frame, in order."""
    files = [
        file for file in (folder / FOLDER).glob("[0-9]*") if NAMES.fullmatch(file.name)
    ]
    return dict(sorted((int(file.stem), file) for file in files))


def indexed_times(folder: Path) -> list[float]:
    """The times of the index's frames. It is much quicker than `read_index`, and takes a damaged file."""
    return [
        float(when)
        for when in re.findall(
            rb'<Time Value="(\d[\d.e+-]*)"', (folder / INDEX).read_bytes()
        )
    ]


def _has_size(path: Path, size: int) -> bool:
    return path.is_file() and path.stat().st_size == size


def _frame(number: int) -> str:
    return f"{FOLDER}/{number:06d}.bin"


def _item(
    file: str, offset: int, shape: tuple[int, ...], kind: str = "Float", size: int = 8
) -> str:
    return (
        f'<DataItem Format="Binary" Endian="Little" NumberType="{kind}" Precision="{size}" '
        f'Dimensions="{" ".join(map(str, shape))}" Seek="{offset}">{file}</DataItem>'
    )


@dataclass(frozen=True)
class Stored:
    """An array in a binary file."""

    path: Path
    dtype: str
    offset: int
    shape: tuple[int, ...]

    def read(self) -> Array:
        return np.fromfile(
            self.path, self.dtype, int(np.prod(self.shape)), offset=self.offset
        ).reshape(self.shape)


def read_index(folder: Path) -> tuple[Stored, Stored, dict[float, dict[str, Stored]]]:
    """Where the points, the cells and each time's fields are."""

    def stored(parent: xml.Element) -> Stored:
        item = parent[0].attrib
        dtype = f"<{item['NumberType'][0].lower()}{item['Precision']}"
        return Stored(
            folder / str(parent[0].text),
            dtype,
            int(item["Seek"]),
            tuple(map(int, item["Dimensions"].split())),
        )

    grids = xml.parse(folder / INDEX).findall("Domain/Grid/Grid")
    frames = {
        float(g[0].attrib["Value"]): {
            a.attrib["Name"]: stored(a) for a in g.findall("Attribute")
        }
        for g in grids
    }
    return stored(grids[0][2]), stored(grids[0][1]), frames
