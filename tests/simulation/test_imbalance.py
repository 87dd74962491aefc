"""What the search for rest leaves out is named if it moves the tissue at t = 0."""

import pytest

import mdfem
from mdfem.runtime import MPI
from mdfem.simulation.meshing import nodes_of
from mdfem.simulation.setup import set_up

SALT = {
    "time": {"end": "10 s"},
    "ions": {
        "Ca": {"valence": 2, "diffusion": "0.8e-9 m^2/s"},
        "CaB": {"valence": 2, "diffusion": "0.1e-9 m^2/s"},
        "Cl": {"valence": -1, "diffusion": "2e-9 m^2/s"},
    },
    "compartments": {
        "ecs": {"concentrations": {"Ca": "1 mM", "CaB": "1 mM", "Cl": "4 mM"}}
    },
}
BINDING = "9/s * Ca_ecs - 1/s * CaB_ecs"
BUFFER = {"sources.buffer.ions": {"Ca": f"-({BINDING})", "CaB": BINDING}}
LINE = {"mesh": {"size": ["40 um"], "cells": [2]}}


def named(case, changes):
    case = mdfem.load_case(case, changes)
    notices = set_up(case, nodes_of(case, MPI.COMM_SELF)).notices
    return [
        notice.partition(":")[0]
        for notice in notices
        if "does not start at rest" in notice
    ]


def exchange(rate):
    return {"ions": {"Ca": rate, "CaB": f"-({rate})"}}


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        (BUFFER, ["sources.buffer"]),
        (
            BUFFER
            | {"compartments.ecs.concentrations": {"Ca": "0.2 mM", "CaB": "1.8 mM"}},
            [],
        ),
        (BUFFER | {"initial.rest": False}, []),
        (
            {
                "sources.on": exchange("-9/s * Ca_ecs"),
                "sources.off": exchange("9/s * CaB_ecs"),
            },
            [],
        ),
        (
            {
                "sources.pipette": exchange("0.01 mM/s"),
                "sources.uptake": exchange("(1 mM - Ca_ecs) / 1 s"),
            },
            [],
        ),
        ({"sources.flash": exchange("CaB_ecs / 1 s * (t < 1 s)")}, []),
        (
            {"bath": {"rate": "1/s", "concentrations": {"Ca": "2 mM", "Cl": "6 mM"}}},
            ["bath"],
        ),
        ({"bath": {"rate": "1/s"}}, []),
        (
            LINE
            | {
                "boundaries.x_max": {
                    "type": "bath",
                    "concentrations": {"Ca": "2 mM", "Cl": "6 mM"},
                }
            },
            [],
        ),
    ],
)
def test_only_what_is_a_part_of_the_tissue_and_out_of_balance_is_named(
    changes, expected
):
    assert named(mdfem.Case(**SALT), changes) == expected


def test_a_face_is_named_if_its_bath_matches_the_values_given_but_not_those_at_rest():
    bath = {
        "type": "bath",
        "concentrations": {"Na": "145 mM", "K": "3.5 mM", "Cl": "120 mM"},
    }
    weak_pump = {"compartments.neuron.mechanisms.pump.max_current": "11 uA/cm^2"}
    assert named("mori2015", LINE | weak_pump | {"boundaries.x_max": bath}) == [
        "boundaries.x_max"
    ]
    assert (
        named("mori2015", LINE | weak_pump | {"boundaries.x_max": {"type": "bath"}})
        == []
    )
