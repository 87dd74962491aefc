"""A hemisphere of fsaverage5, and exact distances along it to judge a wave by."""

from dataclasses import dataclass
from pathlib import Path

import meshio
import numpy as np
import pyvista

import mdfem
from benchmarks.measure import report
from benchmarks.whole_run import WholeRun

SKIPPED = 1.0  # mm around the pole, in which the stimulus and not the front arrives


@dataclass(frozen=True)
class Surface:
    """Lengths are in mm."""

    path: Path
    points: np.ndarray
    cells: np.ndarray

    @property
    def pole(self) -> int:
        """The hindmost vertex."""
        return int(self.points[:, 1].argmin())


def middle_surface(path: Path) -> Surface:
    """Half way between the white and the pial surface, written to a file."""
    import nibabel
    from nilearn import datasets

    files = datasets.fetch_surf_fsaverage("fsaverage5")
    white, cells = nibabel.load(files["white_left"]).agg_data()
    pial, _ = nibabel.load(files["pial_left"]).agg_data()
    points = (white.astype(float) + pial) / 2
    meshio.write_points_cells(path, points, {"triangle": cells.astype(np.int32)})
    return Surface(path, points, cells)


@dataclass(frozen=True)
class Fit:
    """A straight line through arrival against distance from the pole."""

    speed: float  # mm/min
    nodes: int
    scatter: float  # s: the standard deviation about the line
    worst: float  # s
    front: float  # mm: its length at the end


def distances(points: np.ndarray, cells: np.ndarray, source: int) -> np.ndarray:
    """Exact ones along the triangles."""
    from pygeodesic.geodesic import PyGeodesicAlgorithmExact

    algorithm = PyGeodesicAlgorithmExact(points, cells.astype(np.int32))
    return algorithm.geodesicDistances(np.array([source]), None)[0]


def fit_of_arrival(surface: Surface, result: mdfem.Result) -> Fit:
    wave = result.wave
    arrival = wave.values("arrival_s")
    is_reached = np.isfinite(arrival)[wave.cells]
    used, cells = np.unique(wave.cells[is_reached.any(axis=1)], return_inverse=True)
    points, arrival = wave.points[used], arrival[used]
    pole = np.linalg.norm(points - surface.points[surface.pole], axis=1).argmin()
    along = distances(points, cells.reshape(-1, 3), pole)

    counts = np.isfinite(arrival) & (along > SKIPPED)
    line = np.polyfit(along[counts], arrival[counts], 1)
    misses = arrival[counts] - np.polyval(line, along[counts])

    faces = pyvista.PolyData.from_regular_faces(points, cells.reshape(-1, 3))
    rim = faces.contour([along[counts].max() - 0.3], along)
    front = rim.compute_cell_sizes()["Length"].sum()
    return Fit(60 / line[0], counts.sum(), misses.std(), np.abs(misses).max(), front)


def report_projection(surface: Surface, fit: Fit, run: WholeRun) -> None:
    """Nodes go by the front's length, which over time adds up to the area."""
    summary, coarsest = run.summary, len(surface.points)
    for_a_mm = (summary["nodes"] - coarsest) / fit.front
    farthest = distances(surface.points, surface.cells, surface.pole).max()
    duration = 60 * farthest / fit.speed
    node_seconds = coarsest * duration + for_a_mm * summary["size"] * 60 / fit.speed
    node_steps = node_seconds * summary["steps"] / summary["time_s"]
    hours = node_steps * run.seconds / summary["node_steps"] / 3600
    detail = (
        f"{duration / 60:.0f} min of tissue time, {node_steps:.2g} node-steps; "
        f"{for_a_mm:.0f} nodes for each of {fit.front:.0f} mm of front"
    )
    report("PROJECTED core-hours for all of it", hours, "", detail)
