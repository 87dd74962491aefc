"""Gates too steep for floating point, in every way that one may be written."""

import numpy as np
import pytest
import ufl
from scipy.linalg import expm
from scipy.special import expit

import mdfem
from mdfem import Gate, Markov, Mechanism
from mdfem.codegen import program
from mdfem.simulation.clamp import propagators

U = "((vm + 40 mV) / 0.05 mV)"  # from -800 to 1500 in a spike
SIGMOID = f"1 / (1 + exp(-{U}))"
CHANNEL = {"type": "channel", "ions": "K", "conductance": "1e-6 mS/cm^2"}
SPIKE = {
    "mesh": "point",
    "compartments.axon.mechanisms.stimulus.density": "100 uA/cm^2 * (t < 0.2 ms)",
}

# All have the steady value SIGMOID, and are instant above -39 mV.
GATES = {
    "rates": {"opening": f"exp({U} / 2) / ms", "closing": f"exp(-{U} / 2) / ms"},
    "both_huge": {"opening": f"exp(2 * {U}) / ms", "closing": f"exp({U}) / ms"},
    "quotient": {
        "steady": f"exp({U}) / (1 + exp({U}))",
        "time_constant": f"1 ms / cosh({U})",
    },
    "bell": {"steady": SIGMOID, "time_constant": f"1 ms * exp(-{U}^2)"},
    "skewed": {
        "steady": SIGMOID,
        "time_constant": f"1 ms * exp(0.6 * {U}) / (1 + exp({U}))",
    },
    "rounded": {
        "steady": f"(1 + tanh({U} / 2)) / 2",
        "time_constant": f"1 ms * (1 - tanh({U}))",
    },
    "power": {"opening": f"10^({U} / ln(10)) / ms", "closing": "1 / ms"},
    "linoid": {
        "opening": f"1e9 / ms / exprel(-{U})",
        "closing": f"1e9 / ms / exprel({U})",
    },
    "switched": {
        "opening": f"((vm > 1 V) * exp(2 * {U}) + exp({U})) / ms",
        "closing": "1 / ms",
    },
}
# A slow and a steep gate side by side, as four states.
SCHEME = {
    **dict.fromkeys(("a -> b", "c -> d"), f"exp({U}) / ms"),
    **dict.fromkeys(("b -> a", "d -> c"), "1 / ms"),
    **dict.fromkeys(("a -> c", "b -> d"), "3 / ms"),
    **dict.fromkeys(("c -> a", "d -> b"), "1 / ms"),
}

in_both_schemes = pytest.mark.parametrize(
    "changes",
    [
        {},
        pytest.param(
            {"time.scheme": "euler", "time.step": "10 us"}, marks=pytest.mark.validation
        ),
    ],
    ids=["adaptive", "euler"],
)


class SteepInPython(Mechanism):
    def kinetics(self, site):
        rising = ufl.exp((site.voltage + 0.04) / 5e-5)
        return [
            Gate("w", 1e3 * rising, 1e3),
            Markov({("a", "b"): rising * rising, ("b", "a"): rising}),
        ]

    def flux(self, site):
        rising = ufl.exp((site.voltage + 0.04) / 5e-5)
        return {
            "K": site.ohmic(
                "K", 1e-5 * site.gate("w") * site.gate("b") * rising / (1 + rising)
            )
        }


def squid_with_all(changes=None):
    mechanisms = {
        "many": CHANNEL | {"gates": GATES},
        "scheme": CHANNEL | {"transitions": SCHEME, "open": f"d * {SIGMOID}"},
        "python": SteepInPython(),
    }
    added = {
        f"compartments.axon.mechanisms.{name}": value
        for name, value in mechanisms.items()
    }
    return mdfem.load_case("hodgkin-huxley", SPIKE | added | (changes or {}))


def open_shares(simulation):
    """What each steep gate shows, and the slow one."""

    def value(mechanism, state):
        return simulation.values(f"gate_axon_{mechanism}_{state}")[0]

    shares = [value("many", name) for name in GATES] + [
        value("python", "w"),
        value("python", "b"),
    ]
    return [*shares, value("scheme", "b") + value("scheme", "d")], value(
        "scheme", "c"
    ) + value("scheme", "d")


def test_a_spike_with_a_steep_gate_is_that_of_radau():
    """SciPy's Radau, with the gate as a step at -40 mV, peaks at 33.1 mV and has -67.0
    mV at 5 ms."""
    gate = {"steady": SIGMOID, "time_constant": f"1 ms / (1 + exp({U}))"}
    extra = CHANNEL | {"conductance": "0.01 mS/cm^2", "gates": {"w": gate}}
    case = mdfem.load_case(
        "hodgkin-huxley", SPIKE | {"compartments.axon.mechanisms.extra": extra}
    )
    simulation, voltages = mdfem.Simulation(case), []
    while simulation.time < 5e-3:
        simulation.step(5e-3)
        voltages.append(simulation.values("vm_axon_mV")[0])
    assert (max(voltages), voltages[-1]) == pytest.approx((33.1, -67.0), abs=0.1)


@in_both_schemes
def test_steep_gates_follow_their_steady_value_from_rest_through_a_spike(
    monkeypatch, changes
):
    monkeypatch.setattr(program, "BUDGET", 0)  # saves this test the compiler's time
    simulation, checked = mdfem.Simulation(squid_with_all(changes)), 0
    assert open_shares(simulation)[0] == pytest.approx(
        [0] * (len(GATES) + 3), abs=1e-12
    )
    while simulation.time < 3e-3:
        simulation.step()
        steep, slow = open_shares(simulation)
        assert slow == pytest.approx(0.75, abs=1e-9)
        if simulation.values("vm_axon_mV")[0] > -35:
            assert steep == pytest.approx([1] * len(steep), abs=1e-4)
            checked += 1
    assert checked > 20


@pytest.mark.parametrize(
    "first",
    [80, *(pytest.param(v, marks=pytest.mark.validation) for v in (-120, -40.05))],
)
def test_a_clamp_starts_steep_gates_steady_and_takes_them_along(monkeypatch, first):
    monkeypatch.setattr(program, "BUDGET", 0)
    protocol = [(f"{first} mV", "1 ms"), ("-39.95 mV", "50 ms"), ("60 mV", "1 ms")]
    found = mdfem.voltage_clamp(squid_with_all(), "axon.many", protocol, samples=2)
    for name in GATES:
        expected = expit([20 * (first + 40), 1, 2000])
        assert found[f"gate_{name}"][[0, 3, 5]] == pytest.approx(expected, abs=1e-7), (
            name
        )


@in_both_schemes
def test_a_gate_whose_rate_stops_being_a_number_is_named(monkeypatch, changes):
    monkeypatch.setattr(program, "BUDGET", 0)
    extra = CHANNEL | {
        "gates": {"w": {"opening": "sqrt(-vm / mV) / ms", "closing": "1 / ms"}}
    }
    case = mdfem.load_case(
        "hodgkin-huxley",
        SPIKE | changes | {"compartments.axon.mechanisms.extra": extra},
    )
    with pytest.raises(
        mdfem.SolverError,
        match=r"gate_axon_extra_w .* compartments.axon.mechanisms.extra",
    ):
        mdfem.Simulation(case).advance("2 ms")


def test_propagators_match_scipy_and_stay_right_beside_huge_rates():
    rates = (
        np.random.default_rng(0).uniform(0, 1, (3, 4, 4))
        * np.array([0, 0.1, 30])[:, None, None]
    )
    generators = rates - np.eye(4) * rates.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(propagators(generators), expm(generators), atol=1e-13)

    # The first two states share their occupancy 1 to 3 at once, and the second leaks at
    # the rate 2.
    stiff = np.array([[-3e80, 1e80, 0], [3e80, -1e80 - 2, 0], [0, 2, 0]])
    left = np.exp(-2 * 0.75)
    assert propagators(stiff[None])[0, :, 0] == pytest.approx(
        [left / 4, 3 * left / 4, 1 - left], rel=1e-10
    )


def test_a_clamp_takes_a_steep_markov_scheme_along(monkeypatch):
    monkeypatch.setattr(program, "BUDGET", 0)
    protocol = [("80 mV", "1 ms"), ("-120 mV", "1 ms"), ("60 mV", "1 s")]
    found = mdfem.voltage_clamp(squid_with_all(), "axon.scheme", protocol, samples=2)
    assert found["gate_d"] == pytest.approx(
        0.75 * np.array([1, 1, 1, np.exp(-1), np.exp(-1), 1]), abs=1e-9
    )
