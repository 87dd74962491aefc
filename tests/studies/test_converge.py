import csv
import math
import re

import meshio
import numpy as np
import pytest
from support import mdfem_command

from mdfem.studies.extrapolation import trend

# KCl with equal mobilities obeys the heat equation, so its cosine decays as exp(-pi^2 D
# t / L^2).
SALT = """
ions.K = { valence = 1, diffusion = "1e-9 m^2/s" }
ions.Cl = { valence = -1, diffusion = "1e-9 m^2/s" }
compartments.ecs.tortuosity = 1
compartments.ecs.concentrations.K = "10 mM + 1 mM * cos(pi * x / 100 um)"
compartments.ecs.concentrations.Cl = "10 mM + 1 mM * cos(pi * x / 100 um)"
initial.rest = false
time = { end = "1 s", scheme = "euler", step = "0.1 s" }
output.interval = "0.5 s"
mesh = { size = "100 um", cells = 6 }
"""
PEAK = 10 + math.exp(-(math.pi**2) / 10)
FED = [
    "--set",
    "mesh=point",
    *(f"--set=sources.s.ions.{ion}=(5 mM - K_ecs) / s" for ion in ("K", "Cl")),
]


def converge(folder, *arguments, ranks=1, status=0):
    (folder / "salt.toml").write_text(SALT)
    done = mdfem_command(
        "converge", "salt.toml", "--jobs", 1, *arguments, cwd=folder, ranks=ranks
    )
    assert done.returncode == status, done.stderr
    return done.stdout, table(folder / "results/salt-converge")


def table(folder):
    rows = csv.DictReader((folder / "converge.csv").read_text().splitlines())
    return {row["figure"]: row for row in rows}


def assert_finds(row, exact):
    """The limit is within its own uncertainty of the truth, and that is well below the
    error it reports."""
    limit, uncertainty, error = (
        float(row[key]) for key in ("limit", "uncertainty", "error")
    )
    assert abs(limit - exact) < uncertainty < 0.1 * abs(error)
    assert float(row["time0_mesh0"]) - limit == pytest.approx(error)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("next_term", [-0.1, 0, 0.3])
def test_the_limit_of_a_power_series_lies_within_the_uncertainty(order, next_term):
    values = [7 + h**order + next_term * h ** (order + 1) for h in (1, 0.5, 0.25)]
    found = trend(values, 2, order)
    assert found.kind == "converging" and found.order == pytest.approx(
        order, abs=0.5 * abs(next_term) / 0.3 + 1e-9
    )
    assert (
        abs(values[0] + found.change - 7) <= found.uncertainty < abs(values[-1] - 7) / 2
    )


def test_a_first_value_far_off_the_series_does_not_make_the_limit_look_certain():
    found = trend([0.0, 7 - 0.04, 7 - 0.01], 2, 2)
    assert found.change == pytest.approx(7) and found.uncertainty == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("values", "kind"),
    [
        ([5.0, 5.2, 5.1], "erratic"),
        ([5.0, 5.2, 5.2], "erratic"),
        ([5.0, 5.1, 5.3], "unsettled"),
        ([5.0, 5.1, 5.19], "unsettled"),
        ([5.0, 5 + 1e-9, 5 - 1e-9], "constant"),
        ([1e-14, 0.0, -1e-14], "constant"),
    ],
)
def test_values_that_do_not_converge_are_not_extrapolated(values, kind):
    found = trend(values, 2, 1)
    assert (found.kind, found.order) == (kind, None)
    assert values[0] + found.change == pytest.approx(
        values[-1]
    ) and found.uncertainty == np.ptp(values)


def test_a_case_without_a_wave_converges_at_first_order_in_the_step_and_second_in_the_mesh(
    tmp_path,
):
    printed, rows = converge(tmp_path)
    assert_finds(rows["max_K_ecs_mM"], PEAK)
    orders = [
        float(rows["max_K_ecs_mM"][f"{setting}_order"]) for setting in ("step", "mesh")
    ]
    assert orders == pytest.approx([1, 2], abs=0.1)
    assert re.search(
        r"^max_K_ecs_mM +10\.\d+ +10\.37\d* \+- .* \+0\.2\d?% .*\(0\.9\d\)",
        printed,
        re.MULTILINE,
    )


@pytest.mark.validation
def test_a_point_converges_in_the_tolerance_of_the_adaptive_scheme(tmp_path):
    printed, rows = converge(tmp_path, *FED, "--set", "time.scheme=adaptive")
    row = rows["K_ecs_mM"]
    assert "mesh" not in printed and "tolerance_order" in row
    assert abs(float(row["limit"]) - (5 + 6 / math.e)) < abs(float(row["error"])) / 100
    # The first run's error is far off the order, so the claim is wider than that error.
    assert row["message"].startswith("rough")
    assert float(row["uncertainty"]) > abs(float(row["error"]))


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_mesh_file_is_refined(tmp_path, ranks):
    x = 100 * np.array([0, 0.15, 0.4, 0.55, 0.8, 1])
    meshio.Mesh(np.c_[x, 0 * x, 0 * x], [("line", np.c_[:5, 1:6])]).write(
        tmp_path / "line.vtu"
    )
    mesh = [
        "--set",
        "mesh.file=line.vtu",
        "--set",
        "mesh.unit=um",
        "--set",
        "time.step=0.5s",
    ]
    printed, rows = converge(
        tmp_path, *mesh, "--only", "mesh", "--levels", 4, ranks=ranks
    )
    assert re.findall(r" (\d+) +2 ", printed) == ["6", "11", "21", "41"]
    assert float(rows["max_K_ecs_mM"]["mesh_order"]) == pytest.approx(2, abs=0.1)


@pytest.mark.validation
def test_a_failed_level_leaves_the_limit_unknown_and_the_other_parts_standing(tmp_path):
    # Only the finest mesh has a node at 1/24 of the length.
    trap = (
        "compartments.ecs.concentrations.K=10 mM + 1 mM * cos(pi * x / 100 um) - 20 mM "
        "* (4 um < x < 5 um)"
    )
    printed, rows = converge(tmp_path, "--set", trap, status=2)
    row = rows["max_K_ecs_mM"]
    assert (row["limit"], row["mesh_trend"], row["step_trend"]) == (
        "",
        "missing",
        "converging",
    )
    assert "failed" in printed and "unknown" in printed


@pytest.mark.validation
def test_the_paper_s_wave_extrapolates_to_the_independent_limit(tmp_path):
    done = mdfem_command("converge", "mori2015", "--out", tmp_path, limit=590)
    assert done.returncode == 0, done.stderr
    row = table(tmp_path)["wave_speed_mm_per_min"]
    runs = [
        float(row[name])
        for name in ("time0_mesh0", "time1_mesh0", "time2_mesh0", "time2_mesh2")
    ]
    assert runs == pytest.approx([5.563, 5.780, 5.903, 5.917], abs=2e-3)
    assert float(row["limit"]) == pytest.approx(6.06, abs=0.01)
