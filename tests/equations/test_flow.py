"""Darcy flow: its three forces, its fields, and open faces with flow."""

import numpy as np
import pytest
from equations.tissues import (
    D_CL,
    D_NA,
    RT,
    F,
    euler,
    finished,
    saline,
    salty_cells,
    tracer,
)
from pytest import approx

ZETA = 1e12  # Pa s/m^2, at which 1 Pa over 1 mm drives 1e-3 um/s
FLOWS = {"compartments.ecs.resistivity": f"{ZETA} Pa s/m^2"}


def between_baths(pressure=0, potential=0, impermeant=20):
    """Saline with 20 mM of immobile anions.

    The arguments describe the bath at x = 0, in Pa, mV and mM.
    """
    bath = {
        "pressure": f"{pressure} Pa",
        "potential": f"{potential} mV",
        "impermeant": f"{impermeant} mM",
    }
    boundaries = {"x_min": {"type": "bath", **bath}, "x_max": {"type": "bath"}}
    return finished(
        saline(
            FLOWS
            | {"compartments.ecs.concentrations.Na": "120 mM", "boundaries": boundaries}
        )
    )


def test_pressure_drives_darcy_flow_whose_work_is_supplied_and_dissipated():
    simulation = between_baths(pressure=1000)
    budget, work = simulation.budget(), 0.25 * ZETA * 1e-6**2
    assert simulation.values("p_ecs_Pa") == approx(
        1000 * (1 - simulation.points[:, 0]), abs=0.1
    )
    assert simulation.values("u_ecs_um_per_s") == approx(
        np.tile([1.0, 0, 0], (51, 1)), abs=1e-4
    )
    assert budget["I_bulk_W_per_m3"] == approx(work, rel=1e-4)
    assert budget["supply_W_per_m3"] == approx(work, rel=1e-4)


def test_a_field_drags_the_charged_solution_by_electro_osmosis():
    simulation = between_baths(potential=1)
    assert simulation.values("u_ecs_um_per_s")[:, 0] == approx(
        1e6 * F * 20 * 1.0 / ZETA, rel=1e-4
    )


def test_solutes_that_cannot_enter_draw_water_out_by_their_oncotic_pressure():
    simulation = between_baths(impermeant=21)
    assert simulation.values("u_ecs_um_per_s")[:, 0] == approx(
        -1e6 * RT * 1 / 1e-3 / ZETA, rel=1e-4
    )


def test_flow_without_current_builds_the_streaming_potential():
    rate = 1e-7  # m/s, per area of the face
    convected = F * 20 * rate
    conductivity = 0.25 * F**2 / RT * (120 * D_NA + 100 * D_CL)
    carried = {"Na": f"120 mM * {rate} m/s", "Cl": f"100 mM * {rate} m/s"}
    inflow = {
        "type": "flux",
        "water": f"{rate} m/s",
        "ions": carried,
        "current": f"{-convected} A/m^2",
    }
    changes = {
        "compartments.ecs.concentrations.Na": "120 mM",
        "boundaries.x_max.type": "bath",
    }
    simulation = finished(saline(FLOWS | changes | {"boundaries.x_min": inflow}))
    field, depth = -convected / conductivity, 1e-3 * (1 - simulation.points[:, 0])
    assert simulation.values("u_ecs_um_per_s")[:, 0] == approx(
        1e6 * rate / 0.25, rel=1e-4
    )
    assert simulation.values("phi_ecs_mV") == approx(
        1e3 * field * depth, abs=1e-4 * abs(field)
    )
    pressure = (ZETA * rate / 0.25 - F * 20 * field) * depth
    assert simulation.values("p_ecs_Pa") == approx(pressure, abs=1e-4 * pressure.max())


def test_electrodes_let_no_water_through_so_pressure_balances_electro_osmosis():
    electrodes = {
        "x_min": {"type": "ground", "potential": "1 mV"},
        "x_max": {"type": "ground"},
    }
    changes = {"compartments.ecs.concentrations.Na": "120 mM", "boundaries": electrodes}
    simulation = finished(saline(FLOWS | changes))
    assert simulation.values("u_ecs_um_per_s") == approx(0, abs=1e-6)
    assert simulation.values("p_ecs_Pa") == approx(
        -F * 20e-3 * (1 - simulation.points[:, 0]), abs=0.2
    )


def test_a_solute_carried_against_its_diffusion_settles_into_an_exponential():
    baths = {
        "x_min": {"type": "bath", "pressure": "3000 Pa"},
        "x_max": {"type": "bath", "concentrations": {"X": "1.2 mM"}},
    }
    simulation = finished(
        tracer(FLOWS | {"time": euler(5000, 100), "boundaries": baths})
    )
    peclet = 3e-6 * 1e-3 / 1e-9
    profile = 1 + 0.2 * np.expm1(peclet * simulation.points[:, 0]) / np.expm1(peclet)
    assert simulation.values("X_ecs_mM") == approx(profile, abs=1e-4)


def test_water_added_in_the_volume_leaves_through_the_bath():
    source = {"water": "1e-4/s", "ions": {"X": "1e-4 mM/s"}}
    simulation = finished(
        tracer(FLOWS | {"sources.secretion": source, "boundaries.x_max.type": "bath"})
    )
    x = simulation.points[:, 0]
    inner = (x > 0) & (x < 1)
    assert simulation.values("u_ecs_um_per_s")[inner, 0] == approx(
        0.1 / 0.25 * x[inner], rel=1e-4
    )
    assert simulation.values("p_ecs_Pa") == approx(200 * (1 - x**2), abs=0.02)
    assert simulation.budget()["X_supplied_mM"] == approx(0, abs=1e-9)


def test_flow_follows_the_inverse_of_the_resistivity_tensor():
    tensor, gradient = np.array([[2.0, 0.7], [0.7, 1.0]]), np.array([300.0, -500.0])
    bath = {
        "type": "bath",
        "faces": ["x_min", "x_max", "y_min", "y_max"],
        "pressure": "(300 * x - 500 * y) * 1 Pa/mm",
    }
    changes = {
        "mesh": {"size": ["1 mm"] * 2, "cells": [8] * 2},
        "compartments.ecs.resistivity_anisotropy.matrix": tensor.tolist(),
        "boundaries.around": bath,
    }
    simulation = finished(tracer(FLOWS | changes))
    velocity = -1e-3 * np.linalg.solve(tensor, gradient)
    assert simulation.values("u_ecs_um_per_s")[:, :2] == approx(
        np.tile(velocity, (81, 1)), rel=1e-3
    )
    assert simulation.function("u_ecs_um_per_s").x.array == approx(
        np.tile(velocity, 81), rel=1e-3
    )


@pytest.mark.parametrize(("flowing", "still"), [("ecs", "cell"), ("cell", "ecs")])
def test_a_compartment_without_resistivity_stands_still_and_shares_the_pressure(
    flowing, still
):
    bath = {"type": "bath", "compartment": flowing}
    changes = {
        "mesh": {"size": ["1 mm"], "cells": [20]},
        "compartments.cell.concentrations": {"Na": "100 mM", "Cl": "100 mM"},
        "compartments.cell.coupling": 0.1,
        "compartments.cell.membrane": {"stiffness": "1000 Pa", "relaxed_fraction": 0.3},
        f"compartments.{flowing}.resistivity": f"{ZETA} Pa s/m^2 * alpha",
        "boundaries": {"x_min": bath | {"pressure": "1000 Pa"}, "x_max": bath},
    }
    simulation = finished(salty_cells(changes))
    assert f"u_{still}_um_per_s" not in simulation.fields
    assert simulation.values("p_cell_Pa") - simulation.values("p_ecs_Pa") == approx(
        200, rel=1e-6
    )
    assert simulation.values(f"p_{flowing}_Pa") == approx(
        1000 * (1 - simulation.points[:, 0]), abs=0.1
    )
    assert simulation.values(f"u_{flowing}_um_per_s")[:, 0] == approx(2, rel=1e-4)
