"""Fields as curves: along a line at one time, or at the probes over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.quantities import Catalogue

# An ion below this share of the largest beside it would lie flat on the axis.
SCARCE = 0.01
COLUMNS = 1500  # across a panel; a curve of many more points is thinned to these


def draw_curves(
    catalogue: Catalogue,
    along: Array,
    label: str,
    fields: Mapping[str, Array],
    title: str,
) -> Figure:
    """A panel for each kind of quantity, as in the paper. The values are as stored."""
    shown = {name: catalogue[name].shown(values) for name, values in fields.items()}
    groups = _groups(catalogue, shown)
    figure, panels = style.panels(len(groups), title)
    for axes, names in zip(panels, groups, strict=True):
        curves = {catalogue[name].member: shown[name] for name in names}
        pens = [catalogue.place(name, index) for index, name in enumerate(names)]
        draw_panel(axes, along, label, curves, _shared_label(catalogue, names), pens)
    return figure


def draw_probes(
    catalogue: Catalogue, probes: Mapping[str, Mapping[str, Array]], title: str
) -> Figure:
    """Each probe has "t_s" and the same fields. Several get a panel for each field."""
    first_name, first = next(iter(probes.items()))
    times = catalogue.time.shown(first["t_s"])
    clock = catalogue.time.label
    fields = {field: values for field, values in first.items() if field != "t_s"}
    if len(probes) == 1:
        title = f"{title}, probe {first_name}"
        return draw_curves(catalogue, times, clock, fields, title)

    # A file that is still being written may end between two probes of one step.
    rows = min(len(probe["t_s"]) for probe in probes.values())
    figure, panels = style.panels(len(fields), title)
    for axes, field in zip(panels, fields, strict=True):
        quantity = catalogue[field]
        curves = {}
        for name, probe in probes.items():
            curves[name] = quantity.shown(probe[field][:rows])
        draw_panel(axes, times[:rows], clock, curves, quantity.label, legend=False)
    figure.legend(
        panels[0].lines,
        list(probes),
        loc="outside lower center",
        ncols=min(len(probes), 6),
        title="probe",
    )
    return figure


def draw_panel(
    axes: Axes,
    along: Array,
    xlabel: str,
    curves: Mapping[str, Array],
    ylabel: str,
    pens: Sequence[int] | None = None,
    legend: bool | None = None,
) -> None:
    """By default the curves take the pens in turn, and several get a legend."""
    marker = "o" if len(along) == 1 else ""
    for pen, name in zip(pens or range(len(curves)), curves, strict=True):
        (line,) = axes.plot(*thinned(along, curves[name]), label=name, marker=marker)
        line.set(**style.pen(pen))
    if legend is None:
        legend = len(curves) > 1
    style.dress(axes, xlabel, ylabel, legend)
    low, high = style.span(curves.values())
    margin = 0.05 * (high - low)
    axes.set_ylim(low - margin, high + margin)
    axes.set_xlim(style.span([along]))


def thinned(along: Array, values: Array) -> tuple[Array, Array]:
    """A curve that looks the same: each column keeps its ends and its extremes."""
    if len(along) < 8 * COLUMNS or not np.isfinite(values).all():
        return along, values
    edges = np.linspace(along[0], along[-1], COLUMNS, endpoint=False)
    starts = np.unique(np.searchsorted(along, edges))
    lengths = np.diff(starts, append=len(along))
    is_kept = np.zeros(len(along), dtype=bool)
    is_kept[starts] = is_kept[starts + lengths - 1] = True
    for extreme in (np.minimum, np.maximum):
        found = np.flatnonzero(
            values == extreme.reduceat(values, starts).repeat(lengths)
        )
        is_kept[found[np.searchsorted(found, starts)]] = True  # the first in each
    return along[is_kept], values[is_kept]


def _shared_label(catalogue: Catalogue, names: Sequence[str]) -> str:
    first = catalogue[names[0]]
    if len(names) == 1:
        return first.label
    if first.owner:
        return first.with_unit(f"{first.kind}, {first.owner}")
    return first.with_unit(first.kind)


def _groups(catalogue: Catalogue, shown: Mapping[str, Array]) -> list[list[str]]:
    """The fields of each panel."""
    alike: dict[tuple[str, str], list[str]] = {}
    for name in shown:
        quantity = catalogue[name]
        alike.setdefault((quantity.kind, quantity.owner), []).append(name)
    groups = []
    for (kind, _), names in alike.items():
        peaks = {name: np.nan_to_num(shown[name]).max() for name in names}
        together: list[str] = []
        groups.append(together)
        for name, peak in peaks.items():
            if kind == "concentration" and peak < SCARCE * max(peaks.values()):
                groups.append([name])
            else:
                together.append(name)
    return groups
