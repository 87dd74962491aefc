"""States of a user's own, and formulas that read gates and fluxes."""

import numpy as np
import pytest
from equations.chemicals import CLOSE, at_point, pumping_cells, solution
from equations.tissues import F, euler, finished, salty_cells, tracer
from pytest import approx

import mdfem
from mdfem.errors import InputError

NEURON = "compartments.neuron.mechanisms"


def with_states(states, changes=None):
    more = {"time": {"end": "2 s"} | CLOSE, "states": states} | (changes or {})
    return solution({"X": "1 mM"}, {}, more)


@pytest.mark.parametrize(
    ("state", "expected"),
    [
        ({"initial": 0, "rate": "(X_ecs / 2 mM - s1) / 1 s"}, 0.5 * (1 - np.exp(-2))),
        ({"initial": "30 uM", "rate": "-s1 / 2 s"}, 30 / np.e),
        ({"initial": "1 mV", "rate": "-1 mV/s * t / 1 s"}, -1),
        ({"initial": "1 mM", "unit": "uM", "rate": "5 uM/s"}, 1010),
        ({"initial": "first", "rate": "1 mg/l/s"}, 31),
    ],
)
def test_a_state_follows_its_rate_in_the_unit_of_its_start(state, expected):
    changes = {"constants.first": "29 mg/l"} if state["initial"] == "first" else {}
    simulation = finished(with_states({"s1": state}, changes))
    assert at_point(simulation, "state_s1") == approx(expected, rel=1e-3)


def test_two_states_make_an_oscillator():
    states = {
        "a1": {"initial": 1, "rate": "-3/s * b1"},
        "b1": {"initial": 0, "rate": "3/s * state_a1"},
    }
    simulation = finished(with_states(states))
    found = at_point(simulation, "state_a1", "state_b1")
    assert found == approx([np.cos(6), np.sin(6)], abs=3e-3)


def test_a_stiff_state_is_implicit_and_is_not_transported():
    stiff = {"initial": 0, "rate": "(x / 1 mm - s1) * 1e6/s"}
    simulation = finished(tracer({"states.s1": stiff}))
    assert simulation.values("state_s1") == approx(simulation.points[:, 0], abs=1e-9)


def test_a_state_acts_while_rest_is_sought_unless_it_is_a_running_total():
    states = {
        "steady": {"initial": 0, "rate": "(X_ecs / 4 mM - steady) / 30 s"},
        "total": {"initial": 0, "rate": "1/s", "at_rest": False},
    }
    simulation = mdfem.Simulation(with_states(states, {"initial.rest": True}))
    assert at_point(simulation, "state_steady", "state_total") == approx([0.25, 0])


def test_a_state_adds_up_the_flux_of_a_mechanism():
    total = {"initial": "0 mM", "rate": "area_neuron * flux_neuron_leak_K"}
    case = pumping_cells({"states.lost": total})
    before = mdfem.Simulation(case).values("K_ecs_mM")[0]
    simulation = finished(case)
    gained = 0.2 * (at_point(simulation, "K_ecs_mM") - before)
    pumped = 0.01 * 10
    assert at_point(simulation, "state_lost") == approx(gained + pumped, rel=1e-6)


def test_a_state_follows_a_gate_and_blocks_a_channel():
    changes = {
        "mesh": None,
        "states.copy": {"initial": 0, "rate": "(gate_neuron_KDR_m - copy) / 1 ms"},
        "states.block": {"initial": 0, "rate": "(1 - block) / 1 s"},
        f"{NEURON}.NaP.open": "1 - block",
    }
    blocked = mdfem.Simulation(mdfem.load_case("mori2015", changes))
    without = {"mesh": None, f"{NEURON}.NaP.enabled": False}
    expected = mdfem.Simulation(mdfem.load_case("mori2015", without))
    assert at_point(blocked, "state_copy", "vm_neuron_mV") == approx(
        at_point(expected, "gate_neuron_KDR_m", "vm_neuron_mV"), rel=1e-7
    )


def test_a_given_flux_moves_water_across_an_area_that_follows_the_volume():
    """d alpha/dt = -k alpha^(2/3), so the cube root falls at k / 3."""
    changes = {
        "compartments.cell.membrane.area": "1e6/m * alpha^(2/3)",
        "compartments.cell.mechanisms": {
            "leak": {"enabled": False},
            "shrink": {"type": "flux", "water": "30 nm/s", "passive": False},
        },
        "compartments.cell.voltage": "-50 mV",
        "time": euler(10, 2000),
    }
    simulation = finished(salty_cells(changes))
    alpha, voltage = at_point(simulation, "alpha_cell", "vm_cell_mV")
    assert alpha == approx((0.5 ** (1 / 3) - 0.1) ** 3, rel=1e-4)
    assert voltage == approx(-50 * (0.5 / alpha) ** (2 / 3))  # the charge stays


def test_the_flux_of_a_leak_is_a_field():
    simulation = mdfem.Simulation(pumping_cells())
    reversal = 8.314462618 * 300 / F * np.log(10 / 130)
    expected = 0.1 * (-0.07 - reversal) / F
    assert at_point(simulation, "flux_neuron_leak_K") == approx(expected)


@pytest.mark.parametrize(
    ("states", "message"),
    [
        ({"s1": {"initial": "1 mM", "rate": "1/s"}}, "states.s1.rate.*unit per time"),
        ({"s1": {"initial": 0, "rate": "s2 / 1 s"}}, "s2"),
        ({"s1": {"initial": 0}}, "states.s1.rate.*missing"),
        ({"X_ecs": {"initial": 0, "rate": "1/s"}}, "already use the name"),
        ({"s1": {"initial": "X_ecs", "rate": "1 mM/s"}}, "states.s1.initial"),
    ],
)
def test_a_wrong_state_is_refused_with_the_cause(states, message):
    with pytest.raises(InputError, match=message):
        mdfem.Simulation(with_states(states))


def test_an_unknown_gate_is_refused_with_the_nearest():
    copy = {"initial": 0, "rate": "gate_neuron_KDR_n / 1 s"}
    with pytest.raises(InputError, match=r"gate_neuron_KDR_n.*gate_neuron_KDR_m"):
        mdfem.Simulation(mdfem.load_case("mori2015", {"states.copy": copy}))
