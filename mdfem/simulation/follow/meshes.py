"""Makes the meshes of one run from its coarsest."""

from dataclasses import dataclass

import numpy as np

from mdfem.bisection import cutting
from mdfem.bisection.cutting import Candidates
from mdfem.bisection.mesh import Bisected
from mdfem.bisection.sizes import ROUNDED, Sizes
from mdfem.bisection.spreading import Coarsest
from mdfem.errors import SolverError
from mdfem.geometry.nodes import Array

CELLS_FOR_A_NODE = {1: 1, 2: 2, 3: 6}


class TooLarge(SolverError):
    """The next mesh would not fit in memory."""


@dataclass(frozen=True)
class Demand:
    """The longest edges that will do at some places.

    `headings` are the unit vectors along which those move, or shorter if unknown.
    """

    positions: Array
    lengths: Array
    headings: Array


class Meshes:
    """Lengths are in the unit of the mesh.

    Args:
        most_nodes: As many as fit in memory.
    """

    def __init__(
        self, coarsest: Coarsest, finest: float, tolerance: float, most_nodes: float
    ) -> None:
        self.coarsest, self.finest, self.tolerance = coarsest, finest, tolerance
        self._most_nodes = most_nodes
        mesh = coarsest.mesh
        # Each cut halves a cell's volume.
        self._most_cuts = mesh.dimension * np.log2(mesh.widths / (ROUNDED * finest))
        self._longest = mesh.lengths.max()

    def may_cut(self, candidates: Candidates) -> Array:
        """Whether each cell is still wider than the finest."""
        pieces = candidates.pieces
        self._require_room(len(pieces))
        return pieces.cuts < self._most_cuts[pieces.ancestors]

    def holding(self, keys: Array) -> Bisected:
        """The coarsest mesh with some points."""
        return cutting.cut(self.coarsest.mesh, cutting.holding(keys))

    def fitting(
        self, demands: list[Demand], margin: float, guard: float, keys: Array
    ) -> Bisected:
        """A mesh with some points, that meets demands while they move.

        They may move by `margin` finest cells, and keep `guard` more around them.
        """
        positions = np.concatenate([demand.positions for demand in demands])
        lengths = np.concatenate([demand.lengths for demand in demands])
        headings = np.concatenate([demand.headings for demand in demands])
        matters = lengths < 2 * self._longest
        moves = np.linalg.norm(headings, axis=1) > 0.9

        # A ball around the middle of its way holds a demand of known heading.
        way, rim = margin * self.finest, guard * self.finest
        middles = positions + headings * way / 2
        moving, still = matters & moves, matters & ~moves
        all_sizes = [
            Sizes(middles[moving], lengths[moving], way / 2 + rim, self.finest),
            Sizes(positions[still], lengths[still], way + rim, self.finest),
        ]
        is_needed = cutting.holding(keys)

        def wish(candidates: Candidates) -> Array:
            is_cut = is_needed(candidates)
            may_cut = self.may_cut(candidates)
            for sizes in all_sizes:
                asked = may_cut & ~is_cut
                is_cut[asked] = sizes(candidates, asked)
            return is_cut

        mesh = cutting.cut(self.coarsest.mesh, wish)
        self._require_room(len(mesh.cells))
        return mesh

    def _require_room(self, cells: int) -> None:
        nodes = cells / CELLS_FOR_A_NODE[self.coarsest.mesh.dimension]
        if nodes > self._most_nodes:
            raise TooLarge(
                f"mesh.follow: the next mesh needs {nodes:.3g} nodes or more, and the "
                f"memory here holds about {self._most_nodes:.3g}; raise "
                "mesh.follow.tolerance or mesh.follow.finest, or use more machines"
            )
