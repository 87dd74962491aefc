"""Sources, baths and open faces without flow, and how the budgets count what they
bring."""

import numpy as np
import pytest
from equations.tissues import (
    D_CL,
    D_NA,
    RT,
    F,
    amount,
    euler,
    finished,
    saline,
    salty_cells,
    tracer,
    weights,
)
from pytest import approx
from scipy.special import erfc

import mdfem

CONDUCTIVITY = 0.25 * F**2 / RT * 100 * (D_NA + D_CL)  # of the saline sponge, in S/m


def test_a_bath_on_a_face_soaks_in_as_an_error_function_and_the_budget_counts_it():
    bath = {"type": "bath", "concentrations": {"X": "2 mM"}}
    simulation = finished(
        tracer({"mesh.cells": [200], "time": euler(10, 500), "boundaries.x_min": bath})
    )
    depth = 2 * np.sqrt(1e-3 * 10)  # mm
    assert simulation.values("X_ecs_mM") == approx(
        1 + erfc(simulation.points[:, 0] / depth), abs=2e-3
    )
    assert simulation.budget()["X_supplied_mM"] == approx(
        0.25 * depth / np.sqrt(np.pi), rel=2e-3
    )


def test_an_unstirred_layer_is_a_resistance_of_free_solution_in_series():
    changes = {
        "time": euler(2e4, 200),
        "boundaries.x_min": {
            "type": "bath",
            "concentrations": {"X": "21 mM"},
            "layer": "4 mm",
        },
        "boundaries.x_max": {"type": "bath"},
    }
    simulation = finished(tracer(changes))
    # 1 mm of tissue with alpha = 1/4 resists as much as the layer does, so each takes
    # half of the drop.
    assert simulation.values("X_ecs_mM") == approx(
        11 - 10 * simulation.points[:, 0], rel=2e-3
    )


def test_a_bath_meets_immobile_charge_across_a_donnan_potential():
    bath = {"type": "bath", "concentrations": {"Na": "100 mM", "Cl": "100 mM"}}
    changes = {
        "time": euler(1e4, 50),
        "compartments.ecs.concentrations.Na": "250 mM",
        "boundaries.x_min": bath,
    }
    simulation = finished(saline(changes))
    assert simulation.values("Na_ecs_mM") == approx(200)
    assert simulation.values("Cl_ecs_mM") == approx(50)
    assert simulation.values("phi_ecs_mV") == approx(-1e3 * RT / F * np.log(2))


def test_two_electrodes_drive_an_ohmic_current_whose_power_is_supplied_and_dissipated():
    electrodes = {
        "x_min": {"type": "ground", "potential": "10 mV"},
        "x_max": {"type": "ground"},
    }
    simulation = finished(saline({"boundaries": electrodes}))
    budget, joule = simulation.budget(), CONDUCTIVITY * 10.0**2
    assert simulation.values("phi_ecs_mV") == approx(
        10 * (1 - simulation.points[:, 0]), abs=1e-4
    )
    assert simulation.values("Na_ecs_mM") == approx(100)
    assert budget["I_bulk_W_per_m3"] == approx(joule, rel=1e-4)
    assert budget["supply_W_per_m3"] == approx(joule, rel=1e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_a_current_through_a_face_reaches_the_ground_by_ohms_law(dimension):
    changes = {
        "mesh": {
            "size": ["1 mm", "0.4 mm", "0.7 mm"][:dimension],
            "cells": [8, 5, 3][:dimension],
        },
        "boundaries": {
            "x_min": {"type": "flux", "current": "2 A/m^2"},
            "x_max": {"type": "ground"},
        },
    }
    simulation = finished(saline(changes))
    drop = 2 / CONDUCTIVITY * (1 - simulation.points[:, 0])
    assert simulation.values("phi_ecs_mV") == approx(drop, abs=1e-4 * drop.max())


def test_a_current_source_in_the_volume_raises_a_parabola_above_the_ground():
    changes = {
        "time": euler(1e-3, 1),
        "sources.wire.current": "1e3 A/m^3",
        "boundaries.x_max.type": "ground",
    }
    simulation = finished(saline(changes))
    parabola = (1 - simulation.points[:, 0] ** 2) / (2 * CONDUCTIVITY)
    assert simulation.values("phi_ecs_mV") == approx(
        parabola, abs=1e-4 * parabola.max()
    )
    assert simulation.budget()["Na_supplied_mM"] == approx(
        0, abs=1e-10
    )  # the ground takes it out again


def test_a_given_flux_adds_its_amount_and_brings_its_chemical_potential():
    inflow = {"type": "flux", "ions": {"X": "1e-6 mol/(m^2 s)"}}
    simulation = finished(tracer({"boundaries.x_min": inflow}))
    budget, at_face = simulation.budget(), simulation.values("X_ecs_mM").max()
    assert weights(simulation) @ amount(simulation, "X") == approx(
        0.25 + 1e-3 * 10, rel=1e-12
    )
    assert budget["X_supplied_mM"] == approx(1e-3 * 10, rel=1e-10)
    assert budget["supply_boundary_x_min_W_per_m3"] == approx(
        1e-3 * RT * (np.log(at_face) + 1), rel=1e-7
    )


def test_a_source_enters_the_compartment_that_it_names_while_it_is_on():
    rate = "0.5 mM/s * (2.5 s < t < 6.5 s)"
    changes = {
        "compartments.cell.mechanisms.leak.enabled": False,
        "sources.pipette": {"compartment": "cell", "ions": {"Na": rate, "Cl": rate}},
    }
    simulation = finished(salty_cells(changes))
    state = simulation.probes()["point"]
    assert (state["Na_cell_mM"], state["Cl_cell_mM"], state["Na_ecs_mM"]) == approx(
        (124, 84, 100)
    )
    assert simulation.budget()["Cl_supplied_mM"] == approx(2)


@pytest.mark.parametrize("exchange", [{"rate": "0.025/s"}, {"distance": "0.1 mm"}])
def test_the_volume_bath_draws_a_small_difference_down_exponentially(exchange):
    bath = exchange | {"concentrations": {"X": "1.01 mM"}}
    simulation = finished(
        tracer({"mesh": "point", "time": euler(10, 1000), "bath": bath})
    )
    rise = 0.01 * (1 - np.exp(-0.025 / 0.25 * 10))
    assert simulation.values("X_ecs_mM") - 1 == approx(rise, rel=1e-3)
    assert simulation.budget()["X_supplied_mM"] == approx(0.25 * rise, rel=1e-3)


def test_the_volume_bath_sets_the_extracellular_potential():
    simulation = finished(saline({"bath": {"rate": "1/s", "potential": "7 mV"}}))
    assert simulation.values("phi_ecs_mV") == approx(7)


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_the_ions_supplied_through_a_face_are_what_the_tissue_gains(scheme):
    bath = {"type": "bath", "concentrations": {"Na": "150 mM", "Cl": "150 mM"}}
    changes = {
        "mesh": {"size": ["1 mm"], "cells": [50]},
        "time.scheme": scheme,
        "boundaries.x_min": bath,
    }
    simulation = mdfem.Simulation(salty_cells(changes))
    before = weights(simulation) @ amount(simulation, "Na")
    simulation.advance()
    gain = weights(simulation) @ amount(simulation, "Na") - before
    assert gain > 1
    assert simulation.budget()["Na_supplied_mM"] == approx(gain, abs=1e-10 * before)
    assert simulation.summary()["energy_violation"] < 1e-10
