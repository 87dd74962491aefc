"""The picture of a sweep."""

import re
from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter

from mdfem.results.pictures import drafted
from mdfem.studies.figures import Figures
from mdfem.studies.ranges import Axis

MAX_LEGEND = 12


def draw_sweep(
    axes: Sequence[Axis], figures: Figures, failed: Sequence[bool], path: Path
) -> None:
    """A panel for each figure against the first key, with a line for each combination of the others."""
    first, others = axes[0], axes[1:]
    x = (
        np.arange(len(first.texts))
        if first.numbers is None
        else np.array(first.numbers)
    )
    order, labels = (
        np.argsort(x),
        [", ".join(texts) for texts in product(*(a.texts for a in others))],
    )
    colours = (
        colormaps["viridis"](np.linspace(0, 0.85, len(labels))) if others else ["C0"]
    )
    lost = x[np.reshape(failed, (len(x), -1)).any(axis=1)]
    columns = min(len(figures), 2 if len(figures) <= 4 else 3)
    rows = -(-len(figures) // columns)
    picture = Figure(
        figsize=(max(4.2 * columns, 6), 2.9 * rows + 0.9), dpi=130, layout="constrained"
    )
    for index, (name, values) in enumerate(figures.items()):
        panel = picture.add_subplot(rows, columns, index + 1, ylabel=_label(name))
        lines = np.array(values, dtype=float).reshape(len(x), -1)[order].T
        every = -(-len(labels) // MAX_LEGEND)
        for number, (line, colour, label) in enumerate(
            zip(lines, colours, labels, strict=True)
        ):
            style = "o" if first.numbers is None else "o-"
            panel.plot(
                x[order],
                line,
                style,
                ms=4,
                color=colour,
                label="" if number % every else label,
            )
        panel.update_datalim(
            np.column_stack([x, x]), updatey=False
        )  # runs with no value stay in view
        if len(lost):
            foot = panel.get_xaxis_transform()
            panel.plot(
                lost,
                np.full(len(lost), 0.04),
                "x",
                color="C3",
                transform=foot,
                label="a run failed",
            )
        if first.numbers is None:
            panel.set_xticks(
                x,
                [f"{text:.24}" for text in first.texts],
                rotation=20,
                parse_math=False,
            )
        elif first.logarithmic and x.min() > 0:
            panel.set_xscale("log")
            if x.min() >= 1 and x.max() < 1e4:
                panel.xaxis.set_major_formatter(LogFormatter())
                panel.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(2, 0.5)))
        else:
            panel.ticklabel_format(axis="x", scilimits=(-2, 4))
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.grid(alpha=0.3)
    picture.supxlabel(first.heading, fontsize="medium", parse_math=False)
    handles, names = picture.axes[0].get_legend_handles_labels()
    if handles:
        title = ", ".join(axis.key for axis in others)
        picture.legend(
            handles,
            names,
            loc="outside upper center",
            ncols=3 * columns,
            title=title,
            frameon=False,
        )
    with drafted(path) as draft:
        picture.savefig(draft)


def _label(name: str) -> str:
    stem, unit = re.split(
        r"(?:_(mm_per_min|um_per_s|mM|mV|mm|Pa|s))?$", name, maxsplit=1
    )[:2]
    return stem.replace("_", " ").replace("dc ", "DC ") + (
        f" ({unit.replace('_per_', '/')})" if unit else ""
    )
