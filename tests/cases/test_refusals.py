"""A wrong case is refused with the key and the cause."""

import datetime
import tomllib

import pytest

from mdfem import Case, InputError, load_case
from mdfem.cases.files import to_toml
from mdfem.studies.check import check

NEURON = "compartments.neuron"
M = f"{NEURON}.mechanisms"
MARKOV = f'[{M}.x]\ntype = "channel"\nions = "K"\nconductance = "1 S/m^2"\nopen = "b"\n'

# Each is a line of a case, and the start of its error.
INDEPENDENT = {
    'time.ned = "1 s"': "time.ned: unknown key 'ned'; did you mean 'end'?",
    "Output.figure = false": "Output: unknown key 'Output'; did you mean 'output'?",
    'time.scheme = "eular"': "time.scheme: found \"eular\"; expected 'adaptive' or 'euler'",
    "mesh.cells = [2.5]": "mesh.cells[0]: found 2.5; expected a whole number",
    "mesh.size = [10]": "mesh.size[0]: found 10: it has no unit; expected a length",
    'temperature = "37 K"': "temperature: found 37 K; expected 250 to 400 K",
    'wave.compartment = "neurone"': "wave.compartment: unknown compartment of cells 'neurone'; did you mean",
    "initial.rest = false": "initial.neutral: neutral compartments hold no voltage",
    'bath.potential = "1 mV"': "bath: give either rate or distance",
    'sources.a.ions.k = "1 mM/s"': "sources.a.ions.k: unknown ion 'k'; did you mean 'K'?",
    'sources.b = { compartment = "ECS", current = 0 }': (
        "sources.b.compartment: unknown compartment 'ECS'; did"
    ),
    'regions.left = "x < 1"': "regions.left: found \"x < 1\": '<' joins a length",
    'regions.late = "t > 1 s"': 'regions.late: found "t > 1 s": it cannot depend on t',
    'regions.default = "x > 0"': "regions.default: choose another name",
    "compartments.ecs.volume_fraction = 0.2": "compartments.ecs.volume_fraction: the "
    "volume fractions and "
    "inert_fraction must sum to 1, not 1.069565",
    'compartments.ecs.voltage = "0 mV"': "compartments.ecs.voltage: this needs a membrane",
    f'{NEURON}.concentrations.K = "3,5 mM"': (
        f'{NEURON}.concentrations.K: found "3,5 mM": write numbers with a'
    ),
    f'{NEURON}.concentrations.Na = "-1 mM"': f'{NEURON}.concentrations.Na: found "-1 '
    'mM": it must not be negative',
    f'{NEURON}.concentrations.Cl = "nernst"': f"{NEURON}.concentrations.Cl: found "
    '"nernst": expected a '
    'concentration (such as mM) or "equilibrium"',
    f"{NEURON}.coupling = nan": f"{NEURON}.coupling: found nan: nan is not a finite "
    "number",
    f'{M}.leak.conductance.K = "-1 S/m^2"': (
        f'{M}.leak.conductance.K: found "-1 S/m^2": it must not be negative'
    ),
    f'{M}.KDR.gates.m.opening = "exp(vm) / ms"': (
        f"{M}.KDR.gates.m.opening: found \"exp(vm) / ms\": 'exp' needs"
    ),
    f'{M}.KDR.gates.m.closing = "vm / ms"': f'{M}.KDR.gates.m.closing: found "vm / '
    'ms": it is a quantity in',
    f'{M}.KA.open = "h * K_ot / mM"': (
        f"{M}.KA.open: found \"h * K_ot / mM\": unknown variable 'K_ot'; did you"
    ),
    f"{M}.NaP.gates.K_in = {{ steady = 1, time_constant = '1 s' }}": (
        f"{M}.NaP.gates.K_in: formulas already use"
    ),
    f"{M}.pmup.max_current = 0": f"{M}.pmup: unknown mechanism 'pmup'; did you mean "
    "'pump'?",
    f'{M}.KCC.type = "kcc"': f"{M}.KCC: unknown type 'kcc'; did you mean 'kcc2'?",
    f'{M}.stimulus.radius = "none"': f"{M}.stimulus.radius: found \"none\": 'none' is not a unit; expected a "
    'length (such as mm); to remove a key, give "unset"',
}
OTHERS = {
    "compartments.neurons.coupling = 1": "compartments.neurons: unknown compartment "
    "'neurons'; did you mean",
    'ions.NA.diffusion = "1e-9 m^2/s"': "ions.NA: unknown ion 'NA'; did you mean 'Na'?",
    "ions.Ca = { valence = 2, diffusion = 0 }": "compartments.ecs.concentrations.Ca: "
    "this key is missing",
    "inert_fraction = 0.2": (
        "compartments: the volume fractions of the cells and inert_fraction sum to "
        "1.06957"
    ),
    f'{NEURON}.membrane = "unset"': (
        "compartments: exactly one, the extracellular space, must have no membrane"
    ),
    "format = 2\nnew_key = 1": "format: ",
    'time.step = "1e-9 s"': "time: it would take 5e+10 steps, beyond the limit",
    'output.interval = "1 us"': "output.interval: it gives 5e+07 frames, beyond the limit",
    "mesh.refine = 13": "mesh.refine: found 13; expected at most 12",
    "sources.empty = {}": "sources.empty: give ions, current or water",
    f"{M}.stimulus.ions = []": f"{M}.stimulus.ions: it must not be empty",
    '[mesh]\nextends = "mori2015"': "mesh.extends: it belongs at the top of the file",
    MARKOV
    + 'transitions = { "a -> b" = "1/s", "a -> c" = "1/s" }': f"{M}.x: the Markov scheme falls apart",
    MARKOV
    + 'transitions = { "a to b" = "1/s" }': f'{M}.x.transitions."a to b": expected two '
    "states",
    "".join(
        f"probes.p{i} = 0\n" for i in range(1001)
    ): "probes: it has more entries than the limit of 1000",
}


def has_line(message, start):
    return any(line.startswith(start) for line in message.split("\n"))


@pytest.mark.parametrize(
    ("line", "error"), (INDEPENDENT | OTHERS).items(), ids=lambda text: text[-30:]
)
def test_an_error_names_its_key_and_cause(refusal, line, error):
    assert has_line(message := refusal(line), error), message


def test_all_errors_come_at_once(refusal):
    message = refusal("\n".join(INDEPENDENT))
    assert [
        error for error in INDEPENDENT.values() if not has_line(message, error)
    ] == []


def test_a_flood_of_errors_is_cut_short(refusal):
    assert refusal("".join(f"k{i} = 1\n" for i in range(80))).endswith("\nand 30 more")


@pytest.mark.parametrize(
    "name",
    ['a"b', "a'b", "a,b", "a<b", "a/b", "=a", "-a", "@a", "..", "a\nb", "", "a" * 41],
)
@pytest.mark.parametrize(
    ("table", "entry"),
    [
        ("probes", 0),
        ("regions", 1),
        ("ions", {}),
        ("compartments", {}),
        ("boundaries", {}),
        (M, {}),
    ],
)
def test_a_name_that_could_break_an_output_file_is_refused(name, table, entry):
    with pytest.raises(
        InputError,
        match=r"the name .*(must start with|is longer than)|the name is longer",
    ):
        load_case("mori2015", {table: {name: entry}})


def test_two_concentrations_never_share_a_name():
    ions = {name: {"valence": 0, "diffusion": 0} for name in ("A", "A_b")}
    solution = {"concentrations": {"A": "1 mM", "A_b": "1 mM"}}
    cell = {
        "volume_fraction": 0.5,
        "voltage": 0,
        "membrane": {"area": "1/um", "capacitance": 0},
        **solution,
    }
    with pytest.raises(InputError, match="'A_b_c' would stand for two concentrations"):
        Case(ions=ions, compartments={"b_c": cell, "c": solution}, time={"end": "1 s"})


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (
            {f"{NEURON}.coupling": {"lesoin": 1, "default": 0}},
            "coupling: unknown region 'lesoin'; did you mean",
        ),
        ({f"{NEURON}.coupling": {"lesion": 1}}, "add a value under the key 'default'"),
        (
            {f"{NEURON}.concentrations.K": "130 mM - x * 20 mM/mm"},
            "concentrations.K: .*not be negative, but that fails",
        ),
        (
            {f"{NEURON}.volume_fraction": "0.8 + x / 100 mm", "inert_fraction": 0.15},
            "no space outside",
        ),
        ({"mesh.cells": 10**15}, "mesh: .* GB"),
    ],
)
def test_what_depends_on_the_mesh_is_refused_before_a_run(changes, cause):
    with pytest.raises(InputError, match=cause):
        check(load_case("ellingsrud2021", {"regions.lesion": "x < 1 mm"} | changes))


def leaves(table, path=()):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from leaves(value, (*path, key))
        else:
            yield ".".join(f'"{part}"' for part in (*path, key)), value


@pytest.mark.validation
@pytest.mark.parametrize(
    "name", ["tuttle2019", "ellingsrud2021-flow", "halnes2013", "hodgkin-huxley"]
)
def test_no_key_takes_a_value_of_the_wrong_type(name):
    case = load_case(name)
    for key, value in leaves(tomllib.loads(to_toml(case))):
        wrong = [[[]], {"a": {}}, float("nan"), datetime.date(2020, 1, 1)]
        for given in (
            wrong
            + [True] * (not isinstance(value, bool))
            + ["3 kg"] * ("description" not in key)
        ):
            with pytest.raises(InputError):
                load_case(case, {key: given})
