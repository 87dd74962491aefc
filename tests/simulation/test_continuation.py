"""`initial.state` takes a result on another mesh of the same domain."""

import numpy as np
import pytest
from equations.tissues import tracer
from geometry.shapes import scattered, sphere, written
from pytest import approx
from support import ROOT, SMALL, python_script

import mdfem

IONS, COMPARTMENTS = ("Na", "K", "Cl"), ("neuron", "ecs")
WAVE = SMALL | {"mesh.cells": 40, "time.end": "1.5 s", "output.interval": "1.5 s"}
X = "compartments.ecs.concentrations.X"
BRIEF = {"output.figure": False, "time.end": "1 ms", "time.step": "1 ms"}


@pytest.fixture(scope="module")
def front(tmp_path_factory):
    """A front half way along a line."""
    folder = tmp_path_factory.mktemp("front")
    return mdfem.run(mdfem.load_case("mori2015", WAVE), folder, progress=False)


def going_on(result, changes):
    own = {
        "initial.state": str(result.folder),
        "compartments.neuron.mechanisms.stimulus.conductance": "0 mS/cm^2",
    }
    return mdfem.Simulation(mdfem.load_case("mori2015", WAVE | own | changes))


def totals(state):
    """Of the volumes and the ions on a line, by the trapezium rule."""
    order = np.argsort(state.points[:, 0])
    rows = []
    for k in COMPARTMENTS:
        alpha = state.values(f"alpha_{k}")
        rows += [alpha, *(alpha * state.values(f"{ion}_{k}_mM") for ion in IONS)]
    return np.trapezoid(np.array(rows)[:, order], state.points[order, 0])


def mobile_charge(state, k):
    sodium, potassium, chloride = (state.values(f"{ion}_{k}_mM") for ion in IONS)
    return state.values(f"alpha_{k}") * (sodium + potassium - chloride)


def stored(folder, changes):
    return mdfem.run(tracer(BRIEF | changes), folder, progress=False)


@pytest.mark.parametrize("cells", [3, 20, 27, 41, 80, 333])
def test_each_compartment_keeps_its_ions_its_volume_and_its_charge(front, cells):
    simulation = going_on(front, {"mesh.cells": cells})
    assert totals(simulation) == approx(totals(front), rel=1e-13)
    for k in COMPARTMENTS:  # it is level, but for what the membranes hold
        level = mobile_charge(front, k).mean()
        assert mobile_charge(simulation, k) == approx(level, abs=0.01)
    for name, margin in [("vm_neuron_mV", 1e-9), ("K_ecs_mM", 0.15)]:
        before, now = front.values(name), simulation.values(name)
        assert now.min() > before.min() - margin
        assert now.max() < before.max() + 0.03 * abs(before.max())


def test_a_mesh_that_is_halved_takes_the_same_fields_and_gates(front):
    same, finer = going_on(front, {}), going_on(front, {"mesh.refine": 1})
    order = np.argsort(same.points[:, 0])
    gates = [name for name in same.fields if name.startswith("gate_")]
    for name in ["vm_neuron_mV", "alpha_neuron", *gates]:
        values = same.values(name)[order]
        expected = np.interp(finer.points[:, 0], same.points[order, 0], values)
        assert finer.values(name) == approx(expected, rel=1e-9), name


def test_the_wave_goes_on_as_it_would_have(front):
    arrivals = []
    for cells in (40, 31, 57):
        simulation = going_on(front, {"mesh.cells": cells, "probes.far": "0.33 mm"})
        simulation.advance("2 s")
        summary = simulation.summary()
        assert summary["ion_drift"] < 1e-12
        arrivals.append(summary["arrival_s"]["far"])
    assert arrivals[1:] == approx([arrivals[0]] * 2, rel=0.01)


def test_a_spot_between_the_new_nodes_stays_where_it_was(tmp_path):
    spot = "1e-6 mM + 5 mM * (abs(x - 0.3 mm) < 0.02 mm) * (abs(y - 0.6 mm) < 0.02 mm)"
    square = {"size": ["1 mm", "1 mm"], "cells": [50, 50]}
    before = stored(tmp_path / "run", {"mesh": square, X: spot})
    mesh = written(tmp_path / "coarse.vtu", *scattered(5, jitter=0))
    after = mdfem.Simulation(
        tracer({"mesh": mesh, "initial.state": str(before.folder)})
    )
    assert after.budget()["X_total_mM"] == approx(
        before.budget["X_total_mM"][-1], 1e-13
    )
    values = after.values("X_ecs_mM")
    is_far = np.linalg.norm(after.points[:, :2] - [0.3, 0.6], axis=1) > 0.36
    assert values.min() > 0 and values[is_far] == approx(1e-6)


@pytest.mark.parametrize(("old", "new"), [(200, 900), (900, 200)])
def test_a_curved_surface_keeps_its_amounts_per_volume(tmp_path, old, new):
    meshes = [written(tmp_path / f"{n}.vtu", *sphere(n)) for n in (old, new)]
    before = stored(tmp_path / "run", {"mesh": meshes[0], X: "2 mM + z * 1 mM/mm"})
    changes = {"mesh": meshes[1], "initial.state": str(before.folder)}
    after = mdfem.Simulation(tracer(changes))
    assert after.budget()["X_total_mM"] == approx(
        before.budget["X_total_mM"][-1], 1e-13
    )
    assert after.values("X_ecs_mM") == approx(2 + after.points[:, 2], abs=0.03)
    assert "kept per volume" in " ".join(after.summary()["warnings"])


def test_a_ball_with_an_inert_core_keeps_its_amount(tmp_path):
    tissue = {
        "mesh.symmetry": "spherical",
        "regions.core": "x < 0.5 mm",
        "inert_fraction": {"core": 0.9, "default": 0.5},
        X: "1 mM + 3 mM * exp(-(x / 0.3 mm)^2)",
    }
    before = stored(tmp_path, tissue)
    changes = {"mesh.cells": [18], "initial.state": str(tmp_path)}
    after = mdfem.Simulation(tracer(tissue | changes))
    assert after.budget()["X_total_mM"] == approx(
        before.budget["X_total_mM"][-1], 1e-13
    )
    expected = 1 + 3 * np.exp(-((after.points[:, 0] / 0.3) ** 2))
    assert after.values("X_ecs_mM") == approx(expected, rel=0.03)


def test_separate_pieces_each_keep_their_own(tmp_path):
    def two_lines(cells):
        x = np.linspace(0, 1, cells + 1)
        pairs = np.arange(cells)[:, None] + [0, 1]
        points = np.append(x, x + 2)[:, None]
        return written(
            tmp_path / f"{cells}.vtu", points, np.vstack([pairs, pairs + len(x)])
        )

    waves = "2 mM + 1 mM * sin((x / 0.7 mm)^2)"
    before = stored(tmp_path / "run", {"mesh": two_lines(40), X: waves})
    changes = {"mesh": two_lines(7), "initial.state": str(before.folder)}
    amounts = []
    for state in (before, mdfem.Simulation(tracer(changes))):
        order = np.argsort(state.points[:, 0]).reshape(2, -1)
        amounts.append(
            np.trapezoid(state.values("X_ecs_mM")[order], state.points[order, 0])
        )
    assert amounts[1] == approx(amounts[0], rel=1e-13)


def test_a_folder_of_format_1_goes_on_with_a_finer_mesh():
    old = ROOT / "tests" / "results" / "format1"
    changes = {"mesh.refine": 1, "initial.state": str(old / "run")}
    simulation = mdfem.Simulation(mdfem.load_case(old / "slice.toml", changes))
    before = mdfem.load(old / "run").budget
    for ion in IONS:
        name = f"{ion}_total_mM"
        assert simulation.budget()[name] == approx(before[name][-1], rel=1e-11)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"mesh.size": "0.401 mm"}, r"this mesh reaches \(0\.401\) mm, 0\.001 mm out"),
        ({"mesh.size": "0.3 mm"}, r"its mesh reaches \(0\.4\) mm, 0\.1 mm outside"),
        ({"mesh.size": ["0.4 mm"] * 2, "mesh.cells": [2, 2]}, "its mesh is 1D"),
        ({"mesh.symmetry": "spherical"}, r"its mesh\.symmetry is not given"),
    ],
)
def test_another_domain_is_refused_with_the_place(front, changes, cause):
    with pytest.raises(mdfem.InputError, match=rf"initial\.state: .*domain: {cause}"):
        going_on(front, changes)


def test_a_mesh_with_a_hole_is_another_domain(tmp_path):
    points, cells = scattered(9, jitter=0)
    stored(tmp_path / "run", {"mesh": written(tmp_path / "whole.vtu", points, cells)})
    outside = np.abs(points[cells].mean(axis=1) - 0.5).max(axis=1) > 0.125
    mesh = written(tmp_path / "holed.vtu", points, cells[outside])
    with pytest.raises(mdfem.InputError, match=r"its mesh reaches \(0\.5, 0\.5\) mm"):
        mdfem.Simulation(tracer({"mesh": mesh, "initial.state": str(tmp_path / "run")}))


@pytest.mark.validation
def test_tetrahedra_take_the_same_state_on_three_ranks(tmp_path):
    mesh = written(tmp_path / "old.vtu", *scattered(7, 3))
    hill = "1 mM + 3 mM * exp(-(x^2 + y^2 + z^2) / (0.5 mm)^2)"
    before = stored(tmp_path / "run", {"mesh": mesh, X: hill})
    done = python_script(
        """
        import sys, mdfem, numpy as np
        from equations.tissues import tracer
        from mdfem.runtime import MPI
        cube = {"size": ["1 mm"] * 3, "cells": [5, 6, 7]}
        case = tracer({"mesh": cube, "initial.state": sys.argv[1]})
        alone = mdfem.Simulation(case, comm=MPI.COMM_SELF)
        spread = mdfem.Simulation(case)
        wanted = dict(zip(map(tuple, alone.points), alone.values("X_ecs_mM")))
        expected = [wanted[tuple(point)] for point in spread.points]
        np.testing.assert_allclose(spread.values("X_ecs_mM"), expected, rtol=1e-13)
        total = spread.budget()["X_total_mM"]
        np.testing.assert_allclose(total, float(sys.argv[2]), rtol=1e-13)
        try:
            mdfem.Simulation(mdfem.load_case(case, {"mesh.size": ["2 mm"] * 3}))
        except mdfem.InputError:
            sys.exit(0)
        sys.exit(1)
        """,
        before.folder,
        before.budget["X_total_mM"][-1],
        ranks=3,
    )
    assert done.returncode == 0, done.stderr
