"""How long the edges may be that carry some fields, and the mesh that follows."""

from functools import cached_property
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from mdfem.bisection.cutting import Candidates
from mdfem.bisection.mesh import UNCUT, Bisected
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import simplex_keys, squared_distances

ROUNDED = 1 + 1e-6  # a cell that is wider than the finest by less than this is not cut
CLASSES_PER_OCTAVE = 2  # lengths are rounded to these, as cuts of a square give them
# A field's error over its largest surplus: errors add up over steps and over meshes.
PILING_UP = {1: 2.0, 2: 2.5, 3: 2.5}  # by dimension


class Judges:
    """Edges along which the error of a mesh is estimated.

    Each cell is judged by the edge that its last cut halved: a line between the ends
    would miss the middle by the surplus there. A cell that was never cut has no
    surplus, and is judged by the difference along each edge.

    Attributes:
        positions: The middle of each edge.
        cell_lengths: The longest edge of the cells that each judges; 0 if they are all
            of the finest size.
    """

    def __init__(self, mesh: Bisected, finest: float) -> None:
        self._mesh = mesh
        self._coarsest_points = int((mesh.parents[:, 0] == mesh.parents[:, 1]).sum())
        is_coarse = mesh.widths > ROUNDED * finest
        self._coarse_lengths = np.where(is_coarse, mesh.lengths, 0.0)

        is_cut = mesh.newest != UNCUT
        lengths = np.full(len(mesh.points), -1.0)
        np.maximum.at(lengths, mesh.newest[is_cut], self._coarse_lengths[is_cut])
        self._middles = np.flatnonzero(lengths >= 0)

        pairs = list(combinations(range(mesh.dimension + 1), 2))
        edges = mesh.cells[~is_cut][:, pairs].reshape(-1, 2)
        _, first, which = np.unique(
            simplex_keys(edges), return_index=True, return_inverse=True
        )
        of_edges = np.zeros(len(first))
        np.maximum.at(of_edges, which, self._coarse_lengths[~is_cut].repeat(len(pairs)))

        self._ends = np.concatenate([mesh.parents[self._middles], edges[first]]).T
        self._lengths = np.sqrt(squared_distances(mesh.points, *self._ends))
        self.positions = mesh.points[self._ends].mean(axis=0)
        self.cell_lengths = np.concatenate([lengths[self._middles], of_edges])

    def wanted(self, values: Array, tolerance: float) -> Array:
        """The length of edge that each judge asks for.

        `values` are (row, point), each row over its range.
        """
        errors, count = np.full(len(self._lengths), 1e-30), len(self._middles)
        piling_up = PILING_UP[self._mesh.dimension]
        for row in values:
            first, second = row.take(self._ends)
            # A front of this slope would leave about such a surplus where it bends.
            np.maximum(errors, (first - second) ** 2 / 2, out=errors)
            surplus = row.take(self._middles) - (first + second)[:count] / 2
            np.maximum(errors[:count], piling_up * np.abs(surplus), out=errors[:count])
        return self._lengths * np.sqrt(tolerance / errors)

    def sampled(self, values: Array) -> Array:
        """At the middle of each edge, from values as (point, ...)."""
        first, second = self._ends[:, len(self._middles) :]
        uncut = (values[first] + values[second]) / 2
        return np.concatenate([values[self._middles], uncut])

    def cells_needed(self, wanted: Array) -> float:
        """A count that rises and falls with the cells of a mesh that fits."""
        shares = np.minimum(self._lengths / wanted, 2.0) ** self._mesh.dimension
        return float(shares.sum()) + self._coarsest_points

    @cached_property
    def at_points(self) -> Array:
        """The longest edge of the coarse cells around each point; 0 if none is."""
        lengths = np.zeros(len(self._mesh.points))
        for corner in self._mesh.cells.T:
            np.maximum.at(lengths, corner, self._coarse_lengths)
        return lengths

    def near(self, reach: float) -> tuple[Array, Array]:
        """Where the finest cells come within reach of coarse ones.

        Returns `cell_lengths` and `at_points`, which there count those cells too.
        """
        mesh, at_points = self._mesh, self.at_points.copy()
        is_border = np.zeros(len(mesh.points), dtype=bool)
        is_border[mesh.cells[self._coarse_lengths == 0]] = True
        border = np.flatnonzero(is_border & (at_points > 0))
        inner = np.flatnonzero(at_points == 0)
        tree = cKDTree(mesh.points[border])
        _, nearest = tree.query(mesh.points[inner], distance_upper_bound=reach)
        at_points[inner] = np.append(at_points[border], 0.0)[nearest]

        lengths = self.cell_lengths.copy()
        (fine,) = np.nonzero(lengths[: len(self._middles)] == 0)
        lengths[fine] = at_points[self._middles[fine]]
        return lengths, at_points


class Sizes:
    """A wish for short edges around some places, and within a margin of them."""

    def __init__(
        self, positions: Array, wanted: Array, margin: float, shortest: float
    ) -> None:
        self._positions, self._wanted = positions, wanted
        self._margin, self._shortest = margin, shortest
        self._trees: dict[int, cKDTree] = {}

    def __call__(self, candidates: Candidates, asked: Array) -> Array:
        """Whether to cut each of the cells `asked`."""
        corners = candidates.positions[:, asked]
        centres = corners.mean(axis=0)
        offsets = corners - centres
        radii = np.sqrt(np.einsum("cij,cij->ci", offsets, offsets).max(axis=0))
        octaves = np.log2(candidates.lengths[asked] / self._shortest)
        # The small shift keeps the lengths of a box off the borders of the classes.
        classes = np.floor(CLASSES_PER_OCTAVE * octaves + 0.501).astype(int)

        is_cut = np.zeros(len(centres), dtype=bool)
        for size in np.unique(classes).tolist():
            (alike,) = np.nonzero(classes == size)
            reach = ROUNDED * (self._margin + radii[alike])
            distances, _ = self._tree(size).query(
                centres[alike], distance_upper_bound=reach.max()
            )
            is_cut[alike] = distances < reach
        return is_cut

    def _tree(self, size: int) -> cKDTree:
        """Of the places that want shorter edges than a class has."""
        if size not in self._trees:
            length = self._shortest * 2 ** (size / CLASSES_PER_OCTAVE)
            self._trees[size] = cKDTree(
                self._positions[self._wanted < length],
                balanced_tree=False,
                compact_nodes=False,
            )
        return self._trees[size]
