"""Pumps, transporters, water and the glutamate cycle, against the formulas of their
sources."""

import numpy as np
import pytest

from mdfem.cases.presets import GlutamateCycle

RATE = "1e-8 mol/(m^2 s)"


def test_the_pump_trades_three_sodium_for_two_potassium(bench):
    cycles = (
        0.13
        / bench.F
        / (1 + 2 / bench.outside["K"]) ** 2
        / (1 + 7.7 / bench.inside["Na"]) ** 3
    )
    found = bench.steady({"type": "na-k-pump", "max_current": "13 uA/cm^2"})
    bench.same(found["Na"], 3 * cycles)
    bench.same(found["K"], -2 * cycles)
    bench.same(found["current_A_per_m2"], bench.F * cycles)


def test_a_pumps_activation_replaces_its_saturation(bench):
    activation = "K_out / (K_out + 1.5 mM) / (1 + (10 mM / Na_in)^1.5)"
    found = bench.steady(
        {"type": "na-k-pump", "max_current": f"{RATE} * F", "activation": activation}
    )
    bench.same(found["Na"], 3e-8 * 6 / 7.5 * 12**1.5 / (12**1.5 + 10**1.5))


@pytest.mark.parametrize(
    ("kind", "moved"),
    [("nkcc1", {"Na": 1, "K": 1, "Cl": 2}), ("kcc2", {"K": 1, "Cl": 1})],
)
def test_a_chloride_cotransporter_follows_the_ion_product_and_carries_no_current(
    bench, kind, moved
):
    cycles = 1e-8 * np.log(
        np.prod([(bench.inside[i] / bench.outside[i]) ** n for i, n in moved.items()])
    )
    found = bench.steady({"type": kind, "rate": RATE})
    for ion, n in moved.items():
        bench.same(found[ion], n * cycles)
    assert found["current_A_per_m2"] == pytest.approx(0, abs=1e-15)


def test_the_sodium_calcium_exchanger_reverses_at_three_e_na_less_two_e_ca(bench):
    found = bench.steady(
        {"type": "transporter", "stoichiometry": {"Na": -3, "Ca": 1}, "rate": RATE}
    )
    reversal = 3 * bench.nernst("Na") - 2 * bench.nernst("Ca")
    bench.same(
        found["current_A_per_m2"], 1e-8 * bench.F * (bench.volts - reversal) / bench.VT
    )
    bench.same(found["Na"], -3 * found["Ca"])


def test_water_follows_osmosis_whichever_unit_its_permeability_has(bench):
    per_pressure = bench.steady({"type": "water", "permeability": "2e-13 m/(s Pa)"})
    per_concentration = bench.steady(
        {"type": "water", "permeability": "5.4e-8 cm/(s mM)"}
    )
    bench.same(per_pressure["water_m_per_s"], -2e-13 * bench.osmotic)
    bench.same(per_concentration["water_m_per_s"], -5.4e-10 * bench.osmotic / bench.RT)


def test_tension_pushes_water_out(bench):
    membrane = {
        "compartments.neuron.membrane": {"stiffness": "3 kPa", "relaxed_fraction": 0.4}
    }
    found = bench.steady({"type": "water", "permeability": "2e-13 m/(s Pa)"}, membrane)
    bench.same(found["water_m_per_s"], 2e-13 * (300 - bench.osmotic))


def test_a_leaky_solute_exerts_its_reflection_coefficients_share_of_osmotic_pressure(
    bench,
):
    water = {"type": "water", "permeability": "1 um/(s mM)", "reflection": {"Glu": 0.3}}
    level, step = (
        bench.steady(water, {"compartments.ecs.concentrations.Glu": c})["water_m_per_s"]
        for c in ("10 mM", "10.01 mM")
    )
    bench.same(step - level, 1e-6 * 0.3 * 0.01, rtol=1e-6)


def test_a_transporter_carries_its_number_of_water_molecules(bench):
    found = bench.steady({"type": "kcc2", "rate": RATE, "water": 500})
    bench.same(found["water_m_per_s"], 500 * 18e-6 * found["K"])


@pytest.mark.parametrize(
    "mechanism",
    [
        {"type": "transporter", "stoichiometry": {"K": 1}, "rate": RATE, "water": 500},
        {"type": "water", "permeability": "2e-13 m/(s Pa)", "reflection": {"K": 0.6}},
    ],
    ids=["transporter", "solvent drag"],
)
def test_the_coupling_of_water_and_ions_has_onsagers_symmetry(bench, mechanism):
    before = bench.steady(mechanism)
    after = bench.steady(mechanism, {"compartments.neuron.immobile.amount": "49 mM"})
    ion_by_water_potential = (after["K"] - before["K"]) / (bench.RT * 1 / 0.5)
    water_by_ion_potential = np.diff(before["water_m_per_s"]) / (
        bench.F * np.diff(bench.volts)
    )
    bench.same(ion_by_water_potential[1:], water_by_ion_potential)


class GlialSide(GlutamateCycle):
    """A clamp records its own membrane, so this shows it what crosses the other one."""

    def flux(self, site):
        return {"Glu": super().flux(site)["glia", "Glu"]}


def test_the_glutamate_cycle_is_that_of_tuttle(bench):
    n, g, e = bench.inside["Glu"], bench.glia["Glu"], bench.outside["Glu"]
    release = (
        50
        * 0.76e-3
        * np.exp(-0.0044 * (1e3 * bench.volts - 8.66) ** 2)
        * n
        / (n + 0.02299)
    )
    returned = (g - 1e-3 * n) / 84
    from_neurons = release - 0.1 * (e - 1e-6 * n) / 42 - returned
    bench.same(6e5 * bench.steady({"type": "glutamate-cycle"})["Glu"], from_neurons)
    bench.same(
        9e5 * bench.steady(GlialSide())["Glu"], -0.9 * (e - 1e-3 * g) / 42 + returned
    )


def test_a_given_flux_reads_every_variable(bench):
    variables = {
        "K_in * Na_out * Cl_glia * Ca_ecs / mM^4": 125 * 138 * 20 * 1.5,
        "alpha + 10 * alpha_glia + 100 * alpha_ecs": 23.5,
        "(vm - E_Cl + vm_glia) / thermal_voltage": (
            bench.volts - bench.nernst("Cl") - 0.07
        )
        / bench.VT,
        "temperature / 1 K": 300,
    }
    for formula, value in variables.items():
        found = bench.steady(
            {"type": "flux", "outward": {"K": f"({formula}) * {RATE}"}}
        )
        bench.same(found["K"], 1e-8 * value)
