"""What a wave has left at the points that a following mesh no longer has."""

from collections.abc import Iterator, Mapping

import numpy as np

from mdfem.bisection import cutting
from mdfem.bisection.mesh import Bisected, Table
from mdfem.bisection.spreading import Gatherer
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.geometry.simplices import squared_distances
from mdfem.simulation.wave.doses import DOSE, LATEST

type Rows = dict[str, Array]

# By the mesh's dimension. A mesh of so many takes some 500 MB to measure the wave on.
MOST_POINTS = {1: 1_000_000, 2: 500_000, 3: 150_000}
THINNED_TO = 0.75  # of that

LEFT, SPAN = "left", "span"  # when a point went, and the square of the edge it halves


class Trail:
    """Holds each point's rows as they were when it went. All ranks hold them all.

    When there are too many, those of the shortest edges are given up everywhere, so
    that the rest still make an even mesh.

    Args:
        threshold: That of the wave, in mV.
    """

    def __init__(self, threshold: float) -> None:
        self._threshold = threshold
        self._keys = np.empty(0, dtype=np.uint64)  # sorted
        self._rows: Rows = {LEFT: np.empty(0), SPAN: np.empty(0)}
        self._span_given_up = 0.0

    def __len__(self) -> int:
        return len(self._keys)

    @property
    def has_arrivals(self) -> bool:
        return bool(np.isfinite(self._row("arrival")).any())

    def move(self, rows: Rows, old: Grid, new: Grid, now: float) -> Rows:
        """From this rank's nodes of one mesh to those of the next."""
        before, after = old.domain.lineage.mesh, new.domain.lineage.mesh
        whole = _gathered(rows, old)
        moved = self._on(after, before, whole, now)
        self._keep(before, np.flatnonzero(after.places_of(before.keys) < 0), whole, now)
        return {name: row[new.ids] for name, row in moved.items()}

    def grid_with(self, present: Grid) -> Grid:
        """The mesh that has these points beside the present ones."""
        lineage = present.domain.lineage
        keys = np.union1d(self._keys, lineage.mesh.keys)
        mesh = cutting.cut(lineage.coarsest.mesh, cutting.holding(keys))
        return lineage.coarsest.grid_of(mesh)

    def filled(self, rows: Rows, present: Grid, finer: Grid, now: float) -> Rows:
        """From this rank's nodes of the present mesh to those of a finer one."""
        meshes = finer.domain.lineage.mesh, present.domain.lineage.mesh
        whole = self._on(*meshes, _gathered(rows, present), now)
        return {name: row[finer.ids] for name, row in whole.items()}

    def state(self) -> Rows:
        """What a checkpoint keeps."""
        given_up = np.array([self._span_given_up])
        rows = {name: row.copy() for name, row in self._rows.items()}
        return {"keys": self._keys, "span given up": given_up, **rows}

    def restore(self, state: Mapping[str, Array]) -> None:
        self._rows = {name: np.array(row) for name, row in state.items()}
        self._keys = self._rows.pop("keys")
        self._span_given_up = float(self._rows.pop("span given up")[0])

    def _keep(self, mesh: Bisected, points: Array, rows: Rows, now: float) -> None:
        spans = squared_distances(mesh.points, *mesh.parents[points].T)
        chosen = np.flatnonzero(spans > self._span_given_up)
        chosen = chosen[np.argsort(mesh.keys[points[chosen]])]
        points = points[chosen]
        going = {name: row[points] for name, row in rows.items()}
        going |= {LEFT: np.full(len(points), now), SPAN: spans[chosen]}

        keys, places = mesh.keys[points], self._places_of(mesh.keys[points])
        is_first = places < 0
        gaps = np.searchsorted(self._keys, keys[is_first])
        for name, values in going.items():
            row = self._row(name)
            row[places[~is_first]] = values[~is_first]
            self._rows[name] = np.insert(row, gaps, values[is_first])
        self._keys = np.insert(self._keys, gaps, keys[is_first])
        if len(self) > MOST_POINTS[mesh.dimension]:
            self._thin(int(THINNED_TO * MOST_POINTS[mesh.dimension]))

    def _thin(self, count: int) -> None:
        """An edge is cut after all longer ones, so no point loses its parents."""
        spans = self._rows[SPAN]
        # Edges that are equal but for round-off go together.
        self._span_given_up = 1.001 * float(np.sort(spans)[-count - 1])
        stays = spans > self._span_given_up
        self._keys = self._keys[stays]
        self._rows = {name: row[stays] for name, row in self._rows.items()}

    def _row(self, name: str) -> Array:
        """A script's first dose comes after some points have gone, which had none."""
        return self._rows[name] if name in self._rows else np.zeros(len(self))

    def _places_of(self, keys: Array) -> Array:
        return Table(self._keys, np.arange(len(self))).find(keys)

    def _on(self, mesh: Bisected, present: Bisected, rows: Rows, now: float) -> Rows:
        """From all points of the present mesh to all of another."""
        origins = present.places_of(mesh.keys)
        names = [*rows, LEFT]
        table = np.array([*rows.values(), np.zeros(len(present.keys))])[:, origins]

        absent = np.flatnonzero(origins < 0)
        places = self._places_of(mesh.keys[absent])
        table[:, absent] = np.nan
        for row, name in zip(table, names, strict=True):
            row[absent[places >= 0]] = self._row(name)[places[places >= 0]]

        for points in _generations(mesh, origins >= 0):
            own, first, second = (
                dict(zip(names, table[:, chosen], strict=True))
                for chosen in (points, *mesh.parents[points].T)
            )
            found = _up_to_date(own, first, second, self._threshold, now)
            table[:, points] = [found[name] for name in names]
        return dict(zip(rows, table[:-1], strict=True))


def _gathered(rows: Rows, grid: Grid) -> Rows:
    whole = Gatherer(grid.comm, grid.ids)(np.column_stack([*rows.values()]))
    return dict(zip(rows, whole.T, strict=True))


def _generations(mesh: Bisected, is_known: Array) -> Iterator[Array]:
    """The other points, each after its parents."""
    is_known, waiting = is_known.copy(), np.flatnonzero(~is_known)
    while len(waiting):
        is_ready = is_known[mesh.parents[waiting]].all(axis=1)
        yield waiting[is_ready]
        is_known[waiting[is_ready]] = True
        waiting = waiting[~is_ready]


def _up_to_date(
    own: Rows, first: Rows, second: Rows, threshold: float, now: float
) -> Rows:
    """What some points saw themselves; and for the time since, what their parents saw.

    `own` is NaN for a point that has never been in the mesh.
    """
    mean = {name: (first[name] + second[name]) / 2 for name in own}
    either = {name: np.fmax(first[name], second[name]) for name in own}
    was_reached = np.isfinite(own["arrival"])
    was_there = was_reached | (mean["arrival"] <= own[LEFT])
    found = {name: np.where(was_there, own[name], mean[name]) for name in own}
    found["start"] = _first_known(own["start"], mean["start"])
    found["voltage"] = mean["voltage"]
    for name in ("stirring", "onset"):
        found[name] = _first_known(found[name], either[name])
    for name in own:
        if name.startswith((DOSE, LATEST)):  # the mean would smear a stimulus
            found[name] = np.fmax(own[name], np.minimum(first[name], second[name]))

    # A point that is born above the threshold will never be seen to cross it.
    is_above = found["voltage"] > threshold
    is_late = is_above & ~was_there & (found["start"] <= threshold)
    latest = np.where(is_late, np.fmin(either["arrival"], now), np.nan)
    found["arrival"] = _first_known(found["arrival"], latest)

    # The mesh grows coarse on the plateau, so most points go before they recover.
    stays = [np.fmax(one["longest"], now - one["risen"]) for one in (first, second)]
    stay = _first_known((stays[0] + stays[1]) / 2, np.fmax(*stays))
    has_ended_unseen = ~is_above & (~was_reached | np.isfinite(own["risen"]))
    longest = np.fmax(own["longest"], np.where(has_ended_unseen, stay, np.nan))
    risen = _first_known(own["risen"], mean["risen"], either["risen"], found["arrival"])
    is_reached = np.isfinite(found["arrival"])
    found["longest"] = np.where(is_reached, longest, np.nan)
    found["risen"] = np.where(is_reached & is_above, risen, np.nan)
    return found


def _first_known(values: Array, *others: Array) -> Array:
    for other in others:
        values = np.where(np.isnan(values), other, values)
    return values
