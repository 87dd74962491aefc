"""The adaptive scheme against independent programs and closed forms."""

import numpy as np
import pytest
from demos.anoxia import time_to_depolarise

import mdfem

ADAPTIVE = {"time.scheme": "adaptive", "output.figure": False}
SQUID_PATCH = {"mesh": "point", "temperature": "6.3 °C", "time.end": "20 ms"}
CURRENT = "compartments.axon.mechanisms.stimulus.density"


def finished(name, changes):
    simulation = mdfem.Simulation(mdfem.load_case(name, ADAPTIVE | changes))
    simulation.advance()
    return simulation


def step_lengths(simulation):
    times = [simulation.time]
    while simulation.time < simulation.case.time.end:
        times.append(simulation.step())
    return np.diff(times)


def test_default_tolerance_gives_the_converged_speed_in_few_steps(tmp_path):
    summary = mdfem.run(
        mdfem.load_case("mori2015", ADAPTIVE), tmp_path, progress=False
    ).summary
    print(summary["wave_speed_mm_per_min"], summary["steps"])
    assert summary["wave_speed_mm_per_min"] == pytest.approx(6.06, rel=0.01)
    assert summary["steps"] <= 6000
    assert summary["ion_drift"] < 1e-10
    assert summary["energy_violation"] < 1e-10


@pytest.mark.validation
def test_tight_tolerance_on_a_fine_mesh_gives_the_converged_speed():
    speed = finished(
        "mori2015", {"time.tolerance": 1e-3, "mesh.cells": 2000}
    ).summary()["wave_speed_mm_per_min"]
    print(speed)
    assert speed == pytest.approx(6.06, rel=0.002)


@pytest.mark.validation
def test_ellingsrud2021_has_its_converged_speed():
    speed = finished("ellingsrud2021", {}).summary()["wave_speed_mm_per_min"]
    print(speed)
    assert speed == pytest.approx(5.07, rel=0.01)


def test_a_slow_case_takes_few_and_long_steps(tmp_path):
    result = mdfem.run(
        mdfem.load_case("halnes2013", ADAPTIVE), tmp_path, progress=False
    )
    print(result.summary["steps"])
    assert result.summary["steps"] < 500
    assert np.diff(result.budget["t_s"]).max() > 1
    assert result.times == pytest.approx(np.arange(0, 401, 10), abs=1e-9)


def test_steps_shrink_to_microseconds_in_a_spike_and_gates_stay_in_range():
    simulation = mdfem.Simulation(
        mdfem.load_case("hodgkin-huxley", {"mesh": "point", "time.end": "20 s"})
    )
    gates, steps, peak = (
        [name for name in simulation.fields if name.startswith("gate_")],
        [],
        -np.inf,
    )
    while simulation.time < 20:
        before = simulation.time
        steps.append(
            (simulation.step() - before, voltage := simulation.values("vm_axon_mV")[0])
        )
        peak = max(peak, voltage)
        assert all(0 <= simulation.values(name)[0] <= 1 for name in gates)
    assert peak > 20
    assert max(step for step, voltage in steps if voltage > 0) < 50e-6
    assert max(step for step, _ in steps) > 1


def test_tissue_that_drifts_to_its_threshold_passes_it_on_time():
    mechanisms = {
        "stimulus": {"enabled": False},
        "pump": {"max_current": "13 uA/cm^2 * (t < 1 s)"},
    }
    changes = {
        "mesh": "point",
        "time.end": "4 s",
        "compartments.neuron.mechanisms": mechanisms,
    }
    delay = finished("mori2015", changes).summary()["arrival_s"]["point"] - 1
    assert delay == pytest.approx(time_to_depolarise(), rel=0.01)


def test_the_order_in_time_is_two_with_gates():
    """A smooth current below threshold, at steps that only time.max_step limits."""
    smooth = SQUID_PATCH | {
        CURRENT: "2 uA/cm^2 * sin(t / 4 ms)^4",
        "time.tolerance": 0.1,
    }
    voltages = [
        finished("hodgkin-huxley", smooth | {"time.max_step": f"{step} us"}).values(
            "vm_axon_mV"
        )[0]
        for step in (40, 20, 10)
    ]
    order = np.log2((voltages[0] - voltages[1]) / (voltages[1] - voltages[2]))
    print(order)
    assert order == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("course", "integral"),
    [
        ("(700 s < t < 700.001 s)", 1e-3),
        ("exp(-((t - 700 s) / 0.1 s)^2)", 0.1 * np.sqrt(np.pi)),
        ("(t > 700 s) * exp(-max(t - 700 s, 0 s) / 10 ms)", 1e-2),
    ],
)
def test_no_step_passes_over_a_short_late_stimulus(course, integral):
    case = mdfem.Case(
        ions={"X": {"valence": 0, "diffusion": "1e-9 m^2/s"}},
        compartments={"ecs": {"concentrations": {"X": "1 mM"}}},
        sources={"puff": {"ions": {"X": f"{1 / integral} mM/s * {course}"}}},
        time={"end": "1000 s"},
    )
    simulation = mdfem.Simulation(case)
    assert step_lengths(simulation).max() > 100
    assert simulation.values("X_ecs_mM")[0] == pytest.approx(2, rel=0.01)


def test_a_decay_by_many_decades_stays_positive_and_follows_the_tolerance():
    case = {
        "ions": {"X": {"valence": 0, "diffusion": "1e-9 m^2/s"}},
        "compartments": {"ecs": {"concentrations": {"X": "1 mM"}}},
        "sources": {"decay": {"ions": {"X": "-X_ecs / 1 s"}}},
    }
    for tolerance in (1e-2, 1e-4):
        simulation = mdfem.Simulation(
            mdfem.Case(**case, time={"end": "20 s", "tolerance": tolerance})
        )
        simulation.advance()
        assert np.log(simulation.values("X_ecs_mM")[0]) == pytest.approx(
            -20, rel=2 * tolerance
        )


@pytest.mark.validation
def test_the_speed_is_smooth_enough_in_a_parameter_for_central_differences():
    """Fixed steps of 2.5 ms give d ln(speed) / d ln(water permeability) = -0.0001."""
    strip = {"mesh.size": ["2 mm"], "mesh.cells": [50], "time.end": "8 s"}
    strip["compartments.neuron.mechanisms.stimulus.radius"] = "0.3 mm"

    def speed(factor):
        water = {
            "compartments.neuron.mechanisms.water.permeability": (
                f"{5.4e-8 * factor} cm/(s mM)"
            )
        }
        return finished("mori2015", strip | water).summary()["wave_speed_mm_per_min"]

    slopes = [
        np.log(speed(1 + step) / speed(1 - step)) / (2 * step)
        for step in (0.001, 0.003, 0.01)
    ]
    print(slopes)
    assert slopes == pytest.approx([-0.0001] * 3, abs=0.01)
