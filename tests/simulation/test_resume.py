"""Going on with a run, and starting from another's end."""

import json

import numpy as np
import pytest
from support import SMALL, assert_same_run

import mdfem
from mdfem import InputError

LEAK = "compartments.neuron.mechanisms.leak.conductance.K"


def run(folder, changes=None, **options):
    case = mdfem.load_case(
        "mori2015", SMALL | {"probes.near": "0.05 mm"} | (changes or {})
    )
    return mdfem.run(case, folder, progress=False, **options)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_resuming_to_a_later_end_gives_the_longer_run_with_its_wave_measures(
    tmp_path, scheme
):
    changes = {"time.scheme": scheme, "output.interval": "0.25 s", "time.end": "2 s"}
    longer = run(tmp_path / "longer", changes)
    run(tmp_path / "parts", changes | {"time.end": "1.25 s"})
    resumed = run(tmp_path / "parts", changes, resume=True)
    assert_same_run(resumed, longer, 1e-7)
    assert longer.summary["dc_shift_mV"] < 0
    for key in ("wave_speed_mm_per_min", "dc_shift_mV", "arrival_s"):
        assert resumed.summary[key] == pytest.approx(longer.summary[key], rel=1e-7)
    assert resumed.case["time"]["end"] == "2 s" and resumed.summary["ion_drift"] < 1e-10


def test_resuming_a_finished_run_changes_no_frame_or_row(tmp_path):
    assert_same_run(run(tmp_path / "a"), run(tmp_path / "b", resume=True), 0)
    assert_same_run(run(tmp_path / "a", resume=True), mdfem.load(tmp_path / "b"), 0)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({LEAK: "0.08 mS/cm^2"}, f"{LEAK}: was 0.07 mS/cm\\^2, is now 0.08 mS/cm\\^2"),
        (
            {"temperature": "300 K", "mesh.cells": 21},
            r"(?s)temperature: was.*mesh.cells\[0\]: was 20, is now 21",
        ),
        (
            {"compartments.neuron.mechanisms.KA": None},
            "KA.type: was channel, is now not given",
        ),
        (
            {
                "compartments.neuron.mechanisms.NaP.gates.m.time_constant": "6 ms + 0 "
                "* t"
            },
            "time_constant: was",
        ),
        (
            {"compartments.ecs.resistivity": "1e15 Pa s/m^2"},
            "resistivity: was not given",
        ),
        ({"time.end": "50 ms"}, "already past it, at 0.1 s"),
        ({"output.fields": "K_*"}, "must keep its fields"),
    ],
)
def test_a_refused_resume_says_what_changed_and_leaves_the_folder_as_it_was(
    tmp_path, changes, message
):
    run(tmp_path)
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, changes, resume=True)
    assert contents(tmp_path) == before


def test_spelling_steps_probes_and_output_may_change_on_resuming(tmp_path):
    run(tmp_path)
    changes = {
        LEAK: "0.7 S/m^2",
        "temperature": "37 °C",
        "time.scheme": "adaptive",
        "time.end": "0.3 s",
    }
    result = run(
        tmp_path,
        changes | {"probes.new": "0.2 mm", "output.interval": "0.1 s"},
        resume=True,
    )
    assert result.times.tolist() == [0, 0.05, 0.1, 0.2, 0.3]
    assert result.probes["near"]["t_s"][0] == 0 and result.probes["new"]["t_s"][0] > 0.1
    assert (
        result.summary["ion_drift"] < 1e-10 and result.summary["energy_violation"] == 0
    )


def test_a_checkpoint_from_before_a_key_existed_resumes_while_that_key_has_its_default(
    tmp_path,
):
    run(tmp_path)
    mark, header, rows = (tmp_path / "checkpoint.bin").read_bytes().split(b"\n", 2)
    header = json.loads(header)
    del header["physics"]["wave.threshold"]
    (tmp_path / "checkpoint.bin").write_bytes(
        b"\n".join([mark, json.dumps(header).encode(), rows])
    )
    with pytest.raises(
        InputError, match=r"wave\.threshold: was not given, is now -40 mV"
    ):
        run(tmp_path, {"wave.threshold": "-40 mV"}, resume=True)
    assert run(tmp_path, {"time.end": "0.2 s"}, resume=True).summary["steps"] == 20


@pytest.mark.parametrize(
    ("file", "damage", "message"),
    [
        ("checkpoint.bin", lambda data: data[:-8], "damaged or cut short"),
        ("checkpoint.bin", lambda data: data[:200], "damaged or cut short"),
        ("checkpoint.bin", lambda data: b"", "not a checkpoint"),
        (
            "checkpoint.bin",
            lambda data: data.replace(b"checkpoint 1", b"checkpoint 9", 1),
            "has format 9",
        ),
        ("probes.csv", lambda data: data[:-40], "shorter than it was"),
        (
            "fields/000001.bin",
            lambda data: data[:-8],
            "000001.bin is missing or cut short",
        ),
    ],
)
def test_a_damaged_folder_is_refused_with_the_file_at_fault(
    tmp_path, file, damage, message
):
    run(tmp_path)
    (tmp_path / file).write_bytes(damage((tmp_path / file).read_bytes()))
    before = contents(tmp_path)
    with pytest.raises(InputError, match=message):
        run(tmp_path, {"time.end": "0.2 s"}, resume=True)
    assert contents(tmp_path) == before


def test_a_run_from_another_s_state_goes_on_as_that_run_would(tmp_path):
    run(tmp_path / "first", {"time.end": "0.6 s"})
    longer = run(tmp_path / "longer", {"time.end": "0.9 s"})
    quiet = {
        "compartments.neuron.mechanisms.stimulus.start": "1 h",
        "time.end": "0.3 s",
    }
    second = run(tmp_path / "second", quiet | {"initial.state": tmp_path / "first"})
    assert second.times[0] == 0 and np.ptp(longer.values("vm_neuron_mV", 0.6)) > 30
    for name in ("K_ecs_mM", "vm_neuron_mV", "alpha_neuron"):
        assert second.values(name, 0) == pytest.approx(
            longer.values(name, 0.6), rel=1e-10
        )
        assert second.values(name) == pytest.approx(longer.values(name), rel=1e-5)


def test_the_state_of_a_single_point_fills_a_mesh(tmp_path):
    point = run(tmp_path / "point", {"mesh": "point", "time.end": "0.6 s"})
    spread = run(tmp_path / "spread", {"initial.state": tmp_path / "point"})
    assert point.values("K_ecs_mM")[0] > 2 * point.values("K_ecs_mM", 0)[0]
    assert spread.values("K_ecs_mM", 0) == pytest.approx(
        np.full(21, point.values("K_ecs_mM")[0])
    )


@pytest.mark.parametrize(
    ("state", "out", "changes", "message"),
    [
        ("nowhere", "second", {}, "holds no checkpoint"),
        ("first", "second", {"mesh.size": "0.5 mm"}, "is of another domain"),
        ("first", "first", {}, "would replace the state it starts from"),
    ],
)
def test_a_state_that_does_not_fit_is_refused(tmp_path, state, out, changes, message):
    run(tmp_path / "first")
    with pytest.raises(InputError, match=f"initial.state: .*{message}"):
        run(
            tmp_path / out,
            changes | {"initial.state": tmp_path / state},
            overwrite=True,
        )
    assert [path.name for path in tmp_path.iterdir()] == ["first"]
