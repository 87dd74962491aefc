"""Cells that take the same values by region are one material."""

from collections.abc import Mapping
from copy import copy
from typing import Self

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array


class Materials:
    """All ranks number them alike.

    Args:
        indicators: By name, true or false in each of this rank's cells.

    Attributes:
        values: Each indicator, as 1 or 0 by material.
    """

    def __init__(self, grid: Grid, indicators: Mapping[str, Array]) -> None:
        self._grid = grid
        self.count = 1
        self.of_cell = np.zeros(len(grid.cells), dtype=np.int32)
        self.values: dict[str, Array] = {}
        for name, holds in indicators.items():
            self._split(name, holds)

    def _split(self, name: str, holds: Array) -> None:
        halves = 2 * self.of_cell + holds
        counts = np.bincount(halves, minlength=2 * self.count)
        is_present = self._grid.gathered(counts).any(axis=0)
        present = np.flatnonzero(is_present)
        for known, values in self.values.items():
            self.values[known] = values[present // 2]
        self.values[name] = 1.0 * (present % 2)
        self.of_cell = (np.cumsum(is_present, dtype=np.int32) - 1)[halves]
        self.count = len(present)

    def on(self, grid: Grid) -> Self:
        """The same, for a copy of their grid with more ghosts."""
        moved = copy(self)
        moved._grid = grid
        return moved

    def around_nodes(self) -> Array:
        """The materials at each node, as nodal rows. A node with fewer repeats one."""
        grid = self._grid
        rows = [np.zeros(grid.stride, dtype=np.int32)]
        if self.count == 1:
            return np.array(rows)
        found = np.zeros(grid.stride, dtype=int)
        for material in range(self.count):
            touches = grid.touched_by(grid.cells[self.of_cell == material])
            if grid.largest(found[touches]) == len(rows):
                rows.append(rows[0].copy())
            for depth, row in enumerate(rows):
                row[touches & (found <= depth)] = material
            found += touches
        return np.array(rows)
