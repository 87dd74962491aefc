"""Fields in colour: over a mesh at one time, or along a line over all times."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from mdfem.geometry.nodes import Array
from mdfem.plots import style
from mdfem.plots.quantities import Catalogue, Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.section import Section

ARROWS = 18  # along the longer side of a map of a vector


def draw_maps(
    catalogue: Catalogue, raster: Raster, fields: Mapping[str, Array], title: str
) -> Figure:
    figure, panels = map_panels(raster, len(fields), title)
    for axes, (name, stored) in zip(panels, fields.items(), strict=True):
        quantity = catalogue[name]
        values = quantity.shown(stored)
        paint(axes, raster, quantity, values, style.colour_scale(quantity, [values]))
        if not np.isfinite(values).any():
            axes.set_title(f"{quantity.title}: none yet", fontsize="medium")
        elif (
            raster.flat
            and quantity.kind == "arrival"
            and np.isfinite(image := raster(values)).any()
        ):
            axes.contour(
                image,
                10,
                colors="white",
                linewidths=0.6,
                origin="lower",
                extent=raster.extent,
            )
        elif raster.flat and stored.ndim == 2 and values.any():
            _arrows(axes, raster, stored)
    return figure


def map_panels(raster: Raster, count: int, title: str) -> tuple[Figure, list[Axes]]:
    rows, columns = raster.covered.shape
    scale = 2.9 / max(rows, columns)
    return style.panels(
        count, title, (max(scale * columns + 1.5, 3.2), max(scale * rows + 0.85, 1.9))
    )


def paint(
    axes: Axes, raster: Raster, quantity: Quantity, values: Array, scale: ScalarMappable
) -> AxesImage:
    """Draw one field with its axes and its colour bar."""
    rows, columns = raster.covered.shape
    image = axes.imshow(
        coloured(raster, values, scale),
        origin="lower",
        extent=raster.extent,
        aspect="auto",
    )
    axes.set_title(quantity.label, fontsize="medium")
    if raster.flat:
        axes.set(xlabel="x (mm)", ylabel="y (mm)", box_aspect=rows / columns)
    else:
        _box_edges(axes, raster)
    bar = axes.inset_axes((1.04, 0, 0.05 * max(rows / columns, 1), 1))
    axes.figure.colorbar(
        scale, cax=bar, extend="both" if quantity.kind == "wave speed" else "neither"
    )
    bar.ticklabel_format(axis="y", useOffset=False)
    bar.set_visible(bool(np.isfinite(values).any()))
    return image


def coloured(raster: Raster, values: Array, scale: ScalarMappable) -> Array:
    """The pixels as red, green, blue and opacity."""
    pixels = scale.to_rgba(raster(values), bytes=True)
    pixels[..., :3] = pixels[..., :3] * raster.light[..., None]
    pixels[~raster.covered] = (255, 255, 255, 0)
    return pixels


def draw_space_time(
    catalogue: Catalogue,
    section: Section,
    times: Array,
    fields: Mapping[str, Array],
    title: str,
) -> Figure:
    """`fields` are in their shown units, as (time, sample)."""
    figure, panels = style.panels(len(fields), title, (4.2, 3.1))
    for axes, (name, values) in zip(panels, fields.items(), strict=True):
        scale = style.colour_scale(catalogue[name], [values])
        edges = _edges(section.positions), _edges(catalogue.time.shown(times))
        axes.pcolorfast(*edges, values, cmap=scale.cmap).set_clim(*scale.get_clim())
        axes.set(xlabel=section.label, ylabel=catalogue.time.label)
        axes.set_title(catalogue[name].label, fontsize="medium")
        figure.colorbar(scale, ax=axes).ax.ticklabel_format(axis="y", useOffset=False)
    return figure


def _edges(centres: Array) -> Array:
    return np.concatenate([centres[:1], (centres[1:] + centres[:-1]) / 2, centres[-1:]])


def _arrows(axes: Axes, raster: Raster, vectors: Array) -> None:
    rows, columns = raster.covered.shape
    every = slice(max(rows, columns) // ARROWS // 2, None, max(rows, columns) // ARROWS)
    x, y = (
        np.linspace(*raster.extent[:2], columns)[every],
        np.linspace(*raster.extent[2:], rows)[every],
    )
    u, v = (raster(component)[every, every] for component in vectors.T[:2])
    longest = np.linalg.norm(vectors, axis=1).max()
    axes.quiver(
        x, y, u, v, color="white", angles="xy", pivot="middle", scale=longest * ARROWS
    )


def _box_edges(axes: Axes, raster: Raster) -> None:
    """In place of axes, the three edges of the bounding box that lie on the picture's outline."""
    (x0, y0, z0), (x1, y1, z1) = raster.bounds
    edges = [
        ([(x0, y0, z0), (x1, y0, z0)], (0, -1)),
        ([(x0, y1, z0), (x0, y0, z0)], (-0.7, -0.7)),
        ([(x0, y1, z0), (x0, y1, z1)], (-1, 0)),
    ]
    for axis, (ends, outward) in enumerate(edges):
        low, high = raster.bounds[:, axis].round(9) + 0.0  # no -0 or 1e-17
        if high > low:
            line = raster.project(np.array(ends))[:, :2]
            axes.plot(
                *line.T,
                color="0.3",
                linewidth=0.8,
                marker=".",
                markersize=4,
                clip_on=False,
            )
            axes.annotate(
                f"{'xyz'[axis]}: {low:.3g} to {high:.3g} mm",
                tuple(line.mean(axis=0)),
                9 * np.array(outward),
                textcoords="offset points",
                ha="center",
                va="center",
                rotation=np.degrees(np.arctan2(*(line[1] - line[0])[::-1])),
                fontsize="small",
            )
    axes.set_aspect("equal")
    axes.set_axis_off()
