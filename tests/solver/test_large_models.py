"""Models so large that loops, the interpreter and NumPy replace compiled code."""

import numpy as np
import pytest
from scipy.linalg import expm
from support import python_script

import mdfem
from mdfem.codegen import calculus, program
from mdfem.formulas.units import FARADAY, GAS_CONSTANT
from mdfem.solver.linear import modes

LENGTH, CELLS, STEP = 1e-4, 8, 2.0  # m, a count, s
DIFFUSION, COUPLING, FRACTION, LEAK, AREA = 1e-9, 0.02, 0.1, 10.0, 1e5  # SI
RIPPLE = 1e-3  # mM


def rippled_tissue(ions, kinds, method, flow):
    """Two like ions ripple in opposite ways, which moves neither charge nor water."""
    salts = {
        f"X{i}": {"valence": (-1) ** i, "diffusion": f"{DIFFUSION} m^2/s"}
        for i in range(ions)
    }
    even = dict.fromkeys(salts, "10 mM")
    ripple = f"{RIPPLE} mM * cos(pi * x / {LENGTH} m)"
    pores = {"resistivity": "1e14 Pa s/m^2"} if flow else {}
    cells = {
        "volume_fraction": FRACTION,
        "voltage": "0 mV",
        "concentrations": even,
        "coupling": COUPLING,
        "membrane": {
            "area": f"{AREA} 1/m",
            "capacitance": "1 uF/cm^2",
            "stiffness": "1 kPa",
        },
        "mechanisms": {
            "leak": {
                "type": "leak",
                "conductance": dict.fromkeys(salts, f"{LEAK} S/m^2"),
            }
        },
        **pores,
    }
    outside = {
        "concentrations": even | {"X0": f"10 mM + {ripple}", "X2": f"10 mM - {ripple}"},
        **pores,
    }
    return mdfem.Case(
        ions=salts,
        compartments={f"cell{k}": cells for k in range(kinds - 1)} | {"ecs": outside},
        mesh={"size": f"{LENGTH} m", "cells": CELLS},
        solver={"method": method},
        time={"end": "1 min", "scheme": "euler", "step": f"{STEP} s"},
        initial={"rest": False},
    )


def ripple_error(ions, kinds, method, flow):
    """The gap after three steps, over the first ripple, to two pools in theory."""
    case = rippled_tissue(ions, kinds, method, flow)
    simulation = mdfem.Simulation(case)
    simulation.advance(3 * STEP)
    outside = 1 - (kinds - 1) * FRACTION
    exchange = AREA * LEAK * GAS_CONSTANT * case.temperature / FARADAY**2 / 10
    decay = DIFFUSION * (2 * CELLS / LENGTH * np.sin(np.pi / (2 * CELLS))) ** 2
    rates = (
        np.array(
            [
                [-1 / FRACTION, 1 / FRACTION],
                [(kinds - 1) / outside, -(kinds - 1) / outside],
            ]
        )
        * exchange
    )
    rates -= np.diag([decay * COUPLING / FRACTION, decay])
    assert abs(expm(3 * STEP * rates)[0, 1]) > 0.01, "the cells would take no part"
    heights = np.linalg.matrix_power(np.linalg.inv(np.eye(2) - STEP * rates), 3) @ [
        0,
        1,
    ]
    shape = np.cos(np.pi * 1e-3 * simulation.points[:, 0] / LENGTH)
    found = [(simulation.values(f"X0_{k}_mM") - 10) / RIPPLE for k in ("cell0", "ecs")]
    return np.abs(found - np.outer(heights, shape)).max()


def test_a_ripple_in_many_ions_decays_as_in_linear_theory(monkeypatch):
    monkeypatch.setattr(program, "BUDGET", 0)  # saves this test the compiler's time
    assert ripple_error(8, 4, "direct", flow=False) < 1e-4


@pytest.mark.validation
@pytest.mark.parametrize(
    ("ions", "kinds", "method", "flow"),
    [(8, 4, "iterative", False), (12, 8, "direct", True)],
)
def test_the_ripple_decays_rightly_up_to_the_limits(ions, kinds, method, flow):
    assert ripple_error(ions, kinds, method, flow) < 1e-4


@pytest.mark.validation
def test_two_ranks_solve_a_large_model():
    script = """
    from solver.test_large_models import ripple_error
    assert ripple_error(8, 4, "iterative", flow=True) < 1e-4
    """
    done = python_script(script, ranks=2)
    assert done.returncode == 0, done.stderr


@pytest.mark.validation
def test_the_ways_for_large_models_take_the_same_iterations_on_a_small_one(monkeypatch):
    """On so fine a mesh, the Krylov method depends on the modes' shapes."""
    changes = {
        "mesh.size": ["0.1 mm"] * 2,
        "mesh.cells": [24, 24],
        "time.end": "0.25 s",
    }
    changes |= {"time.scheme": "euler", "time.step": "10 ms"}
    monkeypatch.setattr(program, "BUDGET", 0)

    def solved():
        simulation = mdfem.Simulation(mdfem.load_case("ellingsrud2021-flow", changes))
        simulation.advance()
        return simulation.values("vm_neuron_mV"), simulation.summary()[
            "krylov_iterations"
        ]

    voltages, iterations = solved()
    monkeypatch.setattr(calculus, "DENSE", 3)
    monkeypatch.setattr(modes, "FEW_POTENTIALS", 0)
    found, count = solved()
    np.testing.assert_allclose(found, voltages, atol=1e-5)
    assert count == pytest.approx(iterations, rel=0.02)
