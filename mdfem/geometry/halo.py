"""Ghost updates for nodal rows, between neighbouring ranks only."""

from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm


class Halo:
    """The pattern of a DOLFINx index map, for arrays with a row for each field."""

    def __init__(self, comm: Comm, index_map: Any) -> None:
        self._comm = comm
        owners, ghosts = np.asarray(index_map.owners), np.asarray(index_map.ghosts)
        asked = comm.alltoall([ghosts[owners == rank] for rank in range(comm.size)])
        self._ghosts: dict[int, Array] = {}  # by the rank that owns them
        self._shared: dict[int, Array] = {}  # by the rank that has them as ghosts
        for rank in np.unique(owners).tolist():
            self._ghosts[rank] = index_map.size_local + np.flatnonzero(owners == rank)
        for rank, numbers in enumerate(asked):
            if len(numbers):
                self._shared[rank] = numbers - index_map.local_range[0]

    def forward(self, values: Array) -> None:
        for nodes, received in self._exchange(values, self._shared, self._ghosts):
            values[:, nodes] = received

    def reverse(self, values: Array) -> None:
        for nodes, received in self._exchange(values, self._ghosts, self._shared):
            values[:, nodes] += received

    def _exchange(
        self, values: Array, send: dict[int, Array], receive: dict[int, Array]
    ) -> list[tuple[Array, Array]]:
        incoming, requests = [], []
        for rank, nodes in receive.items():
            buffer = np.empty((len(values), len(nodes)), values.dtype)
            incoming.append((nodes, buffer))
            requests.append(self._comm.Irecv(buffer, rank))
        for rank, nodes in send.items():
            outgoing = np.ascontiguousarray(values[:, nodes])
            requests.append(self._comm.Isend(outgoing, rank))
        for request in requests:
            request.Wait()
        return incoming

    @property
    def message_nodes(self) -> list[int]:
        """How many nodes each neighbour is sent in a forward update."""
        return [len(nodes) for nodes in self._shared.values()]
