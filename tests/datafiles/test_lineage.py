"""What is given on the coarsest mesh holds on each mesh that is cut from it."""

import nibabel
import numpy as np
import pytest
from geometry.shapes import scattered, sulcus, written
from pytest import approx
from support import ROOT, python_script

from mdfem import load_case
from mdfem.bisection import cutting
from mdfem.bisection.spreading import Coarsest
from mdfem.geometry.distance import surface_distance
from mdfem.geometry.probes import Probes
from mdfem.runtime import MPI
from mdfem.simulation.data import images_of, load_data
from mdfem.simulation.meshing import nodes_of

FILES = ROOT / "tests" / "meshfiles" / "files"
SQUARE = {"size": ["4 mm", "4 mm"], "cells": [2, 2]}


def coarsest_of(mesh, **changes):
    case = load_case("mori2015", {"mesh": None} | changes)
    case = load_case(case, {f"mesh.{key}": value for key, value in mesh.items()})
    return case, Coarsest(nodes_of(case, MPI.COMM_WORLD))


def fine_about(coarsest, x, length=0.1):
    """With short edges near a plane. Lengths are in mm."""

    def wish(candidates):
        along = candidates.positions[..., 0]
        is_near = (along.min(axis=0) <= x + 0.3) & (x - 0.3 <= along.max(axis=0))
        return is_near & (candidates.lengths > length)

    return coarsest.grid_of(cutting.cut(coarsest.mesh, wish))


def image(path, values):
    """Of voxels of 0.1 mm, from the origin."""
    affine = np.diag([0.1, 0.1, 0.1, 1])
    affine[:2, 3] = 0.05
    volume = nibabel.Nifti1Image(values[..., None], affine)
    volume.header.set_xyzt_units("mm")
    nibabel.save(volume, path)
    return path


def test_arrays_regions_and_boundaries_come_down(tmp_path):
    copy = tmp_path / "strip.vtu"
    copy.write_bytes((FILES / "vtu_measured_fields.vtu").read_bytes())
    data = {name: {"array": name} for name in ("potassium", "tortuosity", "fibre")}
    case, coarsest = coarsest_of({"file": copy, "unit": "mm"}, data=data)
    for x in (0.5, 1.2, 2.9):
        grid = fine_about(coarsest, x)
        found = load_data(case, grid)
        copy.unlink(missing_ok=True)  # the first mesh has read it for all
        middles = 1e3 * grid.centres()[0]
        assert found["potassium"].at_nodes[0] == approx(3 + 1e3 * grid.points[0])
        assert found["potassium"].in_cells[0] == approx(3 + middles)
        assert found["fibre"].in_cells[0] == approx(1.0 * (middles < 1))
        integral = grid.sum(grid.volumes * found["tortuosity"].at_nodes[0])
        assert integral == approx(5.05e-6)
        assert np.array_equal(grid.domain.regions["tag_1"], np.flatnonzero(middles < 1))
        assert grid.sum(grid.face_areas(["y_max"])) == approx(3e-3)


def test_an_image_shows_what_lies_between_the_coarsest_nodes(tmp_path):
    values = np.zeros((40, 40))
    values[8:13, 8:13] = 1  # a spot of 0.25 mm^2
    values[30, 5] = np.nan  # and a hole, that only fine nodes fall into
    data = {"spot": {"file": image(tmp_path / "spot.nii", values)}}
    case, coarsest = coarsest_of(SQUARE, data=data)
    assert not load_data(case, coarsest.grid)["spot"].at_nodes.any()
    grid = fine_about(coarsest, 1.05, length=0.04)
    spot = load_data(case, grid)["spot"].at_nodes[0]
    assert grid.sum(grid.volumes * spot) == approx(0.25e-6, rel=0.01)
    grid = fine_about(coarsest, 3.05, length=0.04)
    spot = load_data(case, grid)["spot"].at_nodes[0]
    assert not spot[grid.points[0] > 2e-3].any()


def test_the_bounds_of_an_image_hold_and_close_in(tmp_path):
    random = np.random.default_rng(0)
    values = random.random((40, 40)) ** 40
    data = {"map": {"file": image(tmp_path / "map.nii", values), "outside": -1}}
    case, coarsest = coarsest_of(SQUARE, data=data)
    voxels = images_of(case, coarsest.grid)["map"]
    widths = []
    for size in (2e-3, 3e-4, 1e-4, 1e-6):
        corners = random.uniform(0, 4e-3, (200, 3)) + random.uniform(
            0, size, (3, 200, 3)
        )
        corners[..., 2] = 0
        low, high = voxels.bounds(corners)
        within = np.einsum("kc,kca->ca", random.dirichlet([1] * 3, 200).T, corners)
        found = np.nan_to_num(voxels.terms_at(within)[:, 0], nan=-1)
        assert ((low - 1e-3 <= found) & (found <= high + 1e-3)).all()
        widths.append(np.median(high - low))
    assert widths[0] > 0.9 and widths[-1] < 1e-3


def test_probes_and_distances_keep_their_places_on_a_fold(tmp_path):
    flat, cells = scattered(5, jitter=0)
    mesh = written(tmp_path / "fold.vtu", sulcus(flat, 0.5), cells)
    above = 1e-3 * (
        sulcus(np.array([[0.1, 0.4]]), 0.5)[0] + [0.15 * 0.75**0.5, 0, 0.075]
    )
    probes = {"vertex": {"vertex": 7}, "above": [f"{x} m" for x in above]}
    case, coarsest = coarsest_of(mesh, probes=probes)
    places = sulcus(np.array([flat[7], [0.1, 0.4]]), 0.5)
    for x in (-0.45, 0.5):
        grid = fine_about(coarsest, x, length=0.03)
        assert Probes(grid, case.probes).sample(1e3 * grid.points) == approx(places)
        unfolded = np.hypot(2e3 * grid.points[0] + 0.4, 1e3 * grid.points[1] - 0.4)
        distances = 1e3 * surface_distance(grid, above, np.inf)
        assert distances == approx(unfolded, abs=1e-5)


def test_a_symmetry_keeps_the_volume_of_its_body():
    _, coarsest = coarsest_of(SQUARE | {"symmetry": "cylindrical"})
    grid = fine_about(coarsest, 0.0)
    assert 1e9 * grid.sum(grid.volumes) == approx(np.pi * 4**3)
    assert 1e6 * grid.sum(grid.face_areas(["y_max"])) == approx(np.pi * 4**2)


@pytest.mark.validation
def test_all_of_it_holds_on_two_ranks(tmp_path):
    script = """
        import sys
        from pathlib import Path
        from datafiles import test_lineage as tests
        folder = Path(sys.argv[1], str(tests.MPI.COMM_WORLD.rank))
        folder.mkdir()
        tests.test_arrays_regions_and_boundaries_come_down(folder)
        tests.test_an_image_shows_what_lies_between_the_coarsest_nodes(folder)
        tests.test_probes_and_distances_keep_their_places_on_a_fold(folder)
        tests.test_a_symmetry_keeps_the_volume_of_its_body()
    """
    done = python_script(script, tmp_path, ranks=2, limit=120)
    assert done.returncode == 0, done.stderr
