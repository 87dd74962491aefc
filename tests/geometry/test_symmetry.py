"""A line or a plane that stands for a body of revolution."""

import numpy as np
import pytest
from equations.passive import passive_tissue
from equations.tissues import euler, finished, orders, tracer
from geometry.shapes import scattered, sphere, written
from published.references import report
from pytest import approx
from scipy.special import j0
from support import SMALL, assert_same_run, mdfem_command, settings

import mdfem
from mdfem.runtime import MPI, dolfinx

D = 1e-3  # mm^2/s, of the tracer
X = "compartments.ecs.concentrations.X"
# The slowest modes of a closed ball and a closed disc of radius 1.
BALL, DISC = 4.493409457909064, 3.8317059702075125


def body(symmetry, *cells):
    return {"size": ["1 mm"] * len(cells), "cells": cells, "symmetry": symmetry}


def decay_error(case, mode, rate, **where):
    """The largest error of a small mode after 10 s, over its height."""
    simulation = mdfem.Simulation(case, **where)
    start = mode(*simulation.points.T[:2])
    simulation.set({"X_ecs_mM": 1 + 1e-4 * start})
    simulation.advance()
    expected = start / (1 + D * rate) ** 10  # ten implicit steps of 1 s
    return np.abs(1e4 * (simulation.values("X_ecs_mM") - 1) - expected).max()


@pytest.mark.parametrize(
    ("symmetry", "mode", "root"),
    [
        ("spherical", lambda r, _: np.sinc(BALL * r / np.pi), BALL),
        ("cylindrical", lambda r, _: j0(DISC * r), DISC),
    ],
)
def test_radial_diffusion_is_of_second_order_at_the_centre_too(symmetry, mode, root):
    cases = [tracer({"mesh": body(symmetry, cells)}) for cells in (10, 20, 40)]
    errors = [decay_error(case, mode, root**2) for case in cases]
    report(f"order of {symmetry} diffusion", 2, orders(errors))
    assert orders(errors) == approx(2, abs=0.1)
    assert errors[-1] < 1e-3


def test_diffusion_in_a_cylinder_follows_a_tensor(tmp_path):
    def mode(r, y):
        return j0(DISC * r) * np.cos(np.pi * y)

    fibres = {"compartments.ecs.anisotropy": {"fibre": [0, 1], "along": 9}}
    errors = []
    for count in (17, 33, 65):  # the tensor makes these triangles obtuse
        mesh = written(tmp_path / f"{count}.vtu", *scattered(count))
        case = tracer(fibres | {"mesh": mesh | {"symmetry": "cylindrical"}})
        errors.append(decay_error(case, mode, DISC**2 + 9 * np.pi**2))
    report("error of diffusion in a cylinder, on flipped triangles", 0, errors)
    assert errors[-1] < errors[0] / 6
    assert errors[-1] < 5e-3


def test_a_scripts_mesh_takes_the_symmetry_of_the_case():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 40)
    case = tracer({"mesh.symmetry": "spherical"})

    def mode(r, _):
        return np.sinc(BALL * r / np.pi)

    assert decay_error(case, mode, BALL**2, mesh=mesh, unit="mm") < 1e-3


@pytest.mark.parametrize(
    ("mesh", "face", "size", "area", "core"),
    [
        (body("spherical", 4), "x_max", 4 * np.pi / 3, 4 * np.pi, 1 / 8),
        (body("cylindrical", 4), "all", np.pi, 2 * np.pi, 1 / 4),
        (body("cylindrical", 4, 3), "y_min", np.pi, np.pi, 1 / 4),
        (body("cylindrical", 4, 3), "all", np.pi, 4 * np.pi, 1 / 4),
    ],
)
def test_sizes_areas_and_means_are_those_of_the_body(mesh, face, size, area, core):
    changes = {
        "mesh": mesh,
        "regions.core": "x < 0.5 mm",
        X: {"core": "3 mM", "default": "1 mM"},
        f"boundaries.{face}": {"type": "flux", "ions": {"X": "1e-6 mol/(m^2 s)"}},
    }
    simulation = finished(tracer(changes))
    summary, budget = simulation.summary(), simulation.budget()
    assert summary["size"] == approx(size)
    assert summary["regions"]["core"]["size"] == approx(core * size)
    supplied = 1e-3 * 10 * area / size
    assert budget["X_supplied_mM"] == approx(supplied)
    assert budget["X_total_mM"] == approx(0.25 * (1 + 2 * core) + supplied)


def test_a_shell_between_two_baths_has_a_profile_in_one_over_r(tmp_path):
    radii, cells = np.linspace(1, 2, 41)[:, None], np.arange(40)[:, None] + [0, 1]
    changes = {
        "mesh": written(tmp_path / "shell.vtu", radii, cells),
        "mesh.symmetry": "spherical",
        "time": euler(2e4, 40),
        "boundaries.x_min": {"type": "bath", "concentrations": {"X": "2 mM"}},
        "boundaries.x_max": {"type": "bath"},
    }
    simulation = finished(tracer(changes))
    assert simulation.values("X_ecs_mM") == approx(2 / simulation.points[:, 0], 1e-3)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mesh": body("spherical", 2, 2)}, "spherical"),
        ({"mesh": body("cylindrical", 2, 2, 2)}, "cylindrical"),
        (
            {"mesh": body("cylindrical", 2, 2), "boundaries.x_min.type": "bath"},
            r"boundaries\.x_min.*no area",
        ),
        (
            {"mesh": body("spherical", 2), "boundaries.x_min.type": "bath"},
            r"boundaries\.x_min.*no area",
        ),
    ],
)
def test_what_has_no_meaning_on_a_box_is_refused(changes, cause):
    with pytest.raises(mdfem.InputError, match=cause):
        mdfem.Simulation(tracer(changes))


def test_a_mesh_across_the_axis_or_out_of_the_plane_is_refused(tmp_path):
    points, cells = scattered(3)
    for shape, cause in [
        ((points - 0.25, cells), "x = -0.25 mm"),
        (sphere(20), "curved"),
    ]:
        mesh = written(tmp_path / "mesh.vtu", *shape) | {"symmetry": "cylindrical"}
        with pytest.raises(mdfem.InputError, match=rf"mesh\.symmetry: .*{cause}"):
            mdfem.Simulation(tracer({"mesh": mesh}))


def test_a_run_is_not_resumed_with_another_symmetry(tmp_path):
    plane = {"output.figure": False, "mesh.cells": [5]}
    ball = plane | {"mesh.symmetry": "spherical"}
    for name, first, then in [("plane", plane, ball), ("ball", ball, plane)]:
        mdfem.run(tracer(first), tmp_path / name, progress=False)
        longer = tracer(then | {"time.end": "20 s"})
        with pytest.raises(mdfem.InputError, match=r"mesh\.symmetry"):
            mdfem.run(longer, tmp_path / name, resume=True, progress=False)


@pytest.mark.validation
@pytest.mark.parametrize("bath", [False, True])
def test_a_passive_tissue_with_flow_keeps_its_books_on_obtuse_triangles(tmp_path, bath):
    points, cells = scattered(8)
    points[:, 1] += 1.5 * points[:, 0]
    mesh = written(tmp_path / "mesh.vtu", 0.1 * points, cells)
    changes = {"mesh.symmetry": "cylindrical"}
    if bath:
        changes["boundaries.x_max.type"] = "bath"
    case = passive_tissue(mesh, 2, np.random.default_rng(0).uniform, True, changes)
    simulation = finished(case)
    velocity, on_axis = (
        simulation.values("u_ecs_um_per_s"),
        simulation.points[:, 0] == 0,
    )
    assert velocity[on_axis, 1].any() and not velocity[on_axis, 0].any()


@pytest.mark.validation
@pytest.mark.parametrize(("symmetry", "power"), [("cylindrical", 2), ("spherical", 3)])
def test_water_from_a_uniform_source_flows_out_in_proportion_to_r(symmetry, power):
    changes = {
        "mesh": body(symmetry, 40),
        "time": euler(1e-2, 2),
        "compartments.ecs.resistivity": "1e13 Pa s/m^2",
        "sources.spring.water": "1e-4/s",
        "boundaries.x_max.type": "bath",
    }
    simulation = finished(tracer(changes))
    r, velocity = simulation.points[:, 0], simulation.values("u_ecs_um_per_s")[:, 0]
    expected = 1e-4 * 1e3 * r / power / 0.25
    assert velocity == approx(expected, abs=0.015 * expected.max())


@pytest.mark.validation
def test_a_wave_in_a_cylinder_of_obtuse_triangles_is_the_same_on_three_ranks(tmp_path):
    points, cells = scattered(12)
    points[:, 1] += 1.5 * points[:, 0]
    mesh = written(tmp_path / "mesh.vtu", 0.2 * points, cells)
    changes = {key: value for key, value in SMALL.items() if "mesh" not in key}
    changes |= {f"mesh.{key}": value for key, value in mesh.items()}
    changes |= {"mesh.symmetry": "cylindrical", "probes.p.vertex": 13}
    for ranks in (1, 3):
        out = ("--out", tmp_path / str(ranks))
        done = mdfem_command("run", "mori2015", *settings(changes), *out, ranks=ranks)
        assert done.returncode == 0, done.stderr
    assert_same_run(mdfem.load(tmp_path / "3"), mdfem.load(tmp_path / "1"), 1e-7)
