"""Ghost updates for nodal rows, between neighbouring ranks only."""

from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm


class Halo:
    """The pattern of a DOLFINx index map, for arrays that keep each field in a row of its own."""

    def __init__(self, comm: Comm, index_map: Any) -> None:
        self._comm = comm
        owners, ghosts = np.asarray(index_map.owners), np.asarray(index_map.ghosts)
        asked = comm.alltoall([ghosts[owners == rank] for rank in range(comm.size)])
        self._ghosts = {
            int(r): index_map.size_local + np.flatnonzero(owners == r)
            for r in np.unique(owners)
        }
        self._shared = {
            rank: nodes - index_map.local_range[0]
            for rank, nodes in enumerate(asked)
            if len(nodes)
        }

    def forward(self, values: Array) -> None:
        for nodes, received in self._exchange(values, self._shared, self._ghosts):
            values[:, nodes] = received

    def reverse(self, values: Array) -> None:
        for nodes, received in self._exchange(values, self._ghosts, self._shared):
            values[:, nodes] += received

    def _exchange(
        self, values: Array, send: dict[int, Array], receive: dict[int, Array]
    ) -> list[tuple[Array, Array]]:
        incoming = [
            (nodes, np.empty((len(values), len(nodes)), values.dtype))
            for nodes in receive.values()
        ]
        requests = [
            self._comm.Irecv(buffer, rank)
            for rank, (_, buffer) in zip(receive, incoming, strict=True)
        ]
        requests += [
            self._comm.Isend(np.ascontiguousarray(values[:, nodes]), rank)
            for rank, nodes in send.items()
        ]
        for request in requests:
            request.Wait()
        return incoming

    @property
    def message_nodes(self) -> list[int]:
        """How many nodes each neighbour is sent in a forward update."""
        return [len(nodes) for nodes in self._shared.values()]
