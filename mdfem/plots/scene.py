"""PyVista's views of a field.

They are made in a child process, since VTK crashes where OpenGL is missing.
"""

import json
import subprocess
import sys
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from mdfem.plots import style
from mdfem.plots.quantities import Catalogue, Quantity
from mdfem.results.result import Result

TIME_LIMIT = 600  # s, against a graphics driver that hangs


@dataclass(frozen=True)
class Job:
    """What the child process is to draw."""

    folder: str
    time: float
    title: str
    eye: list[float]
    paths: dict[str, str]  # by field


def render_apart(job: Job) -> str | None:
    """Write a view of each field to its path. If that fails, return the reason."""
    command = [sys.executable, "-m", __name__, json.dumps(asdict(job))]
    try:
        child = subprocess.run(
            command, capture_output=True, timeout=TIME_LIMIT, check=False
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error)
    if child.returncode == 0:
        return None
    if child.returncode < 0:
        return (
            "it found no working OpenGL; "
            "on Debian or Ubuntu, install libegl1 and libgl1-mesa-dri"
        )
    last_line = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return last_line or f"exit status {child.returncode}"


def render(job: Job) -> None:
    """A solid is shown twice: from outside, and cut open."""
    result = Result(job.folder)
    catalogue = Catalogue(result)
    frame = result.frame(job.time)
    grid = frame.mesh()
    grid.clear_data()
    for name in job.paths:
        grid[name] = catalogue[name].shown(frame.values(name))
    parts = [grid]
    if frame.cells.shape[1] == 4:
        parts.append(_cuts(grid))
    for name in job.paths:
        _render_field(job, parts, name, catalogue[name])


def _render_field(job: Job, parts: list[Any], name: str, quantity: Quantity) -> None:
    import pyvista

    whole = parts[0]
    scale = style.colour_scale(quantity, [whole[name]])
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
            lighting=bool(np.ptp(whole.points[:, 2])),
            show_scalar_bar=False,
        )
        _frame(plotter, whole, job.eye)
        if index == 0:
            _caption(plotter, f"{job.title}\n{quantity.label}")
    plotter.screenshot(job.paths[name])
    plotter.close()


def _caption(plotter: Any, text: str) -> None:
    plotter.add_text(text, font_size=10, color="black")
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


def _cuts(grid: Any) -> Any:
    """Three cuts across the longest axis, and one along it."""
    longest = int(np.argmax(np.diff(np.reshape(grid.bounds, (3, 2)))))
    low, high = grid.bounds[2 * longest : 2 * longest + 2]
    lengthwise = "x" if longest == 1 else "y"
    cuts = [grid.slice(lengthwise)]
    for share in (0.15, 0.5, 0.85):
        origin = list(grid.center)
        origin[longest] = low + share * (high - low)
        cuts.append(grid.slice("xyz"[longest], origin))
    return cuts[0].merge(cuts[1:])


def _frame(plotter: Any, grid: Any, eye: list[float]) -> None:
    flat = grid.bounds[4] == grid.bounds[5]
    plotter.set_background("white")
    plotter.enable_parallel_projection()
    if flat:
        plotter.view_xy()
    else:
        plotter.view_vector(eye, viewup=(0, 0, 1))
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
    render(Job(**json.loads(sys.argv[1])))
