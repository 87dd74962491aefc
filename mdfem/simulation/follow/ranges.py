"""The range of each field so far, against which its error is measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfem.geometry.nodes import Array, Nodes

# A field that has moved less than this is taken to have moved as much, or the mesh
# would follow round-off. Concentrations and fractions go by a share of their size.
LEAST_BY_UNIT = {"_mV": 1.0, "_Pa": 100.0}
LEAST_SHARE = 0.01


class Ranges:
    def __init__(self, names: Sequence[str]) -> None:
        self._floors = np.array([LEAST_BY_UNIT.get(name[-3:], 0.0) for name in names])
        self._lows = np.full(len(names), np.inf)
        self._highs = np.full(len(names), -np.inf)

    def widen(self, fields: Array, nodes: Nodes) -> None:
        """Take in a state, with a row for each field."""
        lows = fields.min(axis=1, initial=np.inf)
        highs = fields.max(axis=1, initial=-np.inf)
        less_lows, highs = nodes.gathered(np.array([-lows, highs])).max(axis=0)
        self._lows = np.minimum(self._lows, -less_lows)
        self._highs = np.maximum(self._highs, highs)

    @property
    def widths(self) -> Array:
        sizes = np.maximum(np.abs(self._lows), np.abs(self._highs))
        floors = np.where(self._floors > 0, self._floors, LEAST_SHARE * sizes)
        return np.maximum(self._highs - self._lows, floors + 1e-300)

    def state(self) -> list[list[float]]:
        return [self._lows.tolist(), self._highs.tolist()]

    def restore(self, state: Any) -> None:
        self._lows, self._highs = np.array(state)
