"""Cells that take the same values by region are one material."""

from collections.abc import Mapping

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array


class Materials:
    """`indicators` are true or false in each of this rank's cells. All ranks number materials alike."""

    def __init__(self, grid: Grid, indicators: Mapping[str, Array]) -> None:
        self._grid = grid
        self.of_cell, self.count = np.zeros(len(grid.cells), dtype=np.int32), 1
        self.values: dict[str, Array] = {}  # each indicator, as 1 or 0 by material
        for name, holds in indicators.items():
            split = 2 * self.of_cell + holds
            present = np.unique(np.concatenate(grid.comm.allgather(np.unique(split))))
            self.values = {
                known: values[present // 2] for known, values in self.values.items()
            }
            self.values[name] = 1.0 * (present % 2)
            self.of_cell, self.count = (
                np.searchsorted(present, split).astype(np.int32),
                len(present),
            )

    def around_nodes(self) -> Array:
        """The materials that touch each node, as nodal rows. A node with fewer than others repeats one."""
        grid, rows = self._grid, [np.zeros(self._grid.stride, dtype=np.int32)]
        found = np.zeros(grid.stride, dtype=int)
        for material in range(self.count) if self.count > 1 else ():
            touches = (
                grid.with_ghosts(grid.lumped(1.0 * (self.of_cell == material))) > 0
            )
            if grid.largest(found[touches]) == len(rows):
                rows.append(rows[0].copy())
            for depth, row in enumerate(rows):
                row[touches & (found <= depth)] = material
            found += touches
        return np.array(rows)
