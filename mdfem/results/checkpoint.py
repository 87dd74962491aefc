"""The checkpoint file: a line that names the format, a line of JSON, then named rows of float64."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import together
from mdfem.results.rows import Slabs, write_together

NAME = "checkpoint.bin"
FORMAT = 1

_MARK = b"mdfem checkpoint "
_AXES = ("point x", "point y", "point z")


@dataclass(frozen=True)
class Checkpoint:
    """A state that does not depend on the number of ranks. `rows` hold this rank's nodes."""

    header: dict[str, Any]
    rows: Mapping[str, Array]

    def group(self, prefix: str, names: Sequence[str] | None = None) -> dict[str, Array]:
        """The rows whose names start with a prefix, without it; or those named, which must be there."""
        if names is None:
            return {
                name.removeprefix(prefix): row for name, row in self.rows.items() if name.startswith(prefix)
            }
        if missing := [name for name in names if prefix + name not in self.rows]:
            raise InputError(f"the checkpoint has no {', '.join(missing)}; it is of another tissue")
        return {name: self.rows[prefix + name] for name in names}

    def write(self, folder: Path, nodes: Nodes, slabs: Slabs) -> None:
        rows = dict(zip(_AXES, nodes.points, strict=True)) | dict(self.rows)
        header = {**self.header, "nodes": nodes.total, "rows": list(rows)}
        head = nodes.comm.bcast(_MARK + f"{FORMAT}\n{json.dumps(header)}\n".encode())
        pieces: list[tuple[int, Array | bytes]] = [(0, head)] if nodes.comm.rank == 0 else []
        pieces += slabs.pieces(list(rows.values()), len(head))
        write_together(nodes.comm, folder / NAME, pieces, durable=True)

    @classmethod
    def read(cls, folder: Path | str, nodes: Nodes, spread_point: bool = False) -> Self:
        """With `spread_point`, the state of a single point is given to every node."""
        path = Path(folder) / NAME
        with together(nodes.comm):
            header, data = _open(path)
        if spread_point and header["nodes"] == 1:
            return cls(
                header,
                {name: np.full(nodes.count, row[0]) for name, row in zip(header["rows"], data, strict=True)},
            )
        if header["nodes"] != nodes.total:
            raise InputError(
                f"the mesh has changed: it has {nodes.total} nodes, and {path} has {header['nodes']}"
            )
        slabs = Slabs(nodes)
        rows = {name: slabs.from_file(row) for name, row in zip(header["rows"], data, strict=True)}
        moved = np.abs(np.array([rows.pop(axis) for axis in _AXES]) - nodes.points)
        if nodes.largest(moved) > 1e-9 * nodes.largest(np.abs(nodes.points)):
            raise InputError(f"the mesh has changed: its points are not those of {path}")
        return cls(header, rows)


def read_header(folder: Path) -> dict[str, Any]:
    return _open(folder / NAME)[0]


def _open(path: Path) -> tuple[dict[str, Any], Array]:
    if not path.is_file():
        raise InputError(f"{path.parent} holds no checkpoint")
    with path.open("rb") as file:
        first = file.readline(100)
        if not first.startswith(_MARK):
            raise InputError(f"{path} is not a checkpoint of mdfem")
        if (version := first.removeprefix(_MARK).strip().decode(errors="replace")) != str(FORMAT):
            raise InputError(
                f"{path} has format {version}, but this mdfem reads format {FORMAT}; a newer one may read it"
            )
        try:
            header = json.loads(file.readline())
            return header, np.memmap(path, "<f8", "r", file.tell(), (len(header["rows"]), header["nodes"]))
        except (ValueError, KeyError):
            raise InputError(f"{path} is damaged or cut short") from None
