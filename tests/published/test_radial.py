"""The wave of Mori (2015) from a point, on meshes with a symmetry."""

import numpy as np
import pytest
from published.references import finished, report, table
from pytest import approx

STIMULUS = "compartments.neuron.mechanisms.stimulus"
POINT = {f"{STIMULUS}.radius": "0.4 mm", "time.end": "6.6 s"}


@pytest.mark.parametrize(
    ("shape", "symmetry"), [("circle", "cylindrical"), ("sphere", "spherical")]
)
@pytest.mark.parametrize(
    ("time", "column"),
    [
        ({"time.scheme": "euler"}, "dt10ms"),
        pytest.param(
            {"time.scheme": "adaptive", "time.tolerance": 1e-3},
            "converged",
            marks=pytest.mark.validation,
        ),
    ],
)
def test_a_line_along_the_radius_has_the_arrival_of_a_circle_or_a_sphere(
    shape, symmetry, time, column
):
    reference = table("mori2015_radial_arrival")
    mesh = {"size": ["1 mm"], "cells": [200], "symmetry": symmetry}
    probes = {f"{r}": [f"{r} mm"] for r in reference["r_mm"]}
    run = finished("mori2015", POINT | time | {"mesh": mesh, "probes": probes})
    summary, expected = run.summary(), reference[f"{shape}_{column}_s"]
    errors = np.array(list(summary["arrival_s"].values())) / expected - 1
    report(f"arrival of a {symmetry} line ({column}), relative difference", 0, errors)
    assert np.abs(errors).max() < 0.005
    assert max(summary["ion_drift"], summary["energy_violation"]) < 1e-10

    # It is the speed of this curved front, which a plane one outruns by 2 to 5%.
    speed = 60 * 0.2 / (expected[3] - expected[1])
    report(f"speed of a {symmetry} line", speed, summary["wave_speed_mm_per_min"])
    assert summary["wave_speed_mm_per_min"] == approx(speed, rel=0.01)


@pytest.mark.validation
@pytest.mark.timeout(1800)
def test_a_half_plane_gives_the_wave_of_the_same_case_in_3d():
    """Fibres along the axis draw the front out, so that it is no sphere."""
    changes = {
        f"{STIMULUS}.radius": "0.3 mm",
        "compartments.ecs.anisotropy": {"fibre": [0, 1, 0], "along": 2},
        "time": {"end": "5 s", "scheme": "euler", "step": "20 ms"},
    }
    places = [(0.45, 0.0), (0.0, 0.55), (0.33, 0.36)]
    in_plane = {
        "mesh": {"size": ["0.6 mm", "0.75 mm"], "cells": [40, 50]},
        "mesh.symmetry": "cylindrical",
        "probes": {f"{r} {y}": [f"{r} mm", f"{y} mm"] for r, y in places},
    }
    in_space = {
        "mesh": {"size": ["0.6 mm", "0.75 mm", "0.6 mm"], "cells": [40, 50, 40]},
        "probes": {
            f"{r} {y}": [f"{0.6 * r} mm", f"{y} mm", f"{0.8 * r} mm"] for r, y in places
        },
    }
    plane, space = (
        finished("mori2015", changes | own).summary() for own in (in_plane, in_space)
    )
    errors = [plane["arrival_s"][p] / t - 1 for p, t in space["arrival_s"].items()]
    report("arrival in a half plane against 3D, relative difference", 0, errors)
    assert np.abs(errors).max() < 0.01
    speeds = [run["wave_speed_mm_per_min"] for run in (space, plane)]
    report("speed in a half plane against 3D", *speeds)
    assert speeds[1] == approx(speeds[0], rel=0.02)
