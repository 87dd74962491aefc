"""The wave's measures, on voltages that travel as prescribed."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.meshdata import MeshData
from mdfem.results.wave import WaveTracker
from mdfem.runtime import MPI

SPEED, DURATION = 1e-4, 3.0  # m/s, which is 6 mm/min, and s


def box(*cells):
    return Grid(domain.box(MPI.COMM_WORLD, [1e-3] * len(cells), cells))


def scattered(shape=lambda points: points):
    """Unstructured triangles on a square of 1 mm, which `shape` may bend."""
    points = np.mgrid[:31, :31].reshape(2, -1).T / 30
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.01, 0.01, (inside.sum(), 2))
    data = MeshData(np.ascontiguousarray(shape(points)), Delaunay(points).simplices.astype(np.int64))
    return Grid(domain.distribute(MPI.COMM_WORLD, data, 1e-3))


def half_cylinder(points):
    return np.c_[np.cos(np.pi * points[:, 0]) / np.pi, np.sin(np.pi * points[:, 0]) / np.pi, points[:, 1]]


def watch(grid, distance, end=25.0, stimulated=None, ground=lambda time: 0.0):
    """A pulse that reaches each node after 1 s and its distance, and lowers the potential by 5 mV."""

    def pulse(time):
        since = time - 1 - distance / SPEED
        return np.clip(0.5 + np.minimum(since, DURATION - since), 0, 1)

    stimulated = np.zeros(grid.count, bool) if stimulated is None else stimulated
    tracker = WaveTracker(grid, -30.0, 80 * pulse(0) - 70, stimulated)
    for time in np.arange(0.25, end + 0.1, 0.25):
        potential = -5 * (pulse(time) > 0.5) + ground(time)
        tracker.enter(time - 0.25, time, 80 * pulse(time) - 70, potential)
    return tracker


@pytest.mark.parametrize(
    ("mesh", "distance", "error"),
    [
        pytest.param(lambda: box(50), lambda x: x[0], 1e-9, id="along a line"),
        pytest.param(lambda: box(50), lambda x: 1e-3 - x[0], 1e-9, id="backwards"),
        pytest.param(lambda: box(50), lambda x: np.abs(x[0] - 0.34e-3), 1e-9, id="both ways"),
        pytest.param(scattered, lambda x: 0.6 * x[0] + 0.8 * x[1], 1e-9, id="oblique"),
        pytest.param(scattered, lambda x: np.hypot(x[0] - 5e-4, x[1] - 5e-4), 0.01, id="circular"),
        pytest.param(scattered, lambda x: 5e-4 - np.abs(x[0] - 5e-4), 0.01, id="colliding"),
        pytest.param(lambda: box(10, 10, 10), lambda x: np.linalg.norm(x, axis=0), 0.01, id="spherical"),
        pytest.param(
            lambda: scattered(half_cylinder),
            lambda x: 1e-3 / np.pi * np.arctan2(x[1], x[0]),
            0.01,
            id="curved",
        ),
    ],
)
def test_speed_duration_width_and_shift_are_the_wave_s_on_any_mesh(mesh, distance, error):
    grid = mesh()
    tracker = watch(grid, distance(grid.points), ground=np.sin)
    expected = {"wave_speed_mm_per_min": 6, "wave_duration_s": 3, "wave_width_mm": 0.3, "dc_shift_mV": -5}
    assert tracker.measures() == pytest.approx(expected, rel=error)
    assert tracker.map("arrival_s") == pytest.approx(1 + distance(grid.points) / SPEED)
    assert np.nanmedian(tracker.map("speed_mm_per_min")) == pytest.approx(6, rel=error)


def test_a_wave_under_way_has_a_speed_but_no_duration_and_no_arrival_ahead_of_it():
    grid = scattered()
    tracker = watch(grid, grid.points[0], end=3.5)
    assert tracker.measures()["wave_speed_mm_per_min"] == pytest.approx(6)
    assert tracker.measures()["wave_duration_s"] is tracker.measures()["wave_width_mm"] is None
    assert np.isnan(tracker.map("arrival_s")[grid.points[0] > 0.26e-3]).all()


@pytest.mark.parametrize("mesh", [lambda: box(50), scattered])
def test_there_is_no_speed_without_travel(mesh):
    grid = mesh()
    x = grid.points[0]
    silent, at_once = watch(grid, x + 1), watch(grid, 0 * x)
    stays_put = watch(grid, np.where(x < 2e-4, x, 1), stimulated=x < 2e-4)
    assert set(silent.measures().values()) == {None}
    for tracker in (at_once, stays_put):
        assert tracker.measures()["wave_speed_mm_per_min"] is None
        assert tracker.measures()["wave_duration_s"] == pytest.approx(3)


def test_the_spread_within_the_stimulus_is_left_out_of_the_speed():
    grid = scattered()
    x = grid.points[0]
    tracker = watch(grid, np.maximum(x - 6e-4, 0) + 0.01 * np.minimum(x, 6e-4), stimulated=x < 6e-4)
    assert tracker.measures()["wave_speed_mm_per_min"] == pytest.approx(6)
