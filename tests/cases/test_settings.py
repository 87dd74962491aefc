"""--set, and the changes that load_case takes."""

import numpy as np
import pytest

from mdfem import InputError, load_case
from mdfem.cases.settings import read_setting
from mdfem.cli.common import read_case
from mdfem.mechanisms import Leak

M = "compartments.neuron.mechanisms"


def changed(*settings, case="mori2015"):
    return read_case(case, list(settings))


def mechanisms(case):
    return case.compartments["neuron"].mechanisms


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10s", "10s"),
        (" 10 s ", "10 s"),
        ('"10 s"', "10 s"),
        ("1e-4", 1e-4),
        ("-3", -3),
        ("True", True),
        ("3,5 mM", "3,5 mM"),
        ("x <= 1 mm", "x <= 1 mm"),
        ("12 # of slices", "12 # of slices"),
        ("2024-01-01", "2024-01-01"),
        ('"C:\\meshes\\a.msh"', "C:\\meshes\\a.msh"),
        ("[50,50]", [50, 50]),
        ("[]", []),
        ('[1mm, "2 mm", min(1 mm, 2 mm),]', ["1mm", "2 mm", "min(1 mm, 2 mm)"]),
        ("[[1, x/mm], [0, 1]]", [[1, "x/mm"], [0, 1]]),
        (
            '{type=leak, conductance.K = 1 S/m^2, "a,b"=[1]}',
            {"type": "leak", "conductance": {"K": "1 S/m^2"}, "a,b": [1]},
        ),
    ],
)
def test_a_value_is_toml_that_needs_no_quotes(text, value):
    assert read_setting(f"key={text}") == ("key", value)


@pytest.mark.parametrize("end", ["10s", "10 s", "'10 s'", "1e4ms"])
def test_a_unit_may_follow_with_or_without_a_space(end):
    assert changed(f"time.end={end}").time.end == 10


def test_a_quoted_name_may_hold_dots_and_spaces():
    assert changed('probes."at 1.5 mm"=[1.5mm]').probes == {"at 1.5 mm": (1.5e-3,)}
    case = changed(f'{M}.NMDA.transitions."d1->d2"=5/s', case="tuttle2019")
    assert mechanisms(case)["NMDA"].transitions["d1 -> d2"].constant == 5


def test_a_table_adds_to_the_one_that_is_there():
    leak = mechanisms(changed(f"{M}.leak.conductance={{K = 3 S/m^2}}"))["leak"]
    assert {ion: g.constant for ion, g in leak.conductance.items()} == pytest.approx(
        {"Na": 0.2, "K": 3, "Cl": 2}
    )


def test_an_object_replaces_the_one_that_is_there():
    case = load_case("mori2015", {f"{M}.leak": Leak(conductance={"K": "3 S/m^2"})})
    assert list(mechanisms(case)["leak"].conductance) == ["K"]


def test_another_type_starts_afresh_in_any_order():
    settings = [f"{M}.KA.rate=0", f"{M}.KA.type=kcc2"]
    assert changed(*settings) == changed(*reversed(settings))
    assert mechanisms(changed(*settings))["KA"].stoichiometry == {"K": 1, "Cl": 1}


def test_the_scheme_can_be_switched_both_ways():
    assert (
        changed("time.tolerance=1e-3", "time.scheme=adaptive").time.scheme == "adaptive"
    )
    assert (
        changed("time.scheme=euler", "time.step=5ms", case="halnes2013").time.step
        == 5e-3
    )


def test_a_mesh_file_and_a_box_replace_each_other(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case = changed("mesh.unit=mm", "mesh.file=slice.msh")
    assert (case.mesh.file, case.mesh.unit, case.mesh.size) == (
        str(tmp_path / "slice.msh"),
        1e-3,
        None,
    )
    box = load_case(
        case, {"mesh.size": ["1 mm", "2 mm"], "mesh.cells": np.array([3.0, 4.0])}
    ).mesh
    assert (box.file, box.unit, box.cells) == (None, None, (3, 4))
    assert changed("mesh.file=unset").mesh.cells == (500,)
    assert changed("mesh=point").mesh is None


def test_unset_removes_a_key_an_entry_or_a_table():
    found = mechanisms(
        changed(
            f"{M}.KA=unset",
            f"{M}.stimulus.radius=unset",
            f"{M}.leak.conductance.Cl=unset",
            f"{M}.pump.half_saturation.Na=unset",
            f"{M}.KDR.permeability=unset",
            f"{M}.KDR.conductance=1 S/m^2",
        )
    )
    assert (
        "KA" not in found
        and found["stimulus"].radius is None
        and found["KDR"].permeability is None
    )
    assert (list(found["leak"].conductance), list(found["pump"].half_saturation)) == (
        ["Na", "K"],
        ["K"],
    )


def test_a_table_that_is_unset_can_be_given_anew():
    case = changed(
        f"{M}.KA=unset", f"{M}={{KA = {{type=channel, ions=K, permeability=1 um/s}}}}"
    )
    assert mechanisms(case)["KA"].gates == {}


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("time.end", "expected KEY=VALUE"),
        ("=3", "expected KEY=VALUE"),
        ("time..end=3s", "names joined by dots"),
        ("time.end=", "time.end: .*empty"),
        ("time.end=unset", "time.end: this key is missing"),
        ("time.ned=unset", "did you mean 'end'"),
        (f"{M}.stimulsu=unset", "nothing to unset: .*did you mean 'stimulus'"),
        (f"{M}.leak.conductance.Ca=unset", "nothing to unset"),
        (f"{M}.KDR.conductance=1 S/m^2", '"unset" removes a key'),
        ("time.tolerance=1e-3", 'time.tolerance: the scheme is "euler"'),
        ("probes.p=0,5 mm", "decimal point"),
        ("mesh.size=[1,5 mm]", "it has no unit"),
        ("compartments.ecs.concentrations={K=3,5 mM}", "no decimal comma"),
        ("mesh={cells=1, cells.x.y=2}", "comes twice"),
        ("mesh.size=" + "[" * 2000 + "]" * 2000, "limit of 12"),
    ],
    ids=lambda text: text[:60],
)
def test_a_wrong_setting_is_refused(setting, cause):
    with pytest.raises(InputError, match=cause):
        changed(setting)


def test_a_step_is_not_silently_ignored_by_the_adaptive_scheme():
    with pytest.raises(
        InputError, match=r'time\.step: .*set time\.scheme = "euler" too'
    ):
        changed("time.step=1ms", case="halnes2013")
