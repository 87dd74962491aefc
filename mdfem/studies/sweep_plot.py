"""The picture of a sweep."""

import math
import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from mdfem.geometry.nodes import Array
from mdfem.results.pictures import drafted
from mdfem.studies.figures import Figures
from mdfem.studies.ranges import Axis

MAX_LEGEND = 12

_UNIT = re.compile(r"(?:_(mm_per_min|um_per_s|mM|mV|mm|Pa|s))?$")


def draw_sweep(
    axes: Sequence[Axis], figures: Figures, failed: Sequence[bool], path: Path
) -> None:
    """A panel for each figure against the first key, and a line for each other case."""
    first, *others = axes
    x = np.array(first.numbers or range(len(first.texts)))
    labels = [", ".join(texts) for texts in product(*(axis.texts for axis in others))]
    lost = x[np.reshape(failed, (len(x), -1)).any(axis=1)]
    style = "o" if first.numbers is None else "o-"

    columns = min(len(figures), 2 if len(figures) <= 4 else 3)
    rows = math.ceil(len(figures) / columns)
    size = max(4.2 * columns, 6), 2.9 * rows + 0.9
    picture = Figure(figsize=size, dpi=130, layout="constrained")
    for index, (name, values) in enumerate(figures.items()):
        panel = picture.add_subplot(rows, columns, index + 1)
        panel.set_ylabel(_label(name), parse_math=False)
        _draw_lines(panel, x, values, labels, style)
        _mark_failures(panel, lost)
        _scale(panel, first, x)

    picture.supxlabel(first.heading, fontsize="medium", parse_math=False)
    handles, names = picture.axes[0].get_legend_handles_labels()
    if handles:
        picture.legend(
            handles,
            names,
            loc="outside upper center",
            ncols=3 * columns,
            title=", ".join(axis.key for axis in others),
            frameon=False,
        )
    with drafted(path) as draft:
        picture.savefig(draft)


def _draw_lines(
    panel: Axes, x: Array, values: list[float | None], labels: list[str], style: str
) -> None:
    order = np.argsort(x)
    lines = np.array(values, dtype=float).reshape(len(x), -1)[order].T
    colours: Any = ["C0"]
    if labels != [""]:
        colours = colormaps["viridis"](np.linspace(0, 0.85, len(labels)))
    every = math.ceil(len(labels) / MAX_LEGEND)
    for number, line in enumerate(lines):
        label = "" if number % every else labels[number]
        panel.plot(x[order], line, style, ms=4, color=colours[number], label=label)
    # Runs with no value stay in view.
    panel.update_datalim(np.column_stack([x, x]), updatey=False)


def _mark_failures(panel: Axes, lost: Array) -> None:
    if len(lost):
        height, foot = np.full(len(lost), 0.04), panel.get_xaxis_transform()
        panel.plot(lost, height, "x", color="C3", transform=foot, label="a run failed")


def _scale(panel: Axes, axis: Axis, x: Array) -> None:
    if axis.numbers is None:
        ticks = [f"{text:.24}" for text in axis.texts]
        panel.set_xticks(x, ticks, rotation=20, parse_math=False)
    elif axis.logarithmic and x.min() > 0:
        panel.set_xscale("log")
        if x.min() >= 1 and x.max() < 1e4:
            panel.xaxis.set_major_formatter(LogFormatter())
            panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
    else:
        panel.ticklabel_format(axis="x", scilimits=(-2, 4))
    panel.ticklabel_format(axis="y", useOffset=False)
    panel.grid(alpha=0.3)


def _label(name: str) -> str:
    stem, unit = _UNIT.split(name, maxsplit=1)[:2]
    words = stem.replace("_", " ").replace("dc ", "DC ")
    if not unit:
        return words
    return f"{words} ({unit.replace('_per_', '/')})"
