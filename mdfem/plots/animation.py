"""One field over time, as a GIF. All its frames share one scale."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from matplotlib.artist import Artist
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from mdfem.geometry.nodes import Array
from mdfem.plots import maps, style
from mdfem.plots.curves import draw_panel
from mdfem.plots.quantities import Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.regions import draw_borders
from mdfem.plots.section import Section

MAX_FRAMES = 100
FRAME_MS = 100

type Reader = Callable[[int], Array]  # a frame's nodal values, in their shown unit


def animate_map(
    quantity: Quantity,
    raster_of: Callable[[int], Raster],
    borders: Array,
    read: Reader,
    titles: list[str],
    path: Path,
) -> None:
    """The frames may have different meshes, of one shape."""
    frames = range(len(titles))
    raster = raster_of(frames[-1])
    scale = style.colour_scale(quantity, map(read, frames))
    figure, (axes,) = maps.map_panels(raster, 1, titles[-1])
    image = maps.paint(axes, raster, quantity, read(frames[-1]), scale)
    draw_borders(axes, borders)

    def update(index: int) -> None:
        image.set_data(maps.coloured(raster_of(index), read(index), scale))

    _film(figure, [image, *axes.collections], update, titles, path)


def animate_curve(
    quantity: Quantity,
    section_of: Callable[[int], Section],
    read: Reader,
    titles: list[str],
    path: Path,
) -> None:
    curves = []
    for index in range(len(titles)):
        section = section_of(index)
        curves.append((section.positions, section(read(index))))
    limits = style.span(values for _, values in curves)
    widest = np.resize(limits, len(section.positions))  # it sets the axes' range
    figure, (axes,) = style.panels(1, titles[-1])
    draw_panel(axes, section.positions, section.label, {"": widest}, quantity.label)
    (line,) = axes.lines
    _film(figure, [line], lambda index: line.set_data(*curves[index]), titles, path)


def _film(
    figure: Figure,
    moving: Sequence[Artist],
    update: Callable[[int], None],
    titles: list[str],
    path: Path,
) -> None:
    """The axes are drawn once; each frame adds only what moves, and the title."""
    canvas = FigureCanvasAgg(figure)
    heading = figure.suptitle(titles[-1])
    heading.set_animated(True)
    for artist in moving:
        artist.set_visible(False)
    canvas.draw()
    background = canvas.copy_from_bbox(figure.bbox)
    for artist in moving:
        artist.set_visible(True)

    pictures = []
    for index, title in enumerate(titles):
        canvas.restore_region(background)
        update(index)
        heading.set_text(title)
        for artist in (*moving, heading):
            figure.draw_artist(artist)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize())
    first, *others = pictures
    first.save(path, save_all=True, append_images=others, duration=FRAME_MS, loop=0)
