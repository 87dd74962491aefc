"""A pulse delivers its amount to 1%, whatever its shape, the scheme and the step."""

from math import acos, atan, comb, exp, pi, sqrt

import numpy as np
import pytest
from support import python_script

import mdfem
from mdfem.codegen.evaluate import evaluate_scalars
from mdfem.codegen.graph import Graph, ordered
from mdfem.solver.forcing.intervals import Bounds, enclose

LINE = {"mesh": {"size": ["1 mm"], "cells": [50]}}
PUFF = "exp(-((t - 47.3 s) / 0.05 s)^2)"
slow = pytest.mark.validation
both_schemes = pytest.mark.parametrize("scheme", ["adaptive", "euler"])


def solute(scheme, changes, end=100):
    """So much that a step's error hardly sees a pulse. It all but stays where it is."""
    case = mdfem.Case(
        ions={"X": {"valence": 0, "diffusion": "1e-19 m^2/s"}},
        compartments={"ecs": {"concentrations": {"X": "1000 mM"}}},
        time={"end": f"{end} s", "scheme": scheme, "step": "1 s"},
    )
    return mdfem.Simulation(mdfem.load_case(case, changes))


def source(course):
    return {"sources.pipette.ions.X": f"1 mM/s * ({course})"}


def gained(simulation):
    simulation.advance()
    assert simulation.summary()["warnings"] == []
    return simulation.values("X_ecs_mM") - 1000


@both_schemes
@pytest.mark.parametrize(
    ("course", "end", "amount"),
    [
        ("mod(t, 10 s) < 0.1 ms", 100, 1e-3),
        ("exp(-((t - 471.3 s) / 1 us)^2)", 500, 1e-6 * sqrt(pi)),
        ("exp(-t / 3 s)", 100, 3),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("mod(t, 1 s) < 1 ms", 100, 0.1),
                ("mod(t, 1000 s) < 1 ms", 2000, 2e-3),
                ("mod(t, 1000 s) < 10 us", 2000, 2e-5),
                ("sin(2 * pi * t / 1 s) > 0.99999", 20, 20 * acos(0.99999) / pi),
                ("sin(pi * t / 1 s)^100", 10, 10 * comb(100, 50) / 2**100),
                ("exp(-mod(t, 2 s) / 5 ms)", 20, 0.05),
                ("exp(-((mod(t, 1 s) - 0.5 s) / 2 ms)^2)", 10, 0.02 * sqrt(pi)),
                (
                    "1 / (1 + ((t - 47 s) / 0.01 s)^2)",
                    100,
                    0.01 * (atan(4700) + atan(5300)),
                ),
                (
                    "where(t > 5 s, (t - 5 s) / 0.1 s * exp(-(t - 5 s) / 0.1 s), 0)",
                    100,
                    0.1,
                ),
                ("max(0, 1 - abs(t - 33.3 s) / 0.02 s)", 100, 0.02),
                ("t / 1 s * (t < 5 s)", 100, 12.5),
                ("tanh((t - 5 s) / 1 ms) - tanh((t - 5.01 s) / 1 ms)", 100, 0.02),
                (f"1e-2 * exp(-((t - 20 s) / 5 s)^2) + {PUFF}", 100, 0.1 * sqrt(pi)),
            ]
        ),
    ],
)
def test_a_source_delivers_its_amount(scheme, course, end, amount):
    (found,) = gained(solute(scheme, source(course), end))
    print(f"{100 * (found / amount - 1):+.2f}%")
    assert found == pytest.approx(amount, rel=0.01)


@both_schemes
@pytest.mark.parametrize(
    ("course", "cells", "amount"),
    [
        ("50 s < t - x / (1 mm/s) < 50.1 s", 10, lambda x: 0.1),
        *(
            pytest.param(*row, marks=slow)
            for row in [
                ("50 s < t - x / (1 mm/s) < 50.1 s", 2001, lambda x: 0.1),
                (
                    "exp(-((x - 1 mm/s * (t - 50 s)) / 0.01 mm)^2)",
                    50,
                    lambda x: 0.01 * sqrt(pi),
                ),
                (
                    "exp(-((t - 47 s) / 0.05 s)^2 - (x / 0.5 mm)^2)",
                    50,
                    lambda x: 0.05 * sqrt(pi) * np.exp(-4 * x**2),
                ),
            ]
        ),
    ],
)
def test_a_source_that_mixes_time_and_place_gives_each_node_its_amount(
    scheme, course, cells, amount
):
    simulation = solute(scheme, LINE | {"mesh.cells": [cells]} | source(course))
    errors = gained(simulation) / amount(simulation.points[:, 0]) - 1
    print(f"{100 * np.abs(errors).max():.2f}%")
    assert np.abs(errors).max() < 0.01


@slow
@both_schemes
def test_a_puff_through_a_face_delivers_its_amount(scheme):
    face = {
        "boundaries.x_min": {"type": "flux", "ions": {"X": f"1 mM * 1 mm/s * {PUFF}"}}
    }
    simulation = solute(scheme, LINE | face)
    simulation.advance()
    assert simulation.budget()["X_total_mM"] - 1000 == pytest.approx(
        0.05 * sqrt(pi), rel=0.01
    )


@both_schemes
@pytest.mark.parametrize(
    ("course", "integral"),
    [("(7.3 s < t < 7.4 s)", 0.1), pytest.param(PUFF, 0.05 * sqrt(pi), marks=slow)],
)
def test_a_pulse_whose_effect_depends_on_the_state_is_followed_within_a_fixed_step(
    scheme, course, integral
):
    uptake = {"sources.uptake.ions.X": f"(1001 mM - X_ecs) * 15/s * {course}"}
    assert gained(solute(scheme, uptake)) == pytest.approx(
        1 - exp(-15 * integral), rel=0.01
    )


@slow
@both_schemes
def test_a_pulse_of_a_bath_is_felt(scheme):
    bath = {
        "bath": {
            "rate": "1e-4/s",
            "concentrations": {"X": f"1000 mM + 100 mM * {PUFF}"},
        }
    }
    amount = 1e-2 * 0.05 * sqrt(pi) * exp(-1e-4 * 52.7)
    assert gained(solute(scheme, bath)) == pytest.approx(amount, rel=0.01)


@slow
@both_schemes
@pytest.mark.parametrize("kind", ["current", "conductance"])
def test_a_train_charges_a_membrane(scheme, kind):
    """Charge has no other way, so the membrane keeps what ten short pulses bring."""
    train = "(mod(t, 1 s) > 0.5 s) * (mod(t, 1 s) < 0.50002 s)"
    leak = {
        "conductance": {
            "Cl": f"5 mS/cm^2 * {train}" if kind == "conductance" else "0 mS/cm^2"
        }
    }
    mechanisms = {"Na": None, "K": None, "leak": leak}
    mechanisms["stimulus"] = {
        "density": f"{50 * (kind == 'current')} uA/cm^2 * {train}"
    }
    changes = {
        "mesh": "point",
        "time": {"end": "10 s", "scheme": scheme, "step": "1 s"},
    }
    changes |= {
        f"compartments.axon.mechanisms.{name}": keys
        for name, keys in mechanisms.items()
    }
    simulation = mdfem.Simulation(mdfem.load_case("hodgkin-huxley", changes))
    simulation.advance()
    rise = 10 if kind == "current" else (65 - 54.387) * (1 - exp(-1))
    assert simulation.values("vm_axon_mV") + 65 == pytest.approx(rise, rel=0.01)


def test_fixed_steps_that_get_the_amount_right_are_left_as_they_are():
    simulation = solute("euler", source("exp(-t / 300 s)"), end=20)
    assert gained(simulation) == pytest.approx(
        sum(exp(-t / 300) for t in range(1, 21)), rel=1e-9
    )


def test_a_pulse_after_the_end_of_the_case_is_followed_too():
    simulation = solute("adaptive", source("exp(-((t - 471.3 s) / 1 us)^2)"), end=1)
    simulation.advance(500)
    assert simulation.values("X_ecs_mM") - 1000 == pytest.approx(
        1e-6 * sqrt(pi), rel=0.01
    )


@pytest.mark.parametrize(
    ("course", "cause"),
    [
        ("abs(t - X_ecs * 1 s / 20 mM) < 1 ms", "depends on the state"),
        pytest.param("mod(t, 1 us) < 0.5 us", "changes too often", marks=slow),
    ],
)
def test_a_formula_that_cannot_be_followed_is_named(course, cause):
    (warning,) = solute("euler", source(course)).summary()["warnings"]
    assert warning.startswith("sources.pipette.ions.X: ") and cause in warning


@slow
def test_ranks_agree_on_a_moving_source():
    script = """
        import mdfem
        case = mdfem.Case(
            mesh={"size": ["1 mm"], "cells": [10]},
            ions={"X": {"valence": 0, "diffusion": "1e-19 m^2/s"}},
            compartments={"ecs": {"concentrations": {"X": "4 mM"}}},
            sources={"pipette": {"ions": {
                "X": "10 mM/s * (5 s < t - x / (1 mm/s) < 5.01 s)"}}},
            time={"end": "10 s", "scheme": "euler", "step": "1 s"},
        )
        simulation = mdfem.Simulation(case)
        simulation.advance()
        assert abs(simulation.values("X_ecs_mM") - 4.1).max() < 1e-6
    """
    run = python_script(script, ranks=2)
    assert run.returncode == 0, run.stderr


def test_bounds_hold_every_value_within_a_stretch():
    graph, random = Graph(), np.random.default_rng(0)
    t, call = graph.input("t"), graph.apply
    formulas = [
        call(name, 2 * t)
        for name in ("exp", "abs", "sin", "cos", "tan", "tanh", "atan", "erf", "inv")
    ]
    formulas += [
        t * t - t,
        (t - 1) * (2 - t),
        call("log", 11 + t),
        call("sqrt", 11 - t),
    ]
    formulas += [graph.where(call("sin", t), 0.3, t, -t), call("atan", call("tan", t))]
    starts, lengths = random.uniform(-5, 5, 300), 10 ** random.uniform(-3, 0.7, 300)
    times = starts + np.linspace(0, 1, 41)[:, None] * lengths
    for formula in formulas:
        low, high, _ = enclose(
            ordered([formula]), {"t": Bounds(starts, starts + lengths)}
        )
        values = evaluate_scalars([formula], {"t": times.ravel()}, times.size).reshape(
            times.shape
        )
        assert np.all((low - 1e-12 <= values) & (values <= high + 1e-12))
        assert np.median(high - low) < 5 * np.median(np.ptp(values, axis=0))


def test_a_pulse_that_ends_within_a_millisecond_keeps_its_last_step():
    changes = {
        "mesh": "point",
        "time": {"scheme": "euler", "step": "0.1 ms", "end": "12 ms"},
        "compartments.axon.mechanisms.stimulus.density": "39 uA/cm^2 * (t < 0.2 ms)",
    }
    simulation = mdfem.Simulation(mdfem.load_case("hodgkin-huxley", changes))
    simulation.advance("0.3 ms")
    assert simulation.values("vm_axon_mV")[0] == pytest.approx(-65 + 7.8, abs=1)
