import csv
import os
import signal
import time
from pathlib import Path

import pytest
from support import MDFEM, SMALL, finish, mdfem_command, settings, start

import mdfem
from mdfem import InputError
from mdfem.studies.batch import Batch
from mdfem.studies.ranges import read_axis
from mdfem.studies.sweep import sweep

CHLORIDE = "compartments.ecs.concentrations.Cl"
CENTRE = "compartments.neuron.mechanisms.stimulus.centre"
COMMAND = ["sweep", "mori2015", *settings(SMALL), "--out", "out"]


def table(folder):
    return list(csv.DictReader((folder / "sweep.csv").read_text().splitlines()))


def in_process(folder, *varied, changes=None, show=None, resume=False, overwrite=False):
    case = mdfem.load_case("mori2015", SMALL | (changes or {}))
    return sweep(
        case, list(map(read_axis, varied)), Batch(folder, resume, overwrite, 1), show
    )


def await_file(path, process):
    for _ in range(12_000):
        if path.exists() or process.poll() is not None:
            break
        time.sleep(0.02)
    assert path.exists()


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.validation
def test_each_row_is_that_of_its_own_run_and_a_failed_run_costs_only_its_row(
    tmp_path, ranks
):
    varied = ["--vary", f"{CHLORIDE}=60mM:120mM:2", "--vary", f"{CENTRE}=0mm,1mm,0.1mm"]
    done = mdfem_command(*COMMAND, *varied, "--jobs", 2, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 2 and done.stderr.count("2 of 6 runs failed") == 1, (
        done.stderr
    )
    assert done.stderr.count(": done") == 4 and done.stdout.count("sweep.png") == 1
    assert (tmp_path / "out/sweep.png").read_bytes().startswith(b"\x89PNG")
    rows = table(tmp_path / "out")
    places = [(row[f"{CHLORIDE} (mM)"], row[f"{CENTRE} (mm)"]) for row in rows]
    assert places == [
        (chloride, centre) for chloride in ("60", "120") for centre in ("0", "1", "0.1")
    ]
    for (chloride, centre), row in zip(places, rows, strict=True):
        if centre == "1":
            assert (
                row["status"] == "failed"
                and "no node" in row["message"]
                and row["max_K_ecs_mM"] == ""
            )
            continue
        changes = {CHLORIDE: f"{chloride} mM", CENTRE: f"{centre} mm"}
        alone = mdfem.Simulation(mdfem.load_case("mori2015", SMALL | changes))
        alone.advance()
        assert float(row["max_K_ecs_mM"]) == pytest.approx(
            alone.values("K_ecs_mM").max(), rel=1e-10
        )
        assert (
            mdfem.load(tmp_path / "out" / row["folder"]).summary["status"]
            == row["status"]
            == "done"
        )


@pytest.mark.validation
def test_a_sweep_resumes_grows_and_is_replaced_only_on_request(tmp_path):
    in_process(tmp_path, f"{CHLORIDE}=60mM,120mM")
    kept = tmp_path / "runs/60mM/summary.json"
    written = kept.stat().st_mtime_ns
    with pytest.raises(InputError, match="already holds results"):
        in_process(tmp_path, f"{CHLORIDE}=60mM,120mM")
    with pytest.raises(InputError, match=r"time\.step: was 10 ms, is now 5 ms"):
        in_process(
            tmp_path,
            f"{CHLORIDE}=60mM,120mM",
            changes={"time.step": "5 ms"},
            resume=True,
        )
    with pytest.raises(InputError, match="did you mean 'max_K_ecs_mM'"):
        in_process(tmp_path, f"{CHLORIDE}=60mM,120mM", show=["max_K_ecs"], resume=True)
    grown = in_process(
        tmp_path, f"{CHLORIDE}=60mM:120mM:3", show=["min_Cl_e*"], resume=True
    )
    assert kept.stat().st_mtime_ns == written and len(table(tmp_path)) == 3
    assert (
        list(grown.shown) == ["min_Cl_ecs_mM"]
        and sorted(grown.shown["min_Cl_ecs_mM"]) == grown.shown["min_Cl_ecs_mM"]
    )
    in_process(tmp_path, "time.scheme=euler", overwrite=True)
    assert [path.name for path in (tmp_path / "runs").iterdir()] == ["euler"]


@pytest.mark.parametrize(
    ("varied", "message"),
    [
        ([f"{CHLORIDE}=60mM,-5mM"], f"(?s)with {CHLORIDE}=-5mM:.*not be negative"),
        ([f"{CHLORIDE}=3,5 mM"], "it has no unit"),
        (["time.edn=1s,2s"], "did you mean 'end'"),
        (["time.end=1s,2s", "time.end=3s"], "comes twice"),
        (
            ["time.end=1s:2s:200", "time.step=1ms:2ms:200"],
            "40000 runs, beyond the limit",
        ),
    ],
)
def test_one_bad_value_refuses_the_sweep_before_any_run(tmp_path, varied, message):
    with pytest.raises(InputError, match=message):
        in_process(tmp_path / "out", *varied)
    assert not (tmp_path / "out").exists()


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [1, 2])
def test_ctrl_c_saves_the_runs_in_progress(tmp_path, ranks):
    process = start(
        [*MDFEM, *COMMAND, "--vary", "time.end=0.1s,4000s", "--jobs", ranks],
        ranks,
        tmp_path,
    )
    await_file(tmp_path / "out/runs/0.1s/fields/000002.bin", process)
    await_file(tmp_path / "out/runs/4000s/fields/000002.bin", process)
    os.killpg(process.pid, signal.SIGINT)
    done = finish(process)
    assert (
        done.returncode == 130
        and "stopped after 1 of 2 runs" in done.stderr
        and "Traceback" not in done.stderr
    )
    assert mdfem.load(tmp_path / "out/runs/4000s").summary["status"] == "stopped"


@pytest.mark.validation
def test_when_the_leader_is_killed_its_runs_save_their_state_and_stop(tmp_path):
    process = start([*MDFEM, *COMMAND, "--vary", "time.end=4000s"], cwd=tmp_path)
    await_file(tmp_path / "out/runs/4000s/fields/000002.bin", process)
    process.kill()
    finish(process)  # the worker holds the pipes until it ends
    assert mdfem.load(tmp_path / "out/runs/4000s").summary["status"] == "stopped"


@pytest.mark.validation
@pytest.mark.skipif(
    not Path("/proc/thread-self/children").exists(),
    reason="finds the worker through /proc",
)
def test_a_run_whose_process_is_killed_is_a_failed_row_and_the_next_one_runs(tmp_path):
    process = start(
        [*MDFEM, *COMMAND, "--vary", "time.end=4000s,0.1s", "--jobs", 1], cwd=tmp_path
    )
    await_file(tmp_path / "out/runs/4000s/summary.json", process)
    children = (
        Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()
    )
    (worker,) = (
        pid
        for pid in children
        if "spawn_main" in Path(f"/proc/{pid}/cmdline").read_text()
    )
    os.kill(int(worker), signal.SIGKILL)
    assert finish(process).returncode == 1
    rows = [(row["status"], row["message"]) for row in table(tmp_path / "out")]
    assert rows == [("failed", "its process was killed by SIGKILL"), ("done", "")]


@pytest.mark.validation
@pytest.mark.parametrize(
    ("varied", "speeds"),
    [
        ("compartments.neuron.coupling=0:1e-3:3", [5.5629, 9.3278, 13.3223]),
        (f"{CHLORIDE}=6mM:120mM:3:log", [5.6956, 5.0727, 5.5629]),
    ],
)
def test_the_paper_s_sweeps_give_the_speeds_of_an_independent_program(
    tmp_path, varied, speeds
):
    done = mdfem_command(
        "sweep",
        "mori2015",
        "--set",
        "time.end=60s",
        "--vary",
        varied,
        "--out",
        tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert [
        float(row["wave_speed_mm_per_min"]) for row in table(tmp_path)
    ] == pytest.approx(speeds, rel=5e-3)
