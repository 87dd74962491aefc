"""PyVista's views of a field. They are made in a child process, since VTK crashes where OpenGL is missing."""

import json
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mdfem.plots import style
from mdfem.plots.quantities import Catalogue
from mdfem.plots.raster import EYE
from mdfem.results.result import Result

TIME_LIMIT = 600  # s, against a graphics driver that hangs


def render_apart(
    result: Result, time: float, paths: Mapping[str, Path], title: str
) -> str | None:
    """Write a view of each field to its path. If that fails, return the reason."""
    job = json.dumps(
        [
            str(result.folder),
            time,
            {name: str(path) for name, path in paths.items()},
            title,
        ]
    )
    try:
        child = subprocess.run(
            [sys.executable, "-m", __name__, job],
            capture_output=True,
            timeout=TIME_LIMIT,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if child.returncode < 0:
        return "it found no working OpenGL; on Debian or Ubuntu, install libegl1 and libgl1-mesa-dri"
    last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return (
        (last_line or f"exit status {child.returncode}") if child.returncode else None
    )


def render(folder: str, time: float, paths: Mapping[str, str], title: str) -> None:
    """A solid is shown twice: from outside, and cut open."""
    import pyvista

    result = Result(folder)
    catalogue, solid = Catalogue(result), result.cells.shape[1] == 4
    grid = result.mesh(time)
    grid.clear_data()
    for name in paths:
        grid[name] = catalogue[name].shown(result.values(name, time))
    parts = [grid, *([_cuts(grid)] if solid else [])]
    for name, path in paths.items():
        scale = style.colour_scale(catalogue[name], [grid[name]])
        plotter = pyvista.Plotter(
            off_screen=True,
            shape=(1, len(parts)),
            window_size=[250 + 550 * len(parts), 640],
            border=False,
        )
        for index, part in enumerate(parts):
            plotter.subplot(0, index)
            plotter.add_mesh(
                part,
                scalars=name,
                cmap=scale.cmap,
                clim=scale.get_clim(),
                nan_color=style.UNREACHED,
                ambient=0.35,
                diffuse=0.7,
                line_width=5,
                lighting=bool(np.ptp(result.points[:, 2])),
                show_scalar_bar=False,
            )
            _frame(plotter, grid)
            if index == 0:
                plotter.add_text(
                    f"{title}\n{catalogue[name].label}", font_size=10, color="black"
                )
                plotter.add_scalar_bar(
                    "",
                    position_x=0.2,
                    position_y=0.02,
                    width=0.6,
                    height=0.08,
                    fmt="%.3g",
                    label_font_size=15,
                    color="black",
                )
        plotter.screenshot(path)
        plotter.close()


def _cuts(grid: Any) -> Any:
    """Three cuts across the longest axis, and one along it."""
    longest = int(np.argmax(np.diff(np.reshape(grid.bounds, (3, 2)))))
    low, high = grid.bounds[2 * longest : 2 * longest + 2]
    cuts = [grid.slice("x" if longest == 1 else "y")]
    for share in (0.15, 0.5, 0.85):
        origin = list(grid.center)
        origin[longest] = low + share * (high - low)
        cuts.append(grid.slice("xyz"[longest], origin))
    return cuts[0].merge(cuts[1:])


def _frame(plotter: Any, grid: Any) -> None:
    flat = grid.bounds[4] == grid.bounds[5]
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    if flat:
        plotter.view_xy()
    else:
        plotter.view_vector(EYE, viewup=(0, 0, 1))
    plotter.reset_camera(bounds=grid.bounds)
    plotter.camera.zoom(1.0 if flat else 0.84)
    plotter.camera.SetWindowCenter(0, -0.08)  # room for the colour bar
    plotter.show_bounds(
        bounds=grid.bounds,
        location="outer",
        xtitle="x (mm)",
        ytitle="y (mm)",
        ztitle="z (mm)",
        show_zaxis=not flat,
        n_xlabels=3,
        n_ylabels=3,
        n_zlabels=3,
        fmt="{:.3g}",
        font_size=14,
        bold=False,
        color="black",
    )


if __name__ == "__main__":
    render(*json.loads(sys.argv[1]))
