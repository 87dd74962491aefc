"""Tests that each passive mechanism has psi w + sum_i mu_i j_i >= 0 in every state."""

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.scheme import fields
from mdfem.scheme.system import Dissipation
from mdfem.simulation.setup import Setup

STATES = 20_000
VOLTAGES = (-120.0, 60.0)  # mV
SPREAD = 10.0  # concentrations lie within this factor of those at the start
IN_PLACE_OF_0 = 1e-3  # mM


def uphill_mechanisms(setup: Setup) -> dict[str, str]:
    """By key, for each that gains free energy: the worst of many random states."""
    on_all_ranks: dict[str, str] = {}
    own = _uphill_here(setup) if setup.nodes.count else {}
    for found in reversed(setup.nodes.comm.allgather(own)):
        on_all_ranks |= found
    return on_all_ranks


def passive_mechanisms(setup: Setup) -> list[Dissipation]:
    """Reactions are left out, since they are passive only if they dissipate."""
    return [
        each
        for each in setup.system.budget.dissipations
        if each.kind == "passive" and not each.key.startswith("reactions.")
    ]


def _uphill_here(setup: Setup) -> dict[str, str]:
    passive = passive_mechanisms(setup)
    values = _random_states(setup)
    all_rates = evaluate([dissipation.rate for dissipation in passive], values, STATES)
    found = {}
    for dissipation, rates in zip(passive, all_rates, strict=True):
        rates = np.where(np.isfinite(rates), rates, 0.0)
        worst = int(np.argmin(rates))
        if rates[worst] < -1e-12 * np.abs(rates).max():
            voltage = fields.voltage(dissipation.key.split(".")[1])
            found[dissipation.key] = (
                f"it is passive, but gains free energy in {np.mean(rates < 0):.1%} of "
                f"the states tried: {-rates[worst]:.3g} W/m^3 at {voltage} = "
                f"{values[voltage][worst]:.1f}. Check its sign and its reversal "
                "potential, or declare it active"
            )
    return found


def _random_states(setup: Setup) -> dict[str, Array]:
    case, system, random = setup.case, setup.system, np.random.default_rng(0)
    nodes = random.integers(setup.nodes.count, size=STATES)
    values = {
        name: np.broadcast_to(row, setup.nodes.count)[nodes]
        for name, row in setup.values.items()
    }
    values[TIME.name] = random.choice(setup.forcing.sample_times(), STATES)
    # Small departures matter too: far from equilibrium a wrong term may be outweighed.
    reach = random.uniform(size=STATES) ** 2
    for k, ion in case.solutes:
        name = fields.concentration(ion, k)
        at_start = np.where(values[name] > 0, values[name], IN_PLACE_OF_0)
        values[name] = at_start * SPREAD ** (reach * random.uniform(-1, 1, STATES))
    for k in case.membranes:
        values[fields.voltage(k)] = random.uniform(*VOLTAGES, STATES)
    for kinetics in system.kinetics:
        shares = random.dirichlet(np.ones(max(len(kinetics.states), 2)), STATES).T
        values |= zip((state.name for state in kinetics.states), shares, strict=False)
    unknowns = evaluate(system.from_fields, values, STATES)
    for equation, row in zip(system.equations, unknowns, strict=True):
        values[equation.unknown.name] = values[equation.past.name] = row
    return values
