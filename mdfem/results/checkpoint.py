"""The checkpoint file: a line that names the format, a line of JSON, then arrays.

Format 1 has named rows of float64, with a value for each node. Format 2 is that of a
mesh which follows the front: after the rows come arrays of other shapes.
"""

import json
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path
from typing import Any, BinaryIO, Self

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.results.mounts import refresh
from mdfem.results.rows import Slabs, write_in_turn

NAME = "checkpoint.bin"
FORMAT, FOLLOWING_FORMAT = 1, 2
MARK = b"mdfem checkpoint "
KEYS, CELLS = "mesh keys", "mesh cells"  # the arrays that give a following mesh

_AXES = ("point x", "point y", "point z")
_TYPES = {"f": "<f8", "i": "<i8", "u": "<u8"}  # by NumPy's kind


@dataclass(frozen=True)
class Checkpoint:
    """A state that does not depend on the number of ranks.

    Attributes:
        rows: Values at this rank's nodes.
        arrays: What every rank holds whole.
    """

    header: dict[str, Any]
    rows: Mapping[str, Array]
    arrays: Mapping[str, Array] = field(default_factory=dict)

    def group(
        self, prefix: str, names: Sequence[str] | None = None
    ) -> dict[str, Array]:
        """The rows whose names start with a prefix, without it.

        With `names`, just those, which must be there.
        """
        if names is None:
            return without_prefix(prefix, self.rows)
        if missing := [name for name in names if prefix + name not in self.rows]:
            raise InputError(
                f"the checkpoint has no {', '.join(missing)}; it is of another tissue"
            )
        return {name: self.rows[prefix + name] for name in names}

    def write(self, folder: Path, nodes: Nodes, slabs: Slabs) -> None:
        rows = dict(zip(_AXES, nodes.points, strict=True)) | dict(self.rows)
        head, arrays = b"", [np.empty(0)] * len(self.arrays)
        if nodes.comm.rank == 0:
            head = self._head(nodes.total, list(rows))
            arrays = [np.asarray(a, _TYPES[a.dtype.kind]) for a in self.arrays.values()]
        parts: chain[Array | bytes] = chain(
            [head], map(slabs.to_file, rows.values()), arrays
        )
        write_in_turn(nodes.comm, folder / NAME, parts, durable=True)

    def _head(self, nodes: int, rows: list[str]) -> bytes:
        header, version = {**self.header, "nodes": nodes, "rows": rows}, FORMAT
        if self.arrays:
            version = FOLLOWING_FORMAT
            header["arrays"] = [
                [name, _TYPES[values.dtype.kind], *values.shape]
                for name, values in self.arrays.items()
            ]
        return MARK + f"{version}\n{json.dumps(header)}\n".encode()

    @classmethod
    def read(cls, folder: Path | str, nodes: Nodes, spread_point: bool = False) -> Self:
        """Its rows. With `spread_point`, a single point's are given to every node."""
        path, comm = Path(folder) / NAME, nodes.comm
        file, header, point = None, {}, []
        with ExitStack() as opened:
            with together(comm):
                if comm.rank == 0:
                    file = opened.enter_context(_open(path))
                    header = _header(file)
                    if spread_point and header["nodes"] == 1:
                        point = _next(file, "<f8", [len(header["rows"])]).tolist()
            header, point = comm.bcast((header, point))
            if point:
                spread = [np.full(nodes.count, value) for value in point]
                return cls(header, dict(zip(header["rows"], spread, strict=True)))
            if header["nodes"] != nodes.total:
                raise InputError(
                    f"the mesh has changed: it has {nodes.total} nodes, and {path} has "
                    f"{header['nodes']}"
                )
            slabs = Slabs(nodes)
            rows = {name: slabs.from_file(file) for name in header["rows"]}
        moved = np.abs(np.array([rows.pop(axis) for axis in _AXES]) - nodes.points)
        if nodes.largest(moved) > 1e-9 * nodes.largest(np.abs(nodes.points)):
            raise InputError(
                f"the mesh has changed: its points are not those of {path}"
            )
        return cls(header, rows)


def without_prefix(prefix: str, named: Mapping[str, Array]) -> dict[str, Array]:
    """Those whose names start with it."""
    chosen = [name for name in named if name.startswith(prefix)]
    return {name.removeprefix(prefix): named[name] for name in chosen}


def read_header(folder: Path) -> dict[str, Any]:
    with _open(folder / NAME) as file:
        return _header(file)


def read_points(folder: Path) -> Array:
    """Of all its nodes, as (node, 3), in m."""
    with _open(folder / NAME) as file:
        return _next(file, "<f8", [len(_AXES), _header(file)["nodes"]]).T


def read_arrays(folder: Path) -> dict[str, Array]:
    """Those that follow the rows."""
    with _open(folder / NAME) as file:
        header = _header(file)
        file.seek(8 * len(header["rows"]) * header["nodes"], os.SEEK_CUR)
        listed = header.get("arrays", ())
        return {name: _next(file, dtype, shape) for name, dtype, *shape in listed}


def _next(file: BinaryIO, dtype: str, shape: Sequence[int]) -> Array:
    return np.frombuffer(file.read(8 * math.prod(shape)), dtype).reshape(shape).copy()


def _open(path: Path) -> BinaryIO:
    refresh(path.parent)
    if not path.is_file():
        raise InputError(f"{path.parent} holds no checkpoint")
    return path.open("rb")


def _header(file: BinaryIO) -> dict[str, Any]:
    """It leaves the file at its first row."""
    first = file.readline(100)
    if not first.startswith(MARK):
        raise InputError(f"{file.name} is not a checkpoint of mdfem")
    version = first.removeprefix(MARK).strip().decode(errors="replace")
    if version not in (str(FORMAT), str(FOLLOWING_FORMAT)):
        raise InputError(
            f"{file.name} has format {version}, but this mdfem reads formats {FORMAT} "
            f"and {FOLLOWING_FORMAT}; a newer one may read it"
        )
    with suppress(ValueError, KeyError, TypeError):
        header = json.loads(file.readline())
        numbers = len(header["rows"]) * header["nodes"]
        numbers += sum(math.prod(shape) for _, _, *shape in header.get("arrays", ()))
        if os.fstat(file.fileno()).st_size >= file.tell() + 8 * numbers:
            return header
    raise InputError(f"{file.name} is damaged or cut short")
