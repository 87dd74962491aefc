"""States, reactions and constants in all that a run and a script can do."""

import numpy as np
import pytest
from equations.tissues import amount, finished, weights
from forms.assembling import (
    assert_dolfinx_finds_the_step,
    assert_functionals_are_the_budget,
    mean,
)
from pytest import approx
from support import SMALL, assert_same_run, mdfem_command

import mdfem
from mdfem.cases.files import to_toml
from mdfem.errors import InputError
from mdfem.studies.check import check

validation = pytest.mark.validation
NEURON = "compartments.neuron.mechanisms"

# A wave in tissue with a buffer for K, pumps that burn oxygen, and a state.
CHEMISTRY = {
    "constants": {"k_off": "20/s", "O2_bath": "0.2 mM"},
    "ions.B": {"valence": -1, "diffusion": 0},
    "ions.KB": {"valence": 0, "diffusion": 0},
    "ions.O2": {"valence": 0, "diffusion": "2e-9 m^2/s"},
    "compartments.ecs.concentrations": {"B": "5 mM", "KB": 0, "O2": "O2_bath"},
    "compartments.neuron.concentrations.O2": "O2_bath",
    "reactions.buffer": {
        "equation": "K + B <-> KB",
        "forward": "1/(mM s)",
        "backward": "k_off",
    },
    "states.fatigue": {"initial": 0, "rate": "(K_ecs / 40 mM - fatigue) / 3 s"},
    f"{NEURON}.pump.consumes.O2": 0.017,
    f"{NEURON}.pump.max_current": "13 uA/cm^2 * (1.1 - fatigue)",
    f"{NEURON}.oxygen": {"type": "channel", "ions": "O2", "permeability": "1 cm/s"},
    "boundaries.top": {"type": "bath", "faces": "x_max", "holds": "O2"},
}


def small(changes=None):
    case = mdfem.load_case("mori2015", SMALL | CHEMISTRY)
    return mdfem.load_case(case, {"time.end": "0.4 s"} | (changes or {}))


def test_the_check_lists_reactions_states_and_what_is_conserved():
    report = check(small())
    assert "K + B <-> KB, in ecs; passive" in report
    assert "states.fatigue" in report and "state_fatigue" in report
    assert "K+KB" in report and "B+KB" in report and "k_off" in report
    assert report.endswith("ready to run.")


@pytest.mark.parametrize(
    "scheme", ["euler", pytest.param("adaptive", marks=validation)]
)
def test_the_forms_hold_the_chemistry(scheme):
    simulation = finished(small({"time.scheme": scheme}))
    assert_functionals_are_the_budget(simulation)
    assert_dolfinx_finds_the_step(simulation)
    forms = simulation.forms()
    for name in ("state_fatigue", "KB_ecs_mM", "flux_neuron_pump_cycles"):
        expected = weights(simulation) @ simulation.values(name)
        assert mean(forms, forms.field(name) * forms.dx) == approx(expected)


def test_a_resumed_run_is_the_whole_one_and_another_can_start_from_it(tmp_path):
    mdfem.run(small({"time.end": "0.2 s"}), tmp_path / "parts", progress=False)
    resumed = mdfem.run(small(), tmp_path / "parts", resume=True, progress=False)
    assert_same_run(resumed, mdfem.run(small(), tmp_path / "whole", progress=False))
    assert "state_fatigue" in resumed.fields
    assert not any(name.startswith("flux_") for name in resumed.fields)

    changes = {"initial.state": str(tmp_path / "whole"), "mesh.cells": 40}
    finer = mdfem.Simulation(small(changes))
    assert finer.budget()["KB_total_mM"] == approx(resumed.budget["KB_total_mM"][-1])
    fatigue = resumed.values("state_fatigue")
    assert finer.values("state_fatigue").max() == approx(fatigue.max())


def test_a_script_sets_a_state_and_empties_a_solute():
    simulation = finished(small())
    before = simulation.budget()
    simulation.set({"state_fatigue": 0.5, "O2_ecs_mM": 0, "O2_neuron_mM": 0})
    assert simulation.values("state_fatigue") == approx(0.5)
    assert simulation.values("O2_ecs_mM").max() == 0
    taken = before["O2_supplied_mM"] - simulation.budget()["O2_supplied_mM"]
    assert taken == approx(before["O2_total_mM"])
    simulation.advance(0.5)
    assert simulation.summary()["ion_drift"] < 1e-10
    with pytest.raises(InputError, match="B_neuron_mM"):
        simulation.set({"B_neuron_mM": 1})


@pytest.mark.parametrize(
    "scheme", ["adaptive", pytest.param("euler", marks=validation)]
)
def test_a_following_mesh_carries_the_chemistry(scheme):
    common = {"mesh.size": "2.56 mm", "time.end": "8 s", "time.scheme": scheme}
    common |= {f"{NEURON}.stimulus.radius": "0.3 mm", "probes.far": ["0.6 mm"]}
    uniform = finished(small(common | {"mesh.cells": 128}))
    following = finished(
        small(common | {"mesh.cells": 4, "mesh.follow.finest": "20 um"})
    )
    assert following.summary()["mesh_changes"] >= 2
    sites = amount(following, "B") + amount(following, "KB")
    assert weights(following) @ sites == approx(5 * 0.15 / 1.15, rel=1e-10)
    arrival = uniform.summary()["arrival_s"]
    assert following.summary()["arrival_s"] == approx(arrival, rel=0.005)
    for name in ("state_fatigue", "KB_ecs_mM", "O2_ecs_mM"):
        expected = uniform.probes()["far"][name]
        assert following.probes()["far"][name] == approx(expected, rel=0.02), name


@validation
def test_two_ranks_give_the_same_and_the_result_is_drawn(tmp_path):
    changes = {"mesh.size": ["0.3 mm", "0.1 mm"], "mesh.cells": [12, 4]}
    changes |= {"output.fields": ["*", "flux_neuron_pump_*"], "solver.tolerance": 1e-9}
    (tmp_path / "case.toml").write_text(to_toml(small(changes)))
    done = mdfem_command("run", "case.toml", "--out", "two", ranks=2, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    one = mdfem.run(small(changes), tmp_path / "one", progress=False)
    assert_same_run(mdfem.load(tmp_path / "two"), one, 1e-6)
    fields = "--field", "state_fatigue", "--field", "flux_neuron_pump_K"
    done = mdfem_command("plot", "two", *fields, cwd=tmp_path)
    assert done.returncode == 0, done.stderr


@validation
def test_a_sweep_reaches_a_constant(tmp_path):
    (tmp_path / "case.toml").write_text(to_toml(small({"time.end": "0.01 s"})))
    vary = "constants.k_off=1/s,100/s"
    done = mdfem_command(
        "sweep", "case.toml", "--vary", vary, "--out", "out", cwd=tmp_path
    )
    assert done.returncode == 0, done.stderr
    folders = [path.parent for path in (tmp_path / "out").rglob("summary.json")]
    assert len(folders) == 2
    for result in map(mdfem.load, folders):
        dissociation = float(result.case["constants"]["k_off"].removesuffix("/s"))
        first = result.frame(0)
        free, sites, bound = (first.values(f"{i}_ecs_mM") for i in ("K", "B", "KB"))
        assert free * sites / bound == approx(np.full(21, dissociation), rel=1e-6)


def test_tissue_that_a_state_drives_in_time_gives_no_speed():
    """A drug that sweeps along the line, through a state, is no wave."""
    rate = "(where(x < 0.2 mm/s * t, 1, 0) - drug) / 50 ms"
    opened = {"type": "leak", "conductance": {"Na": "3 mS/cm^2 * drug"}}
    changes = SMALL | {
        "mesh": {"size": "1 mm", "cells": 50},
        "time.end": "4 s",
        "states.drug": {"initial": 0, "rate": rate},
        f"{NEURON}.opened": opened,
        f"{NEURON}.stimulus.enabled": False,
    }
    simulation = finished(mdfem.load_case("mori2015", changes))
    assert np.isfinite(simulation.values("arrival_s")).mean() > 0.6
    assert simulation.summary()["wave_speed_mm_per_min"] is None
