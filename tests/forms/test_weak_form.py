"""DOLFINx, given the forms, finds what the tuned solver found."""

import math

import numpy as np
import pytest
import ufl
from equations.tissues import RT, saline
from forms.assembling import (
    assert_dolfinx_finds_the_step,
    assert_functionals_are_the_budget,
    assert_the_step_is_a_root,
    fem,
    integral,
    mean,
)
from solver.agreement import ACROSS, CASES, EMPTY, SQUARE, WAVE
from support import ROOT, python_script

import mdfem

SHIPPED = sorted(path.stem for path in ROOT.glob("mdfem/cases/shipped/*.toml"))
# When each case is busiest, and a fixed step for it.
BUSY = {
    "halnes2013": ("101 s", "0.5 s"),
    "hodgkin-huxley": ("1 ms", "0.01 ms"),
    "saetra2023": ("11 s", "0.1 s"),
    "tuttle2019": ("2 s", "10 ms"),  # at 0.5 s its stimulus ends, and the step is tiny
}
SCHEMES = ["euler", "adaptive"]
validation = pytest.mark.validation


def started(changes=None, case="mori2015"):
    simulation = mdfem.Simulation(mdfem.load_case(case, WAVE | (changes or {})))
    simulation.advance("0.28 s")
    return simulation


@pytest.fixture(scope="module")
def wave():
    return started()


@pytest.mark.parametrize("scheme", SCHEMES)
def test_the_tuned_step_is_a_root_and_the_functionals_are_the_budget(scheme):
    simulation = started({"time.scheme": scheme})
    assert_functionals_are_the_budget(simulation)
    assert_dolfinx_finds_the_step(simulation)
    assert_functionals_are_the_budget(simulation)


@validation
@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("name", SHIPPED)
def test_so_it_is_in_every_shipped_case(name, scheme):
    time, step = BUSY.get(name, ("0.5 s", "10 ms"))
    changes = {"time.scheme": scheme, "time.step": step}
    if mdfem.load_case(name).mesh is None:
        changes["mesh"] = {"size": "0.1 mm", "cells": 4}
        changes["sources.uneven.ions"] = dict.fromkeys(["K", "Cl"], "x * 1 mM/(mm s)")
    simulation = mdfem.Simulation(mdfem.load_case(name, changes))
    simulation.advance(time)
    assert_functionals_are_the_budget(simulation)
    assert_dolfinx_finds_the_step(simulation)


@validation
@pytest.mark.parametrize("name", CASES)
def test_so_it_is_with_flow_flips_walls_and_baths(name):
    shipped, changes = CASES[name]
    simulation = started(changes, shipped)
    assert_functionals_are_the_budget(simulation)
    assert_the_step_is_a_root(simulation)


@validation
@pytest.mark.parametrize(
    "changes",
    [
        {"mesh.symmetry": "spherical"},
        {"mesh.symmetry": "cylindrical"} | SQUARE,
        {"mesh.symmetry": "cylindrical"} | SQUARE | ACROSS | EMPTY,
    ],
)
def test_so_it_is_with_a_symmetry(changes):
    simulation = started(changes)
    assert_functionals_are_the_budget(simulation)
    assert_the_step_is_a_root(simulation)


def test_so_it_is_on_two_ranks_with_flips_and_a_bath():
    script = """
        import mdfem
        from equations.tissues import saline
        from forms import assembling

        case = saline({
            "mesh.size": ["0.3 mm"] * 2,
            "mesh.cells": [6, 6],
            "compartments.ecs.anisotropy": {"fibre": [3, -1], "along": 30},
            "boundaries.x_max": {
                "type": "bath", "concentrations": {"Na": "9 mM", "Cl": "9 mM"}
            },
        })
        simulation = mdfem.Simulation(case)
        simulation.advance("2 s")
        assembling.assert_dolfinx_finds_the_step(simulation)
        forms = simulation.forms()
        found = assembling.mean(forms, forms.I_bulk)
        assert abs(found / simulation.budget()["I_bulk_W_per_m3"] - 1) < 1e-8
    """
    done = python_script(script, ranks=2, limit=120)
    assert done.returncode == 0, done.stderr


def test_the_functionals_of_salt_water_have_their_closed_forms():
    """For c = c0 + s x of NaCl, I_bulk = RT alpha (D_Na + D_Cl) s^2 / c at phi = 0."""
    profile = "100 mM + 50 mM * x / 1 mm"
    salt = {"compartments.ecs.concentrations": {"Na": profile, "Cl": profile}}
    forms = mdfem.Simulation(saline(salt)).forms()

    def antiderivative(c):  # of c ln c
        return c**2 * (2 * math.log(c) - 1) / 4

    energy = 2 * RT * 0.25 * (antiderivative(150) - antiderivative(100)) / 50
    dissipation = RT * 0.25 * (1.33e-9 + 2.03e-9) * 5e4**2 * math.log(1.5) / 50
    assert mean(forms, forms.G) == pytest.approx(energy, rel=1e-4)
    assert mean(forms, forms.I_bulk) == pytest.approx(dissipation, rel=1e-4)
    assert mean(forms, forms.I_mem) == 0


def test_under_a_symmetry_the_measure_gives_the_volume_of_the_body():
    forms = mdfem.Simulation(saline({"mesh.symmetry": "spherical"})).forms()
    assert integral(1 * forms.dx) == pytest.approx(4 / 3 * math.pi, rel=1e-12)
    assert integral(1 * forms.dx(degree=1)) == pytest.approx(4 / 3 * math.pi)


def at_nodes(simulation, expression):
    function = simulation.function("alpha_ecs")
    points = function.function_space.element.interpolation_points
    function.interpolate(fem.Expression(expression, points))
    return function.x.array


def test_fields_follow_the_simulation_without_another_call(wave):
    names = ["K_ecs_mM", "vm_neuron_mV", "gate_neuron_KDR_m", "arrival_s"]
    forms = wave.forms()
    fields = [forms.field(name) for name in names]
    wave.step()
    assert wave.forms() is forms
    for name, field in zip(names[:2], fields, strict=False):
        np.testing.assert_allclose(at_nodes(wave, field), wave.values(name), rtol=1e-12)
    for name, field in zip(names[2:], fields[2:], strict=True):
        np.testing.assert_array_equal(field.x.array, wave.values(name))


def test_what_a_user_writes_into_u_does_not_reach_the_simulation(wave):
    forms, potassium = wave.forms(), wave.values("K_ecs_mM")
    state = forms.u.x.array.copy()
    forms.u.x.array[:] = np.nan
    np.testing.assert_array_equal(wave.values("K_ecs_mM"), potassium)
    np.testing.assert_array_equal(wave.forms().u.x.array, state)


@validation
def test_a_velocity_is_that_of_the_output():
    simulation = started(case="ellingsrud2021-flow")
    forms, name = simulation.forms(), "u_ecs_um_per_s"
    x = ufl.SpatialCoordinate(simulation.mesh)[0]
    found = integral(x * forms.field(name)[0] * forms.dx)
    expected = integral(x * simulation.function(name)[0] * forms.dx)
    assert found == pytest.approx(expected, rel=1e-9)


def test_a_wrong_name_gets_the_nearest(wave):
    with pytest.raises(mdfem.InputError, match="did you mean 'K_ecs_mM'"):
        wave.forms().field("K_ecs")
    with pytest.raises(mdfem.InputError, match="did you mean 'K_neuron'"):
        wave.forms().test("K_neurons")


def test_a_point_has_no_forms():
    with pytest.raises(mdfem.InputError, match="a single point has no mesh"):
        mdfem.Simulation(saline({"mesh": "point"})).forms()
