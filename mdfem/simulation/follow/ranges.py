"""The range of each field so far, against which its error is measured."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mdfem.cases.schema import Case
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme import fields

# A field that has moved less than this is taken to have moved as much, or the mesh
# would follow round-off. Concentrations and fractions go by a share of their size.
LEAST_BY_UNIT = {"_mV": 1.0, "_Pa": 100.0, "_mM": 1e-7}
LEAST_SHARE = 0.01


class Ranges:
    def __init__(self, case: Case, names: Sequence[str]) -> None:
        floors = {name: LEAST_BY_UNIT.get(name[-3:], 0.0) for name in names}
        for name, state in case.states.items():
            floors[fields.state(name)] = LEAST_SHARE * state.size / state.measure.scale
        self._floors = np.array(list(floors.values()))
        is_level = [name.endswith(("_mV", "_Pa")) for name in names]
        self._shares = np.where(is_level, 0.0, LEAST_SHARE)
        self._lows = np.full(len(names), np.inf)
        self._highs = np.full(len(names), -np.inf)

    def widen(self, rows: Array, nodes: Nodes) -> None:
        """Take in a state, with a row for each field."""
        lows = rows.min(axis=1, initial=np.inf)
        highs = rows.max(axis=1, initial=-np.inf)
        less_lows, highs = nodes.gathered(np.array([-lows, highs])).max(axis=0)
        self._lows = np.minimum(self._lows, -less_lows)
        self._highs = np.maximum(self._highs, highs)

    @property
    def widths(self) -> Array:
        sizes = np.maximum(np.abs(self._lows), np.abs(self._highs))
        floors = np.maximum(self._floors, self._shares * sizes)
        return np.maximum(self._highs - self._lows, floors)

    def state(self) -> list[list[float]]:
        return [self._lows.tolist(), self._highs.tolist()]

    def restore(self, state: Any) -> None:
        self._lows, self._highs = np.array(state)
