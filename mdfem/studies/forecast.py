"""How many nodes a run will have, which for a following mesh is an estimate."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from mdfem.bisection.sizes import ROUNDED
from mdfem.geometry.grid import Grid
from mdfem.simulation.follow.meshes import CELLS_FOR_A_NODE
from mdfem.simulation.setup import Setup

# The nodes of a front and its wake, in layers of the finest cells, at the tolerance
# below. Fitted to the waves of mori2015.
DEPTH, AT_TOLERANCE = 70, 0.01


@dataclass(frozen=True)
class Forecast:
    """Numbers of nodes.

    Attributes:
        most: When one front is as wide as the mesh lets it be.
        uniform: If all cells were of the finest size.
        for_a_front: For each mm of its length, or mm^2 of its area.
        mesh_bytes: What a frame holds of the mesh, for each node.
    """

    most: float
    uniform: float
    for_a_front: float = 0.0
    mesh_bytes: float = 0.0

    @classmethod
    def of(cls, setup: Setup) -> Self:
        grid, mesh = setup.nodes, setup.case.mesh
        if not isinstance(grid, Grid) or mesh is None or mesh.follow is None:
            return cls(grid.total, grid.total)
        dimension, follow = grid.dimension, mesh.follow
        coarsest, unit = grid.domain.lineage.coarsest.mesh, grid.domain.unit

        # Each cut halves a cell's volume, so cells end up smaller than the finest.
        widths, finest = unit * coarsest.widths, ROUNDED * float(follow.finest)
        cuts = np.ceil(dimension * np.log2(widths / finest)).clip(min=0)
        cells = float(np.exp2(cuts).sum())
        added = (cells - len(widths)) / CELLS_FOR_A_NODE[dimension]
        uniform = max(len(coarsest.points) + added, grid.total)

        size = grid.sum(grid.cell_sizes)
        depth = DEPTH * math.sqrt(AT_TOLERANCE / follow.tolerance) * finest
        density = added / size * depth  # for each m of a front's length, or m^2
        most = min(grid.total + density * _widest_front(grid, size), uniform)
        for_a_front = density * 1e-3 ** (dimension - 1)
        # Points, keys and parents; and each cell's corners and ancestor.
        mesh_bytes = 40 + 4 * CELLS_FOR_A_NODE[dimension] * (dimension + 2)
        return cls(most, uniform, for_a_front, mesh_bytes)

    def frame_bytes(self, fields: int) -> float:
        return self.most * (8.0 * fields + self.mesh_bytes)


def _widest_front(grid: Grid, size: float) -> float:
    """In m to the power of one less than the mesh's dimension."""
    if grid.dimension == 1:
        return 1.0
    around = {2: math.sqrt(math.pi * size), 3: 2 * size ** (2 / 3)}[grid.dimension]
    # In a strip or a slab it is hardly wider than the section across the longest side.
    across = size / float(np.max(grid.upper - grid.lower))
    return min(around, math.pi / 2 * across)
