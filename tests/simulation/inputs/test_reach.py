"""Where a stimulus, a source or a flux acts: along a fold, and under a symmetry."""

import basix.ufl
import numpy as np
import pytest
import ufl
from pytest import approx

import mdfem
from mdfem import InputError
from mdfem.codegen.evaluate import evaluate
from mdfem.runtime import MPI, dolfinx
from mdfem.simulation import meshing
from mdfem.simulation.placed import model_of, place

STIMULUS = "compartments.neuron.mechanisms.stimulus"
GAP = 0.1  # mm between the banks of the sulcus


@pytest.fixture(scope="module")
def sulcus():
    """A strip that goes 1 mm down, across the gap, and 1 mm up again."""
    depths = np.linspace(0, -1, 21)
    course = [(0, z) for z in depths] + [(GAP, z) for z in depths[::-1]]
    points = np.array([(x, y, z) for x, z in course for y in np.linspace(0, 0.4, 9)])
    corner = np.array([9 * i + j for i in range(41) for j in range(8)])[:, None]
    cells = np.vstack([corner + np.array([0, 1, 9]), corner + np.array([1, 9, 10])])
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(MPI.COMM_SELF, cells, element, points)


def profile(changes, mesh=None):
    """The nodes, and the stimulus at them over its peak."""
    case = mdfem.load_case("mori2015", changes)
    nodes = meshing.adopted(mesh, "mm", {}, {})
    placed = place(model_of(case, meshed=True), nodes)
    (covers,) = [need for need in placed.system.requirements if need.key == STIMULUS]
    (conductance,) = evaluate([covers.value], placed.inputs, nodes.count)
    return 1e3 * nodes.points, conductance / 5.0


def test_a_stimulus_along_the_surface_does_not_jump_the_sulcus(sulcus):
    keys = {"centre": ["-0.01 mm", "0.2 mm", "-0.9 mm"], "radius": "0.5 mm"}
    (x, y, z), found = profile({STIMULUS: keys | {"distance": "surface"}}, sulcus)
    unfolded = np.where(x < GAP / 2, -z, 2 + GAP + z)
    reach = np.hypot(unfolded - 0.9, y - 0.2) / 0.5
    assert found == approx(np.cos(np.pi / 2 * reach) ** 2 * (reach < 1), abs=1e-6)

    _, straight = profile({STIMULUS: keys}, sulcus)
    assert straight[reach > 1].max() > 0.3


def test_a_centre_far_from_the_surface_is_refused(sulcus):
    keys = {"centre": ["5 mm"], "radius": "0.5 mm", "distance": "surface"}
    with pytest.raises(InputError, match=f"^{STIMULUS}.centre: .*4.9 mm"):
        profile({STIMULUS: keys}, sulcus)


@pytest.mark.parametrize("keys", [{"shape": "plane"}, {"radius": None}])
def test_a_distance_along_the_surface_needs_a_ball(keys):
    with pytest.raises(InputError, match=f"^{STIMULUS}.distance: "):
        mdfem.load_case("mori2015", {STIMULUS: keys | {"distance": "surface"}})


@pytest.mark.parametrize(("symmetry", "power"), [("cylindrical", 2), ("spherical", 3)])
def test_sources_are_per_volume_and_fluxes_per_area_of_the_body(symmetry, power):
    def supplied(changes):
        case = mdfem.Case(
            ions={"X": {"valence": 0, "diffusion": "1e-9 m^2/s"}},
            compartments={"ecs": {"concentrations": {"X": "1 mM"}}},
            mesh={"size": "2 mm", "cells": 10, "symmetry": symmetry},
            regions={"core": "x < 1 mm"},
            time={"end": "1 s", "scheme": "euler", "step": "1 s"},
        )
        simulation = mdfem.Simulation(mdfem.load_case(case, changes))
        simulation.advance()
        return simulation.budget()["X_supplied_mM"]

    source = {"sources.core.ions.X": {"core": "1 mM/s", "default": 0}}
    assert supplied(source) == approx(0.5**power, rel=1e-9)
    flux = {"boundaries.x_max": {"type": "flux", "ions": {"X": "1 mM mm/s"}}}
    assert supplied(flux) == approx(power / 2, rel=1e-9)
