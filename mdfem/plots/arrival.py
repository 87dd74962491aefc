"""The wave's arrival on the anatomy, with the borders and the names of its regions."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import maps, style
from mdfem.plots.quantities import Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.regions import draw_borders, draw_names, visible_borders

PIXELS = 800  # along the longer side of a view


@dataclass(frozen=True)
class View:
    """The map and the regions may lie on different meshes of one shape."""

    of_map: Raster
    of_regions: Raster


def draw_arrival(
    quantity: Quantity,
    views: Sequence[View],
    arrival: Array,
    regions: Mapping[str, Array],
    title: str,
) -> Figure:
    """A panel for each view, all to one scale. `arrival` is as stored."""
    arrival = quantity.shown(arrival)
    scale = style.colour_scale(quantity, [arrival])
    figure, panels = maps.side_by_side([view.of_map for view in views], title)

    isochrones = None
    for axes, view in zip(panels, views, strict=True):
        maps.draw_field(axes, view.of_map, arrival, scale)
        if view.of_map.window is not None or views[-1].of_map.window is None:
            lines = maps.draw_isochrones(axes, view.of_map, arrival, scale)
            isochrones = lines or isochrones
        draw_borders(axes, visible_borders(view.of_regions, regions), width=1.1)
    if np.isfinite(arrival).any():
        bar = figure.colorbar(scale, ax=panels, label=quantity.label, shrink=0.8)
        bar.ax.ticklabel_format(axis="y", useOffset=False)
        if isochrones is not None:
            bar.add_lines(isochrones)
    else:
        figure.suptitle(f"{title}: the wave has arrived nowhere")

    figure.draw_without_rendering()  # only now is it known how large a name will be
    for axes, view in zip(panels, views, strict=True):
        draw_names(axes, view.of_regions, regions)
    return figure
