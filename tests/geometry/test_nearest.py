"""The nearest point of a mesh, and a probe that lands there."""

import numpy as np
import pytest
from equations.tissues import tracer
from geometry.shapes import grid_of, scattered, sphere, sulcus, written
from pytest import approx

import mdfem
from mdfem.geometry.nearest import nearest
from mdfem.geometry.probes import Probes
from mdfem.runtime import MPI, dolfinx

RAMP = {"compartments.ecs.concentrations.X": "2 mM + (x + y / 2) * 1 mM/mm"}


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_nearest_point_of_a_graded_cube_is_found_inside_and_out(dimension):
    vertices, cells = scattered(7, dimension, jitter=0)
    vertices = np.pad(vertices**4, ((0, 0), (0, 3 - dimension)))
    points = np.random.default_rng(1).uniform(-0.5, 1.2, (500, 3))
    found = nearest(vertices, cells, points)
    landed = np.einsum("pk,pka->pa", found.weights, vertices[cells[found.cells]])
    assert landed == approx(points.clip(0, vertices.max(axis=0)), abs=1e-9)
    assert found.gaps == approx(np.linalg.norm(points - landed, axis=1), abs=1e-9)


def test_a_probe_lands_on_the_nearer_bank_of_a_sulcus():
    flat, cells = scattered(11, jitter=0)
    grid = grid_of(sulcus(flat, 0.05), cells)
    probes = Probes(grid, {"left": (-0.002, 0.43, 0.3), "right": (0.002, 0.43, 0.3)})
    unfolded = probes.sample(flat[grid.ids].T)
    assert unfolded == approx(np.array([[0.2, 0.43], [0.8, 0.43]]), abs=1e-3)


def test_a_probe_that_moves_by_more_than_a_cell_says_so_and_a_far_one_is_refused():
    grid = grid_of(*sphere(5000))
    probes = Probes(grid, {"on": (0, 1, 0), "above": (0, 0, 1.15)})
    assert probes.sample(grid.points) == approx(np.eye(3)[1:], abs=0.03)
    (notice,) = probes.notices
    assert notice.startswith("probes.above: the point is 15")
    with pytest.raises(mdfem.InputError, match=r"probes\.deep: .* (599|600) mm from"):
        Probes(grid, {"deep": (0.4, 0, 0)})


def test_a_probe_beyond_the_rim_of_a_surface_is_refused():
    flat, cells = scattered(21, jitter=0)
    grid = grid_of(sulcus(flat, 0.5), cells)
    with pytest.raises(mdfem.InputError, match="outside the mesh"):
        Probes(grid, {"beyond": (0, 1.03, 0)})


def test_a_vertex_keeps_its_number_though_the_mesh_is_cut_and_refined(tmp_path):
    points, cells = scattered(5)
    points, cells = np.vstack([[9, 9], points]), cells + 1  # no cell uses the first
    mesh = written(tmp_path / "sheet.vtu", points, cells) | {"refine": 1, "keep": "low"}
    changes = RAMP | {"mesh": mesh, "regions.low": "y < 0.5 mm"}

    simulation = mdfem.Simulation(tracer(changes | {"probes.p": {"vertex": 8}}))
    x, y = points[8]
    assert simulation.probes()["p"]["X_ecs_mM"] == approx(2 + x + y / 2)
    for vertex, cause in [(0, "no cell"), (25, "cut it away"), (26, "from 0 to 25")]:
        with pytest.raises(mdfem.InputError, match=rf"probes\.p: .*{cause}"):
            mdfem.Simulation(tracer(changes | {"probes.p": {"vertex": vertex}}))


def test_a_scripts_mesh_has_numbered_vertices_and_a_box_has_none():
    case = tracer(RAMP | {"probes.p": {"vertex": 3}})
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 10)
    simulation = mdfem.Simulation(case, mesh, unit="mm")
    assert simulation.probes()["p"]["X_ecs_mM"] == approx(2.3)
    with pytest.raises(mdfem.InputError, match=r"probes\.p: a box"):
        mdfem.Simulation(case)
