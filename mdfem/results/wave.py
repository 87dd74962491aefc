"""When a wave arrives at each node and how long it stays, and the figures that sum it up."""

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes

ARRIVAL, DURATION, SPEED = MAPS = ("arrival_s", "duration_s", "speed_mm_per_min")
MM_PER_MIN = 6e4  # in one m/s


class WaveTracker:
    """Follows the first rise of a voltage through a threshold, and its first fall after that."""

    def __init__(self, nodes: Nodes, threshold: float, voltage: Array, stimulated: Array) -> None:
        self._nodes, self._threshold, self._stimulated = nodes, threshold, stimulated
        self.restore(voltage, np.full(nodes.count, np.nan), np.full(nodes.count, np.nan), 0.0)

    def restore(self, voltage: Array, arrival: Array, recovery: Array, dc_shift: float) -> None:
        self._voltage, self._above = voltage.copy(), voltage > self._threshold
        self.arrival, self.recovery, self.dc_shift = arrival, recovery, dc_shift
        self._ahead = self._nodes.volumes * np.isnan(arrival)

    def enter(self, start: float, end: float, voltage: Array, potential: Array) -> None:
        """Take in a step. `potential` is the extracellular one."""
        above = voltage > self._threshold
        (crossed,) = np.nonzero(above != self._above)
        if len(crossed):
            before = self._voltage[crossed]
            when = start + (end - start) * (self._threshold - before) / (voltage[crossed] - before)
            first = above[crossed] & np.isnan(self.arrival[crossed])
            back = ~above[crossed] & ~np.isnan(self.arrival[crossed]) & np.isnan(self.recovery[crossed])
            self.arrival[crossed[first]], self.recovery[crossed[back]] = when[first], when[back]
            self._ahead[crossed[first]] = 0.0
        self._above = above
        np.copyto(self._voltage, voltage)
        # Against tissue that the wave has not reached, the shift does not depend on where the ground is.
        parts = self._nodes.gathered(
            np.array([potential.min(initial=np.inf), (self._ahead * potential).sum(), self._ahead.sum()])
        )
        if (volume := parts[:, 2].sum()) > 0:
            self.dc_shift = min(self.dc_shift, float(parts[:, 0].min() - parts[:, 1].sum() / volume))

    def map(self, name: str) -> Array:
        """One of MAPS; NaN where the wave has not been."""
        if name != SPEED:
            return self.arrival.copy() if name == ARRIVAL else self.recovery - self.arrival
        slowness = self._slowness()
        return MM_PER_MIN / np.where(slowness > 0, slowness, np.nan)

    def measures(self) -> dict[str, float | None]:
        nodes = self._nodes
        speed = self._fitted_speed() or self._mean_speed()
        durations = self.map(DURATION)
        away = np.isfinite(durations) & ~self._stimulated
        duration = self._quantile(durations, away if nodes.sum(away) else np.isfinite(durations), 0.5)
        return {
            "wave_speed_mm_per_min": speed and speed * MM_PER_MIN,
            "wave_duration_s": duration,
            "wave_width_mm": 1e3 * speed * duration if speed and duration else None,
            "dc_shift_mV": self.dc_shift
            if nodes.dimension and nodes.sum(np.isfinite(self.arrival))
            else None,
        }

    def _slowness(self) -> Array:
        if not isinstance(self._nodes, Grid):
            return np.full(self._nodes.count, np.nan)
        return np.linalg.norm(self._nodes.gradient(self.arrival), axis=0)

    def _fitted_speed(self) -> float | None:
        """The paper's measure: a line through the arrival times over L/5 < x < L/2, if a wave ran there."""
        grid = self._nodes
        if not isinstance(grid, Grid) or grid.axes != 1:
            return None
        x = (grid.points[0] - grid.lower[0]) / (grid.upper[0] - grid.lower[0])
        window = (x > 0.2 + 1e-9) & (x < 0.5 - 1e-9)
        count = grid.sum(window)
        if count < 5 or grid.sum(window & (self._stimulated | np.isnan(self.arrival))):
            return None
        x, t = (v[window] - grid.sum(v[window]) / count for v in (grid.points[0], self.arrival))
        xx, xt, tt = grid.sum(x * x), grid.sum(x * t), grid.sum(t * t)
        return xx / abs(xt) if xt**2 > 0.99 * xx * tt and tt > count * 1e-18 else None

    def _mean_speed(self) -> float | None:
        """One over the mean of |grad arrival|, where the wave ran freely and in the middle of its course."""
        nodes, slowness = self._nodes, self._slowness()
        free = np.isfinite(slowness) & ~self._stimulated
        early, late = (self._quantile(self.arrival, free, share) for share in (0.25, 0.75))
        if early is None or late is None or late - early <= 1e-6 * late:
            return None
        margin = 1e-5 * (late - early)  # nodes that the wave reaches together count together
        weights = nodes.volumes * (free & (self.arrival >= early - margin) & (self.arrival <= late + margin))
        return nodes.sum(weights) / nodes.sum(weights * np.nan_to_num(slowness))

    def _quantile(self, values: Array, chosen: Array, share: float) -> float | None:
        """By volume, and by bisection, so that no rank has to hold all the values."""
        nodes, values, weights = self._nodes, values[chosen], self._nodes.volumes[chosen]
        if not (total := nodes.sum(weights)):
            return None
        low, high = nodes.least(values), nodes.largest(values)
        for _ in range(45):
            middle = (low + high) / 2
            low, high = (
                (middle, high)
                if nodes.sum(weights[values <= middle]) < share * total * (1 - 1e-9)
                else (low, middle)
            )
        return high
