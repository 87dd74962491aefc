"""The command line's fixed interface."""

import csv
import json
import os
import pty
import re
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from support import MDFEM, SMALL, mdfem_command, settings, without_dolfinx

import mdfem

CASE = """
extends = "mori2015"

[mesh]
size = ["1 mm", "1 mm"]
cells = [50, 50]

[time]
end = "6 s"
scheme = "euler"
step = "10 ms"

[compartments.ecs]
concentrations.Cl = "60 mM"

[compartments.neuron]
coupling = 1e-4
mechanisms.leak.conductance.Cl = "0.2 mS/cm^2"
mechanisms.NaP.permeability = "2e-5 cm/s"
mechanisms.pump.max_current = "13 uA/cm^2"
mechanisms.stimulus.radius = "0.4 mm"

[probes]
edge = ["0.8 mm", "0 mm"]
"""
SHORTER = [
    "--set",
    "mesh.cells=[20, 20]",
    "--set",
    "time.end=1 s",
    "--set",
    "probes.origin=[0 mm, 0 mm]",
]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    home = tmp_path_factory.mktemp("interface")
    (home / "square.toml").write_text(CASE)
    done = mdfem_command("run", "square.toml", *SHORTER, cwd=home)
    assert done.returncode == 0, done.stderr
    return done, home / "results" / "square"


def test_the_summary_has_its_fixed_keys(finished):
    text = (finished[1] / "summary.json").read_text()
    summary, result = (
        json.loads(text, parse_constant=pytest.fail),
        mdfem.load(finished[1]),
    )
    assert (summary["status"], summary["nodes"], summary["steps"]) == ("done", 441, 100)
    assert summary["solve_seconds"] > 0 and (finished[1] / summary["fields"]).is_file()
    assert (
        summary["wave_speed_mm_per_min"] is None
        and summary["arrival_s"]["edge"] is None
    )
    origin = result.probes["origin"]
    assert summary["arrival_s"]["origin"] == pytest.approx(
        origin["t_s"][origin["vm_neuron_mV"] > -30][0], abs=0.01
    )
    for name in ("K_ecs_mM", "phi_ecs_mV", "vm_neuron_mV", "alpha_neuron"):
        assert (summary["min"][name], summary["max"][name]) == (
            min(result.values(name)),
            max(result.values(name)),
        )
    assert "arrival_s" in result.fields
    assert 0 <= summary["ion_drift"] < 1e-10 and summary["energy_violation"] == 0


def test_the_tables_have_their_fixed_columns_and_a_row_for_each_step(finished):
    probes, budget = (
        list(csv.reader((finished[1] / name).read_text().splitlines()))
        for name in ("probes.csv", "budget.csv")
    )
    assert probes[0][:2] == ["probe", "t_s"] and "K_ecs_mM" in probes[0]
    assert [row[0] for row in probes[1:]] == ["edge", "origin"] * 101
    assert {"t_s", "K_total_mM", "G_J_per_m3", "I_bulk_W_per_m3", "I_mem_W_per_m3"} <= {
        *budget[0]
    }
    assert np.array(budget[1:], float)[:, 0] == pytest.approx(np.linspace(0, 1, 101))


def test_off_a_terminal_progress_is_plain_lines_and_the_report_names_the_files(
    finished,
):
    done, folder = finished
    assert re.search(
        r"^ 50%  t = 0.5 of 1 s, \d:\d\d:\d\d left$", done.stderr, re.MULTILINE
    )
    assert "\x1b" not in done.stderr + done.stdout and "%" not in done.stdout
    assert "results/square/profile.png" in done.stdout
    assert (folder / "profile.png").read_bytes().startswith(b"\x89PNG")


def test_the_resolved_case_runs_again_as_it_is(finished, tmp_path):
    assert "extends" not in (finished[1] / "case.toml").read_text()
    case = mdfem.load_case(finished[1] / "case.toml", {"output.figure": False})
    again = mdfem.run(case, tmp_path, progress=False)
    assert again.values("K_ecs_mM") == pytest.approx(
        mdfem.load(finished[1]).values("K_ecs_mM"), rel=1e-12
    )


@pytest.mark.parametrize(
    "change",
    [
        {"compartments.ecs.concentrations.Cl": "70 mM"},
        {"compartments.neuron.coupling": 1e-3},
        {"compartments.neuron.mechanisms.leak.conductance.Cl": "0.4 mS/cm^2"},
        {"compartments.neuron.mechanisms.NaP.permeability": "1e-5 cm/s"},
        {"compartments.neuron.mechanisms.pump.max_current": "15 uA/cm^2"},
        {"compartments.neuron.mechanisms.stimulus.radius": "0.6 mm"},
        {"time.step": "20 ms"},
        {"time.scheme": "adaptive", "time.tolerance": 0.01},
    ],
    ids=lambda change: next(iter(change)),
)
def test_each_fixed_key_reaches_the_result(tmp_path, change):
    (tmp_path / "square.toml").write_text(CASE)
    voltages = []
    for changes in ({}, change):
        simulation = mdfem.Simulation(
            mdfem.load_case(tmp_path / "square.toml", {"mesh.cells": [4, 4]} | changes)
        )
        simulation.advance("0.1 s")
        voltages.append(simulation.values("vm_neuron_mV"))
    assert np.abs(voltages[1] - voltages[0]).max() > 1e-3


def test_on_a_terminal_progress_is_a_bar_and_a_result_folder_resumes_by_its_name(
    tmp_path,
):
    mdfem.run(mdfem.load_case("mori2015", SMALL), tmp_path / "first", progress=False)
    ours, theirs = pty.openpty()
    command = [*MDFEM, "run", "first", "--resume", "--set", "time.end=0.2s"]
    environment = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith(("PMI", "OMPI_"))
    }
    with subprocess.Popen(
        command, cwd=tmp_path, stderr=theirs, env=environment | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while more := os.read(ours, 4096):
                shown += more
    os.close(ours)
    assert process.returncode == 0 and "━" in shown.decode() and b"left" in shown
    assert b" 60%  t =" not in shown
    assert mdfem.load(tmp_path / "first").times[-1] == 0.2


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["--help"], "sweep"),
        (["--version"], mdfem.__version__),
        (["cases"], "mori2015"),
        (["sweep", "-h"], "--vary"),
    ],
)
def test_help_version_and_cases_load_nothing_heavy(arguments, expected):
    done = mdfem_command(*arguments, env={"PYTHONPROFILEIMPORTTIME": "1"})
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0 and expected in done.stdout and "typer" in loaded
    assert not loaded & {"dolfinx", "petsc4py", "mpi4py", "ufl", "numpy", "pint"}


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["run"], 2, "CASE"),
        (["run", "mori2051"], 2, "did you mean 'mori2015'"),
        (
            [
                "run",
                "mori2015",
                *settings(
                    SMALL | {"solver.max_iterations": 1, "solver.tolerance": 1e-25}
                ),
            ],
            3,
            "t = ",
        ),
    ],
)
def test_the_exit_status_tells_bad_input_from_a_failed_solve(
    tmp_path, arguments, status, message
):
    done = mdfem_command(*arguments, cwd=tmp_path)
    assert (
        done.returncode == status
        and message in done.stderr
        and "Traceback" not in done.stderr
    )


@pytest.mark.parametrize(
    "command",
    [
        ["run"],
        pytest.param(
            ["sweep", "--vary", "time.end=1s,2s"], marks=pytest.mark.validation
        ),
    ],
)
def test_without_dolfinx_a_run_says_once_how_to_get_it(tmp_path, command):
    done = mdfem_command(
        *command, "mori2015", cwd=tmp_path, env=without_dolfinx(tmp_path)
    )
    assert (
        done.returncode == 1
        and done.stderr.count("pip install") == 1
        and "Traceback" not in done.stderr
    )
    assert not (tmp_path / "results").exists()
