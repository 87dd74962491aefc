"""Fields as curves: along a line at one time, or at the probes over time."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.quantities import Catalogue

SCARCE = 0.01  # of the largest concentration beside it; a scarcer ion would lie flat on the axis


def draw_curves(
    catalogue: Catalogue,
    along: Array,
    label: str,
    fields: Mapping[str, Array],
    title: str,
) -> Figure:
    """A panel for each kind of quantity, as in the paper's profile. The values are as stored."""
    shown = {name: catalogue[name].shown(values) for name, values in fields.items()}
    groups = _groups(catalogue, shown)
    figure, panels = style.panels(len(groups), title)
    for axes, names in zip(panels, groups, strict=True):
        first = catalogue[names[0]]
        curves = {catalogue[name].member: shown[name] for name in names}
        pens = [catalogue.place(name, index) for index, name in enumerate(names)]
        shared = first.with_unit(", ".join(filter(None, (first.kind, first.owner))))
        draw_panel(
            axes, along, label, curves, shared if len(names) > 1 else first.label, pens
        )
    return figure


def draw_probes(
    catalogue: Catalogue, probes: Mapping[str, Mapping[str, Array]], title: str
) -> Figure:
    """Each probe has "t_s" and the same fields. With several probes, each field has its own panel."""
    name, first = next(iter(probes.items()))
    times, clock = catalogue.time.shown(first["t_s"]), catalogue.time.label
    fields = {field: values for field, values in first.items() if field != "t_s"}
    if len(probes) == 1:
        return draw_curves(catalogue, times, clock, fields, f"{title}, probe {name}")
    # A file that is still being written may end between two probes of one step.
    rows = min(len(probe["t_s"]) for probe in probes.values())
    figure, panels = style.panels(len(fields), title)
    for axes, field in zip(panels, fields, strict=True):
        curves = {
            name: catalogue[field].shown(probe[field][:rows])
            for name, probe in probes.items()
        }
        draw_panel(
            axes, times[:rows], clock, curves, catalogue[field].label, legend=False
        )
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
    for index, (name, values) in zip(
        pens or range(len(curves)), curves.items(), strict=True
    ):
        axes.plot(
            along,
            values,
            label=name,
            marker="o" if len(along) == 1 else "",
            **style.pen(index),
        )  # type: ignore[arg-type]
    style.dress(axes, xlabel, ylabel, len(curves) > 1 if legend is None else legend)
    low, high = style.span(curves.values())
    axes.set_ylim(low - 0.05 * (high - low), high + 0.05 * (high - low))
    axes.set_xlim(style.span([along]))


def _groups(catalogue: Catalogue, shown: Mapping[str, Array]) -> list[list[str]]:
    groups: dict[tuple[str, str], list[str]] = {}
    for name in shown:
        groups.setdefault((catalogue[name].kind, catalogue[name].owner), []).append(
            name
        )
    found = []
    for (kind, _), names in groups.items():
        peaks = {name: np.nan_to_num(shown[name]).max() for name in names}
        scarce = [
            n
            for n in names
            if kind == "concentration" and peaks[n] < SCARCE * max(peaks.values())
        ]
        found += [
            [name for name in names if name not in scarce],
            *([name] for name in scarce),
        ]
    return found
