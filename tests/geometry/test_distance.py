"""Distances within a mesh, against those of shapes that unfold."""

import numpy as np
import pytest
from geometry.shapes import grid_of, scattered, sphere, sulcus
from pytest import approx
from support import python_script

from mdfem import InputError
from mdfem.geometry.distance import surface_distance


@pytest.mark.parametrize(("dimension", "count"), [(2, 12), (3, 5)])
def test_distances_in_a_flat_mesh_of_obtuse_cells_are_straight(dimension, count):
    points, cells = scattered(count, dimension)
    points[:, 0] += 4 * points[:, 1]
    grid, centre = grid_of(points, cells), np.array([2.0, 0.37, 0.41])[:dimension]
    straight = np.linalg.norm(grid.points[:dimension].T - centre, axis=1)
    assert surface_distance(grid, centre, np.inf) == approx(straight, rel=1e-5)


def test_distances_go_down_a_sulcus_and_not_across_it():
    flat, cells = scattered(11, jitter=0)
    flat[:, 1] += 2 * flat[:, 0]  # obtuse cells, whose edges still follow the fold
    grid, centre = grid_of(sulcus(flat, 0.02), cells), np.array([[0.13, 0.8]])
    unfolded = np.linalg.norm(flat[grid.ids] - centre, axis=1)
    found = surface_distance(grid, sulcus(centre, 0.02)[0], 0.7)
    assert found == approx(np.where(unfolded <= 0.7, unfolded, np.inf), rel=1e-5)


def test_a_cap_of_a_sphere_has_its_area():
    grid = grid_of(*sphere(2000))
    pole = grid.points[:, 0]
    found = surface_distance(grid, 1.01 * pole, 1.5)
    within = np.isfinite(found)
    angles = np.arccos((pole @ grid.points).clip(max=1))
    # Where a surface curves both ways, its unfolding makes a path a little too short.
    shortfall = (angles - found)[within]
    assert shortfall.min() > -1e-7 and shortfall.max() < 0.005 * 1.5
    cap = 2 * np.pi * (1 - np.cos(1.5))
    assert grid.volumes[within].sum() == approx(cap, rel=2 * 0.005)


def test_distances_follow_a_curve():
    angles = np.linspace(0, 6, 61)
    arc = np.column_stack([np.cos(angles), np.sin(angles)])
    grid = grid_of(arc, np.arange(60)[:, None] + [0, 1])
    chord = 2 * np.sin(0.05)
    assert surface_distance(grid, [1, 0], 9) == approx(chord * grid.ids)


@pytest.mark.parametrize(("dimension", "count"), [(2, 21), (3, 9)])
def test_distances_go_round_a_corner(dimension, count):
    points, cells = scattered(count, dimension, jitter=0)
    cells = cells[(points[cells, :2].mean(axis=1) < 0.5).any(axis=1)]
    grid, centre = grid_of(points, cells), np.array([1.0, 0.5, 0.0])
    x, y, z = grid.points
    hidden = y > 0.5
    round_it = np.hypot(0.5 + np.hypot(x - 0.5, y - 0.5), z)
    found = surface_distance(grid, centre, np.inf)
    assert found[hidden] == approx(round_it[hidden], rel=0.04)


def test_another_piece_is_out_of_reach_and_a_far_centre_is_refused():
    points, cells = scattered(4)
    both = np.vstack([points, points + np.array([1.01, 0])])
    grid = grid_of(both, np.vstack([cells, cells + len(points)]))
    found = surface_distance(grid, [0.9, 0.5], np.inf)
    assert np.array_equal(np.isinf(found), grid.ids >= len(points))
    with pytest.raises(InputError, match="500 mm from the nearest place"):
        surface_distance(grid, [0.5, 1.5], 1.0)


@pytest.mark.validation
def test_distances_are_the_same_on_three_ranks():
    done = python_script(
        """
        import numpy as np
        from geometry.shapes import MPI, grid_of, sphere
        from mdfem.geometry.distance import surface_distance
        alone, spread = grid_of(*sphere(500)), grid_of(*sphere(500), MPI.COMM_WORLD)
        for reach in (0.2, 2.0):
            wanted = surface_distance(alone, [0, 0, 1], reach)[np.argsort(alone.ids)]
            found = surface_distance(spread, [0, 0, 1], reach)
            assert np.array_equal(found, wanted[spread.ids])
        """,
        ranks=3,
    )
    assert done.returncode == 0, done.stderr
