"""The wave's measures, on voltages that travel as prescribed."""

import numpy as np
import pytest
from scipy.spatial import Delaunay

from mdfem.geometry import domain
from mdfem.geometry.grid import Grid
from mdfem.geometry.meshdata import MeshData
from mdfem.runtime import MPI
from mdfem.simulation.wave.duration import median_duration
from mdfem.simulation.wave.front import Front
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.shift import Shift

SPEED, DURATION = 1e-4, 3.0  # m/s, which is 6 mm/min, and s


def box(*cells):
    return Grid(domain.box(MPI.COMM_WORLD, [1e-3] * len(cells), cells))


def scattered(shape=lambda points: points):
    """Unstructured triangles on a square of 1 mm, which `shape` may bend."""
    points = np.mgrid[:31, :31].reshape(2, -1).T / 30
    inside = ((points > 0) & (points < 1)).all(axis=1)
    points[inside] += np.random.default_rng(0).uniform(-0.01, 0.01, (inside.sum(), 2))
    data = MeshData(
        np.ascontiguousarray(shape(points)), Delaunay(points).simplices.astype(np.int64)
    )
    return Grid(domain.distribute(MPI.COMM_WORLD, data, 1e-3))


def half_cylinder(points):
    return np.c_[
        np.cos(np.pi * points[:, 0]) / np.pi,
        np.sin(np.pi * points[:, 0]) / np.pi,
        points[:, 1],
    ]


def watch(grid, distance, end=25.0, driven=None, duration=DURATION):
    """A pulse that reaches each node after 1 s and its distance.

    Gives its passage, speed and duration.
    """

    def voltage(time):
        since = time - 1 - distance / SPEED
        return 80 * np.clip(0.5 + 4 * np.minimum(since, duration - since), 0, 1) - 70

    passage = Passage(-30.0, voltage(0))
    for time in np.arange(0.05, end + 0.01, 0.05):
        passage.enter(time - 0.05, time, voltage(time))
    front = Front(grid, passage, end, 10.0)
    speed = front.speed(
        front.freedom(np.zeros(grid.count) if driven is None else 1.0 * driven)
    )
    return (
        passage,
        speed and speed.mean,
        median_duration(grid, passage, grid.volumes, end),
    )


@pytest.mark.parametrize(
    ("mesh", "distance", "error"),
    [
        pytest.param(lambda: box(50), lambda x: x[0], 1e-9, id="along a line"),
        pytest.param(lambda: box(50), lambda x: 1e-3 - x[0], 1e-9, id="backwards"),
        pytest.param(
            lambda: box(50), lambda x: np.abs(x[0] - 0.34e-3), 1e-9, id="both ways"
        ),
        pytest.param(scattered, lambda x: 0.6 * x[0] + 0.8 * x[1], 1e-9, id="oblique"),
        pytest.param(
            scattered, lambda x: np.hypot(x[0] - 5e-4, x[1] - 5e-4), 0.01, id="circular"
        ),
        pytest.param(
            scattered, lambda x: 5e-4 - np.abs(x[0] - 5e-4), 0.01, id="colliding"
        ),
        pytest.param(
            lambda: box(10, 10, 10),
            lambda x: np.linalg.norm(x, axis=0),
            0.01,
            id="spherical",
        ),
        pytest.param(
            lambda: scattered(half_cylinder),
            lambda x: 1e-3 / np.pi * np.arctan2(x[1], x[0]),
            0.01,
            id="curved",
        ),
    ],
)
def test_speed_and_duration_are_the_wave_s_on_any_mesh(mesh, distance, error):
    grid = mesh()
    passage, speed, duration = watch(grid, distance(grid.points))
    assert (speed, duration) == pytest.approx((SPEED, DURATION), rel=error)
    assert passage.arrival == pytest.approx(1 + distance(grid.points) / SPEED)


def test_a_wave_under_way_has_a_speed_but_no_duration_and_no_arrival_ahead_of_it():
    grid = scattered()
    passage, speed, duration = watch(grid, grid.points[0], end=3.9)
    assert speed == pytest.approx(SPEED) and duration is None
    assert np.isnan(passage.arrival[grid.points[0] > 0.3e-3]).all()


@pytest.mark.parametrize("mesh", [lambda: box(50), scattered])
def test_there_is_no_speed_without_travel(mesh):
    grid = mesh()
    x = grid.points[0]
    at_once, stays_put = (
        watch(grid, 0 * x),
        watch(grid, np.where(x < 2e-4, x, 1), driven=x < 2e-4),
    )
    for _, speed, duration in (at_once, stays_put):
        assert speed is None and duration == pytest.approx(3)


def test_the_spread_within_the_stimulus_is_left_out_of_the_speed():
    grid = scattered()
    x = grid.points[0]
    _, speed, _ = watch(
        grid, np.maximum(x - 6e-4, 0) + 0.01 * np.minimum(x, 6e-4), driven=x < 6e-4
    )
    assert speed == pytest.approx(SPEED)


def test_a_few_nodes_that_recover_early_do_not_give_the_duration():
    grid = box(50)
    x = grid.points[0]
    durations = np.where(x < 1e-4, 1.0, 12.0)
    assert watch(grid, x, end=8, duration=durations)[2] is None
    assert watch(grid, x, end=18, duration=durations)[2] == pytest.approx(12)


def test_the_shift_is_the_deepest_level_that_lasts_while_no_current_is_passed():
    shift = Shift()
    for step in range(2000):
        level = (
            -5 * np.sin(np.pi * step / 2000)
            - 20 * (step % 100 == 7)
            - 50 * (300 < step < 600)
        )
        shift.enter(0.01, level, masked=300 < step < 600)
    assert shift.sustained(depolarised=20) == pytest.approx(-5, rel=1e-3)
