"""Extending a case, and writing it out resolved."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdfem import InputError, load_case
from mdfem.cases.comparison import comparable
from mdfem.cases.files import to_toml
from mdfem.cases.text import shipped_cases

M = "compartments.neuron.mechanisms"


def assert_round_trip(case, path):
    path.write_text(to_toml(case), encoding="utf-8")
    again = load_case(path)
    assert again == case and load_case(case) == case
    assert comparable(again) == comparable(case)
    assert to_toml(again) == to_toml(case)


@pytest.mark.parametrize("name", shipped_cases())
def test_a_shipped_case_survives_being_written(name, tmp_path):
    assert_round_trip(load_case(name), tmp_path / "case.toml")


numbers = st.floats(1e-3, 1e3)
lengths = st.builds("{!r}{}".format, numbers, st.sampled_from([" µm", "mm", " cm"]))
labels = st.from_regex(r"[A-Za-zé0-9]([a-z0-9 ._-]{0,6}[a-z])?", fullmatch=True)
shares = numbers | st.just("alpha^2 * (x < 1 mm)")
mechanisms = st.sampled_from(
    [
        None,
        {"type": "NKCC1", "rate": 0, "stoichiometry": {"Na": None}},
        {
            "type": "transient_sodium",
            "ions": "K",
            "conductance": "1 S/m²",
            "gates": {"h": None},
        },
        {"type": "na-k-pump", "max_current": 0, "half_saturation": None},
        {"enabled": False},
    ]
)
CHANGES = {
    "description": st.text(st.characters(codec="utf-8"), max_size=20),
    "mesh": st.sampled_from(
        [None, "point", {"file": "a b.msh", "unit": "µm"}, {"size": "1mm", "cells": 4}]
    ),
    "probes": st.dictionaries(labels, st.lists(lengths, max_size=3), max_size=3),
    "time": st.sampled_from(
        [{"scheme": "Adaptive", "tolerance": "1 %"}, {"step": "1ms"}]
    ),
    "compartments.neuron.coupling": shares
    | st.dictionaries(labels, shares, min_size=1, max_size=2),
    "boundaries.x_min": st.sampled_from(
        [{"type": "ground"}, {"type": "bath", "faces": ["a", "b"]}]
    ),
    "solver.petsc.pc_type": st.sampled_from(["none", 1, True, 0.5]),
    f"{M}.KA": mechanisms,
}


@settings(max_examples=40, derandomize=True, database=None, deadline=None)
@given(st.fixed_dictionaries(CHANGES))
def test_a_changed_case_survives_being_written(tmp_path_factory, changes):
    assert_round_trip(
        load_case("mori2015", changes), tmp_path_factory.getbasetemp() / "changed.toml"
    )


def test_what_replaces_part_of_a_preset_stays_replaced():
    case = load_case(
        load_case(
            "tuttle2019",
            {f"{M}.mine": {"type": "nmda", "ions": "K", "permeability": 0}},
        )
    )
    assert list(case.compartments["neuron"].mechanisms["mine"].ions) == ["K"]


def test_each_file_of_a_chain_lays_its_keys_over_the_last(write, tmp_path):
    write(
        'extends = "Mori2015"\ntime.end = "3 s"\n'
        'mesh = { file = "m.msh", unit = "mm" }',
        "lab/base.toml",
    )
    case = load_case(
        write(f"extends = 'lab\\base'\ntime.step = '1 ms'\n{M}.KA = 'unset'")
    )
    assert (case.time.end, case.time.step, case.time.scheme) == (3, 1e-3, "euler")
    assert (case.mesh.file, case.mesh.size) == (str(tmp_path / "lab" / "m.msh"), None)
    assert list(case.compartments["neuron"].mechanisms) == [
        "water",
        "leak",
        "NaP",
        "KDR",
        "pump",
        "stimulus",
    ]


def test_a_cycle_of_files_is_refused(write):
    write('extends = "b.toml"', "a.toml")
    with pytest.raises(InputError, match=r"cycle: b\.toml -> a\.toml -> b\.toml"):
        load_case(write('extends = "a.toml"', "b.toml"))


def test_a_chain_of_files_has_a_limit(write):
    paths = [write(f'extends = "{i + 1}.toml"', f"{i}.toml") for i in range(22)]
    with pytest.raises(InputError, match="limit of 20"):
        load_case(paths[0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            'extends = "mori2016"',
            "extends: unknown case 'mori2016'; did you mean 'mori2015'?",
        ),
        (
            'extends = "mori2015.toml"',
            "no such case file; the shipped case is called 'mori2015'",
        ),
        ('extends = ""', "extends: unknown case ''"),
        ('extends = ["mori2015"]', "extends: found"),
        ('Extends = "mori2015"', "did you mean 'extends'?"),
        ('mesh.file = "data\\new.msh"', "write a path with /"),
    ],
)
def test_a_wrong_reference_to_another_file_is_refused(refusal, text, cause):
    assert cause in refusal(text, top="")
