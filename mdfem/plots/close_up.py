"""Views of a small part of a mesh: a young wave, or the cells at a front."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from mdfem.geometry.nodes import Array
from mdfem.plots import camera, maps, style
from mdfem.plots.quantities import Quantity
from mdfem.plots.raster import Raster, Window, outer_faces
from mdfem.plots.regions import visible_pieces

PIXELS = 800  # along the longer side of a view
SMALL = 1 / 3  # of the mesh's size; a wave that is no wider gets a close-up
CELLS_ACROSS = 50  # of the finest, in a close-up of the mesh
_SHORTEST = 4  # pixels; a view leaves out shorter edges, which would blot it


def of_wave(
    points: Array, triangles: Array, reached: Array
) -> list[tuple[Array, Window]]:
    """The eyes and the window for a wave that is small on its surface; else none."""
    if not reached.any():
        return []
    wave = points[triangles[reached[triangles].any(axis=1)].ravel()]
    centre = (wave.min(axis=0) + wave.max(axis=0)) / 2
    radius = np.linalg.norm(wave - centre, axis=1).max()
    if 2 * radius > SMALL * np.ptp(points, axis=0).max():
        return []
    window = Window(centre, 1.15 * radius)
    near = triangles[window.holds(points, triangles)]
    return [(eye, window) for eye in camera.views_of_wave(points, near, reached)]


def draw_mesh(
    quantity: Quantity,
    points: Array,
    cells: Array,
    values: Array,
    eye: Array,
    title: str,
) -> Figure:
    """A field with the cells' edges: all of it, and close up where it is steepest."""
    whole = Raster(points, cells, PIXELS, eye)
    faces = outer_faces(cells)[0] if cells.shape[1] == 4 else cells
    window, normal = _at_the_front(whole, faces, values)
    if whole.is_surface and abs(normal[2]) < 0.99:  # z is upright in every view
        eye = normal * np.sign(normal @ eye or 1)
    views = [whole, Raster(points, cells, PIXELS, eye, window)]

    scale = style.colour_scale(quantity, [values])
    figure, panels = maps.side_by_side(views, title)
    for axes, view in zip(panels, views, strict=True):
        maps.draw_field(axes, view, values, scale)
        _draw_edges(axes, view)
    centre = whole.project(window.centre)
    panels[0].plot(*centre[:2], "o", color="c", fillstyle="none", markersize=12)
    figure.colorbar(scale, ax=panels, label=quantity.label, shrink=0.8)
    return figure


def _at_the_front(whole: Raster, faces: Array, values: Array) -> tuple[Window, Array]:
    """Around the face in view across which a field is steepest; and its normal."""
    corners = whole.points[faces]
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)  # twice over
    widths, centres = np.sqrt(areas), corners.mean(axis=1)
    slopes = np.nan_to_num(np.ptp(values[faces], axis=1)) / widths
    face = np.argmax(slopes * whole.sees(whole.project(centres)))
    half_width = min(
        CELLS_ACROSS / 2 * widths[face], np.ptp(whole.bounds, axis=0).max() / 4
    )
    return Window(centres[face], half_width), normals[face] / areas[face]


def _draw_edges(axes: Axes, view: Raster) -> None:
    edges = np.sort(view.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2), axis=1)
    lengths = np.linalg.norm(np.diff(view.points[edges], axis=1)[:, 0], axis=1)
    edges = np.unique(edges[lengths >= _SHORTEST * view.pixel_size.max()], axis=0)
    # One line with gaps is drawn many times faster than as many lines.
    pieces = visible_pieces(view, edges)
    gaps = np.full((len(pieces), 1, 2), np.nan)
    line = np.concatenate([pieces, gaps], axis=1).reshape(-1, 2)
    lines = LineCollection([line], colors="black", linewidths=0.3, alpha=0.6)
    lines.set_label("edges")
    axes.add_collection(lines, autolim=False)
