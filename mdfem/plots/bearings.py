"""What tells size and direction in a view that has no axes of x and y."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from mdfem.plots.raster import Raster

_GREY = "0.3"
_ARROW = 15  # points


def draw_bearings(axes: Axes, raster: Raster) -> None:
    if raster.flat:
        rows, columns = raster.covered.shape
        axes.set(xlabel="x (mm)", ylabel="y (mm)", box_aspect=rows / columns)
        return
    axes.set_aspect("equal")
    axes.set_axis_off()
    if raster.is_surface:
        _scale_bar(axes, raster)
        _compass(axes, raster)
    elif raster.window is not None:
        _scale_bar(axes, raster)
    else:
        _box_edges(axes, raster)


def _scale_bar(axes: Axes, raster: Raster) -> None:
    """Below the bottom right corner."""
    left, right, _, _ = raster.extent
    length = MaxNLocator(5, steps=[1, 2, 5, 10]).tick_values(0, right - left)[1]
    below = offset_copy(axes.get_xaxis_transform(), axes.figure, 0, -10, "points")  # type: ignore[arg-type]
    axes.plot(
        [right - length, right],
        [0, 0],
        color=_GREY,
        solid_capstyle="butt",
        transform=below,
        clip_on=False,
        scalex=False,
    )
    axes.annotate(
        f"{length:g} mm",
        (right - length / 2, 0),
        (0, -14),
        xycoords=("data", "axes fraction"),
        textcoords="offset points",
        ha="center",
        va="top",
        fontsize="small",
    )


def _compass(axes: Axes, raster: Raster) -> None:
    """The directions of x, y and z, below the bottom left corner."""
    x, y = _ARROW, -1.2 * _ARROW
    origin = offset_copy(axes.transAxes, axes.figure, x, y, "points")  # type: ignore[arg-type]
    for name, direction in zip("xyz", raster.project(np.eye(3))[:, :2], strict=True):
        length = np.linalg.norm(direction)
        is_behind_z = name != "z" and direction[1] > 0.98 * length
        if length < 0.3 or is_behind_z:
            continue  # its name would have no room
        axes.annotate(
            name,
            (0, 0),
            tuple(_ARROW * direction + 6 * direction / length),
            xycoords=origin,
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize="small",
            annotation_clip=False,
            arrowprops={"arrowstyle": "-", "color": _GREY, "shrinkA": 0, "shrinkB": 0},
        )


def _box_edges(axes: Axes, raster: Raster) -> None:
    """The three edges of the mesh's box that lie on the picture's outline."""
    (x0, y0, z0), (x1, y1, z1) = raster.bounds
    edges = {
        "x": ([(x0, y0, z0), (x1, y0, z0)], (0, -1)),
        "y": ([(x0, y1, z0), (x0, y0, z0)], (-0.7, -0.7)),
        "z": ([(x0, y1, z0), (x0, y1, z1)], (-1, 0)),
    }
    ranges = raster.bounds.T.round(9) + 0.0  # no -0 or 1e-17
    for name, (low, high) in zip("xyz", ranges, strict=True):
        if low == high:
            continue
        ends, outward = edges[name]
        line = raster.project(np.array(ends))[:, :2]
        across, up = line[1] - line[0]
        axes.plot(
            *line.T, color=_GREY, linewidth=0.8, marker=".", markersize=4, clip_on=False
        )
        axes.annotate(
            f"{name}: {low:.3g} to {high:.3g} mm",
            tuple(line.mean(axis=0)),
            9 * np.array(outward),
            textcoords="offset points",
            ha="center",
            va="center",
            rotation=np.degrees(np.arctan2(up, across)),
            fontsize="small",
        )
