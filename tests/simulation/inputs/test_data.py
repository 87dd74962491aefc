"""Each [data.NAME] is a variable of formulas: a time series, a map or a vector."""

import numpy as np
import pytest
from pytest import approx

import mdfem
from mdfem import InputError

PUMP = "compartments.neuron.mechanisms.pump.max_current"
SOURCE = "sources.pipette.ions.X"
LINE = {"mesh": {"size": ["1 mm"], "cells": [10]}}
both_schemes = pytest.mark.parametrize("scheme", ["adaptive", "euler"])


def solute(changes, scheme="euler", end=100):
    """So much of it that a step's error hardly sees a source. It stays in place."""
    case = mdfem.Case(
        ions={"X": {"valence": 0, "diffusion": "1e-19 m^2/s"}},
        compartments={"ecs": {"concentrations": {"X": "1000 mM"}}},
        time={"end": f"{end} s", "scheme": scheme, "step": "1 s"},
    )
    return mdfem.Simulation(mdfem.load_case(case, changes))


def gained(simulation):
    simulation.advance()
    assert simulation.summary()["warnings"] == []
    return simulation.values("X_ecs_mM") - 1000


@pytest.fixture
def series(tmp_path):
    def write(times, values, formula="rate", **keys):
        path = tmp_path / "rate.csv"
        rows = np.column_stack([times, values])
        np.savetxt(path, rows, delimiter=",", header="t_s,rate", comments="")
        return {"data.rate": {"file": path, "unit": "uM/s", **keys}, SOURCE: formula}

    return write


@pytest.fixture
def array(tmp_path):
    def write(name, values, **keys):
        np.save(tmp_path / f"{name}.npy", values)
        return {f"data.{name}": {"file": tmp_path / f"{name}.npy", **keys}}

    return write


@both_schemes
@pytest.mark.parametrize(
    ("times", "values"),
    [
        ([0, 47.3, 47.31, 47.35, 100], [0, 0, 5, 0, 0]),
        ([0, 20.5, 20.5, 20.75, 20.75, 100], [0, 0, 3, 3, 0, 0]),
        ([0, 10.2, 33.3, 33.3, 70, 100], [1, 4, 2, 0, 6, 6]),
    ],
)
def test_steps_land_on_a_series_and_deliver_its_amount(series, scheme, times, values):
    simulation, stops = solute(series(times, values), scheme), [0.0]
    while simulation.time < 100:
        stops.append(simulation.step())
    assert set(times) <= set(stops)
    assert gained(simulation) == approx(1e-3 * np.trapezoid(values, times), rel=0.01)


@both_schemes
def test_a_switch_within_a_ramp_is_found(series, scheme):
    formula = "1 uM/s * (rate > 0.9963 uM/s)"
    simulation = solute(series([0, 50, 100], [0, 1, 0], formula), scheme)
    assert gained(simulation) == approx(1e-3 * 0.37, rel=1e-6)


@both_schemes
def test_a_smooth_table_of_100_000_rows_takes_few_steps(series, scheme):
    times = np.linspace(0, 100, 100_000)
    simulation = solute(series(times, np.sin(np.pi * times / 100)), scheme)
    assert gained(simulation) == approx(0.2 / np.pi, rel=1e-3)
    assert simulation.summary()["steps"] < len(times) / 100


@both_schemes
def test_one_row_among_100_000_is_not_passed_over(series, scheme):
    times = np.linspace(0, 100, 100_001)
    values = 1e-3 * np.sin(np.pi * times / 100)
    values[61_803] += 100
    amount = 0.2e-3 / np.pi + 1e-4
    assert gained(solute(series(times, values), scheme)) == approx(amount, rel=0.01)


@both_schemes
def test_a_noisy_table_takes_about_a_step_for_each_row(series, scheme):
    times = np.linspace(0, 100, 501)
    values = np.random.default_rng(1).uniform(0, 1, 501)
    simulation = solute(series(times, values), scheme)
    assert gained(simulation) == approx(1e-3 * np.trapezoid(values, times), rel=0.01)
    assert 500 <= simulation.summary()["steps"] < 600


@both_schemes
def test_outside_holds_beyond_the_table(series, scheme):
    changes = series([10.5, 20.5], [2, 2], outside="0.1 uM/s")
    assert gained(solute(changes, scheme)) == approx(1e-3 * (20 + 9), rel=1e-6)


def test_a_script_cannot_step_beyond_the_table(series):
    simulation = solute(series([0, 120.5], [1, 1]))
    with pytest.raises(InputError, match=r"^data.rate: .* ends at 120.5 s"):
        simulation.advance(150)
    assert simulation.time == 120.5


def test_a_range_is_checked_at_every_row(series):
    values = np.ones(1000)
    values[777] = -1
    changes = LINE | series(np.linspace(0, 100, 1000), values)
    changes["ions.X.diffusion"] = "1e-9 m^2/s * rate / (1 uM/s)"
    with pytest.raises(InputError, match=r"^ions.X.diffusion: .*negative.* t = 77.7"):
        solute(changes)


def test_a_map_sets_starting_values_sources_and_regions(array):
    depth = np.linspace(0, 2, 11) ** 2
    changes = LINE | array("depth", depth, unit="mm")
    changes["regions.deep"] = "depth > 1.5 mm"  # from x = 0.6 mm on
    changes["compartments.ecs.concentrations.X"] = "1 M + depth * 1 mM/mm"
    changes[SOURCE] = {"deep": "depth * 1 uM/(mm s)", "default": 0}
    simulation = solute(changes)
    x = simulation.points[:, 0]
    share = np.clip((x - 0.55) / 0.1, 0, 1)
    assert gained(simulation) == approx(4 * x**2 * (1 + 0.1 * share), abs=1e-6)


def test_values_by_cell_keep_their_integral(array):
    changes = LINE | array("rate", np.arange(10.0), unit="uM/s") | {SOURCE: "rate"}
    simulation = solute(changes)
    simulation.advance()
    assert simulation.budget()["X_supplied_mM"] == approx(0.45, rel=1e-9)


def test_a_condition_on_a_map_is_a_sharp_wall(array):
    changes = LINE | array("scar", 1.0 * (np.arange(10) == 4))
    changes["ions.X.diffusion"] = "1e-7 m^2/s * (scar < 0.5)"
    changes["compartments.ecs.concentrations.X"] = "1 M + 1 mM * (x < 0.45 mm)"
    simulation = solute(changes)
    assert gained(simulation) == approx(
        1.0 * (simulation.points[:, 0] < 0.45), abs=1e-6
    )


def test_a_vector_turns_the_fibres(array):
    changes = {
        "mesh": {"size": ["1 mm", "1 mm"], "cells": [20, 2]},
        "time.step": "0.1 s",
        "ions.X.diffusion": "1e-3 mm^2/s",
        "compartments.ecs.concentrations.X": "1 M + 1 mM * cos(pi * x / 1 mm)",
        "compartments.ecs.anisotropy": {"fibre": ["f_x", "f_y"], "along": 3},
    }
    for fibre, factor in (([2.0, 0.0], 3), ([0.0, 1.0], 1)):
        simulation = solute(changes | array("f", np.tile(fibre, (80, 1))), end=20)
        decay = np.exp(-(np.pi**2) * 1e-3 * factor * 20)
        is_midway = np.isclose(simulation.points[:, 1], 0.5)
        assert gained(simulation)[is_midway].max() == approx(decay, rel=5e-3)


def test_new_values_compile_nothing(array, series, compilations):
    def run(weights, times, values):
        changes = series(times, values, "rate * weight") | array("weight", weights)
        return gained(solute(LINE | changes))

    run(np.ones(11), [0, 100], [1, 1])
    before = compilations()
    assert run(np.full(10, 2.0), [0, 30, 100], [0, 5, 0]) == approx(0.5, rel=0.01)
    assert compilations() == before


def test_a_scalar_and_a_vector_are_not_taken_for_each_other(array):
    for values, formula, message in [
        (np.ones(11), "w_x", "data.w is no vector"),
        (np.ones((11, 3)), "w", "data.w is a vector; write w_x"),
    ]:
        changes = LINE | array("w", values, unit="mM/s") | {SOURCE: formula}
        with pytest.raises(InputError, match=f"^{SOURCE}: {message}"):
            solute(changes)


def test_data_that_nothing_uses_get_a_warning(series):
    warnings = solute(series([0, 100], [1, 1], "1 uM/s")).summary()["warnings"]
    assert warnings == ["data.rate: no formula uses it, so it has no effect on the run"]


MAP, TABLE = {"file": "a.npy", "unit": "mm"}, {"file": "a.csv", "unit": "%"}
GATE = "compartments.neuron.mechanisms.KA"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"data.thickness": MAP, PUMP: "thicknes"}, "did you mean 'thickness'"),
        ({"data.fibre": MAP, PUMP: "fiber_x"}, "did you mean 'fibre_x'"),
        ({"data.depth": MAP, PUMP: "depth * 1 uA/cm^2"}, "expected a current per area"),
        ({"data.flow": TABLE, PUMP: "flow_x"}, "unknown variable 'flow_x'"),
        ({"data.flow": TABLE, "regions.core": "flow < 1"}, "may vary only in space"),
        ({"data.depth": MAP, "wave.resolution": "depth"}, "cannot vary"),
        ({"data.K_ecs": MAP}, "^data.K_ecs: .* a variable of formulas already"),
        ({"data.t": TABLE}, "^data.t: .* a variable of formulas already"),
        ({"data.mM": MAP}, "^data.mM: .* a unit, a constant or a function"),
        ({"data.exp": MAP}, "^data.exp: .* a unit, a constant or a function"),
        ({"data.f": MAP, "data.f_x": MAP}, "^data.f_x: .* an axis of data.f"),
        ({"data.m": TABLE, f"{GATE}.open": "m * h"}, "both a gate .* and .* data.m"),
        ({"data.d": MAP | {"unit": "ell"}, PUMP: "d"}, "^data.d.unit: [^\n]*$"),
    ],
)
def test_a_wrong_name_or_unit_is_refused_when_the_case_is_read(changes, message):
    with pytest.raises(InputError, match=message):
        mdfem.load_case("mori2015", changes)


@pytest.mark.validation
@both_schemes
def test_a_series_gives_the_run_of_its_formula(tmp_path, scheme):
    (tmp_path / "flow.csv").write_text("t_min,cbf\n0,90\n0.1,90\n0.2,0\n1,0\n")
    point = {
        "mesh": "point",
        "time": {"end": "20 s", "scheme": scheme},
        "compartments.neuron.mechanisms.stimulus": None,
    }
    table = {"data.flow": {"file": tmp_path / "flow.csv", "unit": "%"}}
    formula = "0.9 * min(1, max(0, (12 s - t) / 6 s))"
    found = []
    for changes in (
        table | {PUMP: "13 uA/cm^2 * flow"},
        {PUMP: f"13 uA/cm^2*{formula}"},
    ):
        simulation = mdfem.Simulation(mdfem.load_case("mori2015", point | changes))
        rest = simulation.values("K_ecs_mM")[0]
        simulation.advance()
        found.append((rest, simulation.values("K_ecs_mM")[0]))
    assert found[0] == approx(found[1], rel=1e-4)
    assert found[0][1] > 2 * found[0][0]
