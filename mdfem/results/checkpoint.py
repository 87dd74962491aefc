"""The checkpoint file: a line that names the format, a line of JSON, then named rows of float64."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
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
FORMAT = 1
MARK = b"mdfem checkpoint "

_AXES = ("point x", "point y", "point z")


@dataclass(frozen=True)
class Checkpoint:
    """A state that does not depend on the number of ranks. `rows` hold this rank's nodes."""

    header: dict[str, Any]
    rows: Mapping[str, Array]

    def group(
        self, prefix: str, names: Sequence[str] | None = None
    ) -> dict[str, Array]:
        """The rows whose names start with a prefix, without it; or those named, which must be there."""
        if names is None:
            return {
                name.removeprefix(prefix): row
                for name, row in self.rows.items()
                if name.startswith(prefix)
            }
        if missing := [name for name in names if prefix + name not in self.rows]:
            raise InputError(
                f"the checkpoint has no {', '.join(missing)}; it is of another tissue"
            )
        return {name: self.rows[prefix + name] for name in names}

    def write(self, folder: Path, nodes: Nodes, slabs: Slabs) -> None:
        rows = dict(zip(_AXES, nodes.points, strict=True)) | dict(self.rows)
        header = {**self.header, "nodes": nodes.total, "rows": list(rows)}
        head = (
            MARK + f"{FORMAT}\n{json.dumps(header)}\n".encode()
            if nodes.comm.rank == 0
            else b""
        )
        parts: chain[Array | bytes] = chain([head], map(slabs.to_file, rows.values()))
        write_in_turn(nodes.comm, folder / NAME, parts, durable=True)

    @classmethod
    def read(cls, folder: Path | str, nodes: Nodes, spread_point: bool = False) -> Self:
        """With `spread_point`, the state of a single point is given to every node."""
        path, comm = Path(folder) / NAME, nodes.comm
        file, header, point = None, {}, []
        with ExitStack() as opened:
            with together(comm):
                if comm.rank == 0:
                    file = opened.enter_context(_open(path))
                    header = _header(file)
                    if spread_point and header["nodes"] == 1:
                        point = np.frombuffer(
                            file.read(8 * len(header["rows"])), "<f8"
                        ).tolist()
            header, point = comm.bcast((header, point))
            if point:
                values = zip(header["rows"], point, strict=True)
                return cls(
                    header,
                    {name: np.full(nodes.count, value) for name, value in values},
                )
            if header["nodes"] != nodes.total:
                raise InputError(
                    f"the mesh has changed: it has {nodes.total} nodes, and {path} has {header['nodes']}"
                )
            slabs = Slabs(nodes)
            rows = {name: slabs.from_file(file) for name in header["rows"]}
        moved = np.abs(np.array([rows.pop(axis) for axis in _AXES]) - nodes.points)
        if nodes.largest(moved) > 1e-9 * nodes.largest(np.abs(nodes.points)):
            raise InputError(
                f"the mesh has changed: its points are not those of {path}"
            )
        return cls(header, rows)


def read_header(folder: Path) -> dict[str, Any]:
    with _open(folder / NAME) as file:
        return _header(file)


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
    if (version := first.removeprefix(MARK).strip().decode(errors="replace")) != str(
        FORMAT
    ):
        raise InputError(
            f"{file.name} has format {version}, but this mdfem reads format {FORMAT}; a newer one may read it"
        )
    with suppress(ValueError, KeyError, TypeError):
        header = json.loads(file.readline())
        if (
            os.fstat(file.fileno()).st_size
            >= file.tell() + 8 * len(header["rows"]) * header["nodes"]
        ):
            return header
    raise InputError(f"{file.name} is damaged or cut short")
