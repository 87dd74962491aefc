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

# Of the arrivals, in times to cross a cell: about two nodes, and the cells by them.
LEAST_SPREAD = 0.4


@dataclass(frozen=True)
class Speed:
    """In m/s: over the middle of the front's course, and over each half of that."""

    mean: float
    early: float
    late: float
    weights: Array  # each node's say


class Front:
    """All ranks call together.

    Args:
        peak: The highest voltage that there has been anywhere.
        crossing: What `crossing_of` gave on finer meshes; NaN where it gave nothing.
    """

    def __init__(
        self,
        grid: Grid,
        passage: Passage,
        now: float,
        peak: float,
        crossing: Array | None = None,
    ) -> None:
        self._grid, self._passage = grid, passage
        self._now, self._peak = now, peak
        self.slowness, self.cell_time = crossing_of(grid, passage.arrival, crossing)
        self.lead = passage.arrival - passage.onset  # s from halfway to the threshold
        with np.errstate(all="ignore"):
            self.cell_size = self.cell_time / self.slowness  # in the front's direction

    def freedom(self, driven: Array) -> Array:
        """From 0 to 1: how far each node is beyond the reach of driven tissue.

        Ahead of a front the voltage falls off by a factor e in each length of its foot.
        What spreads passively from a peak of A times the threshold's height dies within
        about 2 + 2 ln A such lengths.
        """
        grid, passage = self._grid, self._passage
        reached = np.isfinite(passage.arrival)
        first = passage.arrival == grid.least(passage.arrival[reached])
        origin = np.maximum(driven, first | passage.starts_above)
        distance = _distance_from(grid, origin)
        with np.errstate(all="ignore"):
            height = (self._peak - passage.start) / (passage.threshold - passage.start)
            reach = 2 + 2 * np.log(np.maximum(height, 1))
            # Passive spread stalls at its edge, where the onset's slowness is safer.
            of_onset = slowness(grid, np.where(reached, passage.onset, np.nan))
            least_slowness = np.fmin(self.slowness, of_onset)
            # An upstroke may linger below the threshold; that says nothing of its foot.
            doubling = np.fmin(self.lead, 3 * (passage.onset - passage.stirring))
            feet = distance * least_slowness * np.log(2) / doubling
            cells = distance / self.cell_size
            return (1 - origin) * ramp(feet / reach, 0.75, 1.25) * ramp(cells, 1, 2)

    def speed(self, freedom: Array) -> Speed | None:
        """One over the mean slowness; None until the front has crossed cells freely."""
        grid, arrival = self._grid, np.nan_to_num(self._passage.arrival)
        with np.errstate(all="ignore"):
            cells_behind = (self._now - arrival) / self.cell_time
            behind_the_front = freedom * ramp(cells_behind, 1, 2)
        weights = grid.volumes * behind_the_front
        if not grid.sum(weights):
            return None
        middle = self.mean(arrival, weights)
        spread = np.sqrt(self.mean((arrival - middle) ** 2, weights))
        if spread < LEAST_SPREAD * self.mean(self.cell_time, weights):
            return None

        # Leave out both ends of the course, where the front starts or meets a wall.
        course = (arrival - middle) / spread
        weights = weights * ramp(-np.abs(course), -1.4, -0.5)
        later = ramp(course, -0.3, 0.3)
        mean = 1 / self.mean(self.slowness, weights)
        early = 1 / self.mean(self.slowness, weights * (1 - later))
        late = 1 / self.mean(self.slowness, weights * later)
        fitted, trust = self._fitted(behind_the_front)
        return Speed(trust * fitted + (1 - trust) * mean, early, late, weights)

    def mean(self, values: Array, weights: Array) -> float:
        total = self._grid.sum(weights)
        if not total:
            return np.nan
        return self._grid.sum(np.nan_to_num(values) * weights) / total

    def _fitted(self, freedom: Array) -> tuple[float, float]:
        """The paper's speed, from a line through the arrivals over L/5 < x < L/2.

        The second figure is its say, up to 1. It is for a plane front alone: with a
        symmetry the speed is the one that the whole disc or ball would give.
        """
        grid = self._grid
        if grid.axes != 1 or grid.symmetry is not None:
            return 0.0, 0.0
        share = (grid.points[0] - grid.lower[0]) / (grid.upper[0] - grid.lower[0])
        window = (share > 0.2 + 1e-9) & (share < 0.5 - 1e-9)
        count, trust = grid.sum(window), grid.least(freedom[window])
        if count < 5 or not trust:
            return 0.0, 0.0
        x, t = grid.points[0, window], self._passage.arrival[window]
        x, t = x - grid.sum(x) / count, t - grid.sum(t) / count
        xx, xt, tt = grid.sum(x * x), grid.sum(x * t), grid.sum(t * t)
        straight = float(ramp(xt**2 / (xx * tt + 1e-300), 0.99, 0.999))
        if not straight:
            return 0.0, 0.0
        return xx / abs(xt), trust * straight


def crossing_of(grid: Grid, arrival: Array, known: Array | None = None) -> Array:
    """Two rows: the front's slowness in s/m, and the time it takes to cross a cell.

    Those that are `known` stay as they are.
    """
    if known is not None and not grid.sum(np.isfinite(arrival) & np.isnan(known[0])):
        return known
    first, last = _extremes_in_cells(grid, arrival)
    cell_time = grid.lumped((last - first) * grid.cell_volumes) / grid.volumes
    found = np.array([slowness(grid, arrival), cell_time])
    return found if known is None else np.where(np.isnan(known), found, known)


def slowness(grid: Grid, times: Array) -> Array:
    """|grad times|, along a curved surface too; NaN beside a node that has no time."""
    return np.linalg.norm(grid.gradient(times), axis=0)


def _extremes_in_cells(grid: Grid, values: Array) -> tuple[Array, Array]:
    at_corners = grid.with_ghosts(values.astype(float))[grid.cells.T]
    return at_corners.min(axis=0), at_corners.max(axis=0)


def _distance_from(grid: Grid, strength: Array) -> Array:
    """To the nearest node of strength 1. A weaker one is farther, and 0 is none."""
    weakest, _ = _extremes_in_cells(grid, strength)
    beside_weaker = grid.touched_by(grid.cells[weakest < 1])[: grid.count]
    edge = (strength > 1e-6) & beside_weaker
    aside = grid.resolution * (1 / strength[edge] - 1)  # along a fourth axis
    own_sources = np.column_stack([grid.points.T[edge], aside])
    sources = np.concatenate(grid.comm.allgather(own_sources))
    if not len(sources):
        return np.zeros(grid.count)
    nodes = np.column_stack([grid.points.T, np.zeros(grid.count)])
    return KDTree(sources).query(nodes)[0]
