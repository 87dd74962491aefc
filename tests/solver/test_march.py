"""Steps that compiled code takes many at a time are those that Python takes singly."""

import os
import signal
import threading

import numpy as np
import pytest
from pytest import approx
from support import SMALL, assert_same_run

import mdfem
from mdfem.solver import March
from mdfem.solver.stability.watch import Watch

ADAPTIVE = {"time.scheme": "adaptive", "time.step": None}
PUMP = "compartments.neuron.mechanisms.pump.max_current"
SPIKING = {
    PUMP: "0 uA/cm^2",
    "compartments.ecs.concentrations.K": "12 mM",
    "time.end": "40 ms",
    "output.interval": "20 ms",
    "output.figure": False,
}
WAVE = SMALL | {
    "time.end": "2 s",
    "output.interval": "1 s",
    "probes": {"near": ["0.05 mm"], "far out": ["0.17 mm"]},
    "regions.left": "x < 0.2 mm",
    "output.regions": ["left"],
}
SHEET = {
    "mesh.size": ["0.3 mm", "0.1 mm"],
    "mesh.cells": [9, 3],
    "probes": {"near": ["0.05 mm", "0.02 mm"]},
}
BATH = {
    "boundaries.bath": {"type": "bath", "faces": ["x_max"]},
    "sources.puff.ions": {
        "K": "2 mM/s * sin(t / 0.1 s)^2",
        "Cl": "2 mM/s * sin(t / 0.1 s)^2",
    },
}
long = pytest.mark.validation


def in_python(monkeypatch):
    monkeypatch.setattr(March, "steps", lambda *_: None)


@pytest.fixture
def marched(monkeypatch):
    """The number of steps in each call of the compiled loop."""
    counts, steps = [], March.steps

    def counting(march, stops):
        found = steps(march, stops)
        counts.append(0 if found is None else len(found))
        return found

    monkeypatch.setattr(March, "steps", counting)
    return counts


def assert_same_results(found, expected, tolerance):
    assert_same_run(found, expected, tolerance)
    for name, column in expected.budget.items():
        size = max(np.abs(np.nan_to_num(column)).max(), 1.0)
        if name.endswith("_W_per_m3"):  # a small rate is a difference of large ones
            size = max(size, np.abs(expected.budget["I_mem_passive_W_per_m3"]).max())
        wanted = approx(column, abs=10 * tolerance * size, nan_ok=True)
        assert found.budget[name] == wanted, name
    for region, columns in expected.regions.items():
        for name, column in columns.items():
            size = max(np.abs(column).max(), 1.0)
            assert found.regions[region][name] == approx(column, abs=tolerance * size)
    figures = ["wave_speed_mm_per_min", "wave_duration_s", "dc_shift_mV"]
    for name in [*figures, "rejected_steps", "failed_steps", "node_steps"]:
        wanted = expected.summary[name]
        assert found.summary[name] == (wanted and approx(wanted, rel=1e-5)), name
    for probe, wanted in expected.summary["arrival_s"].items():
        assert found.summary["arrival_s"][probe] == (wanted and approx(wanted, 1e-5))
    newton = expected.summary["newton_iterations"]
    assert found.summary["newton_iterations"] == approx(newton, rel=0.01)
    assert found.summary["warnings"] == expected.summary["warnings"]
    assert found.summary["ion_drift"] < 1e-11


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        pytest.param("huebel2014", SPIKING, id="spikes"),
        pytest.param("mori2015", WAVE, id="line"),
        pytest.param("mori2015", WAVE | ADAPTIVE, id="adaptive"),
        pytest.param("mori2015", WAVE | SHEET, id="sheet"),
        pytest.param("mori2015", WAVE | ADAPTIVE | BATH, id="bath", marks=long),
        pytest.param(
            "mori2015", WAVE | SHEET | {"solver.method": "direct"}, id="LU", marks=long
        ),
        pytest.param("ellingsrud2021-flow", WAVE, id="flow", marks=long),
        pytest.param(
            "halnes2013",
            {"mesh.cells": 30, "time.end": "120 s", "output.figure": False},
            id="steep",
            marks=long,
        ),
        pytest.param(
            "hodgkin-huxley", {"output.figure": False}, id="bidomain", marks=long
        ),
    ],
)
def test_a_run_is_the_same_as_with_single_steps(
    name, changes, tmp_path, monkeypatch, marched
):
    case = mdfem.load_case(name, changes)
    found = mdfem.run(case, tmp_path / "many", progress=False)
    assert sum(marched) > 0.9 * found.summary["steps"] > 5 * len(marched) - 300
    in_python(monkeypatch)
    expected = mdfem.run(case, tmp_path / "single", progress=False)
    assert_same_results(found, expected, 1e-7)


def test_steps_that_fail_are_left_to_python(tmp_path, monkeypatch, marched):
    hard = {"time.step": "0.25 s", "solver.max_iterations": 2}
    case = mdfem.load_case("mori2015", WAVE | hard)
    found = mdfem.run(case, tmp_path / "many", progress=False)
    assert found.summary["failed_steps"] > 0
    assert 0 < sum(marched) < found.summary["steps"]
    in_python(monkeypatch)
    expected = mdfem.run(case, tmp_path / "single", progress=False)
    assert_same_results(found, expected, 1e-7)


@long
def test_a_time_series_and_a_wall_of_another_tissue(tmp_path, monkeypatch, marched):
    (tmp_path / "pump.csv").write_text("t,pump\n0,13\n0.5,2\n0.5,20\n2,13\n")
    table = {"file": tmp_path / "pump.csv", "column": "pump", "unit": "uA/cm^2"}
    changes = {
        "data.pump": table | {"time_unit": "s"},
        PUMP: "pump",
        "compartments.ecs.tortuosity": {"left": 1.6, "default": 3},
    }
    case = mdfem.load_case("mori2015", WAVE | ADAPTIVE | changes)
    found = mdfem.run(case, tmp_path / "many", progress=False)
    assert sum(marched) > 0.9 * found.summary["steps"]
    in_python(monkeypatch)
    expected = mdfem.run(case, tmp_path / "single", progress=False)
    assert_same_results(found, expected, 1e-7)


def test_single_steps_and_many_may_take_turns(monkeypatch):
    def in_turns():
        simulation = mdfem.Simulation(mdfem.load_case("mori2015", WAVE | ADAPTIVE))
        for time in (0.1, 0.2, 0.3):
            simulation.advance(time)
            simulation.step()
            potassium, chloride = map(simulation.values, ("K_ecs_mM", "Cl_ecs_mM"))
            simulation.set({"K_ecs_mM": potassium + 1, "Cl_ecs_mM": chloride + 1})
        simulation.advance(0.4)
        return simulation

    found = in_turns()
    in_python(monkeypatch)
    expected = in_turns()
    assert found.values("vm_neuron_mV") == approx(expected.values("vm_neuron_mV"))
    assert found.budget() == approx(expected.budget(), abs=1e-6)


def test_ctrl_c_ends_an_endless_run_and_the_simulation_goes_on(request):
    # A process that was started in the background ignores Ctrl-C.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    endless = SMALL | {"time.end": "1e6 s", "output.interval": None}
    simulation = mdfem.Simulation(mdfem.load_case("mori2015", endless))
    simulation.advance(0.1)
    threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    with pytest.raises(KeyboardInterrupt):
        simulation.advance()
    stopped = simulation.time
    assert simulation.summary()["steps"] == round(stopped / 0.01)
    simulation.advance(stopped + 1)
    assert simulation.summary()["ion_drift"] < 1e-11


def test_an_error_in_python_under_the_loop_reaches_the_caller(monkeypatch):
    def fail(*_):
        raise MemoryError("no room")

    simulation = mdfem.Simulation(mdfem.load_case("mori2015", SMALL))
    monkeypatch.setattr(Watch, "look", fail)
    with pytest.raises(MemoryError, match="no room"):
        simulation.advance()
