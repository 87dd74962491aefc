"""huebel2014 and wei2014 against explicit Runge-Kutta solutions of the same models."""

import numpy as np
import pytest
from published.references import report, table
from pytest import approx

import mdfem

validation = pytest.mark.validation
VOLTAGE = "vm_neuron_mV"
CONCENTRATIONS = [f"{i}_{k}_mM" for k in ("neuron", "ecs") for i in ("Na", "K", "Cl")]


def trace(name, folder, changes=None):
    case = mdfem.load_case(name, {"output.figure": False} | (changes or {}))
    result = mdfem.run(case, folder, progress=False)
    assert result.summary["ion_drift"] < 1e-10
    assert result.summary["energy_violation"] == 0
    return result.probes["point"]


def rises(found, name, level):
    """The times at which a column rises through a level."""
    times, values = found["t_s"], found[name] - level
    (i,) = np.nonzero((values[:-1] < 0) & (values[1:] >= 0))
    return times[i] - values[i] * np.diff(times)[i] / np.diff(values)[i]


def falls(found, name, level):
    return rises({"t_s": found["t_s"], name: -found[name]}, name, -level)


def bursts(found):
    spikes = rises(found, VOLTAGE, -20)
    return np.split(spikes, np.flatnonzero(np.diff(spikes) > 2) + 1)


def plateaus(found):
    """As (start, end): more than 5 s above -55 mV."""
    starts, ends = rises(found, VOLTAGE, -55), falls(found, VOLTAGE, -55)
    stays = np.column_stack([starts[: len(ends)], ends])
    return stays[np.diff(stays)[:, 0] > 5]


def meets(what, ours, expected, **tolerance):
    report(what, expected, ours)
    assert ours == approx(expected, **tolerance), what


def test_huebel2014_spikes_depolarises_and_recovers(tmp_path):
    found = trace("huebel2014", tmp_path)
    spikes = rises(found, VOLTAGE, 0)
    meets("spikes", len(spikes), 491, abs=5)
    meets("first and last", spikes[[0, -1]], [24.524, 29.138], abs=0.03)
    meets("K through 30 mM", rises(found, "K_ecs_mM", 30)[0], 29.323, abs=0.03)
    meets("largest K", found["K_ecs_mM"].max(), 69.569, abs=0.1)
    meets("largest Na inside", found["Na_neuron_mM"].max(), 58.866, abs=0.05)
    meets("least Na outside", found["Na_ecs_mM"].min(), 24.404, abs=0.05)
    recovery = falls(found, VOLTAGE, -60)[-1]
    report("recovery", 105.97, recovery)
    assert 104.8 < recovery < 106.6  # from the loss of stability on
    meets("least voltage", found[VOLTAGE].min(), -128.38, abs=0.06)
    meets("most bound", found["KB_ecs_mM"].max(), 76.92, abs=0.5)
    meets("last voltage", found[VOLTAGE][-1], -75.512, abs=0.04)
    meets("last Na", found["Na_neuron_mM"][-1], 49.200, abs=0.2)
    meets("last K", found["K_ecs_mM"][-1], 2.9652, abs=0.003)

    expected = table("huebel2014_trace")
    plateau = (expected["t_s"] >= 31) & (expected["t_s"] <= 104)
    for name in [VOLTAGE, *CONCENTRATIONS]:
        ours = np.interp(expected["t_s"][plateau], found["t_s"], found[name])
        assert ours == approx(expected[name][plateau], abs=0.2), name


def test_wei2014_rests_in_a_bath_of_4_mm(tmp_path):
    found = trace("wei2014", tmp_path, {"constants.K_bath": "4 mM"})
    assert len(rises(found, VOLTAGE, -20)) == 0
    meets("voltage", found[VOLTAGE][-1], -77.887, abs=0.05)
    last = [found[name][-1] for name in ("K_ecs_mM", "Cl_neuron_mM", "state_O2")]
    meets("K, Cl and oxygen", last, [3.8256, 4.5617, 30.093], rel=0.002)


@validation
def test_wei2014_has_seizures_in_a_bath_of_8_mm(tmp_path):
    found = trace("wei2014", tmp_path)
    first, _, *later = bursts(found)
    meets("spikes of the first burst", len(first), 127, abs=3)
    meets("its start and end", first[[0, -1]], [104.52, 110.24], abs=0.5)
    meets("spikes of later ones", list(map(len, later)), [121] * 6, abs=3)
    meets("their length", list(map(np.ptp, later)), [5.71] * 6, rel=0.03)
    periods = np.diff([burst[0] for burst in later])
    meets("their period", periods, [64.16] * 5, rel=0.005)
    meets("largest K", found["K_ecs_mM"].max(), 10.415, rel=0.005)
    meets("least Na", found["Na_neuron_mM"].min(), 16.845, rel=0.001)
    meets("largest volume", found["alpha_neuron"].max(), 0.8796, abs=0.0002)

    expected = table("wei2014_trace")
    expected["state_O2"] = expected["O2_mg_per_l"]
    for name in [VOLTAGE, "state_O2", *CONCENTRATIONS]:
        ours = np.interp(expected["t_s"][:100], found["t_s"], found[name])
        assert ours == approx(expected[name][:100], rel=0.001), name


@validation
def test_wei2014_has_spreading_depression_in_a_bath_of_26_mm(tmp_path):
    changes = {"constants.K_bath": "26 mM", "time.end": "200 s"}
    found = trace("wei2014", tmp_path, changes)
    first = bursts(found)[0]
    meets("spikes of the first burst", len(first), 329, rel=0.05)
    meets("its start", first[0], 4.26, abs=0.05)
    (_, end), *later = plateaus(found)
    starts, ends = np.transpose(later)
    meets("end of the first plateau", end, 26.1, abs=1.5)
    meets("length of later ones", ends - starts, [28.2] * 3, abs=1.5)
    meets("their period", np.diff(starts), [54.3] * 2, abs=1.5)
    meets("largest K", found["K_ecs_mM"].max(), 31.77, rel=0.02)
    meets("least Na", found["Na_ecs_mM"].min(), 19.13, rel=0.03)
    meets("largest volume", found["alpha_neuron"].max(), 0.9648, abs=0.0005)
    meets("least oxygen", found["state_O2"].min(), 19.91, abs=0.1)
