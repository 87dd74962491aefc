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
from mdfem.plots import animation, arrival, camera, curves, maps
from mdfem.plots.budget import draw_budget
from mdfem.plots.quantities import WAVE_KINDS, Catalogue
from mdfem.plots.raster import Raster
from mdfem.plots.regions import visible_borders
from mdfem.plots.section import Section, is_solid, section_of
from mdfem.results.result import Result, nearest_frame

ARRIVAL = "arrival_s"
MAX_ROWS = 500  # frames in a space-time plot; it has no more pixels than that


class Album:
    """A result, with the user's choice of fields, time and line.

    Args:
        patterns: They choose fields, with * as a wildcard.
        line: Two points in mm, as (2, axes).

    Attributes:
        solid: Whether the mesh is a straight line, a flat sheet or a volume.
        fields: The chosen fields of the frames.
    """

    def __init__(
        self,
        result: Result,
        patterns: Sequence[str] = (),
        time: str | float | None = None,
        line: Array | None = None,
    ) -> None:
        self.result = result
        self.catalogue = Catalogue(result)
        self.dimension = result.cells.shape[1] - 1
        self.solid = is_solid(result.points, result.cells)
        self.is_line = self.solid and self.dimension == 1
        self.is_surface = self.dimension == 2 and np.ptp(result.points[:, 2]) > 0
        self.time = float(result.times[nearest_frame(result.times, time, "--time")])
        self._patterns = patterns
        self._line = line
        self._check_patterns()
        self._check_line()
        self.fields = self._matching(result.fields)

    @cached_property
    def section(self) -> Section:
        return section_of(self.result.points, self.result.cells, self._line)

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
        return Raster(self.result.points, self.result.cells, eye=self.eyes[0])

    @cached_property
    def regions(self) -> Mapping[str, Array]:
        """The cells of each region, on a mesh where they can have borders."""
        if self.dimension < 2:
            return {}
        return self.result.region_cells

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
        return self.maps(self.wave_maps)

    def arrival(self) -> Figure:
        points, cells = self.result.points, self.result.cells
        views = [Raster(points, cells, arrival.PIXELS, eye) for eye in self.eyes]
        return arrival.draw_arrival(
            self.catalogue[ARRIVAL],
            views,
            self._read(ARRIVAL),
            self.regions,
            self.title(self.time),
        )

    def space_time(self) -> Figure:
        names = self.headline
        changing = [name for name in self.fields if name not in self.wave_maps]
        if changing and not self._patterns:
            glimpses = self._spread(5)
            names = self.catalogue.headline(
                changing, lambda name: self._course(name, glimpses).ravel()
            )
        times = self._spread(MAX_ROWS)
        fields = {name: self._course(name, times) for name in names}
        title = self.title(where=self.section.where)
        return maps.draw_space_time(self.catalogue, self.section, times, fields, title)

    def probes(self) -> Figure:
        chosen = {name: self._first_probe[name] for name in self.probe_fields}
        columns = ["t_s", *self._pruned(chosen)]
        probes = {}
        for label, probe in self.result.probes.items():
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

        if self.is_line:
            animation.animate_curve(quantity, self.section, read, titles, path)
        else:
            animation.animate_map(
                quantity, self.raster, self.borders, read, titles, path
            )

    @property
    def _first_probe(self) -> dict[str, Array]:
        """Its fields, which are those of every probe."""
        columns = next(iter(self.result.probes.values()), {})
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
        return self.result.values(name, self.time)

    def _course(self, name: str, times: Array) -> Array:
        """A field along the section in its shown unit, as (time, sample)."""
        rows = []
        for time in times:
            along = self.section(self.result.values(name, time))
            rows.append(self.catalogue[name].shown(along))
        return np.array(rows)

    def _spread(self, most: int) -> Array:
        """The times of every n-th frame, so that the pace is even, and of the last."""
        *earlier, last = self.result.times
        stride = max(ceil(len(earlier) / (most - 1)), 1)
        return np.array([*earlier[::stride], last])
