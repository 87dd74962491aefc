"""Files of nodal rows in the order of the mesh's own numbering.

Only rank 0 opens them: NFS keeps neither the writes nor the caches of two machines in
step. It handles one rank's share of one row at a time, so it needs no more memory than
the others.
"""

import os
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import Comm, together

PARTIAL = ".part"  # ends the name of a file until it is whole

_SHARE = 31_999  # the tag of MPI messages


class Slabs:
    """Moves values between the ranks that own the nodes and the order of a file.

    A row of the file is cut into equal slabs, one for each rank.
    """

    def __init__(self, nodes: Nodes) -> None:
        comm = self._comm = nodes.comm
        self.total = nodes.total
        bounds = nodes.total * np.arange(comm.size + 1) // comm.size
        self._lengths = np.diff(bounds).tolist()
        self._order = np.argsort(nodes.ids)
        own_ids = nodes.ids[self._order].astype(np.int64)
        self._sent = np.diff(np.searchsorted(own_ids, bounds))
        self._received = np.array(comm.alltoall(self._sent.tolist()))
        slab_ids = self._exchange(own_ids, self._sent, self._received)
        self._places = slab_ids - bounds[comm.rank]

    def _exchange(self, values: Array, sent: Array, received: Array) -> Array:
        if self._comm.size == 1:
            return values
        width = int(np.prod(values.shape[1:]))
        result = np.empty((received.sum(), *values.shape[1:]), values.dtype)
        self._comm.Alltoallv(
            [np.ascontiguousarray(values), width * sent], [result, width * received]
        )
        return result

    def to_file(self, values: Array) -> Array:
        """This rank's slab of a row."""
        slab = np.empty((len(self._places), *values.shape[1:]), "<f8")
        in_order = values[self._order]
        slab[self._places] = self._exchange(in_order, self._sent, self._received)
        return slab

    def from_file(self, file: BinaryIO | None) -> Array:
        """This rank's nodes, from the next row of a file that rank 0 has open."""
        with together(self._comm):
            data = self._deal(file)
        by_owner = np.frombuffer(data, "<f8")[self._places]
        values = np.empty(len(self._order))
        values[self._order] = self._exchange(by_owner, self._received, self._sent)
        return values

    def _deal(self, file: BinaryIO | None) -> bytes:
        """This rank's slab of a row. Rank 0 reads them all, and sends the others."""
        if file is None:
            return self._comm.recv(source=0, tag=_SHARE)
        waiting = deque(range(1, self._comm.size))
        try:
            with named(Path(file.name)):
                first = file.read(8 * self._lengths[0])
                while waiting:
                    data = file.read(8 * self._lengths[waiting[0]])
                    self._comm.send(data, waiting.popleft(), _SHARE)
            return first
        finally:
            for rank in waiting:  # reading has failed, and they must not wait for ever
                self._comm.send(b"", rank, _SHARE)


def write_in_turn(
    comm: Comm, path: Path, parts: Iterable[Array | bytes], durable: bool = False
) -> None:
    """Write every rank's first part, then their second, and so on.

    The file appears whole or not at all.
    """
    shares = _in_turn(comm, parts)
    failure = None
    if comm.rank == 0:
        try:
            with whole_file(path, durable) as file:
                for share in shares:
                    file.write(share)
        except OSError as error:
            failure = error
    # Here the other ranks send theirs, and rank 0 takes them even if its disk is full.
    for _ in shares:
        pass
    with together(comm):
        if failure is not None:
            raise failure


def _in_turn(comm: Comm, parts: Iterable[Array | bytes]) -> Iterator[bytes]:
    """On rank 0, each rank's share of each part; on the others, nothing."""
    for part in parts:
        share = part if isinstance(part, bytes) else part.tobytes()
        if comm.rank == 0:
            yield share
            for rank in range(1, comm.size):
                yield comm.recv(source=rank, tag=_SHARE)
        else:
            # It waits for its turn, so that shares do not pile up on rank 0.
            comm.ssend(share, 0, _SHARE)


def write_text(path: Path, text: str) -> None:
    """Write a small file from one rank, whole or not at all."""
    with whole_file(path) as file:
        file.write(text.encode())


@contextmanager
def whole_file(path: Path, durable: bool = False) -> Iterator[BinaryIO]:
    """A file to write, which gets its name once it is whole."""
    partial = path.with_name(path.name + PARTIAL)
    try:
        with named(path), partial.open("wb") as file:
            yield file
            if durable:
                file.flush()
                os.fsync(file.fileno())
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
