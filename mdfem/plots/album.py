"""The figures that one result can give, each with the fields that suit it."""

from collections.abc import Iterable, Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from math import ceil
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.plots import animation, arrival, camera, close_up, curves, maps
from mdfem.plots.budget import draw_budget
from mdfem.plots.quantities import WAVE_KINDS, Catalogue
from mdfem.plots.raster import Raster, Window
from mdfem.plots.regions import visible_borders
from mdfem.plots.section import Section, is_solid, section_of
from mdfem.results.result import Result, Traces, nearest_frame
from mdfem.results.snapshot import Snapshot

ARRIVAL = "arrival_s"
MAX_ROWS = 500  # frames in a space-time plot; it has no more pixels than that


class Album:
    """A result, with the user's choice of fields, time and line.

    Args:
        patterns: They choose fields, with * as a wildcard.
        line: Two points in mm, as (2, axes).
        probes: Those of the result, if they need not be read.

    Attributes:
        frame: That of the chosen time.
        solid: Whether the mesh is a straight line, a flat sheet or a volume.
        fields: The chosen fields of the frames.
    """

    def __init__(
        self,
        result: Result,
        patterns: Sequence[str] = (),
        time: str | float | None = None,
        line: Array | None = None,
        probes: Traces | None = None,
    ) -> None:
        self.result = result
        self._probes = probes
        self.catalogue = Catalogue(result)
        self.time = float(result.times[nearest_frame(result.times, time, "--time")])
        self.frame = result.frame(self.time)
        points, cells = self.frame.points, self.frame.cells
        self.dimension = cells.shape[1] - 1
        self.solid = is_solid(points, cells)
        self.is_line = self.solid and self.dimension == 1
        self.is_surface = self.dimension == 2 and np.ptp(points[:, 2]) > 0
        self._patterns = patterns
        self._line = line
        self._check_patterns()
        self._check_line()
        self.fields = self._matching(result.fields)

    @cached_property
    def section(self) -> Section:
        return section_of(self.frame.points, self.frame.cells, self._line)

    @cached_property
    def eyes(self) -> list[Array]:
        """Where the mesh is looked at from, best first.

        On a folded surface that depends on where the wave has been by the last frame.
        """
        if not self.is_surface:
            return [camera.EYE]
        reached = np.zeros(len(self.result.points), bool)
        if ARRIVAL in self.result.fields:
            reached = np.isfinite(self.result.values(ARRIVAL))
        return camera.views_of_wave(self.result.points, self.result.cells, reached)

    @cached_property
    def raster(self) -> Raster:
        return Raster(self.frame.points, self.frame.cells, eye=self.eyes[0])

    @cached_property
    def regions(self) -> Mapping[str, Array]:
        """The cells of each region, on a mesh where they can have borders."""
        if self.dimension < 2:
            return {}
        return self.frame.region_cells

    @cached_property
    def borders(self) -> Array:
        return visible_borders(self.raster, self.regions)

    @cached_property
    def headline(self) -> list[str]:
        """The fields that were asked for, or else the few that say most."""
        if self._patterns:
            return self.fields
        return self.catalogue.headline(self.fields, self._read)

    @property
    def featured(self) -> list[str]:
        """The fields that get a file of their own."""
        if self._patterns:
            return self.fields
        return self.headline[:1]

    @property
    def wave_maps(self) -> list[str]:
        return [name for name in self.fields if self.catalogue[name].kind in WAVE_KINDS]

    @property
    def probe_fields(self) -> list[str]:
        return self._matching(self._first_probe)

    def title(self, time: float | None = None, where: str = "") -> str:
        # matplotlib would read what lies between two $ as a formula.
        name = self.result.folder.resolve().name.replace("$", "")
        status = self.result.summary["status"]
        if status == "running":
            name += " (unfinished)"
        elif status != "done":
            name += f" ({status})"
        parts = [name]
        if time is not None:
            parts.append(self.catalogue.moment(time))
        if where:
            parts.append(where)
        return ", ".join(parts)

    def profile(self) -> Figure:
        section = self.section
        fields = {}
        for name in self.fields:
            values = section(self._read(name))
            if values.ndim == 2 and self.is_line:  # there a flow has a sign
                fields["ux" + name.removeprefix("u")] = values[:, 0]
            else:
                fields[name] = values
        return curves.draw_curves(
            self.catalogue,
            section.positions,
            section.label,
            self._pruned(fields),
            self.title(self.time, section.where),
        )

    def maps(self, names: Sequence[str] | None = None) -> Figure:
        fields = {name: self._read(name) for name in names or self.headline}
        title = self.title(self.time)
        return maps.draw_maps(self.catalogue, self.raster, self.borders, fields, title)

    def wave(self) -> Figure:
        wave = self._wave
        fields = {name: wave.values(name) for name in self.wave_maps}
        raster, title = self._raster_of(wave), self.title(wave.time)
        return maps.draw_maps(self.catalogue, raster, self.borders, fields, title)

    def arrival(self) -> Figure:
        wave = self._wave
        times = wave.values(ARRIVAL)
        sights: list[tuple[Array, Window | None]] = [(eye, None) for eye in self.eyes]
        if self.is_surface:
            closer = close_up.of_wave(wave.points, wave.cells, np.isfinite(times))
            if closer:
                sights = [sights[0], *closer]
        views = []
        for sight in sights:
            of_map = of_regions = Raster(
                wave.points, wave.cells, arrival.PIXELS, *sight
            )
            if wave.stored_mesh is not self.frame.stored_mesh and self.regions:
                points, cells = self.frame.points, self.frame.cells
                of_regions = Raster(points, cells, arrival.PIXELS, *sight)
            views.append(arrival.View(of_map, of_regions))
        title = self.title(wave.time)
        quantity = self.catalogue[ARRIVAL]
        return arrival.draw_arrival(quantity, views, times, self.regions, title)

    def mesh(self) -> Figure:
        name, points, cells = self.headline[0], self.frame.points, self.frame.cells
        quantity = self.catalogue[name]
        values = quantity.shown(self._read(name))
        title = f"{self.title(self.time)}, {len(points):,} nodes"
        return close_up.draw_mesh(quantity, points, cells, values, self.eyes[0], title)

    def space_time(self) -> Figure:
        names = self.headline
        changing = [name for name in self.fields if name not in self.wave_maps]
        if changing and not self._patterns:
            _, glimpses = self._courses(changing, self._spread(5))
            names = self.catalogue.headline(changing, lambda n: glimpses[n].ravel())
        times = self._spread(MAX_ROWS)
        section, fields = self._courses(names, times)
        title = self.title(where=section.where)
        return maps.draw_space_time(self.catalogue, section, times, fields, title)

    def probes(self) -> Figure:
        chosen = {name: self._first_probe[name] for name in self.probe_fields}
        columns = ["t_s", *self._pruned(chosen)]
        probes = {}
        for label, probe in (self._probes or self.result.probes).items():
            probes[label] = {name: probe[name] for name in columns}
        return curves.draw_probes(self.catalogue, probes, self.title())

    def budget(self) -> Figure:
        return draw_budget(self.catalogue, self.result.budget, self.title())

    def animate(self, name: str, path: Path) -> None:
        quantity = self.catalogue[name]
        times = self._spread(animation.MAX_FRAMES)
        titles = [self.title(time) for time in times]

        def read(index: int) -> Array:
            return quantity.shown(self.result.values(name, times[index]))

        def section_at(index: int) -> Section:
            return self._section_of(self.result.frame(times[index]))

        def raster_at(index: int) -> Raster:
            return self._raster_of(self.result.frame(times[index]))

        if self.is_line:
            animation.animate_curve(quantity, section_at, read, titles, path)
        else:
            animation.animate_map(quantity, raster_at, self.borders, read, titles, path)

    @property
    def _wave(self) -> Snapshot:
        """The maps at the chosen time. Those of the end may be on a finer mesh."""
        if self.time == self.result.times[-1]:
            return self.result.wave
        return self.frame

    def _raster_of(self, frame: Snapshot) -> Raster:
        if frame.stored_mesh is self.frame.stored_mesh:
            return self.raster
        return Raster(frame.points, frame.cells, eye=self.eyes[0])

    def _section_of(self, frame: Snapshot, evenly: bool = False) -> Section:
        if not self.result.follows:
            return self.section
        return section_of(frame.points, frame.cells, self._line, evenly)

    @property
    def _first_probe(self) -> dict[str, Array]:
        """Its fields, which are those of every probe."""
        columns = next(iter((self._probes or self.result.probes).values()), {})
        return {name: values for name, values in columns.items() if name != "t_s"}

    def _check_patterns(self) -> None:
        for pattern in self._patterns:
            known = dict.fromkeys([*self.result.fields, *self._first_probe])
            if not any(fnmatchcase(name, pattern) for name in known):
                raise InputError(f"--field: {unknown_name('field', pattern, known)}")

    def _check_line(self) -> None:
        if self._line is None:
            return
        if not self.solid:
            raise InputError(
                "--line: a straight line cannot follow a point, a curve or a curved "
                "surface"
            )
        if self._line.shape[1] != self.dimension:
            raise InputError(
                f"--line: each end needs {self.dimension} coordinate(s), "
                "as the mesh has"
            )

    def _matching(self, names: Iterable[str]) -> list[str]:
        patterns = self._patterns or ["*"]
        return [name for name in names if any(fnmatchcase(name, p) for p in patterns)]

    def _pruned(self, fields: dict[str, Array]) -> dict[str, Array]:
        if self._patterns:
            return fields
        return self.catalogue.without_repeats(fields)

    def _read(self, name: str) -> Array:
        return self.frame.values(name)

    def _courses(
        self, names: Sequence[str], times: Array
    ) -> tuple[Section, dict[str, Array]]:
        """Fields along one section in their shown units, each as (time, sample)."""
        rows: dict[str, list[Array]] = {name: [] for name in names}
        for frame in map(self.result.frame, times):
            section = self._section_of(frame, evenly=True)
            for name in names:
                along = section(frame.values(name))
                rows[name].append(self.catalogue[name].shown(along))
        return section, {name: np.array(course) for name, course in rows.items()}

    def _spread(self, most: int) -> Array:
        """The times of every n-th frame, so that the pace is even, and of the last."""
        *earlier, last = self.result.times
        stride = max(ceil(len(earlier) / (most - 1)), 1)
        return np.array([*earlier[::stride], last])
