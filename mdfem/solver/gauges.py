"""Potentials that are fixed only up to a constant, on each piece of the mesh that nothing anchors."""

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.geometry.pieces import Pieces
from mdfem.scheme.system import Gauge
from mdfem.solver.discrete import Discrete


class Gauges:
    """The solve leaves the constant free, and it is set afterwards. Pinning a node in the residual would
    send the sum of all other nodes' errors into that one.
    """

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, nodes = discrete, discrete.nodes
        self.gauges: list[Gauge] = []
        self.references: list[
            Array
        ] = []  # for each gauge, this rank's reference nodes of floating pieces
        self._floating: list[
            tuple[Pieces, Array] | None
        ] = []  # with whether each node's piece floats
        for gauge in discrete.system.gauges:
            if gauge.unknown < 0:
                continue
            labels = (
                None
                if gauge.piece is None
                else discrete.evaluate([discrete.now(gauge.piece)])[0]
            )
            pieces = Pieces(nodes, labels)
            floats = (
                pieces.sums(discrete.evaluate([discrete.now(gauge.anchor)])[0]) == 0
            )
            is_free = np.broadcast_to(floats, nodes.count)
            self.gauges.append(gauge)
            self.references.append(pieces.references[is_free[pieces.references]])
            self._floating.append((pieces, floats) if nodes.sum(is_free) else None)
        if self.gauges and self._floating[0] is not None:
            self._volumes = self._floating[0][0].sums(nodes.volumes)

    def pins(self, direction: dict[int, float]) -> Array | None:
        """If a direction is a gauge's: the nodes at which to hold a matrix, to remove its null vector."""
        size = self._discrete.system.transported
        for gauge, references in zip(self.gauges, self.references, strict=True):
            if direction == {
                i: change for i, change in gauge.direction.items() if i < size
            }:
                return references
        return None

    def balance(self) -> None:
        """Give each closed piece its mean imbalance. That part has nowhere to flow, so it is not mended."""
        if self.gauges and self._floating[0] is not None:
            (pieces, floats), values = self._floating[0], self._discrete.values
            imbalances = pieces.sums(
                values("imbalance")[0] * self._discrete.nodes.volumes
            )
            values("mean imbalance")[0] = floats * imbalances / self._volumes

    def fix(self) -> None:
        """Shift the solution so that each gauge's value, in the buffer "gauges", is 0 at its references."""
        x, values = self._discrete.values("x"), self._discrete.values("gauges")
        for gauge, floating, value in zip(
            self.gauges, self._floating, values, strict=True
        ):
            if floating is not None:
                pieces, floats = floating
                offset = floats * pieces.at_references(value)
                for index, change in gauge.direction.items():
                    x[index] -= change * offset
