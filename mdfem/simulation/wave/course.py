"""The course of a wave so far, on the finest mesh on which it has been seen."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mdfem.bisection.spreading import Gatherer
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.simulation.wave.doses import Doses
from mdfem.simulation.wave.front import Front, crossing_of, slowness
from mdfem.simulation.wave.maps import ARRIVAL, DURATION, MM_PER_MIN
from mdfem.simulation.wave.passage import Passage


@dataclass(frozen=True)
class Course:
    """All ranks call together.

    Attributes:
        nodes: The simulation's. If its mesh follows the front, also all that it had.
        crossing: What a following mesh has noted of `crossing_of`.
    """

    nodes: Nodes
    passage: Passage
    doses: Doses
    crossing: Array | None
    now: float

    def map(self, name: str) -> Array:
        """One of the maps of the wave; NaN where it has not been."""
        arrival = self.passage.arrival
        if name == ARRIVAL:
            return arrival.copy()
        if name == DURATION:
            return self.passage.duration(self.now)
        if self.crossing is None:
            seconds_per_m = slowness(self._grid, arrival)
        else:
            seconds_per_m, _ = crossing_of(self._grid, arrival, self.crossing)
        return MM_PER_MIN / np.where(seconds_per_m > 0, seconds_per_m, np.nan)

    def front(self, peak: float) -> Front:
        return Front(self._grid, self.passage, self.now, peak, self.crossing)

    def at(self, present: Nodes, values: Array) -> Array:
        """From these nodes to those of the present mesh, which are among them."""
        if present is self.nodes:
            return values
        assert isinstance(present, Grid)
        keys = present.domain.lineage.mesh.keys[present.ids]
        whole = Gatherer(present.comm, self.nodes.ids)(values)
        return whole[self._grid.domain.lineage.mesh.places_of(keys)]

    def nearest(self, present: Nodes, values: Array, among: Array) -> Array:
        """At each of these nodes, the value of the nearest of some present ones."""
        if present is self.nodes:
            return values
        own = np.column_stack([present.points.T, values])[among]
        known = np.concatenate(present.comm.allgather(own))
        _, nearest = KDTree(known[:, :3]).query(self.nodes.points.T)
        return known[nearest, 3]

    @property
    def _grid(self) -> Grid:
        assert isinstance(self.nodes, Grid)
        return self.nodes
