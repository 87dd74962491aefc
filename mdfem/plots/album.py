"""The figures that one result can give, each with the fields that suit it."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from mdfem.errors import InputError, unknown_name
from mdfem.geometry.nodes import Array
from mdfem.plots import animation, curves, maps
from mdfem.plots.budget import draw_budget
from mdfem.plots.quantities import Catalogue
from mdfem.plots.raster import Raster
from mdfem.plots.section import Section, is_solid, section_of
from mdfem.results.result import Result
from mdfem.schema.parameters import seconds

MAX_ROWS = 500  # frames in a space-time plot; it has no more pixels than that


class Album:
    """`patterns` choose fields, with * as a wildcard. `line` is two points in mm, as (2, axes)."""

    def __init__(
        self,
        result: Result,
        patterns: Sequence[str] = (),
        time: str | float | None = None,
        line: Array | None = None,
    ) -> None:
        self.result, self.catalogue, self._patterns, self._line = (
            result,
            Catalogue(result),
            patterns,
            line,
        )
        self.dimension, self.solid = (
            result.cells.shape[1] - 1,
            is_solid(result.points, result.cells),
        )
        self.is_line = self.solid and self.dimension == 1
        times = result.times
        wanted = times[-1] if time is None else seconds(time, "--time")
        if wanted > times[-1] * (1 + 1e-9):
            raise InputError(
                f"--time: {wanted:g} s is after the last frame, at {times[-1]:g} s"
            )
        self.time = float(times[np.abs(times - wanted).argmin()])
        for pattern in patterns:
            known = [
                *result.fields,
                *(name for name in self._first_probe if name != "t_s"),
            ]
            if not any(fnmatchcase(name, pattern) for name in known):
                raise InputError(
                    f"--field: {unknown_name('field', pattern, dict.fromkeys(known))}"
                )
        if line is not None and not self.solid:
            raise InputError(
                "--line: a straight line cannot follow a point, a curve or a curved surface"
            )
        if line is not None and line.shape[1] != self.dimension:
            raise InputError(
                f"--line: each end needs {self.dimension} coordinate(s), as the mesh has"
            )
        self.fields = self._matching(result.fields)

    @cached_property
    def section(self) -> Section:
        return section_of(self.result.points, self.result.cells, self._line)

    @cached_property
    def raster(self) -> Raster:
        return Raster(self.result.points, self.result.cells)

    @cached_property
    def headline(self) -> list[str]:
        """The fields that were asked for, or else the few that say most."""
        return (
            self.fields
            if self._patterns
            else self.catalogue.headline(self.fields, self._read)
        )

    @property
    def featured(self) -> list[str]:
        """The fields that get a file of their own."""
        return self.headline if self._patterns else self.headline[:1]

    @property
    def probe_fields(self) -> list[str]:
        return self._matching([name for name in self._first_probe if name != "t_s"])

    def title(self, time: float | None = None, where: str = "") -> str:
        status = self.result.summary["status"]
        name = self.result.folder.resolve().name.replace(
            "$", ""
        )  # matplotlib would read it as a formula
        name += {"done": "", "running": " (unfinished)"}.get(status, f" ({status})")
        return ", ".join(
            filter(
                None, (name, "" if time is None else self.catalogue.moment(time), where)
            )
        )

    def profile(self) -> Figure:
        fields: dict[str, Array] = {}
        for name in self.fields:
            values = self.section(self._read(name))
            # On a line, a flow has a sign.
            fields |= (
                {f"ux{name[1:]}": values[:, 0]}
                if values.ndim == 2 and self.is_line
                else {name: values}
            )
        title = self.title(self.time, self.section.where)
        return curves.draw_curves(
            self.catalogue,
            self.section.positions,
            self.section.label,
            self._pruned(fields),
            title,
        )

    def maps(self, names: Sequence[str] | None = None) -> Figure:
        fields = {name: self._read(name) for name in names or self.headline}
        return maps.draw_maps(
            self.catalogue, self.raster, fields, self.title(self.time)
        )

    def wave(self) -> Figure:
        return self.maps(self.wave_maps)

    @property
    def wave_maps(self) -> list[str]:
        return [
            n
            for n in self.fields
            if self.catalogue[n].kind in ("arrival", "duration", "wave speed")
        ]

    def space_time(self) -> Figure:
        names, times = self.headline, self._spread(MAX_ROWS)
        if not self._patterns and (
            changing := [n for n in self.fields if n not in self.wave_maps]
        ):
            names = self.catalogue.headline(
                changing, lambda name: self._course(name, self._spread(5)).ravel()
            )
        fields = {name: self._course(name, times) for name in names}
        title = self.title(where=self.section.where)
        return maps.draw_space_time(self.catalogue, self.section, times, fields, title)

    def probes(self) -> Figure:
        names = [
            "t_s",
            *self._pruned(
                {name: self._first_probe[name] for name in self.probe_fields}
            ),
        ]
        probes = {
            label: {name: probe[name] for name in names}
            for label, probe in self.result.probes.items()
        }
        return curves.draw_probes(self.catalogue, probes, self.title())

    def budget(self) -> Figure:
        return draw_budget(self.catalogue, self.result.budget, self.title())

    def animate(self, name: str, path: Path) -> None:
        quantity, times = self.catalogue[name], self._spread(animation.MAX_FRAMES)
        animation.animate(
            quantity,
            self.section if self.is_line else self.raster,
            lambda index: quantity.shown(self.result.values(name, times[index])),
            [self.title(time) for time in times],
            path,
        )

    @property
    def _first_probe(self) -> Mapping[str, Array]:
        return next(iter(self.result.probes.values()), {})

    def _matching(self, names: Sequence[str]) -> list[str]:
        return [
            name
            for name in names
            if any(fnmatchcase(name, p) for p in self._patterns or ["*"])
        ]

    def _pruned(self, fields: dict[str, Array]) -> dict[str, Array]:
        return fields if self._patterns else self.catalogue.without_repeats(fields)

    def _read(self, name: str) -> Array:
        return self.result.values(name, self.time)

    def _course(self, name: str, times: Array) -> Array:
        return np.array(
            [
                self.catalogue[name].shown(self.section(self.result.values(name, t)))
                for t in times
            ]
        )

    def _spread(self, most: int) -> Array:
        """Every n-th frame, so that the pace is even, and the last."""
        times = self.result.times
        return np.append(
            times[: -1 : max(-(-(len(times) - 1) // (most - 1)), 1)], times[-1]
        )
