"""What all figures share: panels, ranges and colours. None uses pyplot's state."""

from collections.abc import Iterable
from math import ceil

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots.quantities import Quantity

DPI = 110
UNREACHED = "#c8c8c8"  # where a wave map has no value
# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")


def panels(
    count: int, title: str, size: tuple[float, float] = (4.0, 2.7)
) -> tuple[Figure, list[Axes]]:
    """A figure with a grid of panels, each of this size in inches."""
    columns = min(count, 3)
    if count == 4:
        columns = 2
    elif count > 12:
        columns = 4
    rows = ceil(count / columns)
    width, height = size
    if count == 1:
        width, height = 1.5 * width, 1.5 * height
    figure = Figure((width * columns, height * rows + 0.3), DPI)
    figure.suptitle(title)
    figure.set_layout_engine("constrained", wspace=0.05)
    places = range(1, count + 1)
    return figure, [figure.add_subplot(rows, columns, place) for place in places]


def pen(index: int) -> dict[str, str]:
    """The colour and dashes of the index-th curve of a panel."""
    turn, colour = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": ("-", "--", ":", "-.")[turn % 4]}


def dress(axes: Axes, xlabel: str, ylabel: str, legend: bool) -> None:
    axes.set(xlabel=xlabel, ylabel=ylabel, xmargin=0)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    axes.ticklabel_format(axis="y", useOffset=False)
    if legend:
        # Above the panel it hides no curve, and needs no search for a free place.
        count = len(axes.get_legend_handles_labels()[1])
        axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=count if count <= 4 else 3,
            frameon=False,
            fontsize="small",
            borderaxespad=0,
            columnspacing=1,
        )


def span(arrays: Iterable[Array]) -> tuple[float, float]:
    """The range of the finite values, opened up if it is only round-off."""
    low, high = np.inf, -np.inf
    for values in arrays:
        finite = values[np.isfinite(values)]
        low = finite.min(initial=low)
        high = finite.max(initial=high)
    if low > high:
        return 0.0, 1.0
    size = max(abs(low), abs(high))
    if high - low > 1e-7 * size and size > 1e-10:
        return float(low), float(high)
    margin = 0.01 * size if size > 1e-10 else 1.0
    return float(low - margin), float(high + margin)


def colour_scale(quantity: Quantity, arrays: Iterable[Array]) -> ScalarMappable:
    """One scale for all the arrays, which are in the quantity's shown unit."""
    if quantity.kind == "wave speed":
        arrays = map(_usual_speeds, arrays)
    low, high = span(arrays)
    if quantity.signed:
        high = max(-low, high)
        low = -high
    colours = colormaps[quantity.colours]
    if quantity.colours == "magma":
        # Its black end would hide the shading that shows a shape.
        colours = ListedColormap(colours(np.linspace(0.2, 1, 256)))
    return ScalarMappable(Normalize(low, high), colours.with_extremes(bad=UNREACHED))


def _usual_speeds(speeds: Array) -> Array:
    """Speed has no bound where a stimulus excites all at once, or where waves meet."""
    if not np.isfinite(speeds).any():
        return speeds
    lowest, quartile, highest = np.nanquantile(speeds, [0.02, 0.25, 0.98])
    return np.array([lowest, min(highest, 3 * quartile)])
