"""mdfem check."""

import re
from types import SimpleNamespace

import pytest
from support import mdfem_command, settings

from mdfem import InputError, Mechanism, load_case
from mdfem.cases.text import shipped_cases
from mdfem.studies.check import check

F, RT = 96485.33212, 8.314462618 * 310.15
M = "compartments.neuron.mechanisms"
UNSETTLED = {
    "initial.rest": False,
    "initial.neutral": False,
}  # the search for rest would be compiled
BACKWARDS = {"type": "flux", "outward": {"K": "1 S/m^2 * (E_K - vm) / F"}}
CELLS = {
    "ellingsrud2021": "neuron",
    "ellingsrud2021-flow": "glia",
    "hodgkin-huxley": "axon",
}


def numbers(name, changes=None):
    found = re.findall(
        r"^  (epsilon|Pe|A|delta) +(\S+)", check(load_case(name, changes)), re.M
    )
    return {
        number: None if value == "none" else float(value) for number, value in found
    }


# The flow law of saetra2023 voids the energy inequality, and its own test has the warning.
@pytest.mark.parametrize("name", sorted(set(shipped_cases()) - {"saetra2023"}))
def test_a_shipped_case_is_ready_to_run_without_warnings(name):
    report = check(load_case(name, UNSETTLED))
    assert report.endswith("dissipate free energy.\nThe case is ready to run.")


def test_the_numbers_of_the_full_model_are_those_found_by_hand():
    fast = {
        "type": "channel",
        "ions": "K",
        "conductance": 0,
        "gates": {"m": {"steady": 0.3, "time_constant": "1 us"}},
    }
    assert numbers("ellingsrud2021-flow", {f"{M}.fast": fast}) == pytest.approx(
        {
            "epsilon": 7.5e-3 / 1.5662e-6 * RT / (100 * F**2),
            "Pe": 100 * RT / (2e15 * 2.03e-9),
            "A": 2850 / (100 * RT),
            "delta": 1e-6 * 2.03e-9 / 0.01**2,
        },
        rel=5e-3,  # three digits are printed
        abs=0,
    )


def test_the_stiffness_of_a_users_elastic_energy_is_its_second_derivative():
    found = numbers(
        "ellingsrud2021",
        {"compartments.neuron.membrane.elastic_energy": "1 kPa * alpha^4"},
    )
    assert found["A"] == pytest.approx(12e3 * 0.8**2 / (100 * RT), rel=5e-3)


def test_each_limit_makes_its_number_vanish():
    found = numbers(
        "ellingsrud2021-flow",
        {"limits": {"no_flow": True, "electroneutral": True}, "mesh": None},
    )
    assert (found["epsilon"], found["Pe"], found["delta"]) == (0, 0, None)


@pytest.mark.parametrize(("name", "cells"), CELLS.items())
def test_a_channel_with_the_wrong_sign_is_refused_with_status_2(name, cells):
    key = f"compartments.{cells}.mechanisms.mine"
    changes = {f"{key}.type": "flux", f"{key}.outward.K": BACKWARDS["outward"]["K"]}
    done = mdfem_command("check", name, *settings(changes))
    assert done.returncode == 2 and done.stdout == ""
    assert done.stderr.startswith(
        f"error: {key}: it is passive, but gains free energy in 100.0%"
    )
    assert "ready to run" in check(
        load_case(name, changes | {f"{key}.outward.K": "1 S/m^2 * (vm - E_K) / F"})
    )


class Backwards(Mechanism):
    def flux(self, site):
        return {"water": -1e-13 * site.water_drive}


class Pumping(Backwards):
    active = True


@pytest.mark.parametrize("name", ["ellingsrud2021", "ellingsrud2021-flow"])
@pytest.mark.parametrize(
    "mechanism",
    [
        Backwards(),
        {"type": "flux", "outward": {"K": "1 S/m^2 * (vm + 90 mV) / F"}},
        {"type": "flux", "outward": {"Cl": "1 S/m^2 * (vm - E_Cl) / F"}},
        {
            "type": "channel",
            "ions": "K",
            "conductance": "1 S/m^2",
            "open": "-vm / 70 mV",
        },
    ],
    ids=["water", "fixed reversal", "valence forgotten", "negative when depolarised"],
)
def test_subtler_gains_of_free_energy_are_refused(name, mechanism):
    with pytest.raises(
        InputError, match=f"^{M}.mine: it is passive, but gains free energy"
    ):
        check(load_case(name, {f"{M}.mine": mechanism}))


@pytest.mark.parametrize(
    "mechanism",
    [
        Pumping(),
        BACKWARDS | {"passive": False},
        BACKWARDS | {"enabled": False},
        {"type": "nkcc1", "rate": "1e-8 mol/(m^2 s)", "water": 590},
        {
            "type": "water",
            "permeability": "1e-13 m/(s Pa)",
            "reflection": {"K": 0.5, "Cl": 0},
        },
    ],
)
def test_what_is_active_absent_or_coupled_symmetrically_passes(mechanism):
    assert "ready to run" in check(
        load_case("ellingsrud2021-flow", {f"{M}.mine": mechanism})
    )


def test_errors_of_probes_mechanisms_and_fields_come_together():
    changes = {"probes.far": "1 m", f"{M}.mine": BACKWARDS, "output.fields": "K_ecs"}
    with pytest.raises(
        InputError,
        match=r"(?s)probes\.far.*mine: it is passive.*did you mean 'K_ecs_mM'",
    ):
        check(load_case("ellingsrud2021", changes))


def test_output_beyond_the_disk_gets_a_warning(monkeypatch):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=1e6))
    assert "beyond the 1 MB free on this disk" in check(load_case("ellingsrud2021"))
