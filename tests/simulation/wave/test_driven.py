"""The wave's measures in tissue that is driven in all manner of ways.

The speeds are those of independent solutions: 6.06 mm/min for mori2015, and 18.73 m/s
for the squid axon.
"""

import json

import numpy as np
import pytest
from pytest import approx
from support import python_script

import mdfem

NEURON, AXON = "compartments.neuron.mechanisms.", "compartments.axon.mechanisms."
STRIP = {
    "mesh.size": ["2 mm"],
    "mesh.cells": [80],
    "time.scheme": "adaptive",
    "time.end": "12 s",
}
STARTED = STRIP | {NEURON + "stimulus.radius": "0.3 mm"}
QUIET = STRIP | {NEURON + "stimulus": None}
PUMP, CURRENT = NEURON + "pump.max_current", AXON + "stimulus.density"
long = pytest.mark.validation


def summary_of(name, changes):
    with mdfem.Simulation(mdfem.load_case(name, changes)) as simulation:
        simulation.advance()
        return simulation.summary()


def warned(summary, words):
    return any(words in warning for warning in summary["warnings"])


def salt(rate):
    return {"sources.pipette.ions": {"K": rate, "Cl": rate}}


def bath(potassium):
    concentrations = {"K": f"{potassium} mM", "Na": f"{141 - potassium} mM"}
    return {"boundaries.x_min": {"type": "bath", "concentrations": concentrations}}


NO_FRONT = {
    "passive axon": (
        {
            AXON + "Na.conductance": "0 mS/cm^2",
            CURRENT: "5000 uA/cm^2 * (x < 5 mm) * (t < 0.2 ms)",
        },
        "passive spread",
    ),
    "moving electrode": (
        {CURRENT: "500 uA/cm^2 * (0 s < t - x / (40 m/s) < 0.2 ms)"},
        "driven",
    ),
    "anoxia": (
        QUIET
        | {PUMP: "13 uA/cm^2 * (1 + 0.05 * x / 2 mm) * (t < 1 s)", "time.end": "5 s"},
        "no wave",
    ),
    "graded ischaemia": (
        QUIET
        | {
            PUMP: "13 uA/cm^2 * where(t < 1 s, 1, x / 30 mm)",
            "mesh.size": ["20 mm"],
            "time.scheme": "euler",
        },
        "if it were alone",
    ),
    "graded from the start": (
        QUIET
        | {
            PUMP: "13 uA/cm^2 * x / 30 mm",
            "mesh.size": ["20 mm"],
            "time.scheme": "euler",
        }
        | {"initial": {"rest": False, "neutral": False}},
        "if it were alone",
    ),
    "source without the channel": (
        QUIET
        | {NEURON + "NaP": None}
        | salt("20 mM/s * exp(-(x / 0.5 mm)^2) * (t < 5 s)"),
        "sources.pipette",
    ),
    "moving source": (
        QUIET
        | salt("200 mM/s * exp(-((x - t * 20 mm/min) / 0.1 mm)^2)")
        | {"time.end": "5 s"},
        "sources.pipette",
    ),
    "a flood of potassium": (
        QUIET
        | salt("1000 mM/s * (x < 0.1 mm) * (t < 2 s)")
        | {NEURON + "NaP": None, "time.end": "60 s"},
        "passive",
    ),
    "diffusion from a bath": (
        QUIET | bath(135) | {NEURON + "NaP": None, "time.end": "300 s"},
        "passive",
    ),
}


@pytest.mark.parametrize(
    "name", ["passive axon", *(pytest.param(n, marks=long) for n in [*NO_FRONT][1:])]
)
def test_there_is_no_speed_where_no_front_travels_by_itself(name):
    changes, reason = NO_FRONT[name]
    summary = summary_of(
        "hodgkin-huxley" if CURRENT in changes else "mori2015", changes
    )
    assert summary["wave_speed_mm_per_min"] is summary["wave_width_mm"] is None
    assert warned(summary, "no wave speed") and warned(summary, reason)


def test_a_front_beyond_a_long_electrode_has_its_true_speed():
    summary = summary_of(
        "hodgkin-huxley", {CURRENT: "500 uA/cm^2 * (x < 50 mm) * (t < 0.2 ms)"}
    )
    assert summary["wave_speed_mm_per_min"] / 6e4 == approx(18.73, rel=0.005)
    assert summary["warnings"] == []


@long
@pytest.mark.parametrize(
    "drive",
    [
        pytest.param(salt("20 mM/s * exp(-(x / 0.2 mm)^2) * (t < 5 s)"), id="source"),
        pytest.param(
            salt("100 mM/s * exp(-((x - t * 2 mm/min) / 0.1 mm)^2)"),
            id="slow moving source",
        ),
        pytest.param(
            bath(60) | {"mesh.cells": [160]}, id="bath"
        ),  # its logarithmic mean needs finer cells
        pytest.param(
            {PUMP: "13 uA/cm^2 * (1 - (x < 0.4 mm) * (t > 1 s))"}, id="ischaemic core"
        ),
    ],
)
def test_a_front_that_leaves_its_drive_behind_has_its_true_speed(drive):
    summary = summary_of("mori2015", QUIET | drive)
    assert summary["wave_speed_mm_per_min"] == approx(6.06, rel=0.015)
    assert not warned(summary, "speed")


@long
def test_spikes_before_a_plateau_do_not_end_the_duration(tmp_path):
    fast = {NEURON + "NaT": {"type": "transient-sodium", "permeability": "7e-5 cm/s"}}
    case = mdfem.load_case(
        "mori2015",
        fast | {"mesh": "point", "time.end": "60 s", "time.scheme": "adaptive"},
    )
    result = mdfem.run(case, tmp_path, progress=False)
    trace = result.probes["point"]
    crossings = trace["t_s"][1:][np.diff(trace["vm_neuron_mV"] > -30)]
    assert len(crossings) > 20
    assert result.summary["wave_duration_s"] == approx(
        crossings[-1] - crossings[-2], rel=0.01
    )
    assert result.summary["wave_duration_s"] == approx(24.5, rel=0.02)


@long
@pytest.mark.parametrize(
    "pulse", ["1 s < t < 1.01 s", "4 s < t < 6 s", "mod(t, 1 s) < 50 ms"]
)
def test_the_ohmic_drop_of_a_test_pulse_is_no_dc_shift(pulse):
    plain = STARTED | {"time.scheme": "euler", "mesh.cells": [100], "time.end": "15 s"}
    pulsed = plain | {
        "sources.electrode.current": f"-10 uA/mm^3 * cos(pi * x / 2 mm) * ({pulse})"
    }
    expected = summary_of("mori2015", plain)["dc_shift_mV"]
    assert expected == approx(-5.39, rel=0.02)
    assert summary_of("mori2015", pulsed)["dc_shift_mV"] == approx(expected, rel=0.02)


@long
def test_there_is_no_dc_shift_in_a_steady_field():
    electrodes = {
        "x_min": {"type": "ground"},
        "x_max": {"type": "ground", "potential": "10 mV"},
    }
    summary = summary_of("mori2015", STARTED | {"boundaries": electrodes})
    assert summary["dc_shift_mV"] is None and warned(summary, "ohmic")


def test_a_probe_s_arrival_is_that_of_its_own_trace_and_the_paper_s_step_is_warned_of():
    changes = {
        "mesh": {"size": ["2 mm"], "cells": [40]},
        "time.end": "8.1 s",
        "probes.between": ["1.505 mm"],
    }
    simulation = mdfem.Simulation(mdfem.load_case("mori2015", changes))
    trace = np.array(
        [
            (simulation.step(), simulation.probes()["between"]["vm_neuron_mV"])
            for _ in range(810)
        ]
    )
    first = np.argmax(trace[:, 1] > -30)
    summary = simulation.summary()
    assert trace[first - 1, 0] < summary["arrival_s"]["between"] < trace[first, 0]
    assert warned(summary, "time.step: 0.01 s is too long") and warned(
        summary, "no duration"
    )


@pytest.mark.parametrize(("step", "too_long"), [("5 us", False), ("25 us", True)])
def test_a_fixed_step_is_warned_of_if_it_slows_the_wave_by_5_percent(step, too_long):
    summary = summary_of(
        "hodgkin-huxley",
        {"time.scheme": "euler", "time.step": step, "mesh.cells": [400]},
    )
    assert (summary["wave_speed_mm_per_min"] / 6e4 < 0.95 * 18.73) == too_long
    assert warned(summary, "time.step") == too_long


@long
def test_cells_too_wide_for_the_front_are_warned_of_whatever_the_case_says_it_needs():
    changes = {"mesh.cells": [25], "wave.resolution": "10 mm", "time.end": "8 ms"}
    summary = summary_of("hodgkin-huxley", changes)
    assert summary["wave_speed_mm_per_min"] / 6e4 < 0.95 * 18.73 and warned(
        summary, "too wide"
    )


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"time.step": "1 s"}, "1 s is too long for this wave"),
        (
            {"time.step": "200 ms", "solver.max_iterations": 2, "time.end": "3 s"},
            "Newton's method failed",
        ),
    ],
)
def test_a_far_too_long_step_is_warned_of(changes, words):
    assert warned(summary_of("mori2015", changes), words)


@long
def test_the_measures_and_their_warnings_are_the_same_on_two_ranks():
    script = """
    import json, sys
    import mdfem
    from mdfem.runtime import MPI

    simulation = mdfem.Simulation(mdfem.load_case("mori2015", json.loads(sys.argv[1])))
    simulation.advance()
    summary = simulation.summary()
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(summary))
    """
    sheet = {
        "mesh.size": ["1 mm", "0.2 mm"],
        "mesh.cells": [25, 5],
        "probes.p": ["0.5 mm", "0.1 mm"],
    }
    changes = (
        QUIET
        | sheet
        | salt("60 mM/s * exp(-(x^2 + y^2) / (0.1 mm)^2)")
        | {"time.scheme": "euler"}
    )
    one, done = (
        summary_of("mori2015", changes),
        python_script(script, json.dumps(changes), ranks=2),
    )
    assert done.returncode == 0, done.stderr
    two = json.loads(done.stdout)
    assert one["wave_speed_mm_per_min"] == approx(5.563, rel=0.03)
    for key in ("wave_speed_mm_per_min", "dc_shift_mV", "arrival_s"):
        assert two[key] == approx(one[key], rel=1e-5)
    assert two["warnings"] == one["warnings"]
