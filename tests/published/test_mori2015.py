"""The spreading depression of Mori (2015), against an independent program of the
paper's scheme."""

import numpy as np
import pytest
from published.references import crossings, finished, misfits, report, speed, table
from pytest import approx
from support import mdfem_command

import mdfem

CHLORIDE = "compartments.ecs.concentrations.Cl"
UPSTROKE_MM, UPSTROKE_S = (
    0.1,
    1.0,
)  # left out on either side of the front, where half a cell's shift shows
REST = {
    "alpha_neuron": 0.859553,
    "vm_neuron_mV": -70.0855,
    "Na_neuron_mM": 9.69402,
    "K_neuron_mM": 131.413,
    "Cl_neuron_mM": 8.32602,
    "Na_ecs_mM": 137.249,
    "K_ecs_mM": 3.87209,
    "Cl_ecs_mM": 114.628,
}


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper") / "mori2015"
    done = mdfem_command("run", "mori2015", "--out", folder, limit=500)
    assert done.returncode == 0, done.stderr
    return mdfem.load(folder)


def aligned_misfit(reference, axis, ours, places, upstroke):
    """The worst field's misfit, with the fronts aligned.

    In space the front is the last crossing.
    """
    order, which = np.argsort(places), -1 if axis == "x_mm" else 0
    axis = reference.pop(axis)
    front = crossings(axis, reference["phi_neuron_mV"] - reference["phi_ecs_mV"])[which]
    shift = crossings(places[order], ours("vm_neuron_mV")[order])[which] - front
    assert abs(shift) < upstroke / 10
    return max(
        misfits(
            reference, axis + shift, ours, places, np.abs(axis - front) > upstroke
        ).values()
    )


def test_the_wave_has_the_papers_speed(paper):
    report("speed", 5.563, paper.summary["wave_speed_mm_per_min"])
    assert paper.summary["wave_speed_mm_per_min"] == approx(5.563, rel=0.003)


def test_the_run_starts_from_the_rest_state(paper):
    worst = max(
        np.abs(paper.values(name, 0) / value - 1).max() for name, value in REST.items()
    )
    report("rest state, relative difference", 0, worst)
    assert worst < 1e-4


def test_the_run_keeps_each_ion_and_obeys_the_energy_inequality(paper):
    order = np.argsort(paper.points[:, 0])
    for ion in ("Na", "K", "Cl"):
        amounts = sum(
            paper.series(f"alpha_{k}") * paper.series(f"{ion}_{k}_mM")
            for k in ("neuron", "ecs")
        )
        totals = np.trapezoid(amounts[:, order], paper.points[order, 0])
        assert totals == approx(totals[0], rel=1e-10)
    report("ion drift", 0, paper.summary["ion_drift"])
    assert paper.summary["ion_drift"] < 1e-10
    assert paper.summary["energy_violation"] == 0
    assert (
        paper.budget["I_mem_active_W_per_m3"].max()
        < 0
        < paper.budget["I_mem_passive_W_per_m3"].min()
    )


def test_the_profile_at_50_s_matches(paper):
    worst = aligned_misfit(
        table("mori2015_profile_t50"),
        "x_mm",
        paper.values,
        paper.points[:, 0],
        UPSTROKE_MM,
    )
    report("profile, share of range", 0, worst)
    assert worst < 0.01


@pytest.mark.validation
def test_the_profile_in_low_chloride_matches():
    run, reference = (
        finished("mori2015", {CHLORIDE: "6 mM"}),
        table("mori2015_profile_t50_low_chloride"),
    )
    worst = aligned_misfit(reference, "x_mm", run.values, run.points[:, 0], UPSTROKE_MM)
    report("profile in low chloride, share of range", 0, worst)
    assert worst < 0.01


@pytest.mark.validation
def test_the_trace_through_the_wave_and_its_recovery_matches(tmp_path):
    case = mdfem.load_case(
        "mori2015",
        {"time.end": "100 s", "probes.a": ["3.01 mm"], "output.figure": False},
    )
    trace = mdfem.run(case, tmp_path / "run", progress=False).probes["a"]
    worst = aligned_misfit(
        table("mori2015_trace_x3.01mm"), "t_s", trace.get, trace["t_s"], UPSTROKE_S
    )
    report("trace, share of range", 0, worst)
    assert worst < 0.01
    assert crossings(trace["t_s"], trace["vm_neuron_mV"]) == approx(
        [24.2, 44.4], abs=0.05
    )


def fitted_speed(changes):
    """Run only until the wave has passed L/2, where the paper's fit ends."""
    simulation = mdfem.Simulation(
        mdfem.load_case("mori2015", changes | {"time.end": "70 s"})
    )
    beyond = np.abs(simulation.points[:, 0] - 5).argmin()
    while np.isnan(simulation.values("arrival_s")[beyond]) and simulation.time < 69.5:
        simulation.advance(round(simulation.time) + 1)
    return simulation.summary()["wave_speed_mm_per_min"]


@pytest.mark.validation
@pytest.mark.timeout(1500)
@pytest.mark.parametrize(
    ("name", "key", "unit"),
    [
        ("gap_junctions", "compartments.neuron.coupling", ""),
        ("chloride", CHLORIDE, "mM"),
    ],
)
def test_a_sweep_of_the_paper_gives_its_speeds(name, key, unit):
    values, expected = table(f"mori2015_speed_vs_{name}").values()
    speeds = np.array([fitted_speed({key: f"{value} {unit}"}) for value in values])
    report(
        f"sweep of {name}, relative difference", 0, np.abs(speeds / expected - 1).max()
    )
    assert speeds == approx(expected, rel=0.005)


@pytest.mark.validation
def test_gap_junctions_speed_the_wave_up_as_in_the_paper():
    values, expected = table("mori2015_speed_vs_gap_junctions").values()
    changes = {"compartments.neuron.coupling": values[-1], "time.end": "25 s"}
    assert speed("mori2015", changes) == approx(expected[-1], rel=0.005)
