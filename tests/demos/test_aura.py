"""The demo on a whole hemisphere, against the growth of a disc."""

import csv
import sys

import numpy as np
import pytest
from PIL import Image
from pytest import approx
from support import ROOT, finish, start

import mdfem


@pytest.mark.validation
def test_a_disc_grows_from_the_pole_and_is_drawn(tmp_path):
    pytest.importorskip("nilearn")
    command = [sys.executable, ROOT / "demos/aura.py", "--quick"]
    done = finish(start(command, cwd=tmp_path), limit=600)
    assert done.returncode == 0, done.stderr
    out = tmp_path / "results/demos/aura"
    result = mdfem.load(out)
    assert result.summary["ranks"] == 2 and result.summary["ion_drift"] < 1e-10

    arrival = result.wave.values("arrival_s")
    points = result.wave.points
    distances = np.linalg.norm(points - points[points[:, 1].argmin()], axis=1)
    radius = distances[np.isfinite(arrival)].max()
    # From a stimulus of 0.5 mm, at 2 to 7 mm/min for the 11 s after its start.
    assert 0.5 + 2 * 11 / 60 < radius < 0.5 + 7 * 11 / 60
    with (out / "arrival_by_region.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    area = sum(float(row["area_mm2"]) * float(row["reached"]) for row in rows)
    assert area == approx(np.pi * radius**2, rel=0.2)
    assert float(rows[0]["first_arrival_s"]) == approx(np.nanmin(arrival), abs=0.05)

    with Image.open(out.with_suffix(".png")) as picture:
        red, _, blue = np.moveaxis(np.asarray(picture, float), 2, 0)
    above_the_bars = slice(0, len(red) * 5 // 6)
    assert (red > blue + 80)[above_the_bars].mean() > 0.005  # the glow of potassium
    with Image.open(out.with_suffix(".gif")) as film:
        assert film.n_frames == len(result.times)
