"""Reactions and consumption against closed forms, and their books."""

import numpy as np
import pytest
from equations.chemicals import (
    CLOSE,
    at_point,
    buffered_cells,
    pumping_cells,
    reversible,
    solution,
)
from equations.tissues import amount, euler, finished, weights
from pytest import approx

import mdfem
from mdfem.errors import InputError

SCHEMES = {"euler": euler(3, 3), "adaptive": {"end": "3 s"}}


def bound_at_equilibrium(ligand, sites, dissociation):
    """The quadratic of binding."""
    total = ligand + sites + dissociation
    return (total - np.sqrt(total**2 - 4 * ligand * sites)) / 2


@pytest.mark.parametrize("scheme", SCHEMES)
def test_binding_a_million_times_faster_than_the_step_finds_its_equilibrium(scheme):
    simulation = mdfem.Simulation(buffered_cells({"time": SCHEMES[scheme]}))
    assert at_point(simulation, "CaB_neuron_mM") == 0
    simulation.advance(1)
    free, sites, bound = at_point(
        simulation, "Ca_neuron_mM", "B_neuron_mM", "CaB_neuron_mM"
    )
    assert bound == approx(bound_at_equilibrium(0.05, 0.1, 0.01), rel=1e-4)
    assert [free + bound, sites + bound] == approx([0.05, 0.1], rel=1e-10)
    summary = simulation.summary()
    assert summary["ion_drift"] < 1e-10 and summary["energy_violation"] == 0
    assert summary["warnings"] == []
    assert "B_ecs_mM" not in simulation.fields


def test_rest_includes_the_reactions():
    simulation = mdfem.Simulation(buffered_cells({"initial.rest": True}))
    expected = bound_at_equilibrium(0.05, 0.1, 0.01)
    assert at_point(simulation, "CaB_neuron_mM") == approx(expected, rel=1e-8)


@pytest.mark.parametrize(
    ("reaction", "expected"),
    [
        ({"equation": "A -> C", "forward": "2/s"}, [np.exp(-2), 1 - np.exp(-2)]),
        ({"equation": "2 A -> C", "forward": "1/(mM s)"}, [1 / 3, 1 / 3]),
        ({"equation": "-> C", "forward": "3 uM/s"}, [1, 0.003]),
        ({"equation": "A -> C", "rate": "0.5 mM/s * t / 1 s"}, [0.75, 0.25]),
        (
            reversible("A <-> C", "1/s", "3/s"),
            [0.75 + np.exp(-4) / 4, 0.25 - np.exp(-4) / 4],
        ),
    ],
)
def test_a_reaction_takes_its_course(reaction, expected):
    case = solution({"A": "1 mM", "C": 0}, {"r": reaction}, {"time.tolerance": 1e-4})
    found = at_point(finished(case), "A_ecs_mM", "C_ecs_mM")
    assert found == approx(expected, rel=1e-3)


def test_a_solute_that_runs_out_stays_at_zero():
    decay = {"r": {"equation": "A -> C", "forward": "1e4/s"}}
    simulation = finished(solution({"A": "1 mM", "C": 0}, decay))
    assert at_point(simulation, "A_ecs_mM", "C_ecs_mM") == approx([0, 1], abs=1e-11)


def test_a_reversible_reaction_spends_the_free_energy_that_the_tissue_loses(tmp_path):
    binding = {"r": reversible("A + B <-> C", "4/(mM s)", "2/s")}
    start = {"A": "1 mM", "B": "2 mM", "C": "0.1 mM"}
    changes = {"time": {"end": "5 s"} | CLOSE, "output.figure": False}
    budget = mdfem.run(solution(start, binding, changes), tmp_path).budget
    energy, rate = budget["G_J_per_m3"], budget["I_reaction_r_W_per_m3"]
    assert (np.diff(energy) < 1e-9).all() and (rate > -1e-9).all()
    assert budget["I_mem_passive_W_per_m3"] == approx(rate)
    spent = np.trapezoid(rate, budget["t_s"])
    assert spent == approx(energy[0] - energy[-1], rel=1e-3)

    # RT sum c ln(c / c_eq) - (c - c_eq), in a quarter of the volume.
    bound = bound_at_equilibrium(1.1, 2.1, 0.5)
    first, last = np.array([1, 2, 0.1]), np.array([1.1 - bound, 2.1 - bound, bound])
    excess = np.sum(first * np.log(first / last) - (first - last))
    assert spent == approx(0.25 * 8.314462618 * 300 * excess, rel=1e-3)


def cycle(last_forward):
    reactions = {
        "ab": reversible("A <-> B", "2/s", "1/s"),
        "bc": reversible("B <-> C", "3/s", "1/s"),
        "ca": reversible("C <-> A", last_forward, "6/s"),
    }
    start = {"A": "1 mM", "B": 0, "C": 0}
    return finished(solution(start, reactions, {"time.end": "20 s"}))


def test_a_cycle_in_detailed_balance_comes_to_a_halt():
    simulation = cycle("1/s")
    found = at_point(simulation, "A_ecs_mM", "B_ecs_mM", "C_ecs_mM")
    assert found == approx(np.array([1, 2, 6]) / 9, rel=1e-6)
    assert simulation.summary()["warnings"] == []
    assert simulation.budget()["I_mem_active_W_per_m3"] == 0


def test_a_cycle_that_breaks_detailed_balance_is_named_and_booked_as_active():
    simulation = cycle("10/s")
    (warning,) = simulation.summary()["warnings"]
    assert warning.startswith("reactions.ab, reactions.bc, reactions.ca: ")
    assert "detailed balance" in warning and f"{np.log(10):.3g} RT" in warning
    assert simulation.budget()["I_mem_passive_W_per_m3"] == 0
    rates = np.array([[-8, 1, 10], [2, -4, 1], [1, 1, 1]])
    found = at_point(simulation, "A_ecs_mM", "B_ecs_mM", "C_ecs_mM")
    assert found == approx(np.linalg.solve(rates, [0, 0, 1]), rel=1e-6)


@pytest.mark.parametrize("mobile", [0, 0.2e-9])
def test_a_fast_buffer_slows_diffusion_as_wagner_and_keizer_say(mobile):
    """D_eff = (D + kappa D_B) / (1 + kappa), for a small ripple with kappa = 9."""
    ripple = "1e-4 mM * (1 + 0.5 * cos(pi * x / 0.1 mm))"
    start = {"Ca": ripple, "B": f"9 mM - 9 * {ripple}", "CaB": f"9 * {ripple}"}
    changes = {
        "mesh": {"size": "0.1 mm", "cells": 40},
        "time": {"end": "3 s", "tolerance": 1e-3},
        "ions.Ca.diffusion": "1e-9 m^2/s",
    }
    binding = {"r": reversible("Ca + B <-> CaB", "1e6/(mM s)", "1e6/s")}
    simulation = finished(solution(start, binding, changes, diffusion=mobile))
    decay = np.ptp(simulation.values("Ca_ecs_mM")) / 1e-4
    effective = -np.log(decay) / 3 / (np.pi / 1e-4) ** 2
    assert effective == approx((1e-9 + 9 * mobile) / 10, rel=0.003)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_oxygen_falls_as_a_parabola_into_a_slice_whose_pumps_consume_it(scheme):
    """Each cycle takes 0.2 of O2, so the tissue uses 2 uM/s.

    The bath passes O2 only.
    """
    changes = {
        "mesh": {"size": "0.1 mm", "cells": 20},
        "time": euler(200, 40) if scheme == "euler" else {"end": "200 s"},
        "boundaries.top": {"type": "bath", "faces": "x_max", "holds": "O2"},
    }
    simulation = finished(pumping_cells(changes))
    x = 1e-3 * simulation.points[:, 0]
    expected = 0.05 - 0.002 * (1e-8 - x**2) / (2 * 0.2 * 2e-9)
    assert simulation.values("O2_ecs_mM") == approx(expected, abs=3e-5)
    budget = simulation.budget()
    assert budget["O2_made_mM"] == approx(-0.002 * 200, rel=1e-6)
    assert budget["Na_supplied_mM"] == budget["K_supplied_mM"] == 0


def test_first_order_consumption_gives_a_hyperbolic_cosine():
    changes = {
        "mesh": {"size": "0.2 mm", "cells": 80},
        "time.end": "100 s",
        "boundaries.top": {"type": "bath", "faces": "x_max"},
        "boundaries.top.concentrations.O2": "0.2 mM",
    }
    use = {"use": {"equation": "O2 ->", "forward": "0.8/s"}}
    simulation = finished(solution({"O2": 0}, use, changes, diffusion=2e-9))
    depth = simulation.points[:, 0] / 0.05
    expected = 0.2 * np.cosh(depth) / np.cosh(4)
    assert simulation.values("O2_ecs_mM") == approx(expected, rel=1e-3)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_pump_stops_when_its_oxygen_has_run_out(scheme):
    time = euler(40, 40) if scheme == "euler" else {"end": "40 s"}
    simulation = mdfem.Simulation(pumping_cells({"time": time}))
    simulation.advance(10)
    assert at_point(simulation, "O2_ecs_mM") == approx(0.03, rel=1e-4)
    assert at_point(simulation, "flux_neuron_pump_cycles") == approx(1e-8)
    simulation.advance()
    found = at_point(simulation, "O2_neuron_mM", "flux_neuron_pump_Na")
    assert found == approx([0, 0], abs=1e-12)
    assert simulation.budget()["O2_made_mM"] == approx(-0.05, rel=1e-8)


def test_rest_keeps_the_oxygen_that_a_pump_would_use_up():
    simulation = mdfem.Simulation(pumping_cells({"initial.rest": True}))
    assert at_point(simulation, "O2_neuron_mM") == approx(0.05, rel=1e-6)


def test_a_front_of_a_solute_enters_tissue_that_has_none_and_is_bound():
    changes = {
        "mesh": {"size": "0.2 mm", "cells": 40},
        "time.end": "2 s",
        "ions.Ca.diffusion": "1e-9 m^2/s",
    }
    start = {"Ca": "1 mM * (x < 0.05 mm)", "B": "0.3 mM", "CaB": 0}
    binding = {"r": reversible("Ca + B <-> CaB", "100/(uM s)", "20/s")}
    case = solution(start, binding, changes)

    def calcium(simulation):
        both = amount(simulation, "Ca") + amount(simulation, "CaB")
        return weights(simulation) @ both

    simulation = finished(case)
    assert calcium(simulation) == approx(calcium(mdfem.Simulation(case)), rel=1e-10)
    free, bound = map(simulation.values, ("Ca_ecs_mM", "CaB_ecs_mM"))
    behind = free > 0.01  # at its tip, binding is not in equilibrium
    assert 10 < behind.sum() < 30
    assert bound[behind] == approx((0.3 * free / (free + 2e-4))[behind], rel=1e-3)
    assert bound[simulation.points[:, 0] > 0.16].max() < 1e-6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ions.B.valence": -1}, r"charge does not balance: it is \+1 on the left"),
        ({"reactions.buffer.forward": "100/s"}, r"1/\(mM s\).*of order 2"),
        ({"reactions.buffer.backward": "1/(mM s)"}, r"backward.*of order 1"),
        ({"reactions.buffer.equation": "Ca + B <-> Cab"}, "Cab.*CaB"),
        ({"reactions.buffer.equation": "Ca + B = CaB"}, "expected one arrow"),
        ({"reactions.buffer.equation": "Ca + B -> CaB"}, "goes one way"),
        ({"reactions.buffer.rate": "1 mM/s"}, "rate or the rate constants"),
        ({"reactions.buffer.compartment": "ecs"}, "B is absent from 'ecs'"),
        ({"reactions.buffer.compartment": "nueron"}, "nueron.*neuron"),
        ({"reactions.buffer.forward": "-1/(mM s)"}, "negative"),
        ({"compartments.neuron.concentrations.CaB": "-1 mM"}, "negative"),
        ({"constants": {"a": "2 * b", "b": "a"}}, "circle"),
        ({"limits.bidomain": True}, "nothing can react"),
    ],
)
def test_a_wrong_reaction_is_refused_with_the_cause(changes, message):
    with pytest.raises(InputError, match=message):
        mdfem.Simulation(buffered_cells(changes))


@pytest.mark.parametrize(
    ("consumes", "message"), [({"O3": 1}, "O3.*O2"), ({"Na": 1}, "does not balance")]
)
def test_wrong_consumption_is_refused(consumes, message):
    with pytest.raises(InputError, match=message):
        pumping_cells({"compartments.neuron.mechanisms.pump.consumes": consumes})
