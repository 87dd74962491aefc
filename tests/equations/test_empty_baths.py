"""Baths without an ion, and the steep profiles next to them."""

import meshio
import numpy as np
import pytest
from equations.tissues import D_CL, D_NA, RT, F, euler, finished, saline, tracer
from pytest import approx
from scipy.spatial import Delaunay

import mdfem

LONG = pytest.mark.validation
STEADY = {"mesh.cells": [20], "time": euler(1e4, 100)}


def salt(concentration, **more):
    return {
        "type": "bath",
        "concentrations": {"Na": concentration, "Cl": concentration},
        **more,
    }


def between(left, right, changes=None, **more):
    baths = {"x_min": salt(left), "x_max": salt(right, **more)}
    return finished(saline(STEADY | {"boundaries": baths} | (changes or {})))


def assert_straight(simulation, left, right, within=0.02):
    """At every node. A face itself is held to 1e-4 of the drop across its cell."""
    expected = left + (right - left) * simulation.points[:, 0]
    assert simulation.values("Na_ecs_mM") == approx(
        expected, rel=within, abs=1e-4 * left
    )
    assert np.isfinite(list(simulation.budget().values())).all()


@pytest.mark.parametrize(("left", "right"), [(100, 0), (100, 1e-6), (140, 1)])
def test_steady_diffusion_is_a_straight_line_into_any_bath(left, right):
    assert_straight(between(f"{left} mM", f"{right} mM"), left, right, within=1e-4)


def test_the_adaptive_scheme_reaches_the_straight_line_in_some_hundreds_of_steps():
    simulation = between("100 mM", "0 mM", {"time.scheme": "adaptive"})
    assert_straight(simulation, 100, 0, within=1e-4)
    assert simulation.summary()["steps"] < 500


@LONG
@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
@pytest.mark.parametrize(
    "formula", ["100 mM * (t < 100 s)", "max(0 mM, 100 mM * (1 - t / 500 s))"]
)
def test_a_bath_may_empty_in_time(formula, scheme):
    simulation = between("100 mM", formula, {"time.scheme": scheme})
    assert_straight(simulation, 100, 0, within=1e-4)
    assert simulation.summary()["steps"] < 700


@LONG
def test_an_empty_bath_drives_no_false_flow():
    simulation = between(
        "100 mM", "0 mM", {"compartments.ecs.resistivity": "1e12 Pa s/m^2"}
    )
    assert_straight(simulation, 100, 0, within=1e-4)
    assert simulation.values("u_ecs_um_per_s") == approx(0, abs=1e-4)


@LONG
def test_an_unstirred_layer_before_an_empty_bath_takes_its_share_of_the_drop():
    assert_straight(between("100 mM", "0 mM", layer="4 mm"), 100, 50, within=1e-4)


@LONG
def test_an_unstirred_layer_has_the_junction_potential_of_its_salt():
    bath = {"distance": "1 mm", "concentrations": {"Na": "1 mM", "Cl": "1 mM"}}
    simulation = finished(
        saline({"mesh": "point", "time": euler(1e-6, 1), "bath": bath})
    )
    junction = 1e3 * RT / F * (D_CL - D_NA) / (D_CL + D_NA) * np.log(100)
    assert simulation.values("phi_ecs_mV") == approx(junction, rel=1e-6)


@pytest.mark.parametrize("concentration", ["0 mM", "1e-6 mM"])
def test_an_empty_volume_bath_washes_out_exponentially(concentration):
    bath = {"rate": "0.05/s", "concentrations": {"X": concentration}}
    simulation = finished(
        tracer({"mesh": "point", "time": euler(10, 1000), "bath": bath})
    )
    assert simulation.values("X_ecs_mM") == approx(np.exp(-0.05 / 0.25 * 10), rel=3e-3)


def scattered(path, dimension, stretch):
    """A unit box of obtuse cells: random points, joined as if x were `stretch` times
    shorter."""
    axes = [np.linspace(0, 1, 11), *[np.linspace(0, 0.3, 4)] * (dimension - 1)]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, dimension)
    inner = (grid > 0) & (grid < grid.max(axis=0))
    points = grid + inner * np.random.default_rng(0).uniform(-0.03, 0.03, grid.shape)
    cells = Delaunay(points / [stretch, 1, 1][:dimension]).simplices
    volumes = np.abs(np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]))
    kind, padded = (
        ("triangle", "tetra")[dimension - 2],
        np.pad(points, ((0, 0), (0, 3 - dimension))),
    )
    meshio.write(
        path, meshio.Mesh(padded, [(kind, cells[volumes > 1e-9 * volumes.max()])])
    )
    return {"mesh": {"file": str(path), "unit": "mm"}}


@pytest.mark.parametrize(
    ("dimension", "stretch"), [pytest.param(2, 4, marks=LONG), (3, 1)]
)
def test_the_line_is_straight_among_obtuse_cells_and_every_step_dissipates(
    dimension, stretch, tmp_path
):
    baths = {
        "boundaries": {"x_min": salt("100 mM"), "x_max": salt("0 mM")},
        "time": euler(5e3, 50),
    }
    simulation = mdfem.Simulation(
        saline(scattered(tmp_path / "mesh.vtu", dimension, stretch) | baths)
    )
    while simulation.time < 4999:
        simulation.step()
        assert simulation.budget()["I_bulk_W_per_m3"] > 0
    assert_straight(simulation, 100, 0)
    assert simulation.summary()["energy_violation"] == 0


@LONG
def test_a_slice_is_washed_free_of_potassium_in_some_hundreds_of_steps_whatever_stands_for_0():
    def washed(potassium):
        changes = {
            "mesh": {"size": ["0.4 mm"], "cells": [20]},
            "time": {"end": "20 s", "scheme": "adaptive"},
            "compartments.neuron.mechanisms.stimulus": "unset",
            "boundaries.x_max": {
                "type": "bath",
                "concentrations": {"K": potassium, "Na": "141 mM"},
            },
        }
        simulation = finished(mdfem.load_case("mori2015", changes))
        assert simulation.summary()["steps"] < 600
        return simulation.values("K_ecs_mM")

    assert washed("0 mM") == approx(washed("1e-6 mM"), abs=1e-3)
