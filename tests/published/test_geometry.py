"""The wave of Mori (2015) in two and three dimensions, on meshes of 20 um."""

import meshio
import numpy as np
import pytest
from published.references import finished, report, table
from pytest import approx
from scipy.spatial import Delaunay

STIMULUS = {"compartments.neuron.mechanisms.stimulus.radius": "0.4 mm"}
SIZE = 0.02  # mm


@pytest.mark.parametrize(
    ("shape", "dimension"),
    [
        ("plane", 1),
        pytest.param("circle", 2, marks=pytest.mark.validation),
        pytest.param(
            "sphere", 3, marks=[pytest.mark.validation, pytest.mark.timeout(1800)]
        ),
    ],
)
@pytest.mark.parametrize(
    ("scheme", "column", "within"),
    [
        ("euler", "dt10ms", 0.02),
        pytest.param("adaptive", "converged", 0.015, marks=pytest.mark.validation),
    ],
)
def test_a_radial_wave_arrives_on_time_in_every_direction(
    shape, dimension, scheme, column, within
):
    reference = table("mori2015_radial_arrival")
    mesh = {"size": ["0.9 mm"] * dimension, "cells": [45] * dimension}
    time = {"end": "6.6 s", "scheme": scheme}
    if (scheme, shape) == ("adaptive", "sphere"):
        # The error of these cells: the worst node is 1.9% late, whatever the tolerance.
        within = 0.02
    run = finished("mori2015", STIMULUS | {"mesh": mesh, "time": time})
    r = np.linalg.norm(run.points, axis=1)
    between = (r > 0.5 - 1e-9) & (r < 0.8 + 1e-9)
    expected = np.interp(
        r[between], reference["r_mm"], reference[f"{shape}_{column}_s"]
    )
    errors = run.values("arrival_s")[between] / expected - 1
    report(f"arrival of a {shape} by {scheme}, relative difference", 0, errors)
    assert np.abs(errors).max() < within


def scattered(lengths):
    """A Delaunay mesh of a box, from a grid of 20 um whose points are moved at random
    within their faces."""
    axes = [np.linspace(0, length, round(length / SIZE) + 1) for length in lengths]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, len(lengths))
    free = (grid > 0) & (grid < lengths)
    points = grid + free * np.random.default_rng(0).uniform(
        -0.3 * SIZE, 0.3 * SIZE, grid.shape
    )
    cells = Delaunay(points).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    return points, cells[
        volumes > 1e-9 * volumes.max()
    ]  # Qhull leaves flat cells in the faces


def triangles():
    points, cells = scattered([1.2, 0.2])
    return np.pad(points, ((0, 0), (0, 1))), "triangle", cells


def tetrahedra():
    points, cells = scattered([1.2, 0.12, 0.12])
    return points, "tetra", cells


def cylinder():
    """The sheet of triangles, rolled up about the x axis and joined along its seam."""
    sheet, cells = scattered([1.2, 0.3])
    top, bottom = (np.flatnonzero(sheet[:, 1] == y) for y in (0.3, 0))
    joined = np.arange(len(sheet))
    joined[top[np.argsort(sheet[top, 0])]] = bottom[np.argsort(sheet[bottom, 0])]
    used, cells = np.unique(joined[cells], return_inverse=True)
    x, angle, radius = (
        sheet[used, 0],
        2 * np.pi * sheet[used, 1] / 0.3,
        0.3 / (2 * np.pi),
    )
    return (
        np.column_stack([x, radius * np.cos(angle), radius * np.sin(angle)]),
        "triangle",
        cells.reshape(-1, 3),
    )


@pytest.mark.validation
@pytest.mark.parametrize("build", [triangles, tetrahedra, cylinder])
def test_a_plane_wave_on_an_unstructured_mesh_has_the_speed_of_1d(build, tmp_path):
    points, kind, cells = build()
    meshio.write(tmp_path / "mesh.vtu", meshio.Mesh(points, [(kind, cells)]))
    changes = {
        "mesh": {"file": str(tmp_path / "mesh.vtu"), "unit": "mm"},
        "time.end": "9 s",
        "compartments.neuron.mechanisms.stimulus.shape": "plane",
    }
    run = finished("mori2015", STIMULUS | changes)
    x = run.points[:, 0]
    free = (x > 0.6) & (x < 1)
    fitted = 60 / np.polyfit(x[free], run.values("arrival_s")[free], 1)[0]
    report(f"speed on {build.__name__}", 5.563, fitted)
    assert fitted == approx(5.563, rel=0.02)
    assert run.summary()["wave_speed_mm_per_min"] == approx(5.563, rel=0.02)
