"""A set-up that is ill-posed is refused with its cause, by a run and by `mdfem check`,
before any step."""

import pytest
from equations.tissues import finished, saline, salty_cells, tracer
from pytest import approx
from support import mdfem_command, settings

import mdfem

LINE = {"mesh": {"size": ["1 mm"], "cells": [10]}}
SQUARE = {"mesh": {"size": ["1 mm"] * 2, "cells": [4] * 2}}
FLOWS = {"compartments.ecs.resistivity": "1e12 Pa s/m^2"}
SEALED = {"compartments.cell.mechanisms.leak.enabled": False}
TENSOR = "compartments.ecs.anisotropy"
DRAIN = {
    "type": "flux",
    "passive": False,
    "outward": {"Na": "1e-7 mol/(m^2 s)", "Cl": "1e-7 mol/(m^2 s)"},
}

ILL_POSED = {
    "neutral cells without channels": (
        salty_cells,
        SEALED | {"limits.electroneutral": True},
        "compartments.cell: nothing fixes its potential",
    ),
    "coupled cells without capacitance or channels": (
        salty_cells,
        LINE
        | SEALED
        | {
            "compartments.cell.membrane.capacitance": 0,
            "compartments.cell.coupling": 0.1,
        },
        "compartments.cell: nothing fixes its potential",
    ),
    "neutral cells without channels in a part": (
        salty_cells,
        LINE
        | {"limits.electroneutral": True}
        | {
            "compartments.cell.mechanisms.leak.conductance": {
                "Na": "1 S/m^2 * (x < 0.55 mm)",
                "Cl": 0,
            }
        },
        r"compartments.cell: nothing fixes its potential.*at \((0\.[6-9]|1)\) mm",
    ),
    "no path for current": (
        saline,
        {"compartments.ecs.coupling": 0},
        "compartments.ecs: nothing fixes its potential",
    ),
    "current through one face": (
        saline,
        {"boundaries.x_min": {"type": "flux", "current": "1 A/m^2"}},
        "net current",
    ),
    "a source of one ion": (
        saline,
        {"sources.pipette.ions.Na": "1 mM/s"},
        "net current",
    ),
    "a source of one ion at a point": (
        salty_cells,
        {"sources.pipette.ions.Na": "1 mM/s"},
        "net current",
    ),
    "a current that starts later": (
        saline,
        {"sources.wire.current": "1 A/m^3 * (7 s < t < 7.5 s)"},
        r"net current.*t = 7\.\d+ s",
    ),
    "a current that starts when the state changes": (
        saline,
        {"sources.uptake.ions.Na": "1/s * (100 mM - Na_ecs)"},
        "net current",
    ),
    "water into closed tissue": (
        tracer,
        FLOWS | {"sources.pipette.water": "1e-3/s"},
        "net flow of water",
    ),
    "flowing cells that nothing holds": (
        salty_cells,
        LINE
        | {"compartments.cell.resistivity": "1e12 Pa s/m^2"}
        | {f"compartments.{k}.immobile.amount": 0 for k in ("cell", "ecs")},
        "compartments.cell: nothing fixes its volume",
    ),
    "water without flow": (
        tracer,
        {"sources.pipette.water": "1e-3/s"},
        "sources.pipette: .*without flow",
    ),
    "a face of uncoupled cells": (
        salty_cells,
        LINE | {"boundaries.x_min": {"type": "bath", "compartment": "cell"}},
        "boundaries.x_min: nothing moves within 'cell'",
    ),
    "a face of a point": (
        salty_cells,
        {"boundaries.x_min.type": "bath"},
        "boundaries.x_min: .*point has no faces",
    ),
    "an indefinite tensor": (
        tracer,
        SQUARE | {f"{TENSOR}.matrix": [[1, 2], [2, 1]]},
        f"{TENSOR}: the tensor is not positive definite",
    ),
    "a tensor that is indefinite in a part": (
        tracer,
        SQUARE | {f"{TENSOR}.matrix": [["1 - x / 0.8 mm", 0], [0, 1]]},
        rf"{TENSOR}: the tensor is not positive definite at \(0\.[89]",
    ),
    "an asymmetric tensor": (
        tracer,
        SQUARE | {f"{TENSOR}.matrix": [[1, 0.5], [0, 1]]},
        "not symmetric",
    ),
    "a fibre without direction": (
        tracer,
        SQUARE | {TENSOR: {"fibre": [0, 0], "along": 2}},
        "length 0",
    ),
    "a tensor of too few axes": (
        tracer,
        SQUARE | {f"{TENSOR}.matrix": [[1]]},
        "the mesh has 2 axes",
    ),
    "an indefinite resistivity": (
        tracer,
        SQUARE
        | FLOWS
        | {"compartments.ecs.resistivity_anisotropy.matrix": [[1, 0], [0, -1]]},
        "resistivity_anisotropy: the tensor is not positive definite",
    ),
    "a pump that nothing balances": (
        salty_cells,
        SEALED | {"initial.rest": True, "compartments.cell.mechanisms.drain": DRAIN},
        "no rest state: Cl_cell_mM keeps changing",
    ),
    "fractions that leave no space": (
        salty_cells,
        {"inert_fraction": 0.5},
        "no space outside",
    ),
    "immobile solutes of the wrong sign": (
        salty_cells,
        {"compartments.cell.immobile.valence": 1},
        "compartments.cell.immobile: the amount would be negative",
    ),
}


@pytest.mark.parametrize(
    ("tissue", "changes", "cause"), ILL_POSED.values(), ids=ILL_POSED
)
def test_an_ill_posed_case_is_refused_with_its_cause(tissue, changes, cause):
    with pytest.raises(mdfem.InputError, match=cause):
        mdfem.Simulation(tissue(changes))


def test_check_refuses_a_tensor_that_is_not_positive():
    done = mdfem_command(
        "check", "halnes2013", *settings({f"{TENSOR}.matrix": "[[-1]]"})
    )
    assert done.returncode == 2
    assert "not positive definite" in done.stderr


def test_channels_in_one_part_fix_the_potential_of_all_cells_that_are_coupled_to_it():
    changes = {
        "limits.electroneutral": True,
        "compartments.cell.coupling": 0.1,
        "compartments.cell.voltage": "-30 mV",
        "compartments.cell.concentrations": {"Na": "100 mM", "Cl": "100 mM"},
        "compartments.cell.mechanisms.leak.conductance": {
            "Na": "1 S/m^2 * (x < 0.55 mm)",
            "Cl": 0,
        },
    }
    assert finished(salty_cells(LINE | changes)).values("vm_cell_mV") == approx(
        0, abs=1e-6
    )


def test_two_gates_may_not_share_the_name_of_a_field():
    gate = {"steady": 0.5, "time_constant": "1 ms"}
    channels = {
        name: {
            "type": "channel",
            "ions": "K",
            "conductance": "1 S/m^2",
            "gates": {label: gate},
        }
        for name, label in (("a_b", "c"), ("a", "b_c"))
    }
    with pytest.raises(mdfem.InputError, match="'gate_neuron_a_b_c' would also name"):
        mdfem.Simulation(
            mdfem.load_case("mori2015", {"compartments.neuron.mechanisms": channels})
        )


def test_a_tortuosity_that_would_do_nothing_is_refused():
    with pytest.raises(mdfem.InputError, match=r"neuron\.tortuosity: nothing diffuses"):
        mdfem.load_case("tuttle2019", {"compartments.neuron.tortuosity": 2})
