"""What a following mesh keeps: parts, data, a script's inputs, and its memory."""

import json

import nibabel
import numpy as np
import pytest
import ufl
from equations.tissues import amount, finished, tracer, weights
from forms.assembling import assert_functionals_are_the_budget
from geometry.shapes import scattered, written
from pytest import approx
from scipy.special import erfc
from simulation.follow.test_fronts import NEURON, arrivals, wave
from support import mdfem_command, python_script

import mdfem
from mdfem.cases.files import to_toml
from mdfem.errors import InputError, SolverError
from mdfem.runtime import fem
from mdfem.studies.check import check

validation = pytest.mark.validation
X = "compartments.ecs.concentrations.X"


def following(sides, cells, finest, changes=None):
    mesh = {"size": sides, "cells": cells, "follow": {"finest": finest}}
    return tracer({"mesh": mesh} | (changes or {}))


def test_a_bath_on_a_face_gives_the_error_function():
    changes = {
        "time": {"end": "4 s", "scheme": "adaptive", "step": None},
        "boundaries.x_min": {"type": "bath", "concentrations": {"X": "2 mM"}},
    }
    simulation = finished(following(["1 mm", "0.25 mm"], [4, 1], "8 um", changes))
    x = simulation.points[:, 0]
    expected = 1 + erfc(x / np.sqrt(4 * 1e-3 * 4))
    assert simulation.values("X_ecs_mM") == approx(expected, abs=0.01)
    assert len(x) < 129 * 33 / 5


@pytest.mark.parametrize("dimension", [2, pytest.param(3, marks=validation)])
def test_a_blob_spreads_along_oblique_fibres_on_an_unstructured_mesh(
    dimension, tmp_path
):
    """Its covariance grows by 2 D t."""
    mesh = written(tmp_path / "mesh.vtu", *scattered(5, dimension))
    finest = {2: "10 um", 3: "30 um"}[dimension]
    square = " + ".join(f"({axis} - 0.5 mm)^2" for axis in "xyz"[:dimension])
    fibre = np.array([1, 1, 0])[:dimension]
    changes = {
        "mesh": mesh | {"follow": {"finest": finest}},
        X: f"1 mM + 1 mM * exp(-({square}) / (80 um)^2)",
        "compartments.ecs.anisotropy": {"fibre": fibre.tolist(), "along": 3},
        "time": {"end": "0.8 s", "step": "0.1 s"},
    }

    def covariance(simulation):
        excess = weights(simulation) * (simulation.values("X_ecs_mM") - 1)
        return np.cov(
            simulation.points[:, :dimension].T, aweights=excess.clip(0), ddof=0
        )

    growth = covariance(finished(tracer(changes)))
    growth -= covariance(mdfem.Simulation(tracer(changes)))
    expected = 2 * 0.8 * 1e-3 * (np.eye(dimension) + np.outer(fibre, fibre))
    assert growth == approx(expected, abs=0.05 * expected.max())


def test_a_spot_in_an_image_is_found_between_the_coarse_nodes(tmp_path):
    """One voxel of 20 um, which is joined to its neighbours by straight lines."""
    voxels = np.zeros((51, 51, 1), dtype=np.float32)
    voxels[17, 32] = 1.0
    image = nibabel.Nifti1Image(voxels, np.diag([0.02, 0.02, 1, 1]))
    image.header.set_xyzt_units("mm")
    image.to_filename(tmp_path / "spot.nii")
    changes = {
        "data.spot": {"file": tmp_path / "spot.nii", "unit": "mM/s"},
        "sources.spot.ions.X": "spot",
        "time": {"end": "0.1 s", "step": "0.1 s"},
    }
    simulation = finished(following(["1 mm"] * 2, [2, 2], "4 um", changes))
    assert simulation.budget()["X_supplied_mM"] == approx(0.1 * 0.02**2, rel=0.02)


def test_a_thin_wall_between_the_coarse_nodes_holds():
    changes = {
        "regions.wall": "abs(x - 0.4 mm) < 0.02 mm",
        "ions.X.diffusion": {"wall": 0, "default": "1e-9 m^2/s"},
        X: "1 mM + 1 mM * (x < 0.2 mm)",
        "time": {"end": "1000 s", "step": "50 s"},
    }
    simulation = finished(following("1 mm", 2, "4 um", changes))
    x, found = simulation.points[:, 0], simulation.values("X_ecs_mM")
    assert found[x > 0.43] == approx(1, abs=1e-8)
    assert found[x < 0.37] == approx(1 + 0.2 / 0.38, rel=0.02)
    assert simulation.summary()["regions"]["wall"]["size"] == approx(0.04, rel=0.1)


def test_a_field_and_the_forms_go_on_across_changes_of_mesh():
    """Without persistent sodium current beyond 0.64 mm, the wave stops there."""
    case, _ = wave([2.56], 14, [0.55, 1.5], coarsest=0.32)
    mesh = mdfem.Simulation(mdfem.load_case(case, {"mesh.follow": None})).mesh
    permeability = fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))
    permeability.x.array[:] = 2e-5
    supplied = {f"{NEURON}.NaP.permeability": mdfem.Field(permeability, "cm/s")}
    simulation = mdfem.Simulation(mdfem.load_case(case, supplied), mesh, unit="mm")
    simulation.advance(1)
    first = simulation.forms()
    permeability.interpolate(lambda x: 2e-5 * (x[0] < 0.7))
    simulation.advance()
    near, far = simulation.summary()["arrival_s"].values()
    assert near < 6 and far is None
    assert simulation.forms() is not first
    assert simulation.function("K_ecs_mM").function_space.mesh is simulation.mesh
    simulation.step()
    assert_functionals_are_the_budget(simulation)


def test_a_term_is_made_again_for_each_mesh():
    """A wind of 50 um/s carries a blob by 0.2 mm."""
    changes = {
        X: "1 mM + 1 mM * exp(-((x - 0.6 mm) / 50 um)^2)",
        "ions.X.diffusion": "1e-10 m^2/s",
        "time": {"end": "4 s", "step": "0.05 s"},
    }
    simulation = mdfem.Simulation(following("2 mm", 4, "4 um", changes))

    def wind(f):
        flux = 0.05 * 0.25 * (f.field("X_ecs_mM") - 1)
        return -flux * ufl.grad(f.test("X_ecs"))[0] * f.dx

    with pytest.raises(InputError, match="give a function"):
        simulation.add_term(wind(simulation.forms()))
    simulation.add_term(wind)
    simulation.advance()
    excess = weights(simulation) * (amount(simulation, "X") - 0.25)
    assert simulation.summary()["mesh_changes"] > 1
    assert excess @ simulation.points[:, 0] / excess.sum() == approx(0.8, abs=0.003)


def test_the_energy_of_transfers_is_booked_apart(tmp_path):
    bolus = {X: "1 mM + 5 mM * (abs(x - 0.5 mm) < 30 um)", "output.figure": False}
    bolus["time"] = {"end": "100 s", "step": "0.25 s"}
    result = mdfem.run(following("2 mm", 4, "4 um", bolus), tmp_path, progress=False)
    budget = result.budget
    assert result.summary["mesh_changes"] > 1 and budget["G_transfer_J_per_m3"][-1] != 0
    of_steps = np.diff(budget["G_J_per_m3"] - budget["G_transfer_J_per_m3"])
    assert (of_steps <= -0.25 * budget["I_bulk_W_per_m3"][1:] + 1e-10).all()


def test_a_mesh_that_would_outgrow_memory_stops_the_run_with_its_state(
    tmp_path, monkeypatch
):
    case, _ = wave([2.56, 2.56], 10, [(1, 0)], {"output.figure": False})
    monkeypatch.setattr("mdfem.simulation.meshing.memory_here", lambda _: 2.03e8)
    with pytest.raises(SolverError, match=r"mesh\.follow.*memory.*state is saved"):
        mdfem.run(case, tmp_path, progress=False)
    stopped = mdfem.load(tmp_path).summary
    assert stopped["status"] == "failed" and stopped["time_s"] > 0.5
    monkeypatch.undo()
    longer = mdfem.load_case(case, {"time.end": f"{stopped['time_s'] + 0.1} s"})
    assert mdfem.run(longer, tmp_path, resume=True, progress=False).summary["steps"]


def test_the_check_foresees_the_nodes():
    case, _ = wave([10.24, 10.24], 80, [(1, 0)])
    report = check(case)
    assert "Following the front" in report and "about 66,000 nodes" in report


@validation
def test_a_run_resumed_on_other_ranks_ends_like_a_whole_one(tmp_path):
    changes = {"output.figure": False, "output.interval": "2 s", "time.scheme": "euler"}
    case, _ = wave([1.92, 0.64], 10, [(0.9, 0.3)], changes, coarsest=0.32)
    (tmp_path / "case.toml").write_text(to_toml(case))
    for ranks, end in ((2, "4s"), (3, "6s"), (1, "10s")):
        arguments = "--out", "parts", "--resume", "--set", f"time.end={end}"
        done = mdfem_command("run", "case.toml", *arguments, ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    found = mdfem.load(tmp_path / "parts")
    expected = mdfem.run(case, tmp_path / "whole", progress=False)
    for name in ("arrival_s", "wave_speed_mm_per_min", "node_steps", "mesh_changes"):
        assert found.summary[name] == approx(expected.summary[name], rel=1e-4), name
    arrival = expected.wave.values("arrival_s")
    assert found.wave.values("arrival_s") == approx(arrival, abs=1e-3, nan_ok=True)


@validation
def test_converge_halves_the_finest_cells(tmp_path):
    case, _ = wave([2.56], 14, [1.0], {"output.figure": False})
    (tmp_path / "case.toml").write_text(to_toml(case))
    done = mdfem_command("converge", "case.toml", "--out", "out", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    runs = [mdfem.load(path.parent) for path in tmp_path.rglob("out/**/summary.json")]
    assert len({str(run.case["mesh"]["follow"]["finest"]) for run in runs}) > 1
    assert max(run.summary["wave_speed_mm_per_min"] for run in runs) == approx(
        6.06, 0.02
    )


@validation
def test_two_waves_on_a_folded_sheet_meet_where_they_should(tmp_path):
    """A strip of 2.56 mm, rolled into half a pipe, against the same strip laid flat."""
    along, across = np.meshgrid(np.linspace(0, 2.56, 9), [0, 0.32], indexing="ij")
    angle = np.pi * along.ravel() / 2.56
    radius = 0.16 / np.sin(np.pi / 16)  # so that each cell is 0.32 mm long
    points = np.column_stack([-np.cos(angle), across.ravel() / radius, np.sin(angle)])
    first = 2 * np.arange(8)[:, None]
    cells = np.vstack([first + np.array([0, 2, 3]), first + np.array([0, 3, 1])])
    ends = {"radius": None, "conductance": "0.5 mS/cm^2 * (z < 0.3 mm)"}
    changes = {
        f"{NEURON}.stimulus": ends,
        "time.end": "14 s",
        "time.scheme": "adaptive",
    }
    changes["mesh"] = written(tmp_path / "pipe.vtu", radius * points, cells)
    changes["mesh.follow.finest"] = "40 um"
    changes["probes"] = {
        name: {"vertex": v} for name, v in {"a": 4, "b": 8, "c": 12}.items()
    }
    left, top, right = arrivals(finished(mdfem.load_case("mori2015", changes)))

    plane = np.column_stack([along.ravel(), across.ravel(), 0 * angle])
    # The same nodes are stimulated: z < 0.3 mm is within 0.3 mm / cos(pi / 16) of an
    # end.
    ends["conductance"] = "0.5 mS/cm^2 * (abs(x - 1.28 mm) > 1.28 mm - 0.3059 mm)"
    changes["mesh"] = written(tmp_path / "flat.vtu", plane, cells)
    flat = arrivals(finished(mdfem.load_case("mori2015", changes)))
    assert [left, top, right] == approx(flat, rel=0.005)
    assert top > 2 * max(left, right)


CHANGES = """
    import json, resource
    import mdfem
    from mdfem.runtime import MPI
    from simulation.follow.test_kept import following
    from support import free_communicators

    spot = "exp(-((x - 0.5 mm - 0.4 mm * sin(t / 3 s)) / 20 um)^2) * 20 mM/s"
    changes = {"sources.spot.ions.X": f"{spot} - (X_ecs - 1 mM) * 2/s"}
    changes["time"] = {"end": "1e4 s", "step": "0.1 s"}
    simulation = mdfem.Simulation(following(["1 mm", "0.05 mm"], [4, 1], "15 um", changes))
    found = []
    for count in (100, 1100):
        while simulation.engine.mesh_changes < count:
            simulation.engine.follower.pace.is_due = True
            simulation.step()
        memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
        found.append([free_communicators(), memory])
    assert simulation.summary()["ion_drift"] < 1e-10
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
"""


@validation
@pytest.mark.parametrize("ranks", [1, 2])
def test_memory_and_communicators_stay_level_over_a_thousand_meshes(ranks):
    done = python_script(CHANGES, ranks=ranks, limit=500)
    assert done.returncode == 0, done.stderr
    (free, memory), (free_after, memory_after) = json.loads(done.stdout)
    print(done.stdout)
    assert free_after >= free - 20 and memory_after - memory < 30
