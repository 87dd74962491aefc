"""Conservation and the discrete energy inequality, with totals and G worked out from
the fields."""

import numpy as np
import pytest
from equations.passive import IONS, free_energy, immobile_charge, passive_tissue
from equations.tissues import amount, euler, orders, salty_cells, weights
from hypothesis import Phase, given, seed, settings
from hypothesis import strategies as st
from published.references import report
from pytest import approx

import mdfem


def totals(simulation):
    return [weights(simulation) @ amount(simulation, name) for name in IONS]


def dissipated(simulation):
    """Take a step, and return what its rates say was lost and what G did lose, in
    J/m^3."""
    start, energy = simulation.time, free_energy(simulation)
    step, budget = simulation.step() - start, simulation.budget()
    assert budget["I_bulk_W_per_m3"] >= 0
    assert budget["I_mem_W_per_m3"] >= 0
    return step * (
        budget["I_bulk_W_per_m3"] + budget["I_mem_W_per_m3"]
    ), energy - free_energy(simulation)


@pytest.mark.parametrize(
    ("count", "flow"),
    [
        (2, False),
        (3, False),
        pytest.param(4, False, marks=pytest.mark.validation),
        (2, True),
        pytest.param(3, True, marks=pytest.mark.validation),
        pytest.param(4, True, marks=pytest.mark.validation),
    ],
)
@seed(2015)
@settings(max_examples=8, deadline=None, database=None, phases=[Phase.generate])
@given(random=st.randoms(use_true_random=True))
def test_a_passive_tissue_keeps_its_ions_and_loses_free_energy_at_every_step(
    distorted, count, flow, random
):
    simulation = mdfem.Simulation(
        passive_tissue(distorted, count, random.uniform, flow)
    )
    ions, charge = totals(simulation), immobile_charge(simulation, "cell0")
    for _ in range(10):
        rates, fall = dissipated(simulation)
        assert 0 < rates <= fall
        assert totals(simulation) == approx(ions, rel=1e-10)
        assert simulation.budget()["G_J_per_m3"] == approx(
            free_energy(simulation), rel=1e-10
        )
    # Each of 10 solves may leave 1e-8 of some 200 mM of charge, which later steps mend.
    assert immobile_charge(simulation, "cell0") == approx(charge, abs=2e-5)
    assert simulation.summary()["energy_violation"] == 0
    assert simulation.summary()["ion_drift"] < 1e-10


def test_flow_moves_the_volume_of_watertight_cells_about_but_keeps_its_total(distorted):
    sealed = {"water.permeability": "0 m/(s Pa)", "carrier.rate": "0 umol/(m^2 s)"}
    changes = {
        f"compartments.cell0.mechanisms.{key}": value for key, value in sealed.items()
    }
    changes |= {
        "time": euler(1, 20),
        "solver.tolerance": 1e-10,
    }  # one compartment's volume is as good as the solve
    simulation = mdfem.Simulation(
        passive_tissue(distorted, 2, np.random.default_rng(1).uniform, True, changes)
    )
    before = simulation.values("alpha_cell0")
    simulation.advance()
    after = simulation.values("alpha_cell0")
    assert np.abs(after - before).max() > 0.01
    assert weights(simulation) @ after == approx(
        weights(simulation) @ before, rel=1e-10
    )
    assert after + simulation.values("alpha_ecs") == approx(1, abs=1e-14)


@pytest.mark.parametrize("flow", [False, True])
def test_the_defect_in_the_energy_identity_falls_at_first_order_with_the_step(
    distorted, flow
):
    def defect(steps):
        changes = {"time": euler(0.2, steps)}
        case = passive_tissue(
            distorted, 2, np.random.default_rng(2).uniform, flow, changes
        )
        simulation = mdfem.Simulation(case)
        simulation.advance(
            0.1
        )  # past the first charging of the membranes, which no step here resolves
        rates, fall = np.sum(
            [dissipated(simulation) for _ in range(steps // 2)], axis=0
        )
        return 1 - rates / fall

    defects = [defect(steps) for steps in (20, 40, 80)]
    report(f"order of the defect, flow {flow}", 1, orders(defects))
    assert orders(defects) == approx(1, abs=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_channel_with_the_wrong_sign_trips_the_check(sign):
    channel = {
        "type": "flux",
        "outward": {"Na": f"{sign * 0.5} S/m^2 * (vm - E_Na) / F"},
    }
    simulation = mdfem.Simulation(
        salty_cells({"compartments.cell.mechanisms.channel": channel})
    )
    simulation.advance()
    summary = simulation.summary()
    assert (summary["energy_violation"] > 0) == (sign < 0)
    assert any("energy inequality" in warning for warning in summary["warnings"]) == (
        sign < 0
    )
    assert np.sign(simulation.budget()["I_cell_channel_W_per_m3"]) == sign
