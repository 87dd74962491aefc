"""The demo on a patch of fsaverage5, against the surface as nibabel reads it."""

import sys

import nibabel
import numpy as np
import pytest
from PIL import Image
from pytest import approx
from support import ROOT, finish, start

import mdfem

START = 2354  # the vertex at the stimulus


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [1, 2])
def test_the_wave_crosses_the_patch_and_comes_back_on_its_vertices(tmp_path, ranks):
    datasets = pytest.importorskip("nilearn.datasets")
    command = [sys.executable, ROOT / "demos/cortex.py", "--quick"]
    done = finish(start(command, ranks, cwd=tmp_path))
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results/demos/cortex"
    with Image.open(out.with_suffix(".png")) as picture:
        assert np.asarray(picture.convert("L")).std() > 10

    surface = datasets.fetch_surf_fsaverage("fsaverage5")["white_left"]
    points, triangles = nibabel.load(surface).agg_data()
    centres = points[triangles].mean(axis=1)
    patch = triangles[np.linalg.norm(centres - [-6, -88, 10], axis=1) < 2.5]
    a, b, c = points[patch.T]
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    regions = mdfem.load(out).summary["regions"]
    assert regions["sulcus"]["size"] + regions["gyrus"]["size"] == approx(area, 1e-5)

    arrival = nibabel.load(out / "lh.arrival.func.gii").agg_data()
    reached = np.flatnonzero(np.isfinite(arrival))
    assert len(arrival) == len(points) and set(reached) <= set(patch.ravel())
    assert len(reached) > 5 and arrival[START] < 2
    # Spreading depression travels at 2 to 7 mm/min, here from the stimulus's rim.
    others = reached[reached != START]
    distances = np.linalg.norm(points[others] - points[START], axis=1) - 0.6
    speeds = 60 * distances / (arrival[others] - arrival[START])
    assert speeds.min() > 2 and speeds.max() < 7
