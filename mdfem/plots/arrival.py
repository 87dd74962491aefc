"""The wave's arrival on the anatomy, with the borders and the names of its regions."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import maps, style
from mdfem.plots.quantities import Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.regions import draw_borders, draw_names, visible_borders

PIXELS = 800  # along the longer side of a view
INCHES = 5.8  # of that side


def draw_arrival(
    quantity: Quantity,
    views: Sequence[Raster],
    arrival: Array,
    regions: Mapping[str, Array],
    title: str,
) -> Figure:
    """A panel for each view, all to one scale. `arrival` is as stored."""
    arrival = quantity.shown(arrival)
    scale = style.colour_scale(quantity, [arrival])
    sizes = np.array(
        [view.pixel_size.max() * np.flip(view.covered.shape) for view in views]
    )
    widths, heights = INCHES * sizes.T / sizes.max()
    size = (max(widths.sum() + 1.6, 4.5), max(heights.max() + 1.1, 2.5))
    figure = Figure(size, style.DPI, layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, len(views), width_ratios=widths, squeeze=False)[0]

    isochrones = None
    for axes, view in zip(panels, views, strict=True):
        maps.draw_field(axes, view, arrival, scale)
        isochrones = maps.draw_isochrones(axes, view, arrival, scale) or isochrones
        draw_borders(axes, visible_borders(view, regions), width=1.1)
    if np.isfinite(arrival).any():
        bar = figure.colorbar(scale, ax=panels, label=quantity.label, shrink=0.8)
        bar.ax.ticklabel_format(axis="y", useOffset=False)
        if isochrones is not None:
            bar.add_lines(isochrones)
    else:
        figure.suptitle(f"{title}: the wave has arrived nowhere")

    figure.draw_without_rendering()  # only now is it known how large a name will be
    for axes, view in zip(panels, views, strict=True):
        draw_names(axes, view, regions)
    return figure
