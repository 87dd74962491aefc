"""A script's view: stepping, reading Functions, and bringing a DOLFINx mesh."""

import numpy as np
import pytest
import ufl
from support import SMALL

import mdfem
from mdfem import InputError
from mdfem.runtime import MPI, dolfinx

FEEDING = {
    "compartments.neuron.mechanisms.stimulus.start": "1 h",
    "boundaries.top": {
        "type": "flux",
        "ions": {"K": "2e-5 mol/(m^2 s)", "Cl": "2e-5 mol/(m^2 s)"},
    },
    "sources.drop.ions": {
        ion: {"left": "3 mM/s", "default": 0} for ion in ("Na", "Cl")
    },
}


def small(changes=None):
    return mdfem.load_case("mori2015", SMALL | (changes or {}))


def strip(edge=50):
    """200 by 100 um, with the cells left of an edge and the facets on top."""
    mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [200, 100]], [8, 4])
    left = dolfinx.mesh.locate_entities(mesh, 2, lambda x: x[0] < edge + 1e-9)
    top = dolfinx.mesh.locate_entities_boundary(
        mesh, 1, lambda x: np.isclose(x[1], 100)
    )
    return {
        "mesh": mesh,
        "unit": "um",
        "regions": {"left": left},
        "boundaries": {"top": top},
    }


def test_stepping_by_hand_gives_what_a_run_writes(tmp_path):
    case = small({"probes.a": "0.03 mm"})
    result, simulation = (
        mdfem.run(case, tmp_path, progress=False),
        mdfem.Simulation(case),
    )
    assert [
        simulation.step(),
        simulation.step("25 ms"),
        simulation.step(),
    ] == pytest.approx([0.01, 0.02, 0.03])
    simulation.advance()
    order = np.argsort(simulation.points[:, 0])
    assert simulation.points[order] == pytest.approx(result.points)
    assert simulation.values("K_ecs_mM")[order] == pytest.approx(
        result.values("K_ecs_mM"), rel=1e-12
    )
    assert simulation.probes()["a"]["vm_neuron_mV"] == pytest.approx(
        result.values("vm_neuron_mV")[1:3].mean()
    )
    assert simulation.budget()["G_J_per_m3"] == pytest.approx(
        result.budget["G_J_per_m3"][-1]
    )
    assert simulation.step() == pytest.approx(0.11)


def test_values_are_copies():
    simulation = mdfem.Simulation(small())
    simulation.values("K_ecs_mM")[:] = 0
    assert simulation.values("K_ecs_mM").min() > 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.advance("10 ms"), "before the present time"),
        (lambda s: s.step(0.02), "not after the present time"),
        (lambda s: s.advance("1 mm"), "until: .*expected a time"),
        (lambda s: s.advance(float("nan")), "until: "),
        (lambda s: s.values("K_ecs"), "did you mean 'K_ecs_mM'"),
    ],
)
def test_a_wrong_argument_is_named(call, message):
    simulation = mdfem.Simulation(small())
    simulation.advance(0.02)
    with pytest.raises(InputError, match=message):
        call(simulation)


def test_a_single_point_has_values_but_no_function():
    simulation = mdfem.Simulation(small({"mesh": "point"}))
    assert simulation.mesh is None and simulation.values(
        "vm_neuron_mV"
    ) == pytest.approx([-70.0855], abs=1e-4)
    with pytest.raises(InputError, match="single point"):
        simulation.function("vm_neuron_mV")


def test_a_script_s_mesh_gains_ions_through_its_boundary_and_region_and_functions_integrate_to_that():
    own = strip()
    simulation = mdfem.Simulation(small(FEEDING), **own)
    before = simulation.budget()
    simulation.advance("50 ms")
    gained = {
        ion: simulation.budget()[f"{ion}_total_mM"] - before[f"{ion}_total_mM"]
        for ion in ("K", "Na")
    }
    assert gained == pytest.approx({"K": 0.05 * 2e-5 / 100e-6, "Na": 0.05 * 3 / 4})
    fields = [
        (simulation.function(f"alpha_{k}"), simulation.function(f"K_{k}_mM"))
        for k in ("neuron", "ecs")
    ]
    assert fields[0][0].function_space.mesh is own["mesh"] is simulation.mesh
    dx = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})
    amount = dolfinx.fem.assemble_scalar(
        dolfinx.fem.form(sum(alpha * c for alpha, c in fields) * dx)
    )
    assert amount / (200 * 100) == pytest.approx(
        simulation.budget()["K_total_mM"], rel=1e-12
    )
    potassium = fields[1][1]
    assert potassium.function_space.tabulate_dof_coordinates()[
        np.argmax(potassium.x.array), 1
    ] == pytest.approx(100)


def test_a_run_on_a_script_s_mesh_resumes_only_on_that_mesh_and_its_case_claims_no_other(
    tmp_path,
):
    result = mdfem.run(small(FEEDING), tmp_path, progress=False, **strip())
    assert result.points.max(axis=0) == pytest.approx([0.2, 0.1, 0])
    longer = small(FEEDING | {"time.end": "0.15 s"})
    with pytest.raises(InputError, match="in the region 'left'"):
        mdfem.run(longer, tmp_path, resume=True, progress=False, **strip(edge=75))
    assert (
        mdfem.run(longer, tmp_path, resume=True, progress=False, **strip()).times[-1]
        == 0.15
    )
    with pytest.raises(InputError, match="DOLFINx mesh of a script"):
        mdfem.Simulation(tmp_path / "case.toml")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"unit": None}, "unit: a DOLFINx mesh has no length unit"),
        ({"unit": "ms"}, "unit: .*expected a length"),
        ({"mesh": None}, "the argument mesh, which is missing"),
        ({"mesh": "slice.msh"}, "expected a dolfinx.mesh.Mesh"),
        ({"regions": {"left": []}}, "regions: 'left' holds no cells"),
        ({"regions": {"left": [64]}}, "regions: 'left' must hold indices"),
        ({"regions": {"left": np.ones(64, bool)}}, "regions: 'left' must hold indices"),
        ({"regions": np.arange(3)}, "regions: found ndarray"),
        ({"boundaries": {"top": [-1]}}, "boundaries: 'top' must hold indices"),
        ({"regions": {"Left": [0]}}, "did you mean 'Left'"),
    ],
)
def test_a_wrong_description_of_a_script_s_mesh_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        mdfem.Simulation(small(FEEDING), **strip() | changes)


def test_a_script_s_quadrilaterals_are_refused_with_the_way_round():
    mesh = dolfinx.mesh.create_unit_square(
        MPI.COMM_WORLD, 2, 2, dolfinx.mesh.CellType.quadrilateral
    )
    with pytest.raises(InputError, match=r"named in mesh\.file"):
        mdfem.Simulation(small(), mesh, unit="mm")
