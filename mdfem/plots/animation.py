"""One field over time, as a GIF."""

from collections.abc import Callable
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
from mdfem.plots.section import Section

MAX_FRAMES = 100
FRAME_MS = 100


def animate(
    quantity: Quantity,
    view: Raster | Section,
    read: Callable[[int], Array],
    titles: list[str],
    path: Path,
) -> None:
    """`read` gives a frame's values in their shown unit. All frames share one scale."""
    frames = range(len(titles))
    if isinstance(view, Raster):
        scale = style.colour_scale(quantity, map(read, frames))
        figure, (axes,) = maps.map_panels(view, 1, titles[-1])
        image = maps.paint(axes, view, quantity, read(frames[-1]), scale)
        _film(
            figure,
            image,
            lambda i: image.set_data(maps.coloured(view, read(i), scale)),
            titles,
            path,
        )
    else:
        figure, (axes,) = style.panels(1, titles[-1])
        limits = np.resize(
            style.span(view(read(i)) for i in frames), len(view.positions)
        )
        draw_panel(axes, view.positions, view.label, {"": limits}, quantity.label)
        (line,) = axes.lines
        _film(figure, line, lambda i: line.set_ydata(view(read(i))), titles, path)


def _film(
    figure: Figure,
    moving: Artist,
    update: Callable[[int], None],
    titles: list[str],
    path: Path,
) -> None:
    """The axes are drawn once; each frame adds only the field and the title."""
    canvas, heading = FigureCanvasAgg(figure), figure.suptitle(titles[-1])
    moving.set_animated(True)
    heading.set_animated(True)
    visible = moving.get_alpha()
    moving.set_alpha(0)  # an image is drawn even when it is marked as animated
    canvas.draw()
    moving.set_alpha(visible)
    background, pictures = canvas.copy_from_bbox(figure.bbox), []
    for index, title in enumerate(titles):
        canvas.restore_region(background)
        update(index)
        heading.set_text(title)
        figure.draw_artist(moving)
        figure.draw_artist(heading)
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        pictures.append(picture.quantize())
    pictures[0].save(
        path, save_all=True, append_images=pictures[1:], duration=FRAME_MS, loop=0
    )
