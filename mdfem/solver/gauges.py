"""Potentials that are fixed only up to a constant, on each piece of the mesh that nothing anchors."""

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete


class Gauges:
    """The solve leaves the constant free, and it is set afterwards. Pinning a node in the residual would
    send the sum of all other nodes' errors into that one.
    """

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, nodes = discrete, discrete.nodes
        self.gauges = [gauge for gauge in discrete.system.gauges if gauge.unknown >= 0]
        anchors = discrete.evaluate([discrete.now(gauge.anchor) for gauge in self.gauges])
        self._floating = [nodes.by_piece(anchor) == 0 for anchor in anchors]
        self._volumes = nodes.by_piece(nodes.volumes)
        # For each gauge, this rank's reference nodes of floating pieces.
        self.references = [nodes.references[free[nodes.piece[nodes.references]]] for free in self._floating]

    def pins(self, direction: dict[int, float]) -> Array | None:
        """If a direction is a gauge's: the nodes at which to hold a matrix, to remove its null vector."""
        size = self._discrete.system.transported
        for gauge, references in zip(self.gauges, self.references, strict=True):
            if direction == {i: change for i, change in gauge.direction.items() if i < size}:
                return references
        return None

    def balance(self) -> None:
        """Give each closed piece its mean imbalance. That part has nowhere to flow, so it is not mended."""
        if self.gauges and self._floating[0].any():
            nodes, values = self._discrete.nodes, self._discrete.values
            means = self._floating[0] * nodes.by_piece(values("imbalance")[0] * nodes.volumes) / self._volumes
            values("mean imbalance")[0] = means[0] if nodes.pieces == 1 else means[nodes.piece]

    def fix(self) -> None:
        """Shift the solution so that each gauge's value, in the buffer "gauges", is 0 at its references."""
        nodes, x, values = self._discrete.nodes, self._discrete.values("x"), self._discrete.program["gauges"]
        for gauge, free, references, value in zip(
            self.gauges, self._floating, self.references, values, strict=True
        ):
            if free.any():
                offsets = np.zeros(nodes.pieces)
                offsets[nodes.piece[references]] = value[references]
                offsets = nodes.gathered(offsets).sum(axis=0)
                offset = offsets[0] if nodes.pieces == 1 else offsets[nodes.piece]
                for index, change in gauge.direction.items():
                    x[index] -= change * offset
