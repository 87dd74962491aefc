"""Steady states that are not stable: refused as rest, and left on time in a run."""

import json

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import exprel
from support import python_script

import mdfem
from mdfem.runtime import MPI
from mdfem.simulation.meshing import nodes_of
from mdfem.simulation.setup import set_up
from mdfem.solver.stability.linearisation import Linearisation

PUMP = "compartments.neuron.mechanisms.pump.max_current"
CURRENT = "compartments.axon.mechanisms.stimulus.density"
SQUID = {"mesh": "point", "temperature": "6.3 °C", "output.figure": False}
RAMP = SQUID | {CURRENT: "2 uA/cm^2 * t / 1 s", "time.end": "15 s"}
CABLE = {"mesh": {"size": ["40 mm"], "cells": [40]}, "wave.resolution": "1 mm"}


def squid_slopes(state, current):
    """Hodgkin and Huxley's equations, in mV, ms and uA/cm^2."""
    v, (m, h, n) = state[0], state[1:]
    opening, closing = squid_rates(v)
    ionic = 120 * m**3 * h * (v - 50) + 36 * n**4 * (v + 77) + 0.3 * (v + 54.387)
    return np.array(
        [current - ionic, *(opening * (1 - state[1:]) - closing * state[1:])]
    )


def squid_rates(v):
    opening = [
        1 / exprel(-(v + 40) / 10),
        0.07 * np.exp(-(v + 65) / 20),
        0.1 / exprel(-(v + 55) / 10),
    ]
    closing = [
        4 * np.exp(-(v + 65) / 18),
        1 / (1 + np.exp(-(v + 35) / 10)),
        0.125 * np.exp(-(v + 65) / 80),
    ]
    return np.array(opening), np.array(closing)


def squid_at_rest(current):
    """The steady voltage in mV, and the fastest growth there in 1/s."""

    def state(v):
        opening, closing = squid_rates(v)
        return np.array([v, *(opening / (opening + closing))])

    rest = state(brentq(lambda v: squid_slopes(state(v), current)[0], -80, -30))
    columns = [
        squid_slopes(rest + d, current) - squid_slopes(rest - d, current)
        for d in 1e-6 * np.eye(4)
    ]
    return rest[0], 1e3 * np.linalg.eigvals(np.transpose(columns) / 2e-6).real.max()


def leaky_squid(current):
    """A steady current as a shift of the leak's reversal, so that it acts at rest."""
    inside = f"560 mM * exp(({current / 0.3 - 54.387}) * 1 mV / thermal_voltage)"
    changes = {"compartments.axon.concentrations.Cl": inside, "initial.rest": True}
    return mdfem.load_case("hodgkin-huxley", SQUID | changes)


def started(name, changes):
    return mdfem.Simulation(mdfem.load_case(name, changes))


def first_spike(simulation):
    while simulation.values("vm_axon_mV").max() < -20:
        assert simulation.step() < simulation.case.time.end
    return simulation.time


def test_an_unstable_rest_is_refused_with_its_voltage_and_growth():
    """The values are SciPy's, for the same point."""
    with pytest.raises(
        mdfem.InputError,
        match=r"not stable.* -53\.74 mV.* 0\.204 /s.*initial\.rest = false",
    ):
        started("mori2015", {"mesh": "point", PUMP: "10 uA/cm^2"})


def test_an_unstable_region_is_refused_unless_diffusion_spans_it():
    def notices(length):
        pump = f"13 uA/cm^2 - 3 uA/cm^2 * (x < {length} / 2)"
        case = mdfem.load_case(
            "mori2015", {"mesh.size": length, "mesh.cells": 5, PUMP: pump}
        )
        return set_up(case, nodes_of(case, MPI.COMM_SELF)).notices

    assert "not stable" in notices("50 um")[0]
    with pytest.raises(mdfem.InputError, match="not stable"):
        notices("2 mm")


def test_a_barely_stable_rest_is_found():
    simulation = started("mori2015", {"mesh": "point", PUMP: "10.5 uA/cm^2"})
    assert simulation.values("vm_neuron_mV") == pytest.approx(-65.678, abs=1e-3)


def test_gates_count_in_the_stability_of_rest():
    """The squid membrane has its Hopf bifurcation at 9.78 uA/cm^2."""
    assert mdfem.Simulation(leaky_squid(9.75)).values("vm_axon_mV") == pytest.approx(
        squid_at_rest(9.75)[0]
    )
    voltage, growth = squid_at_rest(9.8)
    with pytest.raises(
        mdfem.InputError,
        match=f"not stable.* {voltage:.2f} mV.* {growth:.3g} /s.*period",
    ):
        mdfem.Simulation(leaky_squid(9.8))


def test_a_stable_rest_is_found_beside_an_unstable_one():
    """With less potassium conductance and a low leak, there are three steady states.

    The upper one is unstable only through its gates, so steps with steady gates stay.
    """
    changes = SQUID | {
        "initial.rest": True,
        "compartments.axon.mechanisms.K.conductance": "5 mS/cm^2",
        "compartments.axon.concentrations.Cl": "560 mM * exp(-80 mV / thermal_voltage)",
    }

    def current(v):
        opening, closing = squid_rates(v)
        m, h, n = opening / (opening + closing)
        return 120 * m**3 * h * (v - 50) + 5 * n**4 * (v + 77) + 0.3 * (v + 80)

    assert current(-70) > 0 > current(-50) and current(-30) > 0
    upper = brentq(current, -50, -30)
    simulation = started(
        "hodgkin-huxley", changes | {"compartments.axon.voltage": f"{upper} mV"}
    )
    assert simulation.values("vm_axon_mV") == pytest.approx(brentq(current, -90, -70))


@pytest.mark.parametrize("electroneutral", [False, True])
def test_round_off_makes_no_disturbance_grow_in_a_tissue_at_rest(electroneutral):
    """A weak bath, or a membrane without capacitance, makes eigenvalues hard."""
    case = mdfem.load_case(
        "tuttle2019", {"mesh.cells": 32, "limits.electroneutral": electroneutral}
    )
    setup = set_up(case, nodes_of(case, MPI.COMM_SELF))
    noise = 1e-10 * np.random.default_rng(0).normal(
        size=(len(setup.system.unknowns), 33)
    )
    unknowns = noise + [setup.values[str(name)] for name in setup.system.unknowns]
    values = setup.values | dict(
        zip(map(str, setup.system.unknowns), unknowns, strict=True)
    )
    assert np.nanmax(Linearisation(setup.system).eigenvalues(values, 33).real) < 0


def test_a_voltage_clamp_needs_no_stable_rest():
    case = mdfem.load_case("mori2015", {PUMP: "10 uA/cm^2"})
    assert (
        mdfem.voltage_clamp(case, "neuron.KDR", [("0 mV", "1 ms")])["current_A_per_m2"][
            -1
        ]
        > 0
    )


def test_a_slow_ramp_makes_the_squid_membrane_fire():
    """It turns unstable at 4.89 s. From round-off, SciPy's LSODA fires at 6.11 s.

    A seed 100 times larger or smaller moves that by 0.1 s, and round-off differs
    between machines.
    """
    simulation = started("hodgkin-huxley", RAMP)
    simulation.advance(4.8)
    assert simulation.summary()["steps"] < 100
    assert first_spike(simulation) == pytest.approx(6.11, abs=0.3)


def test_fixed_steps_that_glide_are_warned_of_also_after_resuming(tmp_path):
    changes = RAMP | {"time.scheme": "euler", "time.step": "20 ms"}

    def warnings(end):
        case = mdfem.load_case("hodgkin-huxley", changes | {"time.end": end})
        found = mdfem.run(case, tmp_path, resume=True, progress=False).summary[
            "warnings"
        ]
        return [warning for warning in found if "not stable" in warning]

    assert not warnings("4.8 s")
    (warning,) = warnings("9 s")
    assert warnings("9.1 s") == [warning]


def test_a_run_resumed_within_a_bound_takes_the_same_steps(tmp_path):
    def run(folder, end):
        case = mdfem.load_case(
            "hodgkin-huxley", RAMP | {"time.end": end, "output.interval": "0.5 s"}
        )
        return mdfem.run(case, tmp_path / folder, resume=True, progress=False).budget[
            "t_s"
        ]

    whole = run("whole", "5.6 s")
    run("parts", "5.5 s")
    assert np.diff(whole)[-1] < 1e-3
    assert run("parts", "5.6 s") == pytest.approx(whole, rel=1e-12)


@pytest.mark.validation
@pytest.mark.timeout(1200)
def test_the_ramp_gives_the_spikes_of_an_independent_solver():
    """SciPy's LSODA gives 778, and 97 or 98 in the last second."""
    simulation, rises, before = started("hodgkin-huxley", RAMP), [], -65
    while simulation.time < 15:
        time, (voltage,) = simulation.step(), simulation.values("vm_axon_mV")
        if before < -20 <= voltage:
            rises.append(time)
        before = voltage
    last_second = sum(time > 14 for time in rises)
    print(len(rises), rises[0], last_second)
    assert len(rises) == pytest.approx(778, rel=0.02)
    assert last_second in (97, 98)


@pytest.mark.validation
def test_a_node_that_its_neighbours_hold_does_not_keep_the_steps_short():
    """At this voltage a patch would fire, but the cable beyond it damps that."""
    current = {
        CURRENT: "38 uA/cm^2 * min(t / 1 s, 1) * (x < 1.5 mm)",
        "time.end": "100 s",
    }
    simulation = started("hodgkin-huxley", SQUID | CABLE | current)
    simulation.advance()
    assert squid_at_rest(9.8)[0] < simulation.values("vm_axon_mV").max() < -50
    assert simulation.summary()["steps"] < 5000


@pytest.mark.validation
def test_ranks_agree_on_an_unstable_rest_and_on_when_a_cable_fires():
    script = """
        import json, sys
        import mdfem
        from mdfem.runtime import MPI
        pump = "13 uA/cm^2 - 3 uA/cm^2 * (x > 9 mm)"
        try:
            case = mdfem.load_case("mori2015", {"mesh.cells": 20, sys.argv[1]: pump})
            mdfem.Simulation(case)
        except mdfem.InputError as error:
            refusal = str(error)
        case = mdfem.load_case("hodgkin-huxley", json.loads(sys.argv[2]))
        simulation = mdfem.Simulation(case)
        simulation.advance(4.8)
        steps = simulation.summary()["steps"]
        while MPI.COMM_WORLD.allreduce(
            simulation.values("vm_axon_mV").max(), MPI.MAX
        ) < -20:
            simulation.step(7)
        if MPI.COMM_WORLD.rank == 0:
            print(json.dumps([refusal, steps, simulation.time]))
    """
    runs = [
        python_script(script, PUMP, json.dumps(RAMP | CABLE), ranks=ranks)
        for ranks in (1, 2)
    ]
    assert [run.returncode for run in runs] == [0, 0], runs[0].stderr + runs[1].stderr
    one, two = (json.loads(run.stdout) for run in runs)
    print(one, two)
    assert "not stable at (9.5) mm" in one[0] and one[0] == two[0]
    assert max(one[1], two[1]) < 100
    assert [one[2], two[2]] == pytest.approx([6.11, 6.11], abs=0.3)


@pytest.mark.validation
def test_a_long_depolarisation_ends_when_it_turns_unstable():
    """It does so at 104.82 s. Runge-Kutta at 10 us repolarises at 105.97 s."""
    simulation = mdfem.Simulation("huebel2014")
    simulation.advance(31)
    spiking = simulation.summary()["steps"]
    simulation.advance(104)
    assert simulation.summary()["steps"] - spiking < 200
    while simulation.values("vm_neuron_mV") > -60:
        simulation.step()
    repolarised = simulation.time
    simulation.advance()
    print(repolarised, simulation.summary()["steps"])
    assert 104.8 < repolarised < 106.6
    assert simulation.values("vm_neuron_mV") == pytest.approx(-75.512, abs=0.04)
