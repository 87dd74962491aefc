"""The borders and the names of regions, over a map."""

from collections.abc import Mapping

import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke
from matplotlib.text import Text
from scipy import ndimage

from mdfem.geometry.nodes import Array
from mdfem.plots.raster import Raster, random_labels
from mdfem.plots.scan import places_in_runs

MOST_NAMES = 60  # the regions that are largest in view get theirs first
_WITHIN = 0.75  # how much of a name must lie on its own region
_PIECE = 3  # pixels; a border is hidden or shown in pieces of this length


def border_edges(raster: Raster, regions: Mapping[str, Array]) -> Array:
    """The nodes of each edge between two faces that differ in their regions."""
    last_cells = [cells.max(initial=0) for cells in regions.values()]
    signature = np.zeros(max(raster.face_cells.max(), *last_cells) + 1, np.uint64)
    for label, cells in zip(random_labels(len(regions)), regions.values(), strict=True):
        signature[cells] += label

    edges = np.sort(raster.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    order = np.argsort(edges[:, 0] * np.int64(len(raster.points)) + edges[:, 1])
    edges = edges[order]
    signatures = signature[raster.face_cells[order // 3]]
    is_shared = (edges[1:] == edges[:-1]).all(axis=1)
    return edges[1:][is_shared & (signatures[1:] != signatures[:-1])]


def visible_borders(raster: Raster, regions: Mapping[str, Array]) -> Array:
    """The pieces of border in view, as (piece, end, axis of the picture)."""
    if not regions:
        return np.empty((0, 2, 2))
    return visible_pieces(raster, border_edges(raster, regions))


def visible_pieces(raster: Raster, edges: Array) -> Array:
    """What is in view of some edges, which are given by their nodes."""
    ends = raster.project(raster.points[edges])
    start, along = ends[:, 0], ends[:, 1] - ends[:, 0]
    pixels = np.linalg.norm(along[:, :2] / raster.pixel_size, axis=1)
    counts = 1 + (pixels // _PIECE).astype(int)
    step = np.repeat(along / counts[:, None], counts, axis=0)
    first = np.repeat(start, counts, axis=0) + places_in_runs(counts)[:, None] * step
    pieces = np.stack([first, first + step], axis=1)
    return pieces[raster.sees(first + step / 2), :, :2]


def draw_borders(axes: Axes, pieces: Array, width: float = 0.7) -> None:
    if len(pieces):
        lines = LineCollection(
            list(pieces), colors="black", linewidths=width, capstyle="round"
        )
        lines.set(label="borders", zorder=3)
        axes.add_collection(lines, autolim=False)


def draw_names(axes: Axes, raster: Raster, regions: Mapping[str, Array]) -> None:
    """Name each region that has room in view. The figure must be laid out."""
    free = raster.covered.copy()
    for name, in_view in _largest_in_view(raster, regions).items():
        text = axes.text(
            0, 0, name, ha="center", va="center", fontsize="small", parse_math=False
        )
        text.set(path_effects=[withStroke(linewidth=2.5, foreground="white")], zorder=4)
        text.set_in_layout(False)
        height, width = _size_in_pixels(text, axes, raster)
        place = _roomiest(in_view, raster.covered & ~free, height, width)
        if place is None:
            text.remove()
            continue
        row, column = place
        left, _, bottom, _ = raster.extent
        x, y = (left, bottom) + raster.pixel_size * (column + 0.5, row + 0.5)
        text.set_position((x, y))
        rows = slice(max(row - height // 2, 0), row + height // 2 + 1)
        columns = slice(max(column - width // 2, 0), column + width // 2 + 1)
        free[rows, columns] = False


def _largest_in_view(raster: Raster, regions: Mapping[str, Array]) -> dict[str, Array]:
    """The pixels of the regions that may be named.

    The smallest comes first, so that one within another still finds room.
    """
    cell_count = raster.face_cells.max() + 1
    pixels_of_cell = np.bincount(raster.cells, minlength=cell_count)
    areas = {}
    for name, cells in regions.items():
        area = pixels_of_cell[cells[cells < cell_count]].sum()
        is_everywhere = area == len(raster.cells) and len(regions) > 1
        if area and not is_everywhere and _can_be_set(name):
            areas[name] = area
    found = {}
    for name in sorted(areas, key=areas.__getitem__)[-MOST_NAMES:]:
        found[name] = np.zeros_like(raster.covered)
        found[name][raster.covered] = np.isin(raster.cells, regions[name])
    return found


def _can_be_set(name: str) -> bool:
    """Whether the font has all the letters of a name."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    return all(font.get_char_index(ord(letter)) for letter in name)


def _size_in_pixels(text: Text, axes: Axes, raster: Raster) -> tuple[int, int]:
    box = text.get_window_extent().transformed(axes.transData.inverted())
    width, height = np.ceil(np.abs(box.size) / raster.pixel_size).astype(int)
    return max(height, 1), max(width, 1)


def _roomiest(
    region: Array, taken: Array, height: int, width: int
) -> tuple[int, int] | None:
    """The pixel deepest within a region on which a name of this size fits."""
    if region.sum() < _WITHIN * height * width:
        return None
    within = ndimage.uniform_filter(1.0 * region, (height, width), mode="constant")
    blocked = ndimage.maximum_filter(taken, (height, width))
    fits = region & (within >= _WITHIN) & ~blocked
    if not fits.any():
        return None
    depth = ndimage.distance_transform_cdt(np.pad(region, 1))[1:-1, 1:-1]
    row, column = np.unravel_index(np.argmax(fits * within * depth), region.shape)
    return int(row), int(column)
