"""What all figures share: the grid of panels, ranges and colours. pyplot's global state is not used."""

from collections.abc import Iterable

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
    columns = 2 if count == 4 else min(count, 3 if count <= 12 else 4)
    rows = -(-count // columns)
    scale = 1.5 if count == 1 else 1.0
    figure = Figure((scale * size[0] * columns, scale * size[1] * rows + 0.3), DPI)
    figure.suptitle(title)
    figure.set_layout_engine("constrained", wspace=0.05)
    return figure, [
        figure.add_subplot(rows, columns, index + 1) for index in range(count)
    ]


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
            ncols=min(count, 4 if count == 4 else 3),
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
        low, high = finite.min(initial=low), finite.max(initial=high)
    if low > high:
        return 0.0, 1.0
    size = max(abs(low), abs(high))
    if high - low > 1e-7 * size and size > 1e-10:
        return float(low), float(high)
    margin = 0.01 * size if size > 1e-10 else 1.0
    return float(low - margin), float(high + margin)


def colour_scale(quantity: Quantity, arrays: Iterable[Array]) -> ScalarMappable:
    """One scale for all the arrays, which are in the quantity's shown unit."""
    if (
        quantity.kind == "wave speed"
    ):  # it has no bound where a stimulus excites all at once, or waves meet
        quantiles = [
            np.nanquantile(v, [0.02, 0.25, 0.98])
            for v in arrays
            if np.isfinite(v).any()
        ]
        arrays = [np.minimum(q, 3 * q[1]) for q in quantiles]
    low, high = span(arrays)
    if quantity.signed:
        low, high = -max(-low, high), max(-low, high)
    colours = colormaps[quantity.colours]
    if (
        quantity.colours == "magma"
    ):  # its black end would hide the shading that shows a shape
        colours = ListedColormap(colours(np.linspace(0.2, 1, 256)))
    return ScalarMappable(Normalize(low, high), colours.with_extremes(bad=UNREACHED))
