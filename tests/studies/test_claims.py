"""A claim of `converge` is held against runs finer than the three that it came from."""

import csv
import re

import pytest

import mdfem
from mdfem.cli.converge import _estimates, _limit
from mdfem.simulation.wave import accuracy
from mdfem.studies import batch, members
from mdfem.studies.claims import DISTURBED, Claim, Ladder
from mdfem.studies.converge import Estimate, converge, estimates_of
from mdfem.studies.extrapolation import Trend
from mdfem.studies.members import Outcome

SPEED = "wave_speed_mm_per_min"
STEPS, MESHES = Ladder("step", range(3), 2, 1), Ladder("mesh", range(3), 2, 2)

# Recorded on 2 mm of mori2015 at steps of 20 ms, from cells of 200 um (167 um with NaP
# at 3e-5 cm/s) down to a 64th of that. The last row is of 60 mm of hodgkin-huxley from
# Euler steps of 40 us, and ends with the adaptive scheme's value at a tolerance of
# 4e-5.
RECORDED = [
    (SPEED, MESHES, [4.49704, 5.1654, 5.23948, 5.22032, 5.20544, 5.20348, 5.20349]),
    (SPEED, MESHES, [8.23624, 8.17672, 7.6844, 7.358, 7.23919, 7.20924, 7.20171]),
    (
        "dc_shift_mV",
        MESHES,
        [-9.03789, -7.21372, -5.97403, -5.40992, -5.30365, -5.28006, -5.29695],
    ),
    (
        "arrival_a_s",
        MESHES,
        [14.4337, 11.9491, 11.3789, 11.3374, 11.3565, 11.356, 11.3546],
    ),
    (
        "max_vm_neuron_mV",
        MESHES,
        [-5.74037, -5.06868, -5.24932, -5.21868, -5.2, -5.19689, -5.19686],
    ),
    (
        "min_vm_axon_mV",
        STEPS,
        [
            -74.4698,
            -74.5831,
            -74.6679,
            -74.7428,
            -74.8106,
            -74.9121,
            -74.9741,
            -75.0318,
        ],
    ),
]
AXON = {
    "time.scheme": "euler",
    "time.step": "20 us",
    "time.end": "2 ms",
    "mesh.size": "40 mm",
}


def estimate(figures, *ladders, warnings=()):
    count = len(next(iter(figures.values())))
    return estimates_of(figures, {}, [Outcome({"warnings": warnings})] * count, ladders)


def study(folder, changes, only=None, levels=3):
    def in_this_process(cases, jobs, signals):
        return [
            (home, members.attempt(case, home, None)) for home, case in cases.items()
        ]

    case = mdfem.load_case("hodgkin-huxley", changes)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "on_workers", in_this_process)
        patch.setattr(
            accuracy, "of_speed", lambda *_: []
        )  # its runs on a line would take most of the time
        found = converge(case, levels, only, batch.Batch(folder, True, False, 1), None)
    rows = csv.DictReader((folder / "converge.csv").read_text().splitlines())
    return _estimates(found), {row["figure"]: row for row in rows}


@pytest.mark.parametrize(("name", "ladder", "values"), RECORDED)
def test_no_three_levels_claim_what_the_finest_contradicts(name, ladder, values):
    found = [
        estimate({name: values[first : first + 3]}, ladder)[name]
        for first in range(len(values) - 3)
    ]
    claimed = [one for one in found if one.limit is not None]
    assert claimed
    for one in claimed:
        assert abs(one.limit - values[-1]) <= one.uncertainty


def test_changes_that_do_not_shrink_give_no_limit():
    for values in ([5.0, 5.1, 5.3], [5.0, 5.1, 4.9]):
        found = estimate({SPEED: values}, STEPS)[SPEED]
        assert (found.limit, found.uncertainty, _limit(found)) == (
            None,
            None,
            "unknown (unsettled)",
        )


def test_an_order_that_the_other_figures_do_not_share_may_be_chance():
    alone = estimate({SPEED: [5, 6, 6.5]}, STEPS)[SPEED]
    others = {"a": [1, 3, 2], "b": [1, 9, 10], "c": [1, 5, 4]}
    among_others = estimate({SPEED: [5, 6, 6.5]} | others, STEPS)[SPEED]
    assert alone.limit == among_others.limit == 7
    assert alone.uncertainty <= 0.05 and not alone.doubts
    assert among_others.uncertainty >= 0.5 and among_others.doubts == ["rough"]


def test_an_extreme_that_sits_on_a_fixed_value_is_no_surer_than_its_field():
    found = estimate(
        {
            "min_phi": [0, 0, 0],
            "max_phi": [5, 1, 2],
            "min_K": [3] * 3,
            "max_K": [3] * 3,
        },
        STEPS,
    )
    assert found["min_phi"].uncertainty == found["max_phi"].uncertainty > 1
    assert (found["min_K"].limit, found["min_K"].uncertainty) == (3, 0)


def test_an_error_of_the_step_that_grows_on_finer_meshes_is_covered():
    def value(step, cell):
        return 7 + 0.01 * cell**2 + step * (1 - 0.9 * cell**2)

    places = [(1, 1), (0.5, 1), (0.25, 1), (0.25, 0.5), (0.25, 0.25), (1, 0.25)]
    found = estimate(
        {SPEED: [value(*place) for place in places]},
        STEPS,
        Ladder("mesh", range(2, 5), 2, 2),
    )
    assert 0.2 < abs(found[SPEED].limit - 7) < found[SPEED].uncertainty < 0.4


def test_runs_whose_steps_were_cut_give_no_limit():
    warning = (
        f"time.step: Newton's method failed 40 times at steps of 1 s, {DISTURBED[0]}"
    )
    assert estimate({SPEED: [5, 6, 6.5]}, STEPS, warnings=[warning])[SPEED].doubts == [
        "disturbed"
    ]


@pytest.mark.parametrize(
    ("limit", "uncertainty"), [(1124563.7, 0.3), (6.06149, 0.01949), (-70.123456, 1e-6)]
)
def test_the_printed_interval_holds_the_computed_one(limit, uncertainty):
    printed = _limit(Estimate([limit], [Claim(Trend("constant", 0, 0), uncertainty)]))
    middle, half = map(float, printed.split(" +- "))
    assert middle - half <= limit - uncertainty and limit + uncertainty <= middle + half


@pytest.mark.validation
def test_a_membrane_just_under_its_threshold_gets_no_limit(tmp_path):
    def pulse(density, step):
        return {
            "mesh": "point",
            "time": {"scheme": "euler", "step": step, "end": "16 ms"},
            "compartments.axon.mechanisms.stimulus.density": f"{density} uA/cm^2 * (4 "
            "ms < t < 4.2 ms)",
        }

    printed, rows = study(tmp_path / "near", pulse(38, "0.1 ms"))
    assert "arrival_point_s" not in rows and "unknown (threshold)" in printed
    assert rows["vm_axon_mV"]["limit"] == ""
    adaptive = pulse(38, "0.1 ms") | {"time": {"end": "16 ms", "tolerance": 1e-3}}
    finer = mdfem.run(mdfem.load_case("hodgkin-huxley", adaptive), tmp_path / "finer")
    assert finer.summary["arrival_s"]["point"] is not None

    printed, rows = study(tmp_path / "far", pulse(20, "0.1 ms"))
    assert rows["vm_axon_mV"]["limit"] and "partial" not in printed


@pytest.mark.validation
def test_cells_too_wide_give_no_limit_of_the_mesh_but_one_of_the_steps_on_them(
    tmp_path,
):
    printed, rows = study(tmp_path, AXON | {"mesh.cells": 10}, "mesh")
    assert "unknown (coarse)" in printed and "limit at these steps" in printed
    assert {row["limit"] for row in rows.values()} == {""}

    printed, rows = study(tmp_path, AXON | {"mesh.cells": 10}, "time")
    assert "limit on this mesh" in printed and re.search(
        rf"^{SPEED} .* \+- ", printed, re.MULTILINE
    )
    assert "the error of the mesh is not measured" in rows[SPEED]["message"]


@pytest.mark.validation
def test_the_claims_for_an_axon_hold_against_a_far_finer_run(tmp_path):
    axon = AXON | {"mesh.cells": 40, "probes.between": "23.3 mm", "time.end": "3 ms"}
    _, rows = study(tmp_path / "study", axon)
    fine = axon | {"mesh.refine": 5, "time.scheme": "adaptive", "time.tolerance": 5e-4}
    summary = mdfem.run(
        mdfem.load_case("hodgkin-huxley", fine), tmp_path / "fine"
    ).summary
    truths = {
        name: summary[name] for name in (SPEED, "wave_duration_s", "wave_width_mm")
    }
    truths["arrival_between_s"] = summary["arrival_s"]["between"]
    for name, truth in truths.items():
        assert (
            abs(float(rows[name]["limit"]) - truth)
            < float(rows[name]["uncertainty"])
            < 0.1 * truth
        )
