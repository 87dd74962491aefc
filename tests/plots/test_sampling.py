"""Pixels and sections hold a linear field's exact value at their place."""

import numpy as np
import pytest
from plots.folders import SLOPES, box
from pytest import approx

from mdfem.plots.camera import EYE
from mdfem.plots.curves import thinned
from mdfem.plots.raster import Raster, outer_faces
from mdfem.plots.section import is_solid, section_of


@pytest.mark.parametrize(
    "cells", [1, 7, 300], ids=["larger than pixels", "usual", "smaller than pixels"]
)
def test_each_pixel_of_a_flat_mesh_has_the_value_at_its_centre(cells):
    points, triangles = box(2, 1, cells=cells)
    image = Raster(points, triangles, pixels=100)(points @ SLOPES)
    x, y = np.meshgrid((np.arange(100) + 0.5) / 50, (np.arange(50) + 0.5) / 50)
    assert image == approx(x + 2 * y)


def test_a_hole_in_the_mesh_stays_empty():
    points, triangles = box(1, 1)
    kept = triangles[
        np.abs(points[triangles].mean(axis=1)[:, :2] - 0.5).max(axis=1) > 0.25
    ]
    covered = Raster(points, kept, pixels=100).covered
    assert covered.mean() == approx(0.75)
    assert not covered[25:75, 25:75].any()


def test_a_solid_shows_the_faces_that_look_at_the_eye_in_proportion():
    points, tetrahedra = box(1, 1, 1)
    raster = Raster(points, tetrahedra, pixels=200)
    x, y, z = (raster(axis)[raster.covered] for axis in points.T)
    shares = [
        np.isclose(values, face).mean() for values, face in ((x, 0), (y, 0), (z, 1))
    ]
    assert shares == approx(np.abs(EYE) / np.abs(EYE).sum(), abs=0.01)


def test_the_outer_faces_of_a_box_are_its_surface():
    points, tetrahedra = box(1, 2, 3, cells=5)
    a, b, c = points[outer_faces(tetrahedra)[0]].transpose(1, 0, 2)
    assert len(a) == 6 * 2 * 5**2
    assert np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2 == approx(
        2 * (2 + 3 + 6)
    )


@pytest.mark.parametrize(
    ("sizes", "label"), [((2,), "x (mm)"), ((1, 2), "y (mm)"), ((1, 1, 2), "z (mm)")]
)
def test_the_default_section_runs_along_the_longest_axis_through_the_middle(
    sizes, label
):
    points, cells = box(*sizes)
    section, axis = section_of(points, cells), len(sizes) - 1
    assert section.label == label
    assert section.positions[[0, -1]] == approx([0, 2])
    assert section(points @ SLOPES) == approx(
        SLOPES[axis] * section.positions + SLOPES[:axis].sum() / 2
    )


def test_a_given_section_is_blank_where_it_leaves_the_mesh():
    points, cells = box(1, 1, 1)
    section = section_of(points, cells, np.array([[0.0, 0, 0], [2, 2, 1]]))
    values, inside = section(points @ SLOPES), section.positions <= 1.5
    assert values[inside] == approx(3 * section.positions[inside])
    assert np.isnan(values[~inside]).all()


def test_no_curve_bridges_the_gap_between_pieces_of_a_line():
    points = np.outer([3.0, 0, 2, 1], [1, 0, 0])
    values = section_of(points, np.array([[1, 3], [0, 2]]))(points[:, 0])
    assert values == approx([0, 1, np.nan, 2, 3], nan_ok=True)


def test_curves_and_curved_surfaces_have_no_section():
    for points, cells in (box(1), box(1, 1)):
        assert is_solid(points, cells)
        assert not is_solid(points + np.outer(points[:, 0] ** 2, [0, 0, 1]), cells)


def test_a_long_curve_is_thinned_and_keeps_each_spike():
    times = np.linspace(0, 1, 200_000) ** 2
    values = np.zeros(len(times))
    spikes = np.arange(20_001, len(times), 20_000)
    values[spikes] = (-1.0) ** np.arange(len(spikes))
    along, kept = thinned(times, values)
    assert len(along) < len(times) / 30 and (along[0], along[-1]) == (0, 1)
    assert along[kept != 0].tolist() == times[spikes].tolist()
