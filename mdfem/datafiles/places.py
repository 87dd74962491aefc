"""What data need to know of the mesh that they are laid on."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.geometry.source import Source


@dataclass(frozen=True, eq=False)
class Places:
    """The nodes and cells of the whole mesh, in its own order.

    Attributes:
        nodes: Shape (node, 3), in m.
        centres: Shape (cell, 3), in m.
        axes: How many of the three coordinates the mesh has.
        unit: In m, that of the mesh's own coordinates.
        file: The mesh's file, if it came from one.
        source: How it came from that file.
        describe: A point in words.
    """

    nodes: Array
    centres: Array
    axes: int
    unit: float
    file: Path | None
    source: Source | None
    describe: Callable[[tuple[float, ...]], str]

    def points(self, by_cell: bool) -> Array:
        return self.centres if by_cell else self.nodes

    @property
    def to_space(self) -> Array:
        """4 by 4: it gives a flat mesh the height that it has in its file."""
        shift = np.eye(4)
        if self.source is not None:
            shift[:3, 3] = self.unit * self.source.dropped
        return shift
