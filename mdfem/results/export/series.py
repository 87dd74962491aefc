"""A field at some times, as the writers of each format take it."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.results.snapshot import Snapshot


@dataclass(frozen=True)
class Series:
    """`frame` gives the frame at one of the `times`, which are in s."""

    name: str
    times: Array
    frame: Callable[[float], Snapshot]

    @property
    def axes(self) -> list[str]:
        """The components of a vector. A scalar has one, without a name."""
        if self.frame(self.times[0]).values(self.name).ndim == 2:
            return ["x", "y", "z"]
        return [""]

    @property
    def interval(self) -> float | None:
        """The time between frames, if there are several and it is always the same."""
        gaps = np.diff(self.times)
        if len(gaps) and np.allclose(gaps, gaps[0], rtol=1e-6, atol=0):
            return float(gaps[0])
        return None

    def component(self, axis: str, time: float) -> Array:
        values = self.frame(time).values(self.name)
        if axis:
            return values[:, "xyz".index(axis)]
        return values
