import numpy as np
import pytest
from support import SMALL, python_script

import mdfem
from mdfem.errors import InputError
from mdfem.runtime import MPI, dolfinx
from mdfem.simulation import checkpoints

RT = 8.314462618 * 310.15  # J/mol
STIMULUS = "compartments.neuron.mechanisms.stimulus"
QUIET = SMALL | {f"{STIMULUS}.conductance": "0 mS/cm^2"}
ADAPTIVE = {"time.scheme": "adaptive"}
IONS = ("Na", "K", "Cl")


def make(changes=None, name="mori2015"):
    return mdfem.Simulation(mdfem.load_case(name, QUIET | (changes or {})))


def add_salt(simulation, amount):
    """Add KCl outside the cells, in mM of that space."""
    names = ("K_ecs_mM", "Cl_ecs_mM")
    simulation.set({name: simulation.values(name) + amount for name in names})


def mean(simulation, values):
    x = simulation.points[:, 0]
    order = np.argsort(x)
    return np.trapezoid(values[order], x[order]) / np.ptp(x)


def state(simulation):
    names = [name for name in simulation.fields if not name.endswith(("_s", "_min"))]
    names = [name for name in names if not name.startswith("flux_")]
    return {name: simulation.values(name) for name in names}


def assert_books_balance(simulation):
    summary = simulation.summary()
    assert summary["ion_drift"] < 1e-12 and summary["energy_violation"] < 1e-12


@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_added_salt_is_there_and_its_amount_and_free_energy_are_booked(scheme):
    simulation = make({"time.scheme": scheme})
    simulation.advance("30 ms")
    before, first = state(simulation), simulation.budget()
    salt = 20 * np.exp(-((simulation.points[:, 0] / 0.1) ** 2))
    add_salt(simulation, salt)

    energy = 0.0
    for name, values in state(simulation).items():
        added = salt * (name in ("K_ecs_mM", "Cl_ecs_mM"))
        assert values == pytest.approx(before[name] + added, rel=1e-12, abs=1e-12)
        if added.any():
            old = before[name]
            energy += RT * (values * np.log(values) - old * np.log(old))
    budget, alpha = simulation.budget(), before["alpha_ecs"]
    amount = mean(simulation, alpha * salt)
    supplied = [budget[f"{ion}_supplied_mM"] for ion in IONS]
    assert supplied == pytest.approx([0, amount, amount], abs=1e-12)
    assert budget["K_total_mM"] - first["K_total_mM"] == pytest.approx(amount)
    assert budget["G_set_J_per_m3"] == pytest.approx(mean(simulation, alpha * energy))

    simulation.advance("0.1 s")
    assert simulation.budget()["K_supplied_mM"] == pytest.approx(amount)
    assert_books_balance(simulation)


def test_after_a_jump_the_tissue_goes_on_as_one_that_starts_there():
    tight = ADAPTIVE | {"time.tolerance": 1e-3}
    late, early = make(tight), make(tight)
    late.advance("100 s")  # at rest, with steps of seconds
    for simulation in (late, early):
        add_salt(simulation, 4.0)
        simulation.advance(simulation.time + 0.02)
    rise = early.values("vm_neuron_mV") - make(tight).values("vm_neuron_mV")
    assert rise.min() > 3
    assert late.values("vm_neuron_mV") == pytest.approx(
        early.values("vm_neuron_mV"), abs=2e-3 * rise.min()
    )


def test_salt_added_after_every_step_acts_like_a_source_and_restarts_no_step():
    rate, end = 0.05, 0.2  # mM/s of tissue, s
    timing = ADAPTIVE | {"time.end": f"{end} s"}
    ions = dict.fromkeys(("K", "Cl"), f"{rate} mM/s")
    exact = make(timing | {"sources.salt": {"compartment": "ecs", "ions": ions}})
    start = exact.values("vm_neuron_mV")
    exact.advance()
    simulation = make(timing)
    while simulation.time < end:
        began = simulation.time
        step = simulation.step() - began
        add_salt(simulation, rate * step / simulation.values("alpha_ecs"))
    assert end / simulation.summary()["steps"] > 50 * 1e-5  # a restart takes 10 us
    assert simulation.budget()["K_supplied_mM"] == pytest.approx(rate * end)
    assert_books_balance(simulation)
    rises = [each.values("vm_neuron_mV") - start for each in (simulation, exact)]
    assert rises[0] == pytest.approx(rises[1], rel=0.03)


def test_setting_the_present_values_changes_nothing():
    plain, set_often = (make(SMALL | ADAPTIVE) for _ in range(2))
    for _ in range(40):
        plain.step()
        set_often.step()
        add_salt(set_often, 0.0)
    assert set_often.time == plain.time and set_often.budget() == plain.budget()


def test_an_earlier_state_can_be_put_back_whole():
    simulation = make(SMALL)
    simulation.advance("50 ms")
    kept = {n: v for n, v in state(simulation).items() if not n.startswith("phi")}
    simulation.advance("0.3 s")
    simulation.set(kept)
    for name, values in kept.items():
        assert simulation.values(name) == pytest.approx(values, rel=1e-10)
    assert simulation.budget()["K_supplied_mM"] == pytest.approx(0, abs=1e-11)


def test_a_new_volume_fraction_moves_water_alone():
    simulation = make()
    before = state(simulation)
    simulation.set({"alpha_neuron": 0.88})
    assert simulation.values("alpha_ecs") == pytest.approx(0.12)
    for k in ("neuron", "ecs"):
        now = simulation.values(f"alpha_{k}") * simulation.values(f"Na_{k}_mM")
        assert now == pytest.approx(before[f"alpha_{k}"] * before[f"Na_{k}_mM"])
    assert simulation.budget()["G_set_J_per_m3"] > 0  # it was in osmotic balance
    simulation.advance("0.1 s")
    assert simulation.values("alpha_neuron").max() < 0.88
    assert_books_balance(simulation)


def test_a_new_voltage_moves_the_charge_that_the_membrane_needs():
    simulation = make(ADAPTIVE)
    before = state(simulation)
    simulation.set({"vm_neuron_mV": "-0.06 V", "gate_neuron_KA_h": 0.5})
    moved = sum(
        valence * (simulation.values(f"{ion}_neuron_mM") - before[f"{ion}_neuron_mM"])
        for ion, valence in zip(IONS, (1, 1, -1), strict=True)
    )
    capacitance = 0.75e-2 / 1.5662e-6  # F/m^3
    needed = capacitance * 1e-3 * (-60 - before["vm_neuron_mV"]) / 96485.33212
    assert before["alpha_neuron"] * moved == pytest.approx(needed, rel=1e-6)
    simulation.advance("10 us")
    assert simulation.values("vm_neuron_mV") == pytest.approx(-60, abs=0.1)
    opening, closing = 0.016 * np.exp(-1.25), 0.5 / (1 + np.exp(0.02))  # 1/ms at -60 mV
    change = simulation.values("gate_neuron_KA_h") - 0.5
    assert change == pytest.approx(0.01 * (opening - closing) / 2, rel=0.02)
    assert_books_balance(simulation)


def function_on(mesh, element, value):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, element))
    function.x.array[:] = value
    return function


def test_functions_constants_and_quantities_stand_for_their_values():
    simulation = make()
    quadratic = function_on(simulation.mesh, ("Lagrange", 2), 0.0)
    quadratic.interpolate(lambda x: 0.5 + x[0] ** 2)
    x, name = simulation.points[:, 0], "gate_neuron_KA_h"
    for given, expected in [
        (quadratic, 0.5 + x**2),
        (function_on(simulation.mesh, ("DG", 0), 0.25), 0.25),
        (dolfinx.fem.Constant(simulation.mesh, 1.0), 1.0),
        (mdfem.Field(quadratic, "%"), 0.005 + x**2 / 100),
        ("30 %", 0.3),
        (list(x), x),
    ]:
        simulation.set({name: given})
        assert simulation.values(name) == pytest.approx(expected)


def test_a_bad_call_is_refused_with_its_cause_and_changes_nothing():
    simulation, twin = (make(SMALL | ADAPTIVE) for _ in range(2))
    for each in (simulation, twin):
        each.advance("10 ms")
    mesh, k = simulation.mesh, simulation.values("K_ecs_mM")
    other = dolfinx.mesh.create_interval(MPI.COMM_SELF, 20, [0, 0.4])
    at_the_end = simulation.points[:, 0] > 0.39
    linear = function_on(mesh, ("Lagrange", 1), 3.0)
    for changes, message in [
        ({"K_ecs_mM": k + at_the_end}, r"net charge of \+1 mM in ecs at \(0.4\) mm"),
        ({"K_ecs_mM": k + 1, "vm_neuron_mV": -60}, "net charge"),
        ({"K_ecs_uM": k}, "did you mean 'K_ecs_mM'"),
        ({"phi_ecs_mV": 0}, "follows from the state"),
        ({"K_ecs_mM": k[1:]}, r"shape \(20,\); expected \(21,\)"),
        ({"K_ecs_mM": np.where(at_the_end, np.nan, k)}, r"found nan at \(0.4\) mm"),
        ({"K_ecs_mM": 0}, "found 0 at .* above 0"),
        ({"K_ecs_mM": "3 mm"}, "expected a concentration"),
        ({"K_ecs_mM": mdfem.Field(linear, "mV")}, "is in mV; expected a concentration"),
        ({"K_ecs_mM": k + 0j}, "expected a real number"),
        ({"K_ecs_mM": linear + 1}, "expected a real number"),
        ({"K_ecs_mM": function_on(other, ("Lagrange", 1), 3.0)}, "another mesh"),
        ({"K_ecs_mM": function_on(mesh, ("Lagrange", 1, (2,)), 3.0)}, "a scalar"),
        ({"gate_neuron_KA_h": 1.1}, "from 0 to 1"),
        ({"alpha_ecs": 0.3}, "set the fractions of the cells"),
        ([("K_ecs_mM", k)], "by the names of fields"),
    ]:
        if isinstance(changes, dict):
            changes = {"gate_neuron_KA_m": 0.9} | changes
        with pytest.raises(InputError, match=f"(?s)^set: .*{message}"):
            simulation.set(changes)
    assert simulation.step() == twin.step() and simulation.budget() == twin.budget()


def test_a_checkpoint_keeps_what_was_booked_and_where_the_tissue_was_driven():
    first, second = make(ADAPTIVE), make(ADAPTIVE)
    first.advance("10 ms")
    add_salt(first, 40.0 * (first.points[:, 0] < 0.05))
    first.advance("0.1 s")
    checkpoints.restore(second.engine, checkpoints.capture(first.engine))
    for simulation in (first, second):
        add_salt(simulation, 1.0)
        simulation.advance("0.15 s")
    assert second.budget() == pytest.approx(first.budget(), rel=1e-5, abs=1e-9)
    assert_books_balance(second)
    assert "driven (by simulation.set)" in second.summary()["warnings"][0]


LINE = ADAPTIVE | {"mesh.size": "2 mm", "mesh.cells": 100}


@pytest.mark.validation
def test_a_drop_of_salt_starts_the_wave_that_a_stimulus_does():
    stimulated, salted = make(SMALL | LINE), make(LINE)
    salted.advance("1 s")
    add_salt(salted, 40.0 * (salted.points[:, 0] < 0.4))
    for simulation in (stimulated, salted):
        simulation.advance("16 s")
    speeds = [s.summary()["wave_speed_mm_per_min"] for s in (stimulated, salted)]
    assert speeds[1] == pytest.approx(speeds[0], rel=0.02)


@pytest.mark.validation
def test_salt_at_the_start_gives_the_speed_of_the_front_beyond_what_it_sets_off():
    simulation = make(LINE)
    add_salt(simulation, 12 - 2 * simulation.points[:, 0])
    simulation.advance("10 s")
    x, arrival = simulation.points[:, 0], simulation.values("arrival_s")
    beyond = (x > 1.4) & (x < 1.9)
    slope, _ = np.polyfit(arrival[beyond], x[beyond], 1)
    summary = simulation.summary()
    assert summary["wave_speed_mm_per_min"] == pytest.approx(60 * slope, rel=0.05)
    assert "driven all along" in summary["warnings"][0]


@pytest.mark.validation
def test_salt_that_depolarises_all_the_tissue_in_turn_gives_no_wave_speed():
    simulation = make(LINE)
    simulation.advance("1 s")
    add_salt(simulation, 12 - 2 * simulation.points[:, 0])
    simulation.advance("10 s")
    summary = simulation.summary()
    assert np.isfinite(simulation.values("arrival_s")).all()
    assert summary["wave_speed_mm_per_min"] is None
    assert summary["warnings"][0].startswith("no wave speed")


@pytest.mark.validation
def test_a_front_through_tissue_that_was_all_changed_a_little_keeps_its_speed():
    plain, changed = (make(SMALL | LINE) for _ in range(2))
    changed.advance("0.1 s")
    add_salt(changed, 0.01)
    for simulation in (plain, changed):
        simulation.advance("16 s")
    summary, expected = changed.summary(), plain.summary()["wave_speed_mm_per_min"]
    assert summary["wave_speed_mm_per_min"] == pytest.approx(expected, rel=0.01)
    assert "all along its course (by simulation.set)" in summary["warnings"][0]


ON_RANKS = """
import sys
import numpy as np
import mdfem
from mdfem.errors import InputError
from mdfem.runtime import MPI
from support import SMALL

square = {"mesh.size": ["0.2 mm"] * 2, "mesh.cells": [6, 6], "time.scheme": "adaptive"}
simulation = mdfem.Simulation(mdfem.load_case("mori2015", SMALL | square))
simulation.advance("5 ms")
corner = simulation.points.sum(axis=1) > 0.39
k, is_last = simulation.values("K_ecs_mM"), MPI.COMM_WORLD.rank == MPI.COMM_WORLD.size - 1
function = simulation.function("K_ecs_mM")  # all ranks have to make it together
for bad in (
    {"K_ecs_mM": k + corner},
    {"K_ecs_mM": np.where(corner, np.nan, k)},
    {"K_ecs_mM": k[is_last:]},
    {"K_ecs_mM": None if is_last else function},
    {"K_ecs_uM" if is_last else "K_ecs_mM": k},
):
    try:
        simulation.set(bad)
        sys.exit("accepted")
    except InputError:
        pass
for salt in (10.0, 0.01, 0.01):
    chloride = simulation.function("Cl_ecs_mM")
    chloride.x.array[: len(k)] += salt * corner
    k = simulation.values("K_ecs_mM") + salt * corner
    simulation.set({"K_ecs_mM": k, "Cl_ecs_mM": chloride, "vm_neuron_mV": -65})
    simulation.advance(simulation.time + 0.005)
budget, summary = simulation.budget(), simulation.summary()
if MPI.COMM_WORLD.rank == 0:
    print(budget["K_supplied_mM"], budget["G_set_J_per_m3"], summary["max"]["K_ecs_mM"])
assert summary["ion_drift"] < 1e-12
"""


@pytest.mark.validation
def test_three_ranks_set_the_same_state_and_refuse_together():
    found = []
    for ranks in (1, 3):
        done = python_script(ON_RANKS, ranks=ranks)
        assert done.returncode == 0, done.stderr
        found.append([float(word) for word in done.stdout.split()])
    assert len(found[0]) == 3 and found[1] == pytest.approx(found[0], rel=1e-5)
