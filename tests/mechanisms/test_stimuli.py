"""Stimuli in time and in space. A clamp stands at the origin."""

import numpy as np
import pytest

from mdfem import InputError

STIMULUS = {
    "type": "stimulus",
    "conductance": "5 S/m^2",
    "start": "0.25 s",
    "duration": "2 s",
}


def conductance(bench, ion="K", **keys):
    found = bench.clamp(STIMULUS | keys, [("0 mV", "3 s")], samples=31)
    return found["t_s"], found[f"{ion}_mol_per_m2_s"] * bench.z[
        ion
    ] * bench.F / -bench.nernst(ion)


@pytest.mark.parametrize(
    ("pulse", "power"), [("square", 0), ("sine", 1), ("sine-squared", 2)]
)
def test_a_pulse_has_its_shape_in_time(bench, pulse, power):
    t, found = conductance(bench, pulse=pulse)
    bench.same(
        found, 5 * np.sin(np.pi * (t - 0.25) / 2) ** power * (t > 0.25) * (t < 2.25)
    )


@pytest.mark.parametrize(("shape", "distance"), [("ball", 0.7), ("plane", 0.2)])
def test_a_stimulus_falls_as_a_squared_cosine_of_the_distance(bench, shape, distance):
    keys = {
        "pulse": "square",
        "radius": "1 mm",
        "centre": ["0.2 mm", "-0.3 mm", "0.6 mm"],
        "shape": shape,
    }
    assert conductance(bench, **keys)[1][10] == pytest.approx(
        5 * np.cos(np.pi * distance / 2) ** 2
    )


def test_a_stimulus_ends_at_its_radius(bench):
    with pytest.raises(InputError, match="covers no node"):
        conductance(bench, radius="1 mm", centre="1.01 mm")


def test_a_stimulus_passes_all_charged_ions_or_those_named(bench):
    for ion in ("Na", "Cl", "Ca"):
        assert conductance(bench, ion, pulse="square")[1][10] == pytest.approx(5)
    named = bench.clamp(STIMULUS | {"ions": "Na"}, [("0 mV", "1 s")])
    assert [column for column in named if "mol" in column] == ["Na_mol_per_m2_s"]


@pytest.mark.parametrize(
    "given", ["5 S/m^2 * K_out / 3 mM", lambda site: 5 * site.outside("K") / 3]
)
def test_a_stimulus_may_depend_on_the_state(bench, given):
    assert conductance(bench, pulse="square", radius="1 mm", conductance=given)[1][
        10
    ] == pytest.approx(10)


@pytest.mark.parametrize("ion", ["K", "Cl", "Ca"])
def test_an_injected_current_is_inward_whatever_carries_it(bench, ion):
    current = {"type": "current", "ion": ion, "density": "10 uA/cm^2 * (t < 0.55 ms)"}
    found = bench.clamp(current, [("-70 mV", "1 ms")], samples=11)
    bench.same(found["current_A_per_m2"], [-0.1] * 6 + [0] * 5)


def test_an_uncharged_solute_carries_no_current(bench):
    with pytest.raises(InputError, match="Glu has no charge"):
        bench.steady({"type": "current", "ion": "Glu", "density": "1 A/m^2"})
