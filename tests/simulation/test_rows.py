"""Which steps get a row in the tables, and how many rows are written at once."""

import numpy as np
import pytest
from pytest import approx
from support import SMALL, assert_same_run, mdfem_command, settings

import mdfem
from mdfem.simulation.digits import as_lines

ADAPTIVE = {"time.scheme": "adaptive", "time.step": None}
LABELS = ("a", '=b, "c"', "µ")
RECORDED = SMALL | {
    "time.end": "0.5 s",
    "output.interval": "0.25 s",
    "probes.near": ["0.05 mm"],
    "regions.left": "x < 0.2 mm",
    "output.regions": ["left"],
}


def run(folder, changes, **options):
    case = mdfem.load_case("mori2015", RECORDED | changes)
    return mdfem.run(case, folder, progress=False, **options)


def test_adaptive_steps_land_on_the_times_of_the_rows(tmp_path):
    every = run(tmp_path / "every", ADAPTIVE).probes["near"]
    result = run(tmp_path / "some", ADAPTIVE | {"output.probe_interval": "0.15 s"})
    times = [0, 0.15, 0.3, 0.45, 0.5]
    for table in (result.probes["near"], result.regions["left"], result.budget):
        assert table["t_s"].tolist() == times
    assert result.times.tolist() == [0, 0.25, 0.5]
    potassium = np.interp(times, every["t_s"], every["K_ecs_mM"])
    assert result.probes["near"]["K_ecs_mM"] == approx(potassium, rel=0.01)


def test_fixed_steps_stay_as_they_are(tmp_path):
    every = run(tmp_path / "every", {})
    result = run(tmp_path / "some", {"output.probe_interval": "125 ms"})
    assert result.probes["near"]["t_s"].tolist() == [0, 0.13, 0.25, 0.38, 0.5]
    for name, column in result.budget.items():
        assert column == approx(every.budget[name][[0, 13, 25, 38, 50]], abs=1e-12)
    assert result.summary["arrival_s"] == every.summary["arrival_s"]


def test_more_rows_between_two_frames_than_are_listed_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr("mdfem.simulation.schedule.MOST_STOPS", 4)
    result = run(tmp_path, ADAPTIVE | {"output.probe_interval": "10 ms"})
    assert result.budget["t_s"] == approx(np.linspace(0, 0.5, 51), abs=1e-14)


def test_a_resumed_run_has_the_same_rows(tmp_path):
    sparse = {"output.probe_interval": "50 ms"}
    run(tmp_path / "parts", sparse | {"time.end": "0.25 s"})
    resumed = run(tmp_path / "parts", sparse, resume=True)
    assert_same_run(resumed, run(tmp_path / "whole", sparse))


@pytest.mark.validation
def test_two_ranks_write_the_same_rows(tmp_path):
    sparse = {"time.scheme": "adaptive", "output.probe_interval": "0.1 s"}
    arguments = "run", "mori2015", *settings(RECORDED | sparse), "--out", tmp_path / "2"
    done = mdfem_command(*arguments, ranks=2)
    assert done.returncode == 0, done.stderr
    assert_same_run(mdfem.load(tmp_path / "2"), run(tmp_path / "1", sparse), 1e-5)


def test_more_rows_than_the_limit_are_refused():
    with pytest.raises(mdfem.InputError, match=r"output.probe_interval.*5e\+10 rows"):
        mdfem.load_case("mori2015", {"output.probe_interval": "1 ns"})


@pytest.mark.parametrize("labels", [(), LABELS])
def test_many_rows_at_once_are_written_as_python_writes_each(labels):
    random = np.random.default_rng(0)
    decades = 10.0 ** np.arange(-70, 70)
    numbers = [
        random.integers(0, 2**64, 3000, dtype=np.uint64).view(float),  # any at all
        random.normal(size=30_000) * 10.0 ** random.integers(-20, 20, 30_000),
        random.integers(0, 10**6, 3000) / 1000,
        random.integers(10**14, 10**15, 300) + 0.5,  # ties
        np.outer(decades, [1, 1 - 2e-16, 1 - 4e-16, 1 - 6e-16, 1 - 1e-15, 1 + 3e-16]),
        [0.0, -0.0, np.nan, -np.nan, np.inf, -np.inf],
    ]
    rows = np.concatenate(numbers, axis=None).reshape(-1, 6)
    heads = {(): [""], LABELS: ["a,", '"\'=b, ""c""",', "µ,"]}[labels]
    expected = [
        heads[index % len(heads)] + ",".join(f"{number:.15g}" for number in row)
        for index, row in enumerate(rows.tolist())
    ]
    assert bytes(as_lines(rows, labels)).decode().splitlines() == expected
