import csv
import json

import numpy as np
import pytest
from support import SMALL, python_script

import mdfem
from mdfem.errors import InputError
from mdfem.runtime import MPI, dolfinx

HALVES = {"regions.near": "x < 0.1 mm", "regions.far": "x > 0.1 mm"}
CASE = SMALL | HALVES | {"output.regions": ["far", "near"]}


def run(folder, changes=None, **options):
    case = mdfem.load_case("mori2015", CASE | (changes or {}))
    return mdfem.run(case, folder, progress=False, **options)


def line_mean(result, name, low, high):
    x, values = result.points[:, 0], result.values(name)
    inside = np.flatnonzero((x > low - 1e-9) & (x < high + 1e-9))
    inside = inside[np.argsort(x[inside])]
    return np.trapezoid(values[inside], x[inside]) / (high - low)


def test_a_region_s_row_is_the_mean_of_each_field_at_every_step(tmp_path):
    result = run(tmp_path)
    header = (tmp_path / "regions.csv").read_text().splitlines()[0].split(",")
    assert header[:2] == ["region", "t_s"] and list(result.regions) == ["far", "near"]
    for region, span in {"near": (0, 0.1), "far": (0.1, 0.4)}.items():
        assert result.regions[region]["t_s"] == pytest.approx(result.budget["t_s"])
        for name in header[2:]:
            expected = line_mean(result, name, *span)
            assert result.regions[region][name][-1] == pytest.approx(expected, 1e-12)


def test_the_summary_has_each_region_s_size_first_arrival_and_share_reached(tmp_path):
    changes = {"time.end": "2 s", "output.interval": "2 s", "output.regions": []}
    result = run(tmp_path, changes | {"regions.end": "x > 0.36 mm"})
    summary, order = result.summary, np.argsort(result.points[:, 0])
    arrival = result.values("arrival_s")[order]
    reached = np.isfinite(arrival)
    assert 6 < reached.sum() < 18 and not (tmp_path / "regions.csv").exists()
    share = np.trapezoid(1.0 * reached[5:]) / 15
    assert summary["regions"] == {
        "near": pytest.approx(
            {"size": 0.1, "first_arrival_s": np.min(arrival[:6]), "reached": 1}
        ),
        "far": pytest.approx(
            {"size": 0.3, "first_arrival_s": arrival[5], "reached": share}
        ),
        "end": {"size": pytest.approx(0.04), "first_arrival_s": None, "reached": 0},
    }
    assert (summary["size"], summary["cells"]) == (pytest.approx(0.4), 20)
    assert (summary["node_steps"], summary["most_nodes"]) == (21 * 200, 21)


def test_a_resumed_run_has_the_rows_of_an_unbroken_one_and_may_add_regions(tmp_path):
    whole = run(tmp_path / "whole")
    run(tmp_path / "broken", {"time.end": "50 ms"})
    with (tmp_path / "broken/regions.csv").open("a") as file:
        file.write("far,0.06,1,2")  # as a kill after the checkpoint leaves it
    resumed = run(tmp_path / "broken", resume=True)
    run(tmp_path / "late", {"time.end": "50 ms", "output.regions": []})
    late = run(tmp_path / "late", resume=True)
    for name, values in whole.regions["near"].items():
        assert resumed.regions["near"][name] == pytest.approx(values, abs=1e-7)
        assert late.regions["near"][name] == pytest.approx(values[5:], abs=1e-7)
    assert resumed.summary["node_steps"] == 21 * 10


def test_any_name_stays_text_and_a_pattern_takes_all_that_it_matches(tmp_path):
    names = ['=HYPERLINK("x")', "V1, left", "area [4]", "Ä <b>"]
    mesh = dolfinx.mesh.create_interval(MPI.COMM_SELF, 20, [0, 0.4])
    regions = {name: np.arange(5 * i, 5 * i + 5) for i, name in enumerate(names)}
    case = mdfem.load_case("mori2015", SMALL | {"output.regions": ["area [4]", "*"]})
    result = mdfem.run(
        case, tmp_path, mesh=mesh, unit="mm", regions=regions, progress=False
    )
    assert sorted(result.regions) == sorted(result.summary["regions"]) == sorted(names)
    with (tmp_path / "regions.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert {len(row) for row in rows} == {len(header)} and len(rows) == 4 * 11
    assert not any(row[0].startswith("=") for row in rows)


def test_an_unknown_region_and_a_file_of_the_user_s_are_refused(tmp_path):
    with pytest.raises(InputError, match=r"output.regions: .*did you mean 'near'"):
        run(tmp_path, {"output.regions": "naer"})
    (tmp_path / "regions.csv").write_text("my own list\n")
    with pytest.raises(InputError, match=r"regions.csv was not written by a run"):
        run(tmp_path)
    run(tmp_path, {"output.regions": []})
    assert (tmp_path / "regions.csv").read_text() == "my own list\n"


def test_sizes_and_means_are_those_of_the_body_that_a_symmetry_sweeps(tmp_path):
    rising = {
        "initial": {"rest": False, "neutral": False},
        "mesh.symmetry": "spherical",
    }
    rising["compartments.neuron.voltage"] = "-70 mV + x * 10 mV/mm"
    result = run(tmp_path, rising | {"time.end": "10 ms"})
    sizes = {name: part["size"] for name, part in result.summary["regions"].items()}
    ball = 4 / 3 * np.pi
    assert result.summary["size"] == pytest.approx(ball * 0.4**3)
    assert sizes == pytest.approx({"near": ball * 1e-3, "far": ball * 63e-3})
    mean_radius = 0.75 * (0.4**4 - 0.1**4) / (0.4**3 - 0.1**3)
    first = result.regions["far"]["vm_neuron_mV"][0]
    assert first + 70 == pytest.approx(10 * mean_radius, rel=1e-3)


ON_RANKS = """
import json, sys
import mdfem
mdfem.run(mdfem.load_case("mori2015", json.loads(sys.argv[1])), sys.argv[2])
"""


@pytest.mark.validation
def test_regions_are_the_same_on_three_ranks_though_some_have_no_part_of_one(tmp_path):
    square = {"mesh.size": ["0.2 mm"] * 2, "mesh.cells": [8, 8], "probes": {}}
    changes = square | {"time.end": "1 s", "regions.spot": "x + y < 0.04 mm"}
    changes["output.regions"] = "*"
    one = run(tmp_path / "one", changes)
    done = python_script(
        ON_RANKS, json.dumps(CASE | changes), tmp_path / "three", ranks=3
    )
    assert done.returncode == 0, done.stderr
    three = mdfem.load(tmp_path / "three")
    assert three.summary["cells"] == 128
    for region, columns in one.regions.items():
        for key, value in one.summary["regions"][region].items():
            expected = None if value is None else pytest.approx(value, rel=1e-5)
            assert three.summary["regions"][region][key] == expected
        for name, values in columns.items():
            assert three.regions[region][name] == pytest.approx(values, abs=1e-4)
