"""Cells that do not conduct, and the pieces into which they cut a mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdfem.codegen.evaluate import Values
from mdfem.errors import InputError
from mdfem.formulas.series import TimeCourse
from mdfem.formulas.symbols import TIME
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array

# A cell that conducts less than this share of the best one fixes no potential.
WALL = 2e-12
SAMPLES = 65  # times at which a conductance that varies is looked at

MOVING_WALL = (
    "a wall that cuts off a part of the tissue opens or closes in time, and nothing "
    "would fix the potential or the pressure behind it; let it conduct a little, such "
    "as 1e-6 of the rest, in place of 0"
)


@dataclass(frozen=True)
class Walls:
    """`conductance` gives its value in each cell. All ranks call together."""

    grid: Grid
    conductance: Callable[[Values], Array]
    varies_in_time: bool

    def cells(self, values: Values) -> Array:
        """Whether each of this rank's cells is a wall."""
        found = self.conductance(values)
        return found <= WALL * self.grid.largest(found)

    def pieces(self, values: Values, end: float) -> Array:
        """Labels of the pieces that the other cells join. They last until `end`."""
        walls: list[Array] = []
        for time in self._times(values, end):
            is_wall = self.cells({**values, TIME.name: time})
            if not walls or self.grid.sum(is_wall != walls[-1]):
                walls.append(is_wall)
        if self.pieces_differ(walls):
            raise InputError(f"compartments: {MOVING_WALL}")
        return 1.0 * self.grid.pieces_of(~np.any(walls, axis=0))

    def pieces_differ(self, walls: list[Array]) -> bool:
        """Whether these sets of walls cut the mesh in different ways."""
        grid = self.grid
        ever, always = np.any(walls, axis=0), np.all(walls, axis=0)
        if not grid.sum(ever != always):
            return False
        most, fewest = grid.pieces_of(~ever), grid.pieces_of(~always)
        if grid.largest(most) != grid.largest(fewest):
            return True
        return grid.sum((most < 0) != (fewest < 0)) > 0

    def _times(self, values: Values, end: float) -> list[float]:
        if not self.varies_in_time:
            return [0.0]
        times: list[float] = np.linspace(0, end, SAMPLES).tolist()
        for value in values.values():
            if isinstance(value, TimeCourse):
                times += value.times_of_extremes(end)
        return times
