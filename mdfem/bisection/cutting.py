"""Cuts cells in two until none is asked for, then until the mesh is conforming.

This is Rivara's bisection of the longest edge. It serves lines, triangles and
tetrahedra alike, and the cells of a poor mesh come out in better shape.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mdfem.bisection.diagonals import with_diagonals_alike
from mdfem.bisection.mesh import Bisected, Table, scrambled
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import squared_distances


@dataclass(frozen=True)
class Pieces:
    """Cells or faces, with how often each has been cut from its ancestor."""

    corners: Array
    ancestors: Array
    cuts: Array
    newest: Array

    def __getitem__(self, chosen: Array) -> "Pieces":
        indices = np.flatnonzero(chosen)
        return Pieces(*(part.take(indices, axis=0) for part in vars(self).values()))

    def __len__(self) -> int:
        return len(self.corners)


class Candidates:
    """Some cells, each with the edge at which it would be cut.

    Attributes:
        lengths: Of that edge.
        keys: Of the point that the cut would add.
    """

    def __init__(self, pieces: Pieces, points: Array, keys: Array) -> None:
        self.pieces, self._points = pieces, points
        corners = np.ascontiguousarray(pieces.corners.T)
        pairs = np.array(list(combinations(range(len(corners)), 2)))
        longest = np.full(len(pieces), -1.0)
        sums, chosen = np.zeros(len(pieces), np.uint64), np.zeros(len(pieces), int)
        corner_keys = keys[corners]
        for index, (a, b) in enumerate(pairs):
            square = squared_distances(points, corners[a], corners[b])
            # Keys decide a tie, so that all cells around a face cut it alike.
            total = corner_keys[a] + corner_keys[b]
            is_longer = (square > longest) | ((square == longest) & (total > sums))
            np.copyto(longest, square, where=is_longer)
            np.copyto(sums, total, where=is_longer)
            chosen[is_longer] = index
        self.ends = pairs[chosen]  # which two corners
        self.lengths, self.keys = np.sqrt(longest), scrambled(sums)

    @cached_property
    def positions(self) -> Array:
        """As (corner, cell, axis)."""
        return self._points.take(self.pieces.corners.T, axis=0)


type Wish = Callable[[Candidates], Array]  # whether to cut each


class _Cutter:
    """The points made so far."""

    def __init__(self, mesh: Bisected) -> None:
        self.points, self.keys, self.parents = mesh.points, mesh.keys, mesh.parents
        self.table = Table.of(mesh.keys, np.arange(len(mesh.keys)))

    def candidates(self, pieces: Pieces) -> Candidates:
        return Candidates(pieces, self.points, self.keys)

    def halves(self, candidates: Candidates, chosen: Array) -> Pieces:
        pieces, ends = candidates.pieces[chosen], candidates.ends[chosen]
        edges = np.take_along_axis(pieces.corners, ends, axis=1)
        middles = np.tile(self._middles(candidates.keys[chosen], edges), 2)
        corners = np.tile(pieces.corners, (2, 1))
        corners[np.arange(len(corners)), ends.T.ravel()] = middles
        ancestors, cuts = np.tile(pieces.ancestors, 2), np.tile(pieces.cuts + 1, 2)
        return Pieces(corners, ancestors, cuts, middles)

    def as_wished(self, pieces: Pieces, wish: Wish) -> Pieces:
        """Neighbours need not match."""
        whole = []
        while True:
            candidates = self.candidates(pieces)
            is_cut = wish(candidates)
            whole.append(pieces[~is_cut])
            if not is_cut.any():
                return _joined(whole)
            pieces = self.halves(candidates, is_cut)

    def conforming(self, pieces: Pieces, given: int) -> Pieces:
        """Cut each cell that has a point on an edge. No point before `given` is."""
        while (hangs := self._hangs(pieces, given)).any():
            given = len(self.points)
            pieces = _joined([pieces[~hangs], self._mended(pieces[hangs])])
        return pieces

    def graded(self, pieces: Pieces) -> Pieces:
        """Cut each interval that is more than twice as long as a cut one beside it.

        Conformity does as much for other cells. A front would else meet a cell too long
        to show that it is there.
        """
        while True:
            candidates, is_cut = self.candidates(pieces), pieces.cuts > 0
            shortest = np.full(len(self.points), np.inf)
            for corner in pieces.corners[is_cut].T:
                np.minimum.at(shortest, corner, candidates.lengths[is_cut])
            is_long = candidates.lengths > 2.01 * shortest[pieces.corners].min(axis=1)
            if not is_long.any():
                return pieces
            pieces = _joined([pieces[~is_long], self.halves(candidates, is_long)])

    def _mended(self, pieces: Pieces) -> Pieces:
        """Cut some cells, and their halves as long as these have a point on an edge."""
        whole = []
        while len(pieces):
            pieces = self.halves(self.candidates(pieces), np.ones(len(pieces), bool))
            hangs = self._hangs(pieces, None)
            whole.append(pieces[~hangs])
            pieces = pieces[hangs]
        return _joined(whole)

    def _hangs(self, pieces: Pieces, since: int | None) -> Array:
        """Whether a cell has a point on an edge. It may miss those before `since`."""
        corners = pieces.corners.T
        is_parent = np.full(len(self.points), since is None)
        if since is not None:
            is_parent[self.parents[since:]] = True
        marks = is_parent[corners]
        hangs = np.zeros(len(pieces), dtype=bool)
        for a, b in combinations(range(len(corners)), 2):
            cells = np.flatnonzero(marks[a] & marks[b])
            sums = self.keys[corners[a, cells]] + self.keys[corners[b, cells]]
            hangs[cells[self.table.find(scrambled(sums)) >= 0]] = True
        return hangs

    def _middles(self, keys: Array, edges: Array) -> Array:
        """The point in the middle of each edge, which is made if it is new."""
        distinct, first, which = np.unique(keys, return_index=True, return_inverse=True)
        places = self.table.find(distinct)
        is_new = places < 0
        places[is_new] = len(self.points) + np.arange(is_new.sum())
        parents = np.sort(edges[first[is_new]], axis=1)
        middles = (self.points[parents[:, 0]] + self.points[parents[:, 1]]) / 2
        self.points = np.concatenate([self.points, middles])
        self.keys = np.concatenate([self.keys, distinct[is_new]])
        self.parents = np.concatenate([self.parents, parents])
        self.table = self.table.joined(distinct[is_new], places[is_new])
        return places[which]


def cut(coarsest: Bisected, wish: Wish) -> Bisected:
    """The coarsest conforming mesh in which no cell is wished to be cut."""
    cutter = _Cutter(coarsest)
    pieces = cutter.as_wished(_uncut(coarsest.cells), wish)
    if coarsest.dimension == 1:
        pieces = cutter.graded(pieces)
    else:
        pieces = cutter.conforming(pieces, len(coarsest.points))

    # The same points get the same numbers, however they came to be made.
    given = len(coarsest.points)
    order = np.append(np.arange(given), given + np.argsort(cutter.keys[given:]))
    numbers = np.empty(len(order) + 1, dtype=np.int64)
    numbers[order], numbers[-1] = np.arange(len(order)), -1
    mesh = Bisected(
        cutter.points[order],
        cutter.keys[order],
        numbers[cutter.parents[order]],
        numbers[pieces.corners],
        pieces.ancestors,
        numbers[pieces.newest],
    )
    return with_diagonals_alike(mesh, coarsest)


def wished_keys(coarsest: Bisected, wish: Wish) -> Array:
    """The keys of the points that a wish asks for, sorted."""
    cutter = _Cutter(coarsest)
    cutter.as_wished(_uncut(coarsest.cells), wish)
    return np.sort(cutter.keys[len(coarsest.points) :])


def holding(keys: Array) -> Wish:
    """The wish for some points, which gives back a mesh from its keys."""
    table = Table.of(keys, np.arange(len(keys)))
    return lambda candidates: table.find(candidates.keys) >= 0


def faces_in(mesh: Bisected, faces: Array) -> Array:
    """Some faces of the coarsest mesh, cut as the cells of a finer one cut them."""
    if faces.shape[1] == 1 or len(faces) == 0:
        return faces
    cutter = _Cutter(mesh)
    return cutter.as_wished(
        _uncut(faces), lambda candidates: mesh.places_of(candidates.keys) >= 0
    ).corners


def _uncut(corners: Array) -> Pieces:
    count = len(corners)
    return Pieces(corners, np.arange(count), np.zeros(count, int), np.full(count, -1))


def _joined(groups: list[Pieces]) -> Pieces:
    columns = zip(*(vars(group).values() for group in groups), strict=True)
    return Pieces(*map(np.concatenate, columns))
