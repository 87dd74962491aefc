"""Flow in astrocyte networks: the four variants against finite volumes."""

import numpy as np
import pytest
from published.references import finished, report, table
from pytest import approx

import mdfem
from mdfem.studies.check import check

SLIP = "compartments.ecs.flow.electro_osmotic"
VARIANTS = {
    "M3": {},
    "M2": {"constants.input_flux": "9.15e-7 mol/(m^2 s)", SLIP: False},
    "M1": {
        "mesh.cells": 1600,  # its q peaks at the edge of the input, 1.4% high on 400
        "constants.input_flux": "8.00e-7 mol/(m^2 s)",
        SLIP: False,
        "compartments.astrocyte.flow.oncotic": False,
    },
    "M0": {
        "constants.input_flux": "8.28e-7 mol/(m^2 s)",
        "limits.no_flow": True,
        "compartments.astrocyte.mechanisms.water.enabled": False,
    },
}
PLACES = [150, 300]  # um
# At those places; data/README.md says how they were computed. q is the largest alpha u
# of the astrocytes, in um/min.
EXPECTED = {
    ("M3", 20): {
        "K_ecs_mM": [9.2725, 4.6376],
        "Na_ecs_mM": [133.23, 143.59],
        "K_astrocyte_mM": [106.55, 103.51],
        "Cl_astrocyte_mM": [9.9624, 6.9124],
        "vm_astrocyte_mV": [-64.464, -78.223],
        "phi_ecs_mV": [-4.2815, 0],
        "alpha_astrocyte": [0.41498, 0.40273],
        "p_ecs_Pa": [-11457, 0],
        "q": 12.988,
    },
    ("M2", 200): {
        "K_ecs_mM": [9.8865, 5.1146],
        "Na_ecs_mM": [133.67, 142.42],
        "K_astrocyte_mM": [107.98, 103.87],
        "Cl_astrocyte_mM": [11.206, 7.9123],
        "vm_astrocyte_mV": [-63.137, -76.002],
        "phi_ecs_mV": [-4.1922, 0],
        "alpha_astrocyte": [0.414967, 0.407568],
        "p_ecs_Pa": [-5692.2, 0],
        "q": 14.049,
    },
    ("M1", 200): {
        "K_ecs_mM": [9.9012, 4.5567],
        "Na_ecs_mM": [125.40, 148.02],
        "K_astrocyte_mM": [100.31, 106.73],
        "Cl_astrocyte_mM": [11.912, 7.1255],
        "vm_astrocyte_mV": [-60.872, -79.426],
        "phi_ecs_mV": [-4.8259, 0],
        "alpha_astrocyte": [0.451605, 0.391214],
        "p_ecs_Pa": [-97.302, 0],
        "q": 0.31311,
    },
    ("M0", 200): {
        "K_ecs_mM": [9.8988, 4.6244],
        "Na_ecs_mM": [119.16, 143.34],
        "K_astrocyte_mM": [111.47, 104.47],
        "Cl_astrocyte_mM": [10.632, 7.0831],
        "vm_astrocyte_mV": [-63.642, -78.561],
        "phi_ecs_mV": [-4.0655, 0],
        "alpha_astrocyte": [0.4, 0.4],
    },
}


def at(run, values, places):
    x = 1e3 * run.points[:, 0]
    return np.interp(places, np.sort(x), values[np.argsort(x)])


def volume_flux(run, compartment):
    """alpha u, in um/min."""
    velocity = run.values(f"u_{compartment}_um_per_s")[:, 0]
    return 60 * run.values(f"alpha_{compartment}") * velocity


def shares_of_tolerance(run, expected, places):
    """0.1% of a concentration, 0.05 mV, 0.5% of swelling and pressure, 1% of q."""
    shares = {}
    for name, values in expected.items():
        reference = np.asarray(values)
        if name == "q":
            shares[name] = abs(volume_flux(run, "astrocyte").max() / values - 1) / 0.01
            continue
        if name.endswith("_mM"):
            allowed = 1e-3 * reference
        elif name.endswith("_mV"):
            allowed = 0.05
        elif name.endswith("_Pa"):
            allowed = 5e-3 * np.abs(reference).max()
        else:
            allowed = 5e-3 * np.abs(reference - 0.4) + 1e-12
        misfit = np.abs(at(run, run.values(name), places) - reference)
        shares[name] = np.max(misfit / allowed)
    return shares


@pytest.fixture(scope="module")
def steady():
    return finished("saetra2023", {"time.end": "200 s"})


def test_the_steady_profile_of_m3_is_that_of_finite_volumes(steady):
    expected = table("saetra2023_profile_M3")
    places = expected.pop("x_um")
    fluxes = {k: expected.pop(f"q_{k}_um_per_min") for k in ("astrocyte", "ecs")}
    del expected["alpha_ecs"]  # it is 0.6 less alpha_astrocyte
    shares = shares_of_tolerance(steady, expected | {"q": 12.797}, places)
    report("saetra2023, M3, share of tolerance", 0, max(shares.values()))
    assert max(shares.values()) < 1, shares
    for compartment, flux in fluxes.items():
        found = at(steady, volume_flux(steady, compartment), places)
        assert found == approx(flux, abs=0.01 * 12.797)
    assert steady.summary()["ion_drift"] < 1e-10


def test_a_flow_that_voids_the_energy_inequality_says_so_and_reports_no_breach(steady):
    summary = steady.summary()
    assert summary["energy_violation"] is None
    (warning,) = summary["warnings"]
    assert "the energy inequality is not checked" in warning
    assert SLIP in warning


@pytest.mark.validation
@pytest.mark.parametrize(("variant", "end"), EXPECTED)
def test_each_variant_has_the_values_of_finite_volumes(variant, end):
    changes = VARIANTS[variant] | {"time.end": f"{end} s"}
    is_steady = end == 200
    if not is_steady:
        changes["time.tolerance"] = 1e-3
    run = finished("saetra2023", changes)
    shares = shares_of_tolerance(run, EXPECTED[variant, end], PLACES)
    report(f"saetra2023, {variant} at {end} s, share", 0, max(shares.values()))
    assert max(shares.values()) < (1 if is_steady else 2), shares
    if variant == "M0":
        assert run.summary()["energy_violation"] < 1e-10
        assert run.summary()["warnings"] == []
    else:
        assert run.summary()["energy_violation"] is None


@pytest.mark.validation
def test_a_term_that_a_script_writes_gives_the_flow_of_the_named_one(steady):
    def slip(site):
        return 2.667279e-8 / 1.8375e-14 * site.grad(site.potential)

    run = finished("saetra2023", {"time.end": "200 s", SLIP: slip})
    assert run.values("p_ecs_Pa") == approx(steady.values("p_ecs_Pa"), abs=0.1)


def test_the_check_says_that_the_energy_inequality_is_void():
    assert "energy inequality is not checked" in check(mdfem.load_case("saetra2023"))
