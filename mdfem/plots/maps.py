"""Fields in colour: over a mesh at one time, or along a line over all times."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.contour import ContourSet
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.bearings import draw_bearings
from mdfem.plots.quantities import Catalogue, Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.regions import draw_borders
from mdfem.plots.section import Section

ARROWS = 18  # along the longer side of a map of a vector
ISOCHRONES = 10  # at most
LARGE = 5.8  # inches along the longer side of a large view


def draw_maps(
    catalogue: Catalogue,
    raster: Raster,
    borders: Array,
    fields: Mapping[str, Array],
    title: str,
) -> Figure:
    """A panel for each field. The values are as stored."""
    figure, panels = map_panels(raster, len(fields), title)
    for axes, (name, stored) in zip(panels, fields.items(), strict=True):
        quantity = catalogue[name]
        values = quantity.shown(stored)
        scale = style.colour_scale(quantity, [values])
        paint(axes, raster, quantity, values, scale)
        draw_borders(axes, borders)
        if not np.isfinite(values).any():
            axes.set_title(f"{quantity.title}: none yet", fontsize="medium")
        elif quantity.kind == "arrival":
            draw_isochrones(axes, raster, values, scale)
        elif raster.flat and stored.ndim == 2 and values.any():
            _draw_arrows(axes, raster, stored)
    return figure


def map_panels(raster: Raster, count: int, title: str) -> tuple[Figure, list[Axes]]:
    rows, columns = raster.covered.shape
    inches_per_pixel = 2.9 / max(rows, columns)
    width = max(inches_per_pixel * columns + 1.5, 3.2)
    height = max(inches_per_pixel * rows + 0.85, 1.9)
    return style.panels(count, title, (width, height))


def side_by_side(views: Sequence[Raster], title: str) -> tuple[Figure, list[Axes]]:
    """A large panel for each view. Those of the whole mesh are to one scale."""
    sizes = np.array([v.pixel_size.max() * np.flip(v.covered.shape) for v in views])
    is_close = np.array([view.window is not None for view in views])
    sizes[is_close] *= sizes[0, 1] / sizes[is_close].max(axis=1, keepdims=True)
    widths, heights = LARGE * sizes.T / sizes.max()
    size = (max(widths.sum() + 1.6, 4.5), max(heights.max() + 1.1, 2.5))
    figure = Figure(size, style.DPI, layout="constrained")
    figure.suptitle(title)
    panels = figure.subplots(1, len(views), width_ratios=widths, squeeze=False)[0]
    return figure, list(panels)


def paint(
    axes: Axes, raster: Raster, quantity: Quantity, values: Array, scale: ScalarMappable
) -> AxesImage:
    """Draw one field with its title, its axes and its colour bar."""
    image = draw_field(axes, raster, values, scale)
    axes.set_title(quantity.label, fontsize="medium")
    rows, columns = raster.covered.shape
    bar = axes.inset_axes((1.04, 0, 0.05 * max(rows / columns, 1), 1))
    extend = "both" if quantity.kind == "wave speed" else "neither"
    axes.figure.colorbar(scale, cax=bar, extend=extend)
    bar.ticklabel_format(axis="y", useOffset=False)
    bar.set_visible(bool(np.isfinite(values).any()))
    return image


def draw_field(
    axes: Axes, raster: Raster, values: Array, scale: ScalarMappable
) -> AxesImage:
    pixels = coloured(raster, values, scale)
    image = axes.imshow(pixels, origin="lower", extent=raster.extent, aspect="auto")
    draw_bearings(axes, raster)
    return image


def coloured(raster: Raster, values: Array, scale: ScalarMappable) -> Array:
    """The pixels as red, green, blue and opacity."""
    pixels = scale.to_rgba(raster(values), bytes=True)
    pixels[..., :3] = pixels[..., :3] * raster.light[..., None]
    pixels[~raster.covered] = (255, 255, 255, 0)
    return pixels


def draw_isochrones(
    axes: Axes, raster: Raster, arrival: Array, scale: ScalarMappable
) -> ContourSet | None:
    """Lines of equal arrival, at round times within the scale."""
    image = raster(arrival)
    image[raster.folds] = np.nan  # or every line would follow the edge of each fold
    if not np.isfinite(image).any() or min(image.shape) < 2:
        return None
    return axes.contour(
        image,
        MaxNLocator(ISOCHRONES, steps=[1, 2, 5, 10]).tick_values(*scale.get_clim()),
        colors="white",
        linewidths=0.6,
        origin="lower",
        extent=raster.extent,
    )


def draw_space_time(
    catalogue: Catalogue,
    section: Section,
    times: Array,
    fields: Mapping[str, Array],
    title: str,
) -> Figure:
    """`fields` are in their shown units, as (time, sample)."""
    figure, panels = style.panels(len(fields), title, (4.2, 3.1))
    place_edges = _edges(section.positions)
    time_edges = _edges(catalogue.time.shown(times))
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        scale = style.colour_scale(catalogue[name], [values])
        image = axes.pcolorfast(place_edges, time_edges, values, cmap=scale.cmap)
        image.set_clim(*scale.get_clim())
        axes.set(xlabel=section.label, ylabel=catalogue.time.label)
        axes.set_title(catalogue[name].label, fontsize="medium")
        bar = figure.colorbar(scale, ax=axes)
        bar.ax.ticklabel_format(axis="y", useOffset=False)
    return figure


def _edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _draw_arrows(axes: Axes, raster: Raster, vectors: Array) -> None:
    rows, columns = raster.covered.shape
    left, right, bottom, top = raster.extent
    spacing = max(rows, columns) // ARROWS
    every = slice(spacing // 2, None, spacing)
    x = np.linspace(left, right, columns)[every]
    y = np.linspace(bottom, top, rows)[every]
    u = raster(vectors[:, 0])[every, every]
    v = raster(vectors[:, 1])[every, every]
    longest = np.linalg.norm(vectors, axis=1).max()
    axes.quiver(
        x, y, u, v, color="white", angles="xy", pivot="middle", scale=longest * ARROWS
    )
