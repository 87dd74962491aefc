"""Files of nodal rows in the order of the mesh's own numbering, written and read by all ranks at once."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import Comm, together


class Slabs:
    """Moves values between the ranks that own the nodes and equal runs of the file, one run to a rank."""

    def __init__(self, nodes: Nodes) -> None:
        self._comm, self.total = nodes.comm, nodes.total
        bounds = nodes.total * np.arange(nodes.comm.size + 1) // nodes.comm.size
        self.start, self._length = int(bounds[nodes.comm.rank]), int(np.diff(bounds)[nodes.comm.rank])
        self._order = np.argsort(nodes.ids)
        self._sent = np.diff(np.searchsorted(nodes.ids[self._order], bounds))
        self._received = np.array(nodes.comm.alltoall(self._sent.tolist()))
        self._places = (
            self._exchange(nodes.ids[self._order].astype(np.int64), self._sent, self._received) - self.start
        )

    def _exchange(self, values: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return values
        width = int(np.prod(values.shape[1:]))
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        self._comm.Alltoallv([np.ascontiguousarray(values), width * sent], [result, width * received])
        return result

    def to_file(self, values: Array) -> Array:
        slab = np.empty((self._length, *values.shape[1:]), "<f8")
        slab[self._places] = self._exchange(values[self._order], self._sent, self._received)
        return slab

    def from_file(self, row: Array) -> Array:
        """This rank's nodes, from a row of a mapped file, of which it touches only its own run."""
        values = np.empty(len(self._order))
        slab = np.array(row[self.start : self.start + self._length], dtype=float)
        values[self._order] = self._exchange(slab[self._places], self._received, self._sent)
        return values

    def pieces(self, rows: Sequence[Array], offset: int = 0) -> list[tuple[int, Array]]:
        """What this rank writes, and at which byte, to lay some rows one after another."""
        found = []
        for row in rows:
            size = 8 * int(np.prod(row.shape[1:]))
            found.append((offset + size * self.start, self.to_file(row)))
            offset += size * self.total
        return found


def write_together(
    comm: Comm, path: Path, pieces: Sequence[tuple[int, Array | bytes]], durable: bool = False
) -> None:
    """Write a file that appears whole or not at all."""
    partial = path.with_name(path.name + ".part")
    try:
        with together(comm):
            if comm.rank == 0:
                partial.write_bytes(b"")
        with together(comm), named(path), partial.open("r+b") as file:
            for offset, data in pieces:
                file.seek(offset)
                file.write(data if isinstance(data, bytes) else np.ascontiguousarray(data).reshape(-1).data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        with together(comm):
            if comm.rank == 0:
                partial.replace(path)
    finally:
        if comm.rank == 0:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """The same for a small file and one rank."""
    partial = path.with_name(path.name + ".part")
    try:
        with named(path):
            partial.write_text(text, encoding="utf-8")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def named(path: Path) -> Iterator[None]:
    """An error in writing, such as a full disk, does not say which file it was."""
    try:
        yield
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
