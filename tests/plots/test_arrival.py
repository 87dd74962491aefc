"""On a folded surface the view finds the wave, and borders lie where they should."""

import numpy as np
import pytest
from plots.folders import box, written
from pytest import approx
from scipy.spatial import ConvexHull

from mdfem import InputError
from mdfem.cli.plot import plot
from mdfem.plots.arrival import View, draw_arrival
from mdfem.plots.camera import views_of_wave
from mdfem.plots.quantities import Quantity
from mdfem.plots.raster import Raster
from mdfem.plots.regions import visible_borders

ARRIVAL = Quantity("arrival time", "s", "arrival")


def sphere(rings=24):
    """Of radius 1, with edges along the equator, and triangles that face outward."""
    polar, azimuth = np.pi * np.mgrid[1:rings, : 2 * rings].reshape(2, -1) / rings
    across = np.sin(polar) * [np.cos(azimuth), np.sin(azimuth)]
    points = np.vstack([np.vstack([across, np.cos(polar)]).T, [0, 0, 1], [0, 0, -1]])
    triangles = ConvexHull(points).simplices
    is_inward = np.linalg.det(points[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    return points, triangles


def where(points, cells, condition):
    return np.flatnonzero(condition(*points[cells].mean(axis=1).T))


@pytest.mark.parametrize("centre", [(0.6, 0.8, 0), (-0.6, 0, -0.8), (0, 0, 1)])
def test_one_view_faces_a_small_wave(centre):
    points, triangles = sphere()
    (eye,) = views_of_wave(points, triangles, points @ centre > 0.8)
    assert eye @ centre > np.cos(np.radians(20))


def test_waves_on_opposite_sides_get_a_view_each():
    points, triangles = sphere()
    eyes = views_of_wave(points, triangles, np.abs(points[:, 0]) > 0.8)
    assert sorted(eye[0] for eye in eyes) == approx([-1, 1], abs=0.1)


def test_an_open_patch_is_seen_from_its_front():
    points, triangles = sphere()
    cap = triangles[where(points, triangles, lambda x, y, z: y > 0.7)]
    everywhere = np.ones(len(points), bool)
    assert views_of_wave(points, cap, everywhere)[0][1] > 0.9
    assert views_of_wave(points, cap[:, ::-1], everywhere)[0][1] < -0.9


def test_only_the_near_half_of_the_equator_is_drawn():
    points, triangles = sphere()
    north = {"north": where(points, triangles, lambda x, y, z: z > 0)}
    raster = Raster(points, triangles, eye=np.array([0, -0.8, 0.6]))
    right, up = visible_borders(raster, north).mean(axis=1).T
    assert up == approx(-0.6 * np.sqrt(1 - right**2), abs=0.08)
    assert np.diff(np.sort([-1, *right, 1])).max() < 0.02


def test_a_solid_has_borders_on_its_outer_faces():
    points, tetrahedra = box(1, 1, 1)
    half = {"low": where(points, tetrahedra, lambda x, y, z: z < 0.5)}
    raster = Raster(points, tetrahedra)
    pieces = visible_borders(raster, half)
    seen = raster.project(np.array([[0, 1, 0.5], [0, 0, 0.5], [1, 0, 0.5]]))[:, :2]
    length = np.linalg.norm(np.diff(pieces, axis=1), axis=2).sum()
    assert length == approx(np.linalg.norm(np.diff(seen, axis=0), axis=1).sum(), 0.03)


@pytest.mark.filterwarnings("error")
def test_a_name_is_on_its_region_or_left_out(tmp_path):
    points, triangles = box(2, 1, cells=40)
    regions = {
        "$west^": where(points, triangles, lambda x, y, z: x < 1),
        "within": where(
            points, triangles, lambda x, y, z: np.hypot(x - 0.5, y - 0.5) < 0.2
        ),
        "too narrow": where(points, triangles, lambda x, y, z: x > 1.95),
        "視覚野": where(points, triangles, lambda x, y, z: x > 1),
    }
    view = Raster(points, triangles, 200)
    figure = draw_arrival(ARRIVAL, [View(view, view)], points[:, 0], regions, "")
    figure.savefig(tmp_path / "arrival.png")
    names = {text.get_text(): text for text in figure.axes[0].texts}
    assert set(names) == {"$west^", "within"}
    assert names["within"].get_position() == approx((0.5, 0.5), abs=0.05)
    assert names["$west^"].get_position()[0] < 1
    first, second = (text.get_window_extent() for text in names.values())
    assert not first.overlaps(second)


@pytest.mark.filterwarnings("error")
def test_the_command_draws_arrival_on_a_surface_and_says_why_not_elsewhere(tmp_path):
    points, triangles = sphere(8)
    written(tmp_path / "fold", (points + 1, triangles))
    plot(tmp_path / "fold", only=["arrival"], time="0 s")  # no wave yet
    assert (tmp_path / "fold/figures/arrival_t0s.png").is_file()
    written(tmp_path / "sheet", box(2, 1))
    with pytest.raises(InputError, match="no curved surface and has no regions"):
        plot(tmp_path / "sheet", only=["arrival"])
