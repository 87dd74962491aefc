"""Where the case's own formulas need fine cells, before the tissue has answered them.

A stimulus, a wall or a bolus may lie between the nodes of a coarse mesh. Interval
arithmetic bounds each formula over a whole cell, so nothing is missed for being small.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from mdfem.bisection import cutting
from mdfem.bisection.cutting import Candidates
from mdfem.bisection.mesh import Bisected
from mdfem.codegen.graph import Graph, Scalar, ordered
from mdfem.codegen.translate import Translator
from mdfem.datafiles.voxel_map import VoxelMap
from mdfem.formulas.formula import Expr
from mdfem.formulas.series import TimeCourse
from mdfem.formulas.symbols import POSITION, TIME, Symbol
from mdfem.geometry.nodes import Array
from mdfem.schema.symbols import DataMap, SurfaceDistance, Symbols
from mdfem.solver import Bounds, enclose

FAINT = 1e-3  # of a feature's largest variation in space: less needs no fine cells
INSIDE = 1e-9  # a cell's box shrinks by this share, so a border on its face is outside


@dataclass(frozen=True)
class Inputs:
    """What formulas read beside the position and the time.

    Attributes:
        unit: That of the mesh, in m.
        courses: The time series, by the names of their tables.
        images: The same for data that may be finer than the coarsest mesh.
    """

    unit: float
    courses: Mapping[str, TimeCourse]
    images: Mapping[str, VoxelMap]


class Feature:
    """A part of a formula that depends on the place, and at most on time besides."""

    def __init__(self, root: Scalar, symbols: Symbols, given: Inputs) -> None:
        self._order, self._unit = ordered([root]), given.unit
        read = {part.payload for part in self._order if part.op == "input"}

        def those_read[T](by_symbol: Mapping[str, T]) -> dict[str, T]:
            return {name: each for name, each in by_symbol.items() if name in read}

        self._series = those_read(_series(symbols, given))
        self._images = those_read(_images(symbols, given))
        self._distances = those_read(_distances(symbols))
        self.follows_time = TIME.name in read or bool(self._series)

    def bounds(self, corners: Array, times: Array) -> tuple[Array, Array]:
        """Its least and largest value in some cells, each as (time, cell)."""
        low, high = np.zeros((2, 3, corners.shape[1]))
        low[: corners.shape[2]] = self._unit * corners.min(axis=0).T
        high[: corners.shape[2]] = self._unit * corners.max(axis=0).T
        rim = INSIDE * (high - low)
        low, high = low + rim, high - rim

        moments = times[:, None]
        inputs: dict[Hashable, Bounds] = {TIME.name: Bounds(moments, moments)}
        for axis, least, largest in zip(POSITION, low, high, strict=True):
            inputs[axis.name] = Bounds(least, largest)
        for name, course in self._series.items():
            inputs[name] = Bounds(course(moments), course(moments))
        for name, image in self._images.items():
            in_space = np.pad(corners, [(0, 0), (0, 0), (0, 3 - corners.shape[2])])
            inputs[name] = Bounds(*image.bounds(self._unit * in_space))
        for name, what in self._distances.items():
            # The way along the mesh is no shorter than the straight one.
            centre = np.append(what.centre, np.zeros(3))[:3, None]
            nearest = np.linalg.norm(centre - centre.clip(low, high), axis=0)
            inputs[name] = Bounds(np.minimum(nearest, 2 * what.reach), 2 * what.reach)
        found = enclose(self._order, inputs)
        shape = (len(times), corners.shape[1])
        return np.broadcast_to(found.low, shape), np.broadcast_to(found.high, shape)

    def variation(self, corners: Array, times: Array) -> Array:
        """At each time, about how much it varies over some cells."""
        low, high = self.bounds(corners, times)
        highest = np.max(high, axis=1, where=np.isfinite(high), initial=-np.inf)
        lowest = np.min(low, axis=1, where=np.isfinite(low), initial=np.inf)
        return np.maximum(highest - lowest, 0.0)


class Features:
    """Asks for cells in which no feature varies by more than a share of its range.

    Args:
        may_cut: Whether each cell is still wider than the finest.
        busy_times: Times that between them show each feature at its strongest.
    """

    def __init__(
        self,
        features: Sequence[Feature],
        coarsest: Bisected,
        may_cut: cutting.Wish,
        share: float,
        busy_times: Sequence[float],
    ) -> None:
        self._coarsest, self._may_cut, self._share = coarsest, may_cut, share
        self._cells = coarsest.points[coarsest.cells.T]
        extremes = [coarsest.points.min(axis=0), coarsest.points.max(axis=0)]
        self._box = np.array(list(product(*np.transpose(extremes))))[:, None]
        self._moving = [feature for feature in features if feature.follows_time]
        self._peaks = {}
        for feature in self._moving:
            variations = [
                feature.variation(self._cells, np.array([time])) for time in busy_times
            ]
            self._peaks[feature] = float(np.max(variations))
        still = [feature for feature in features if not feature.follows_time]
        self._lasting = [self._keys_for(feature, np.zeros(1)) for feature in still]

    @property
    def follow_time(self) -> bool:
        return bool(self._moving)

    def keys(self, times: Sequence[float]) -> Array:
        """Those of the points that are needed at any of some times."""
        found = [np.empty(0, np.uint64), *self._lasting]
        for feature in self._moving:
            found.append(self._keys_for(feature, np.array(times)))
        return np.unique(np.concatenate(found))

    def _keys_for(self, feature: Feature, times: Array) -> Array:
        least = FAINT * self._peaks.get(feature, 0.0)
        low, high = feature.bounds(self._box, times)
        times = times[~(high - low <= least)[:, 0]]  # most of the time it is off
        variations = feature.variation(self._cells, times)
        times, limits = times[variations > least], variations[variations > least]
        if len(times) == 0:
            return np.empty(0, np.uint64)

        def wish(candidates: Candidates) -> Array:
            low, high = feature.bounds(candidates.positions, times)
            is_smooth = high - low <= self._share * limits[:, None]
            return ~is_smooth.all(axis=0) & self._may_cut(candidates)

        return cutting.wished_keys(self._coarsest, wish)


def features_in(laws: Iterable[Expr], symbols: Symbols, given: Inputs) -> list[Feature]:
    """The largest parts of some laws that vary in space and need no state."""
    graph = Graph()

    def bind(symbol: Symbol) -> Scalar:
        if symbol in symbols.numbers:
            return graph.number(symbols.numbers[symbol])
        return graph.input(symbol.name)

    translate = Translator(graph, bind)
    roots = [translate(law) for law in laws]
    of_place = {*(axis.name for axis in POSITION), *_distances(symbols)}
    of_place.update(_images(symbols, given))
    of_time = {TIME.name, *_series(symbols, given)}

    varies: set[Scalar] = set()
    needs_more: set[Scalar] = set()
    largest = list(roots)
    for part in ordered(roots):
        is_input = part.op == "input"
        if not varies.isdisjoint(part.args) or (is_input and part.payload in of_place):
            varies.add(part)
        if is_input and part.payload not in of_place | of_time:
            needs_more.add(part)
        elif not needs_more.isdisjoint(part.args):
            needs_more.add(part)
            largest += part.args
    chosen = [part for part in dict.fromkeys(largest) if part in varies - needs_more]
    return [Feature(part, symbols, given) for part in chosen]


def _series(symbols: Symbols, given: Inputs) -> dict[str, TimeCourse]:
    return {each.name: given.courses[table] for table, each in symbols.series.items()}


def _images(symbols: Symbols, given: Inputs) -> dict[str, VoxelMap]:
    found = {}
    for what, symbol in symbols.geometry.items():
        if isinstance(what, DataMap) and what.table in given.images:
            found[symbol.name] = given.images[what.table]
    return found


def _distances(symbols: Symbols) -> dict[str, SurfaceDistance]:
    found = {}
    for what, symbol in symbols.geometry.items():
        if isinstance(what, SurfaceDistance):
            found[symbol.name] = what
    return found
