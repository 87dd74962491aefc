"""Channels under voltage clamp, against the formulas of their sources."""

from typing import Annotated

import numpy as np
import pytest
import ufl
from scipy.integrate import solve_ivp

import mdfem
from mdfem import Gate, InputError, Markov, Mechanism, Parameter, Unit, exprel


def relaxed(rates, before, after, t):
    """A gate that was steady at one voltage, a time t after a step to another."""
    (a0, b0), (a, b) = rates(before), rates(after)
    return a / (a + b) + (a0 / (a0 + b0) - a / (a + b)) * np.exp(-(a + b) * t)


@pytest.mark.parametrize("ion", ["Glu", "K", "Cl", "Ca"])
def test_a_permeability_gives_the_ghk_flux_for_any_valence_and_at_zero_voltage(
    bench, ion
):
    found = bench.steady({"type": "channel", "ions": ion, "permeability": "2e-5 cm/s"})
    bench.same(found[ion], 2e-7 * bench.ghk(ion, bench.volts))
    assert found["current_A_per_m2"] == pytest.approx(
        bench.z[ion] * bench.F * found[ion]
    )


@pytest.mark.parametrize("ion", ["K", "Cl", "Ca"])
def test_a_leak_obeys_ohms_law(bench, ion):
    found = bench.steady({"type": "leak", "conductance": {ion: "0.2 mS/cm^2"}})
    bench.same(found["current_A_per_m2"], 2 * (bench.volts - bench.nernst(ion)))
    bench.same(
        found[ion], 2 * (bench.volts - bench.nernst(ion)) / (bench.z[ion] * bench.F)
    )


def test_a_mixed_channel_reverses_at_the_goldman_voltage(bench):
    c, o = bench.inside, bench.outside
    ratio = (o["K"] + 0.04 * o["Na"] + 0.45 * c["Cl"]) / (
        c["K"] + 0.04 * c["Na"] + 0.45 * o["Cl"]
    )
    channel = {
        "type": "channel",
        "ions": {"K": 1, "Na": 0.04, "Cl": 0.45},
        "permeability": "1 um/s",
    }
    found = bench.clamp(channel, [(f"{bench.VT * np.log(ratio)} V", 1)])
    assert (
        abs(found["current_A_per_m2"][0]) < 1e-10 * bench.F * found["K_mol_per_m2_s"][0]
    )


def test_an_uncharged_solute_has_no_conductance(bench):
    with pytest.raises(InputError, match="Glu has no charge"):
        bench.steady({"type": "leak", "conductance": {"Glu": "1 S/m^2"}})


def test_the_squid_potassium_current_is_that_of_hodgkin_and_huxley():
    def n(v):
        q = 3 ** ((18.5 - 6.3) / 10)
        return q * 0.01 * (v + 55) / (1 - np.exp(-(v + 55) / 10)), q * 0.125 * np.exp(
            -(v + 65) / 80
        )

    found = mdfem.voltage_clamp(
        "hodgkin-huxley", "axon.K", [("-65 mV", 0), ("10 mV", "5 ms")], 30
    )
    gate = relaxed(n, -65, 10, 1e3 * found["t_s"][30:])
    assert found["current_A_per_m2"][30:] == pytest.approx(
        360 * gate**4 * 0.087, rel=1e-9
    )


def test_a_gate_may_be_given_by_its_steady_value_and_time_constant(bench):
    gate = {"power": 2, "steady": "1 / (1 + exp(-vm / 10 mV))", "time_constant": "6 ms"}
    channel = {
        "type": "channel",
        "ions": "Na",
        "conductance": "1 S/m^2",
        "gates": {"m": gate},
    }
    found = bench.clamp(channel, [("-20 mV", 0), ("0 mV", "20 ms")])
    m = 0.5 + (1 / (1 + np.exp(2)) - 0.5) * np.exp(-found["t_s"][41:] / 6e-3)
    bench.same(found["current_A_per_m2"][41:], -(m**2) * bench.nernst("Na"))


def test_the_transient_sodium_current_has_the_rates_of_tuttle(bench):
    def m(v):
        opening = 0.32 * (v + 51.9) / (1 - np.exp(-0.25 * (v + 51.9)))
        return opening, 0.28 * (v + 24.89) / (np.exp(0.2 * (v + 24.89)) - 1)

    def h(v):
        return 0.128 * np.exp(-(0.056 * v + 2.94)), 4 / (1 + np.exp(-(0.2 * v + 6)))

    channel = {"type": "transient-sodium", "permeability": "1e-6 m/s"}
    found = bench.clamp(channel, [("-70 mV", 0), ("-20 mV", "3 ms")])
    t = 1e3 * found["t_s"][41:]
    fraction = relaxed(m, -70, -20, t) ** 3 * relaxed(h, -70, -20, t)
    bench.same(found["Na_mol_per_m2_s"][41:], 1e-6 * fraction * bench.ghk("Na", -0.02))
    singular = bench.clamp(channel, [("-51.9 mV", 1)])["gate_m"][0]
    assert singular == pytest.approx(
        1.28 / (1.28 + 0.28 * -27.01 / (np.exp(0.2 * -27.01) - 1))
    )


def test_the_inward_rectifier_is_that_of_halnes(bench):
    v, e, e0 = (
        1e3 * bench.volts,
        1e3 * bench.nernst("K"),
        1e3 * bench.VT * np.log(3.082 / 99.959),
    )
    factor = (
        np.sqrt(bench.outside["K"] / 3.082)
        * (1 + np.exp(18.5 / 42.4))
        / (1 + np.exp((v - e + 18.5) / 42.4))
    )
    factor *= (1 + np.exp(-(118.6 + e0) / 44.1)) / (1 + np.exp(-(118.6 + v) / 44.1))
    found = bench.steady({"type": "kir", "conductance": "16.96 S/m^2"})
    bench.same(found["current_A_per_m2"], 16.96 * factor * (v - e) / 1e3)


def test_the_nmda_receptor_is_that_of_tuttle(bench):
    bound = bench.outside["Glu"] ** 1.5 / (bench.outside["Glu"] ** 1.5 + 2.3e-3**1.5)
    k1, k2, k3, k4 = 3.94, 1.94, 0.0213, 0.00277
    available = k2 * k4 / (k2 * k4 + k1 * bound * k4 + k1 * bound * k3)
    fraction = available * bound / (1 + 0.56 * np.exp(-62 * bench.volts))
    found = bench.steady({"type": "nmda", "permeability": "1e-7 m/s"})
    bench.same(
        found["Na"], 2 / 3 * 1e-7 * fraction * bench.ghk("Na", bench.volts), rtol=1e-7
    )
    bench.same(
        found["K"], 1 / 3 * 1e-7 * fraction * bench.ghk("K", bench.volts), rtol=1e-7
    )


class ThreeStates(Mechanism):
    def kinetics(self, site):
        opening = 100 * ufl.exp(site.voltage / 0.02)
        return [
            Markov({("C", "O"): opening, ("O", "C"): 30, ("O", "I"): 50, ("I", "C"): 5})
        ]

    def flux(self, site):
        return {"K": site.ohmic("K", site.gate("O"))}


THREE_STATES = {
    "type": "channel",
    "ions": "K",
    "conductance": "1 S/m^2",
    "transitions": {
        "C -> O": "100/s * exp(vm / 20 mV)",
        "O->C": "30/s",
        "O → I": "50/s",
        "I -> C": "5/s",
    },
    "open": "O",
}


@pytest.mark.parametrize(
    "channel", [THREE_STATES, ThreeStates()], ids=["formulas", "class"]
)
def test_a_markov_scheme_follows_its_master_equation(bench, channel):
    def change(_, p):
        return [
            30 * p[1] + 5 * p[2] - 100 * p[0],
            100 * p[0] - 80 * p[1],
            50 * p[1] - 5 * p[2],
        ]

    found = bench.clamp(channel, [("-80 mV", 0), ("0 mV", "100 ms")])
    start = np.array([80 / (100 * np.exp(-4)), 1, 10])
    course = solve_ivp(
        change,
        (0, 0.1),
        start / start.sum(),
        t_eval=found["t_s"][41:],
        rtol=1e-11,
        atol=1e-13,
    )
    bench.same([found[f"gate_{state}"][41:] for state in "COI"], course.y, rtol=1e-7)
    bench.same(
        found["current_A_per_m2"][41:], -course.y[1] * bench.nernst("K"), rtol=1e-7
    )


class CalciumActivated(Mechanism):
    conductance: Annotated[Parameter, Unit("mS/cm^2")]

    def kinetics(self, site):
        opening = (
            100 / exprel(-(site.voltage + 0.055) / 0.01) * site.inside("Ca") / 1e-4
        )
        return [Gate("n", opening, 125 * ufl.exp(-(site.voltage + 0.065) / 0.08))]

    def flux(self, site):
        return {"K": site.ohmic("K", site(self.conductance) * site.gate("n") ** 2)}


CALCIUM_ACTIVATED = {
    "type": "channel",
    "ions": "K",
    "conductance": "2 mS/cm^2",
    "gates": {
        "n": {
            "power": 2,
            "opening": "0.1/ms / exprel(-(vm + 55 mV) / 10 mV) * Ca_in / 100 nM",
            "closing": "0.125/ms * exp(-(vm + 65 mV) / 80 mV)",
        }
    },
}


def test_a_channel_gives_the_same_run_from_formulas_and_from_a_class(bench):
    changes = {
        "compartments.neuron.mechanisms.leak": {
            "type": "leak",
            "conductance": {"Na": "0.5 mS/cm^2"},
        },
        "time": {"scheme": "euler", "step": "0.5 ms", "end": "20 ms"},
    }
    voltages = []
    for channel in (CALCIUM_ACTIVATED, CalciumActivated(conductance="2 mS/cm^2")):
        simulation = mdfem.Simulation(bench.with_mechanism(channel, changes))
        simulation.advance("20 ms")
        voltages.append(simulation.values("vm_neuron_mV")[0])
    assert voltages[0] == pytest.approx(voltages[1], abs=1e-6)
    assert (
        -60 < voltages[0] < 0
    )  # it has left -70 mV, and the leak alone would take it to +63 mV


@pytest.mark.parametrize(
    ("mechanism", "protocol", "samples", "cause"),
    [
        ("axon.k", [("0 mV", 1)], 2, "did you mean 'axon.K'"),
        ("axon.K", [], 2, "at least one step"),
        ("axon.K", ("0 mV", "1 ms"), 2, "expected steps such as"),
        ("axon.K", [(-80, "1 ms")], 2, "it has no unit"),
        ("axon.K", [("0 mV", "-1 ms")], 2, "must not be negative"),
        ("axon.K", [("0 mV", 1)], 2.5, "two samples"),
        ("axon.K", [("0 mV", 1)], 10**9, "limit of 100000"),
        ("axon.K", [("-80 V", 1)], 2, "a rate is not a number"),
    ],
)
def test_a_wrong_clamp_is_refused(mechanism, protocol, samples, cause):
    with pytest.raises(InputError, match=cause):
        mdfem.voltage_clamp("hodgkin-huxley", mechanism, protocol, samples)
