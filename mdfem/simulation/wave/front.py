"""Where a front has travelled by itself, and how fast.

Every choice is a smooth weight and no cut, so that a fit can differentiate the speed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.smooth import ramp


@dataclass(frozen=True)
class Speed:
    """In m/s: over the middle of the front's course, and over the earlier and the later half of that."""

    mean: float
    early: float
    late: float
    weights: Array  # each node's say


class Front:
    """`peak` is the highest voltage that there has been anywhere."""

    def __init__(self, grid: Grid, passage: Passage, now: float, peak: float) -> None:
        self._grid, self._passage, self._now, self._peak = grid, passage, now, peak
        self.slowness = slowness(grid, passage.arrival)  # s/m
        first, last = _extremes_in_cells(grid, passage.arrival)
        self.cell_time = (
            grid.lumped((last - first) * grid.cell_volumes) / grid.volumes
        )  # to cross a cell
        with np.errstate(all="ignore"):
            self.cell_size = (
                self.cell_time / self.slowness
            )  # m, in the front's direction
        self.lead = passage.arrival - passage.onset  # s from halfway to the threshold

    def freedom(self, driven: Array) -> Array:
        """From 0 to 1: how far each node is beyond the reach of the tissue that did not wait for the front.

        Ahead of a front the voltage falls off by a factor e in each length of its foot. What spreads
        passively from a peak of A times the threshold's height dies within about 2 + 2 ln A such lengths.
        """
        grid, passage = self._grid, self._passage
        reached = np.isfinite(passage.arrival)
        first = passage.arrival == grid.least(passage.arrival[reached])
        origin = np.maximum(driven, first | passage.starts_above)
        distance = _distance_from(grid, origin)
        with np.errstate(all="ignore"):
            height = (self._peak - passage.start) / (passage.threshold - passage.start)
            reach = 2 + 2 * np.log(np.maximum(height, 1))
            # Passive spread stalls at its edge, so the onset's slowness is the safer one there.
            least_slowness = np.fmin(
                self.slowness, slowness(grid, np.where(reached, passage.onset, np.nan))
            )
            # A regenerative upstroke may linger below the threshold, which says nothing of its foot.
            doubling = np.fmin(self.lead, 3 * (passage.onset - passage.stirring))
            feet = distance * least_slowness * np.log(2) / doubling
            cells = distance / self.cell_size
            return (1 - origin) * ramp(feet / reach, 0.75, 1.25) * ramp(cells, 1, 2)

    def speed(self, freedom: Array) -> Speed | None:
        """One over the mean slowness; None unless the front has crossed some cells freely."""
        grid, arrival = self._grid, np.nan_to_num(self._passage.arrival)
        with np.errstate(all="ignore"):
            behind_the_front = freedom * ramp(
                (self._now - arrival) / self.cell_time, 1, 2
            )
        weights = grid.volumes * behind_the_front
        if not grid.sum(weights):
            return None
        middle = self.mean(arrival, weights)
        spread = np.sqrt(self.mean((arrival - middle) ** 2, weights))
        if spread < 0.4 * self.mean(
            self.cell_time, weights
        ):  # about two nodes, and the three cells by them
            return None
        # The first and the last of the course are left out: there the front starts, or meets a wall.
        course = (arrival - middle) / spread
        weights = weights * ramp(-np.abs(course), -1.4, -0.5)
        later = ramp(course, -0.3, 0.3)
        mean, early, late = (
            1 / self.mean(self.slowness, weights * part)
            for part in (1, 1 - later, later)
        )
        fitted, trust = self._fitted(behind_the_front)
        return Speed(trust * fitted + (1 - trust) * mean, early, late, weights)

    def mean(self, values: Array, weights: Array) -> float:
        total = self._grid.sum(weights)
        return (
            self._grid.sum(np.nan_to_num(values) * weights) / total if total else np.nan
        )

    def _fitted(self, freedom: Array) -> tuple[float, float]:
        """The paper's measure, a line through the arrivals over L/5 < x < L/2; and its say, up to 1."""
        grid = self._grid
        share = (grid.points[0] - grid.lower[0]) / (
            grid.upper[0] - grid.lower[0] + 1e-300
        )
        window = (share > 0.2 + 1e-9) & (share < 0.5 - 1e-9)
        count = grid.sum(window)
        if grid.axes != 1 or count < 5 or not (trust := grid.least(freedom[window])):
            return 0.0, 0.0
        x, t = (
            v[window] - grid.sum(v[window]) / count
            for v in (grid.points[0], self._passage.arrival)
        )
        xx, xt, tt = grid.sum(x * x), grid.sum(x * t), grid.sum(t * t)
        straight = float(ramp(xt**2 / (xx * tt + 1e-300), 0.99, 0.999))
        return (xx / abs(xt), trust * straight) if straight else (0.0, 0.0)


def slowness(grid: Grid, times: Array) -> Array:
    """|grad times|, along the surface on a curved one; NaN beside a node that has no time."""
    return np.linalg.norm(grid.gradient(times), axis=0)


def _extremes_in_cells(grid: Grid, values: Array) -> tuple[Array, Array]:
    padded = grid.zeros(1)
    padded[0, : grid.count] = values
    grid.fill_ghosts(padded)
    least = largest = padded[0, grid.cells[:, 0]]
    for corner in grid.cells.T[1:]:
        least, largest = (
            np.minimum(least, padded[0, corner]),
            np.maximum(largest, padded[0, corner]),
        )
    return least, largest


def _distance_from(grid: Grid, strength: Array) -> Array:
    """To the nearest node of strength 1. A weaker one counts as farther away, and one of 0 not at all."""
    weakest, _ = _extremes_in_cells(grid, strength)
    edge = (strength > 1e-6) & (grid.lumped(1.0 * (weakest < 1)) > 0)
    aside = grid.resolution * (1 / strength[edge] - 1)  # along a fourth axis
    sources = np.concatenate(
        grid.comm.allgather(np.column_stack([grid.points.T[edge], aside]))
    )
    if not len(sources):
        return np.zeros(grid.count)
    return KDTree(sources).query(
        np.column_stack([grid.points.T, np.zeros(grid.count)])
    )[0]
