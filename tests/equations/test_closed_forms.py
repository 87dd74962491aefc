"""Problems whose answer is known in closed form."""

import numpy as np
import pytest
from equations.tissues import (
    D_CL,
    D_NA,
    RT,
    F,
    euler,
    finished,
    ion,
    saline,
    salty_cells,
    tracer,
    weights,
)
from published.references import report
from pytest import approx
from scipy.optimize import brentq
from scipy.special import erfc

THERMAL_MV = 1e3 * RT / F


@pytest.mark.parametrize(("stiffness", "quartic"), [(2e5, 0.0), (0.0, 5e7), (1e5, 2e7)])
def test_cells_in_a_bath_swell_to_the_donnan_equilibrium_that_tension_allows(
    stiffness, quartic
):
    changes = {
        "time": euler(2e5, 200),
        "limits.electroneutral": True,
        "bath.rate": "1/s",
        "compartments.cell.membrane.stiffness": f"{stiffness} Pa",
        "compartments.cell.membrane.relaxed_fraction": 0.45,
        "compartments.cell.membrane.elastic_energy": f"{quartic} Pa * (alpha - 0.45)^4 "
        "/ 4",
        "compartments.cell.mechanisms.water": {
            "type": "water",
            "permeability": "1e-13 m/(s Pa)",
        },
    }
    state = finished(salty_cells(changes)).probes()["point"]

    def tension(alpha):
        return stiffness * (alpha - 0.45) + quartic * (alpha - 0.45) ** 3

    alpha = brentq(
        lambda a: tension(a) - RT * (20 / a + np.hypot(20 / a, 200) - 200),
        0.45,
        1,
        xtol=1e-14,
    )
    sodium = (20 / alpha + np.hypot(20 / alpha, 200)) / 2
    report("Donnan volume, relative difference", 0, state["alpha_cell"] / alpha - 1)
    assert state["alpha_cell"] == approx(alpha, rel=1e-7)
    assert state["Na_cell_mM"] == approx(sodium, rel=1e-7)
    assert state["Cl_cell_mM"] == approx(100**2 / sodium, rel=1e-7)
    assert state["vm_cell_mV"] == approx(-THERMAL_MV * np.log(sodium / 100), rel=1e-6)
    assert state["p_cell_Pa"] - state["p_ecs_Pa"] == approx(tension(alpha), rel=1e-6)


def test_at_rest_ions_of_valence_2_and_0_follow_boltzmann_and_the_membrane_holds_the_net_charge():
    changes = {
        "initial.rest": True,
        "ions": {"Ca": ion(2, 0.79e-9), "X": ion(0, 1e-9)},
        "compartments.cell.concentrations": {"Ca": "1 mM", "X": "9 mM"},
        "compartments.ecs.concentrations": {"Ca": "2 mM", "X": "1 mM"},
        "compartments.cell.mechanisms.pore": {
            "type": "channel",
            "ions": ["Ca", "X"],
            "permeability": "1e-8 m/s",
        },
    }
    state = finished(salty_cells(changes)).probes()["point"]
    valences, voltage = {"Na": 1, "Cl": -1, "Ca": 2, "X": 0}, state["vm_cell_mV"]
    for name, z in valences.items():
        ratio = state[f"{name}_cell_mM"] / state[f"{name}_ecs_mM"]
        assert ratio == approx(np.exp(-z * voltage / THERMAL_MV), rel=1e-8)
    assert state["X_cell_mM"] == approx(5)
    charge = (
        0.5
        * F
        * (sum(z * state[f"{name}_cell_mM"] for name, z in valences.items()) - 42)
    )
    assert voltage < -1
    assert charge == approx(1e6 * 0.01 * voltage * 1e-3, rel=1e-5)


def binary_salt(valence, profile, changes):
    """A salt of Cl and a cation with Na's name and diffusion coefficient, but any
    valence."""
    concentrations = {"Na": profile, "Cl": f"{valence} * ({profile})"}
    return saline(
        {"ions.Na.valence": valence, "compartments.ecs.concentrations": concentrations}
        | changes
    )


@pytest.mark.parametrize("valence", [1, 2])
def test_a_binary_salt_spreads_with_its_ambipolar_coefficient(valence):
    profile = "100 mM + 30 mM * cos(pi * x / 1 mm)"
    simulation = finished(
        binary_salt(valence, profile, {"time": euler(50, 500), "mesh.cells": [100]})
    )
    ambipolar = (valence + 1) * D_NA * D_CL / (valence * D_NA + D_CL)
    left = np.ptp(simulation.values("Na_ecs_mM")) / 60
    found = -np.log(left) / 50 * (1e-3 / np.pi) ** 2
    report("ambipolar coefficient", ambipolar, found)
    assert found == approx(ambipolar, rel=2e-3, abs=0)


@pytest.mark.parametrize("valence", [1, 2])
def test_a_liquid_junction_has_plancks_potential(valence):
    profile = "55 mM + 45 mM * cos(pi * x / 1 mm)"
    simulation = finished(
        binary_salt(valence, profile, {"time": euler(1, 100), "mesh.cells": [100]})
    )
    salt = simulation.values("Na_ecs_mM")
    planck = (
        THERMAL_MV * (D_CL - D_NA) / (valence * D_NA + D_CL) * np.log(salt / salt.min())
    )
    report("junction potential", planck.max(), simulation.values("phi_ecs_mV").max())
    assert planck.max() > 8
    assert simulation.values("phi_ecs_mV") == approx(planck, abs=1e-6)


def test_a_point_source_in_3d_follows_nicholsons_law_with_volume_fraction_and_tortuosity():
    side, tortuosity, end = 10e-6, 1.6, 15.0
    changes = {
        "mesh": {"size": ["240 um"] * 3, "cells": [24] * 3},
        "time": euler(end, 60),
        "compartments.ecs.tortuosity": tortuosity,
        "regions.tip": "max(x, max(y, z)) < 10 um",
        "sources.pipette.ions.X": {"tip": "1 mM/s", "default": 0},
    }
    simulation = finished(tracer(changes))
    r = 1e-3 * np.linalg.norm(simulation.points, axis=1)
    near = (r > 60e-6) & (r < 120e-6)
    release, effective = 8 * side**3, 1e-9 / tortuosity**2  # the mesh is one octant
    rise = (
        release
        / (4 * np.pi * 0.25 * effective * r[near])
        * erfc(r[near] / (2 * np.sqrt(effective * end)))
    )
    ratios = (simulation.values("X_ecs_mM")[near] - 1) / rise
    report("point source, ratio", 1, ratios)
    assert ratios == approx(1, rel=0.02)


@pytest.mark.parametrize("bidomain", [True, False])
def test_a_passive_cable_decays_with_its_length_constant(bidomain):
    inside, outside, current = 0.02, 0.08, 0.01
    changes = {
        "mesh": {"size": ["1 mm"], "cells": [200]},
        "time": euler(0.1, 50),
        "limits.bidomain": bidomain,
        "compartments.cell.concentrations": {"Na": "100 mM", "Cl": "100 mM"},
        "compartments.cell.conductivity": f"{inside} S/m",
        "compartments.ecs.conductivity": f"{outside} S/m",
        "boundaries.pipette": {
            "type": "flux",
            "faces": "x_min",
            "compartment": "cell",
            "current": f"{current} A/m^2",
        },
        "boundaries.x_min": {"type": "flux", "current": f"{-current} A/m^2"},
    }
    simulation = finished(salty_cells(changes))
    resistance = 1 / inside + 1 / outside
    length = (1e6 * 2 * resistance) ** -0.5
    x = 1e-3 * simulation.points[:, 0]
    near = x < 4 * length
    expected = 1e3 * current * resistance * length * np.exp(-x / length)
    voltage = simulation.values("vm_cell_mV")[near]
    report(
        "length constant in um",
        1e6 * length,
        -1e6 / np.polyfit(x[near], np.log(voltage), 1)[0],
    )
    assert voltage == approx(expected[near], rel=2e-3)


FIBRE = np.array([np.sqrt(3), 1]) / 2
TENSOR = 0.5 * np.eye(2) + 1.5 * np.outer(FIBRE, FIBRE)


@pytest.mark.parametrize(
    "anisotropy",
    [{"fibre": ["sqrt(3)", 1], "along": 2, "across": 0.5}, {"matrix": TENSOR.tolist()}],
)
def test_a_blob_spreads_with_the_covariance_of_its_diffusion_tensor(anisotropy):
    squared = "(x - 0.5 mm)^2 + (y - 0.5 mm)^2"
    changes = {
        "mesh": {"size": ["1 mm"] * 2, "cells": [60] * 2},
        "time": euler(1, 50),
        "compartments.ecs.anisotropy": anisotropy,
        "compartments.ecs.concentrations.X": f"1 mM * (1 + exp(-({squared}) / (0.1 "
        "mm)^2))",
    }
    simulation = finished(tracer(changes))
    blob, offsets = simulation.values("X_ecs_mM") - 1, simulation.points[:, :2] - 0.5
    covariance = (
        0.1**2 / 2 * np.eye(2) + 2 * 1e-3 * TENSOR
    )  # mm^2, after 1 s at D = 1e-3 mm^2/s
    exponent = np.einsum("ni,ij,nj->n", offsets, np.linalg.inv(covariance), offsets) / 2
    assert blob == approx(
        0.1**2 / 2 / np.sqrt(np.linalg.det(covariance)) * np.exp(-exponent), abs=0.005
    )
    mass = weights(simulation) * blob
    growth = offsets.T @ (mass[:, None] * offsets) / mass.sum() - 0.1**2 / 2 * np.eye(2)
    report("growth of the covariance, ratio", 1, growth / (2e-3 * TENSOR))
    assert growth == approx(2e-3 * TENSOR, rel=0.01)
