"""A plane wave among obtuse cells has its speed on a line, or a warning."""

import meshio
import numpy as np
import pytest
from equations.tissues import euler, finished, tracer
from pytest import approx

import mdfem
from mdfem.runtime import MPI, dolfinx

ON_A_LINE = 5.563  # mm/min, from the independent program
PLANE = {
    "time.end": "5.5 s",
    "compartments.neuron.mechanisms.stimulus.shape": "plane",
    "compartments.neuron.mechanisms.stimulus.radius": "0.2 mm",
}


def sheared(shear, lengths, cells):
    create = (
        dolfinx.mesh.create_rectangle if len(cells) == 2 else dolfinx.mesh.create_box
    )
    mesh = create(MPI.COMM_SELF, [np.zeros(len(cells)), np.array(lengths)], cells)
    mesh.geometry.x[:, 0] += shear * mesh.geometry.x[:, 1]
    return mesh


def is_warned(simulation):
    return any("too obtuse" in warning for warning in simulation.summary()["warnings"])


def speed(simulation):
    simulation.advance()
    x = simulation.points[:, 0]
    free = (x > 0.35) & (x < 0.55)
    return 60 / np.polyfit(x[free], simulation.values("arrival_s")[free], 1)[0]


def test_a_wave_on_triangles_of_169_degrees_has_its_speed_and_the_mesh_stays_as_it_is():
    mesh = sheared(5, [0.7, 0.01], [35, 2])
    points, cells = mesh.geometry.x.copy(), mesh.geometry.dofmaps[0].copy()
    simulation = mdfem.Simulation(mdfem.load_case("mori2015", PLANE), mesh, unit="mm")
    assert not is_warned(simulation)
    assert speed(simulation) == approx(ON_A_LINE, rel=0.01)
    assert (mesh.geometry.x == points).all()
    assert (mesh.geometry.dofmaps[0] == cells).all()


@pytest.mark.validation
def test_a_wave_on_a_curved_surface_of_obtuse_triangles_has_its_speed(tmp_path):
    flat = sheared(3.3, [0.7, 0.024], [35, 4])
    x, angle = flat.geometry.x[:, 0], 5 * flat.geometry.x[:, 1] / 0.024
    rolled = np.column_stack([x, 0.005 * np.cos(angle), 0.005 * np.sin(angle)])
    meshio.write(
        tmp_path / "mesh.vtu",
        meshio.Mesh(rolled, [("triangle", flat.geometry.dofmaps[0])]),
    )
    case = mdfem.load_case(
        "mori2015", PLANE | {"mesh": {"file": str(tmp_path / "mesh.vtu"), "unit": "mm"}}
    )
    assert speed(mdfem.Simulation(case)) == approx(ON_A_LINE, rel=0.01)


@pytest.mark.validation
def test_flips_keep_a_field_exact_that_is_linear_in_each_region_with_its_own_tensor():
    fibres = {
        "fibre": [3, -1],
        "along": {"right": 40, "default": 10},
        "across": {"right": 4, "default": 1},
    }
    profile = "1 mM + 1 mM/mm * min(4 * x, x + 1.5 mm)"
    changes = {
        "mesh": {"size": ["1 mm"] * 2, "cells": [8, 8]},
        "regions.right": "x > 0.5 mm",
        "compartments.ecs.anisotropy": fibres,
        "boundaries.all": {"type": "bath", "concentrations": {"X": profile}},
        "time": euler(1e4, 20),
    }
    simulation = finished(tracer(changes))
    x = simulation.points[:, 0]
    assert simulation.values("X_ecs_mM") == approx(
        1 + np.minimum(4 * x, x + 1.5), abs=1e-3
    )


@pytest.mark.parametrize(
    ("shear", "obtuse"), [(0, False), (0.3, False), (1, True), (-2, True), (3, True)]
)
def test_obtuse_tetrahedra_are_warned_of(shear, obtuse):
    mesh = sheared(shear, [0.7, 0.01, 0.01], [35, 2, 2])
    assert (
        is_warned(mdfem.Simulation(mdfem.load_case("mori2015", PLANE), mesh, unit="mm"))
        == obtuse
    )


@pytest.mark.validation
@pytest.mark.parametrize("shear", [0.3, 0.6, 1, -1, -2, 3])
def test_a_wave_among_tetrahedra_has_its_speed_or_a_warning(shear):
    mesh = sheared(shear, [0.7, 0.01, 0.01], [35, 2, 2])
    simulation = mdfem.Simulation(mdfem.load_case("mori2015", PLANE), mesh, unit="mm")
    warned, error = is_warned(simulation), abs(speed(simulation) / ON_A_LINE - 1)
    print(shear, warned, error)
    assert error > 0.015 if warned else error < 0.03
