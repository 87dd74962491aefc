"""The other shipped cases, against their authors' codes or independent solutions."""

from pathlib import Path

import numpy as np
import pytest
from published.references import crossings, finished, misfits, report, speed, table
from pytest import approx

import mdfem

BESIDE = Path(__file__).resolve().parents[3] / "shared" / "reference"
METRES_PER_SECOND = 6e4  # in mm/min


def test_astrocytes_buffer_potassium_as_in_halnes_2013():
    run, reference = finished("halnes2013"), table("halnes2013_profile_t400")
    reference["vm_astrocyte_mV"] = reference.pop("vm_mV")
    worst = max(
        misfits(
            reference, reference.pop("x_um"), run.values, 1e3 * run.points[:, 0]
        ).values()
    )
    report("halnes2013, share of range", 0, worst)
    assert worst < 0.01
    assert run.summary()["ion_drift"] < 1e-10
    assert run.summary()["energy_violation"] < 1e-10


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({}, 18.73),
        ({"limits.bidomain": False}, 18.73),
        pytest.param({"time.tolerance": 1e-4}, 18.73, marks=pytest.mark.validation),
        ({"temperature": "6.3 °C"}, 12.31),
        ({"compartments.ecs.conductivity": "0.5 / 35.4 ohm cm"}, 18.73 / np.sqrt(2)),
    ],
    ids=["bidomain", "full model", "short steps", "cold", "equal resistance outside"],
)
def test_the_squid_axon_conducts_at_the_speed_of_the_cable_equation(changes, expected):
    found = speed("hodgkin-huxley", changes) / METRES_PER_SECOND
    report(f"squid axon with {changes}", expected, found)
    assert found == approx(expected, rel=0.01)


@pytest.fixture(scope="module")
def tuttle(tmp_path_factory):
    """The trace at the authors' probe, on their 32 cells."""
    changes = {"mesh.cells": [32], "probes.a": ["2.578 mm"], "output.figure": False}
    folder = tmp_path_factory.mktemp("tuttle") / "run"
    return mdfem.run(
        mdfem.load_case("tuttle2019", changes), folder, progress=False
    ).probes["a"]


@pytest.mark.validation
def test_tuttle_2019_has_the_amplitudes_and_the_duration_of_the_authors_code(tuttle):
    expected = {
        "peak K_ecs": (79.65, tuttle["K_ecs_mM"].max()),
        "peak Glu_ecs": (0.413, tuttle["Glu_ecs_mM"].max()),
        "least phi_ecs": (-14.32, tuttle["phi_ecs_mV"].min()),
        "peak phi_ecs": (3.12, tuttle["phi_ecs_mV"].max()),
        "depolarisation": (-5.28 + 70, tuttle["vm_neuron_mV"].max() + 70),
        "duration": (20.2, np.ptp(crossings(tuttle["t_s"], tuttle["vm_neuron_mV"]))),
        "swelling of neurons": (0.5444 - 0.5, tuttle["alpha_neuron"].max() - 0.5),
        "swelling of glia": (0.3304 - 0.3, tuttle["alpha_glia"].max() - 0.3),
        "least alpha_ecs": (0.1253, tuttle["alpha_ecs"].min()),
    }
    for name, (reference, ours) in expected.items():
        report(f"tuttle2019, {name}", reference, ours)
        assert ours == approx(reference, rel=0.05), name


@pytest.mark.skipif(
    not (BESIDE / "tuttle2019_trace.csv").is_file(),
    reason=(
        f"the output of the authors' code is not part of the repository, and {BESIDE} "
        "does not hold it"
    ),
)
@pytest.mark.validation
def test_every_field_of_tuttle_2019_spans_the_range_of_the_authors_trace(tuttle):
    reference = table("tuttle2019_trace", BESIDE)
    times, worst = reference.pop("t_s"), 0.0
    for name, expected in reference.items():
        ours = np.interp(times, tuttle["t_s"], tuttle[name])
        gaps = np.array([ours.min() - expected.min(), ours.max() - expected.max()])
        worst = max(worst, np.abs(gaps).max() / np.ptp(expected))
    report("tuttle2019, extremes over range", 0, worst)
    assert worst < 0.05


@pytest.mark.validation
def test_tuttle_2019_has_the_speed_of_the_authors_code_on_128_cells():
    found = speed("tuttle2019", {"time.end": "60 s"})
    report("tuttle2019, speed", 4.551, found)
    assert found == approx(4.551, rel=0.05)


@pytest.mark.validation
def test_ellingsrud_2021_is_near_its_converged_speed():
    found = speed("ellingsrud2021")
    report("ellingsrud2021, speed", 5.07, found)
    assert found == approx(5.07, rel=0.02)


@pytest.mark.validation
def test_ellingsrud_2021_with_flow_meets_a_converged_solution_by_finite_volumes():
    """Cell-centred volumes and SciPy's BDF, extrapolated from 150 and 300 cells."""
    changes = {
        "mesh": {"size": ["1.5 mm"], "cells": [600]},
        "time": {"end": "12 s", "tolerance": 2e-3},
        "compartments.neuron.mechanisms.stimulus.radius": "0.1 mm",
        "probes.middle": ["0.6 mm"],
    }
    run = finished("ellingsrud2021-flow", changes)
    summary = run.summary()
    expected = {
        "speed": (5.195, summary["wave_speed_mm_per_min"], 0.003),
        "arrival": (7.324, summary["arrival_s"]["middle"], 0.003),
        "peak K_ecs": (80.12, summary["max"]["K_ecs_mM"], 0.003),
        "least phi_ecs": (-10.21, summary["min"]["phi_ecs_mV"], 0.003),
        "least p_ecs": (-253.6e3, summary["min"]["p_ecs_Pa"], 0.003),
        "peak alpha_neuron": (0.5563, summary["max"]["alpha_neuron"], 0.003),
        "peak alpha_glia": (0.3134, summary["max"]["alpha_glia"], 0.003),
        "least u_ecs": (-0.341, run.values("u_ecs_um_per_s")[:, 0].min(), 0.02),
    }
    for name, (reference, ours, _) in expected.items():
        report(f"ellingsrud2021-flow, converged, {name}", reference, ours)
    for name, (reference, ours, tolerance) in expected.items():
        assert ours == approx(reference, rel=tolerance), name
