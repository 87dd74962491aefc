"""A user's term is solved for, conserved and booked like the model's own."""

import numpy as np
import pytest
import ufl
from equations.tissues import euler, saline, salty_cells, tracer
from forms.assembling import assert_dolfinx_finds_the_step, fem
from solver.agreement import SQUARE, WAVE
from support import python_script

import mdfem
from mdfem.runtime import MPI, dolfinx

validation = pytest.mark.validation


def assert_books_balance(simulation):
    summary = simulation.summary()
    assert summary["ion_drift"] < 1e-10
    assert summary["energy_violation"] < 1e-10


def salt(f):
    return f.test("Na_ecs") + f.test("Cl_ecs")


def test_a_stiff_sink_is_implicit_and_booked():
    """d(alpha c)/dt = -k c, so a step of Euler divides c by 1 + k dt / alpha."""
    simulation = mdfem.Simulation(tracer({"time": euler(3, 3)}))
    simulation.add_term(lambda f: 5.0 * f.field("X_ecs_mM") * f.test("X_ecs") * f.dx)
    simulation.advance()
    expected = 21.0**-3
    np.testing.assert_allclose(simulation.values("X_ecs_mM"), expected, rtol=1e-7)
    budget = simulation.budget()
    assert budget["X_supplied_mM"] == pytest.approx(0.25 * (expected - 1), rel=1e-9)
    assert_books_balance(simulation)


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_a_wind_against_diffusion_leaves_an_exponential(scheme):
    """With no net flux, c w = alpha D dc/dx. Lengths are in mm."""
    time = {"end": "20000 s", "step": "500 s", "scheme": scheme}
    simulation = mdfem.Simulation(tracer({"time": time}))
    wind = ufl.as_vector([5e-4])
    simulation.add_term(
        lambda f: -ufl.dot(f.field("X_ecs_mM") * wind, ufl.grad(f.test("X_ecs"))) * f.dx
    )
    simulation.advance()
    peclet = 5e-4 / (0.25 * 1e-3)
    expected = peclet * np.exp(peclet * simulation.points[:, 0]) / np.expm1(peclet)
    np.testing.assert_allclose(simulation.values("X_ecs_mM"), expected, rtol=1e-3)
    assert abs(simulation.budget()["X_supplied_mM"]) < 1e-12
    assert_books_balance(simulation)


def compare_with_source(changes, case="mori2015"):
    """The same uptake as a source of the case, and as one term for each ion."""
    rate = "-20/s * (K_ecs - 3 mM) * x / 1 mm"
    common = WAVE | {"time.end": "0.1 s", "solver.tolerance": 1e-10} | changes
    source = {"sources.uptake.ions": {"K": rate, "Cl": rate}}
    by_case = mdfem.Simulation(mdfem.load_case(case, common | source))
    by_terms = mdfem.Simulation(mdfem.load_case(case, common))
    f, x = by_terms.forms(), ufl.SpatialCoordinate(by_terms.mesh)[0]
    for name in ("K_ecs", "Cl_ecs"):
        by_terms.add_term(20 * (f.field("K_ecs_mM") - 3) * x * f.test(name) * f.dx)
    by_case.advance()
    by_terms.advance()
    for name in ("K_ecs_mM", "vm_neuron_mV", "alpha_ecs"):
        np.testing.assert_allclose(by_terms.values(name), by_case.values(name), 1e-7)
    for name in ("K_supplied_mM", "supply_W_per_m3"):
        assert by_case.budget()[name] != 0
        assert by_terms.budget()[name] == pytest.approx(by_case.budget()[name], 1e-6)
    assert_books_balance(by_terms)
    return by_terms


def test_a_term_does_what_the_same_source_does():
    compare_with_source({})


@validation
@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("mori2015", SQUARE),
        ("mori2015", {"mesh.symmetry": "spherical"}),
        ("ellingsrud2021-flow", SQUARE),
    ],
)
def test_it_is_a_part_of_the_weak_form(case, changes):
    assert_dolfinx_finds_the_step(compare_with_source(changes, case))


def test_it_does_so_on_two_ranks():
    script = """
        from forms.test_terms import SQUARE, compare_with_source

        compare_with_source(SQUARE)
    """
    done = python_script(script, ranks=2, limit=120)
    assert done.returncode == 0, done.stderr


@validation
def test_a_term_in_cells_charges_their_membrane():
    """1 mM/s of Na moves into cells whose channels are shut: gamma C dV/dt = F."""
    shut = {"compartments.cell.mechanisms.leak.conductance": {"Na": "0 S/m^2"}}
    line = {"mesh": {"size": "1 mm", "cells": 4}, "time": euler(1e-3, 2)}
    for limits in ({}, {"limits.bidomain": True}):
        changes = {"compartments.cell.mechanisms.leak.conductance.Cl": "0 S/m^2"}
        simulation = mdfem.Simulation(salty_cells(shut | changes | line | limits))
        simulation.add_term(lambda f: (f.test("Na_ecs") - f.test("Na_cell")) * f.dx)
        simulation.advance()
        expected = 1e3 * 96485.33212 * 1e-3 / (1e6 * 0.01)
        np.testing.assert_allclose(simulation.values("vm_cell_mV"), expected, 1e-7)
        assert_books_balance(simulation)


@validation
def test_a_term_of_water_does_what_the_same_source_does():
    common = WAVE | {"time.end": "0.05 s", "boundaries.x_max": {"type": "bath"}}
    source = {"sources.drip.water": "0.01/s"}
    by_case = mdfem.Simulation(mdfem.load_case("ellingsrud2021-flow", common | source))
    by_term = mdfem.Simulation(mdfem.load_case("ellingsrud2021-flow", common))
    by_term.add_term(lambda f: -0.01 * f.test("alpha_ecs") * f.dx)
    by_case.advance()
    by_term.advance()
    for name in ("alpha_ecs", "Na_ecs_mM"):
        np.testing.assert_allclose(by_term.values(name), by_case.values(name), 1e-7)
    assert_books_balance(by_term)


def test_a_constant_is_read_at_each_step_and_a_nan_in_it_loses_nothing():
    simulation = mdfem.Simulation(saline())
    rate = fem.Constant(simulation.mesh, 1.0)
    simulation.add_term(lambda f: -rate * salt(f) * f.dx)
    simulation.step()
    rate.value = np.nan
    with pytest.raises(mdfem.InputError, match="not a finite number at"):
        simulation.step()
    rate.value = 2.0
    simulation.step()
    assert simulation.time == 2
    np.testing.assert_allclose(simulation.values("Na_ecs_mM"), 100 + 3 / 0.25)
    assert_books_balance(simulation)


def test_a_net_current_is_refused_until_it_is_balanced():
    simulation = mdfem.Simulation(saline())
    simulation.add_term(lambda f: -1.0 * f.test("Na_ecs") * f.dx)
    with pytest.raises(mdfem.InputError, match="net current"):
        simulation.step()
    simulation.add_term(lambda f: -1.0 * f.test("Cl_ecs") * f.dx)
    simulation.step()
    np.testing.assert_allclose(simulation.values("Cl_ecs_mM"), 104)


def elsewhere():
    mesh = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 50)
    return fem.Function(fem.functionspace(mesh, ("Lagrange", 1)))


BAD_TERMS = {
    "lacks a measure": salt,
    "found a str": lambda f: "Na_ecs",
    "must hold test functions": lambda f: f.field("Na_ecs_mM") * f.dx,
    "no other test or trial": lambda f: (
        ufl.TrialFunction(f.u.function_space)[0] * salt(f) * f.dx
    ),
    "another mesh": lambda f: elsewhere() * salt(f) * f.dx,
    "no balance": lambda f: ufl.TestFunction(f.u.function_space)[2] * f.dx,
    "linear in": lambda f: salt(f) ** 2 * f.dx,
    "not a scalar|shape": lambda f: ufl.grad(salt(f)) * f.dx,
    "not a finite number": lambda f: ufl.ln(-f.field("Na_ecs_mM")) * salt(f) * f.dx,
    "only up to a constant": lambda f: f.field("phi_ecs_mV") * salt(f) * f.dx,
}


def test_a_bad_term_is_refused_and_leaves_no_trace():
    simulation = mdfem.Simulation(saline())
    for message, term in BAD_TERMS.items():
        with pytest.raises(mdfem.InputError, match=message):
            simulation.add_term(term)
    simulation.advance()
    np.testing.assert_allclose(simulation.values("Na_ecs_mM"), 100, rtol=1e-12)
    assert simulation.budget()["Na_supplied_mM"] == 0
