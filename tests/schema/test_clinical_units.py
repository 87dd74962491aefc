"""The units of the clinic and the rig: equivalents, osmoles, megohms, angstroms and
their kin."""

from typing import Annotated

import numpy as np
import pytest

from mdfem import (
    Compartment,
    InputError,
    Mechanism,
    Parameter,
    Unit,
    load_case,
    mechanisms,
)
from mdfem.cases.comparison import comparable, differences
from mdfem.cases.files import to_toml
from mdfem.cases.settings import read_setting
from mdfem.formulas.formula import to_ufl
from mdfem.schema.table import walk
from mdfem.scheme.build import build
from mdfem.studies.ranges import read_axis

MECHANISMS = "compartments.neuron.mechanisms"
MORE_IONS = {"Ca": 2, "SO4": -2, "citrate": -3, "urea": 0}


def read(text, unit):
    return Unit(unit, varies="never").read(text)


def with_more_ions(changes):
    base = {}
    for ion, valence in MORE_IONS.items():
        base[f"ions.{ion}"] = {"valence": valence, "diffusion": "1e-9 m^2/s"}
        base[f"compartments.neuron.concentrations.{ion}"] = "1 mM"
        base[f"compartments.ecs.concentrations.{ion}"] = "1 mM"
    return load_case(load_case("mori2015", base), changes)


def value_at(case, key, **variables):
    tree = dict(walk(case))[key].body
    return to_ufl(tree, variables.__getitem__, lambda number: number.value)


SPELLINGS = [
    (
        "mM",
        300,
        [
            "300 mOsm",
            "300mOsm",
            "300 mosm",
            "300 mOsM",
            "300 mOsmol",
            "0.3 Osm",
            "300 * mOsm",
        ],
    ),
    (
        "mM",
        300,
        [
            "300 mOsm/l",
            "300 mOsmol/L",
            "300 mosmol l-1",
            "300 osmol/m^3",
            "300 milliosmoles/litre",
        ],
    ),
    (
        "mM",
        300,
        [
            "300 mOsm/kg",
            "300 mOsmol/kg H₂O",
            "300 mOsm/kgH2O",
            "300 mosmol·kg⁻¹",
            "300 mOsm kg-1",
        ],
    ),
    (
        "mM",
        300,
        [
            "310 mOsm - 10 mOsm/l",
            "300 mmol/kg H2O",
            "300 mmol/kg water",
            "300 mmol/kg * 1 kg/l",
        ],
    ),
    (
        "mM",
        5,
        [
            "5 mMol/L",
            "5 mmol.l-1",
            "5 nmol/µl",
            "5 µmol/cc",
            "90 mg/dl / 180 Da",
            "5 mmol/ℓ",
        ],
    ),
    (
        "mM/s",
        2,
        ["2 mOsm/s", "2 mOsm/(l s)", "2 mOsm/l/s", "120 mOsm/(kg min)", "172.8 M/day"],
    ),
    (
        "mol/(m^2 s)",
        0.02,
        ["2 uOsm/(cm^2 s)", "2 mOsm cm/s", "0.02 mol.m-2.s-1", "0.02 mol.m⁻².s⁻¹"],
    ),
    (
        "m/(s mM)",
        1e-8,
        [
            "1e-6 cm/(s mOsm)",
            "1e-6 cm/s/mOsm",
            "1e-6 cm/(s mOsm/l)",
            "1 cm^4/(osmol s)",
        ],
    ),
    (
        "ohm",
        2e8,
        [
            "200 M\u03a9",
            "200 M\u2126",
            "0.2 G\u03a9",
            "0.2G\u2126",
            "2e5 kΩ",
            "2e5 KΩ",
            "200 * MΩ",
        ],
    ),
    (
        "ohm",
        2e8,
        ["200 MOhm", "200 Mohm", "200 MOhms", "200 megohms", "0.2 GOhm", "0.2 gigaohm"],
    ),
    ("ohm", 0.2, ["200 mΩ", "200 mOhm"]),
    (
        "ohm m",
        3,
        [
            "300 Ω cm",
            "300 Ω·cm",
            "300 Ωcm",
            "300 ohm-cm",
            "300 Ohm.cm",
            "300 Ω*cm",
            "3 MΩ µm",
        ],
    ),
    (
        "S/m^2",
        0.5,
        [
            "1 / 20 kΩ·cm²",
            "1 / (20000 Ωcm2)",
            "1 / (2 GΩ * 1000 um^2)",
            "1 / 0.02 MΩ cm^2",
        ],
    ),
    (
        "S/m^2",
        0.5,
        [
            "0.5 nS / 1000 um^2",
            "0.5 pS/µm²",
            "50 µmho/cm2",
            "0.05 mS.cm-2",
            "0.5 ℧/m^2",
        ],
    ),
    (
        "m",
        5e-9,
        [
            "50 \u00c5",
            "50 \u212b",
            "50A\u030a",
            "50 angstroms",
            "50 Ångström",
            "50 * Å",
        ],
    ),
    ("m^2/s", 2e-9, ["200 Å²/ns", "0.2 Å2/ps"]),
    (
        "Pa",
        101325,
        ["1 atm", "760 torr", "760 Torr", "1013.25 mbar", "1013250 dyn/cm^2"],
    ),
    ("Pa", 1000 * 9.80665 * 0.1, ["10 cmH2O", "10 cm H₂O", "100 mmH2O"]),
    ("Pa", 13595.1 * 9.80665 * 0.01, ["10 mmHg", "10 mm Hg"]),
    ("m/(s Pa)", 1e-2 / 101325, ["1 cm/(s atm)", "1 cm/s/atm"]),
    ("s", 7200, ["2 h", "2 hrs", "120 mins", "7.2e6 msec", "1 day / 12"]),
    ("Pa s/m^2", 7e10, ["0.7 cP / 1e-14 m^2", "0.7 mPa.s / 1e-14 m^2"]),
]


@pytest.mark.parametrize(("unit", "value", "texts"), SPELLINGS)
def test_every_spelling_gives_the_value_in_si(unit, value, texts):
    found = {text: read(text, unit) for text in texts}
    assert found == pytest.approx(dict.fromkeys(texts, value), rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("key", "given", "cause"),
    [
        ("compartments.ecs.concentrations.K", "5 mEq", "as in mmol/l or mEq/l"),
        ("compartments.ecs.concentrations.K", "5 mmol/kg", "write mmol/kg H2O"),
        ("compartments.ecs.concentrations.K", "20 mg/dl", "divide by the molar mass"),
        ("compartments.ecs.concentrations.K", "5 MEq/l", "case matters"),
        ("compartments.ecs.concentrations.K", "-5 mEq/l", "not be negative"),
        ("compartments.ecs.conductivity", "300 Ω cm", "write its inverse"),
        (f"{MECHANISMS}.leak.conductance.K", "20 kΩ cm²", "write its inverse"),
        (f"{MECHANISMS}.leak.conductance.K", "100 MΩ", "membrane's area"),
        (f"{MECHANISMS}.leak.conductance.K", "10 nS", "membrane's area"),
        (f"{MECHANISMS}.leak.conductance.K", "1 MS/cm^2", "case matters"),
        ("mesh.size", "50 A", "expected a length"),
    ],
)
def test_a_unit_of_another_kind_is_refused_with_the_cure(key, given, cause):
    with pytest.raises(InputError, match=f"^{key}.*{cause}"):
        load_case("mori2015", {key: given})


@pytest.mark.parametrize("unit", ["\u00c5", "\u212b", "angstrom"])
def test_a_mesh_may_be_in_angstroms(unit):
    assert (
        load_case("mori2015", {"mesh.file": "cell.msh", "mesh.unit": unit}).mesh.unit
        == 1e-10
    )


@pytest.mark.parametrize("name", ["g", "mbar", "eq", "Da"])
def test_a_gate_keeps_a_name_that_is_also_a_rare_unit(name):
    gate = {"steady": 0.5, "time_constant": "1 ms"}
    case = load_case(
        "mori2015",
        {
            f"{MECHANISMS}.KA.gates.{name}": gate,
            f"{MECHANISMS}.KA.open": f"0.1/{name} * {name}^2",
        },
    )
    assert value_at(case, f"{MECHANISMS}.KA.open", **{name: 0.5}) == pytest.approx(0.05)


def test_an_equivalent_is_a_mole_over_the_size_of_the_valence():
    given = {
        "K": "5 meq/L",
        "Cl": "120 mval/l",
        "Ca": "5 mEq/l",
        "SO4": "800 µEq/l",
        "citrate": "0.6mEq/kg H2O",
    }
    ecs = with_more_ions({"compartments.ecs.concentrations": given}).compartments["ecs"]
    found = {ion: ecs.concentrations[ion].constant for ion in given}
    assert found == pytest.approx(
        {"K": 5, "Cl": 120, "Ca": 2.5, "SO4": 0.4, "citrate": 0.2}
    )


def test_every_key_of_one_ion_takes_equivalents_and_is_written_as_given(tmp_path):
    calcium = {"Ca": "5 mEq/l"}
    flux = {"Ca": "5 mEq/(m^2 s)"}
    changes = {
        "compartments.ecs.concentrations.Ca": {"core": "5 mEq/l", "default": "2.5 mM"},
        "bath": {"rate": "1/s", "concentrations": calcium},
        "boundaries.left": {"type": "bath", "concentrations": calcium},
        "boundaries.right": {"type": "flux", "ions": flux},
        "sources.K": {"ions": {"Ca": "5 mEq/(l s)"}},
        f"{MECHANISMS}.K": {"type": "flux", "outward": flux},
        f"{MECHANISMS}.PMCA": mechanisms.Pump(
            stoichiometry={"Ca": 1}, max_current="1 uA/cm^2", half_saturation=calcium
        ),
        f"{MECHANISMS}.IR": {
            "type": "kir",
            "ion": "Ca",
            "conductance": "1 S/m^2",
            "reference_concentration": "5 mEq/l",
        },
    }
    expected = {
        "compartments.ecs.concentrations.Ca.core": 2.5,
        "compartments.ecs.concentrations.Ca.default": 2.5,
        "bath.concentrations.Ca": 2.5,
        "boundaries.left.concentrations.Ca": 2.5,
        "boundaries.right.ions.Ca": 2.5e-3,
        "sources.K.ions.Ca": 2.5,
        f"{MECHANISMS}.K.outward.Ca": 2.5e-3,
        f"{MECHANISMS}.PMCA.half_saturation.Ca": 2.5,
        f"{MECHANISMS}.IR.reference_concentration": 2.5,
    }
    case = with_more_ions(changes)
    (tmp_path / "case.toml").write_text(to_toml(case), encoding="utf-8")
    assert '"5 mEq/(l s)"' in to_toml(case)
    for version in (case, load_case(tmp_path)):
        assert {key: value_at(version, key) for key in expected} == pytest.approx(
            expected
        )


def test_equivalents_follow_a_valence_that_a_later_file_or_setting_changes(tmp_path):
    key = "compartments.ecs.concentrations.Ca"
    case = with_more_ions(dict([read_setting(f"{key}=6mEq/l")]))
    (tmp_path / "case.toml").write_text(to_toml(case), encoding="utf-8")
    (tmp_path / "later.toml").write_text('extends = "case.toml"\nions.Ca.valence = 3')
    assert value_at(case, key) == pytest.approx(3)
    assert value_at(load_case(tmp_path / "later.toml"), key) == pytest.approx(2)
    assert value_at(
        load_case(case, dict([read_setting("ions.Ca.valence=-1")])), key
    ) == pytest.approx(6)
    assert not differences(comparable(case), with_more_ions({key: "3 mM"}))


def test_a_formula_of_one_ion_takes_equivalents():
    case = with_more_ions({"sources.clamp.ions.Ca": "(5 mEq/l - Ca_ecs) / 2 s"})
    assert value_at(case, "sources.clamp.ions.Ca", Ca_ecs=1.5) == pytest.approx(0.5)


def test_objects_get_their_valence_when_they_join_a_case():
    class Buffer(Mechanism):
        affinity: dict[str, Annotated[Parameter, Unit("mM")]]

    outside = dict.fromkeys(["Na", "K", "Cl", *MORE_IONS], "6 mM") | {"Ca": "6 mEq/l"}
    ecs = Compartment(concentrations=outside)
    assert ecs.concentrations["Ca"].constant is None
    case = with_more_ions(
        {"compartments.ecs": ecs, f"{MECHANISMS}.B": Buffer(affinity={"Ca": "6 mEq/l"})}
    )
    assert value_at(case, "compartments.ecs.concentrations.Ca") == pytest.approx(3)
    assert value_at(case, f"{MECHANISMS}.B.affinity.Ca") == pytest.approx(3)
    compartments = case.compartments | {"ecs": ecs}
    rebuilt = type(case)(**(dict(case) | {"compartments": compartments}))
    assert value_at(rebuilt, "compartments.ecs.concentrations.Ca") == pytest.approx(3)


@pytest.mark.parametrize(
    ("key", "given", "cause"),
    [
        ("compartments.ecs.concentrations.urea", "5 mEq/l", "urea has none"),
        (
            "compartments.ecs.concentrations.urea",
            {"core": "5 mEq/l", "default": "1 mM"},
            "urea has none",
        ),
        ("compartments.ecs.immobile.amount", "5 mEq/l", "no single ion"),
        (
            "compartments.ecs.immobile.amount",
            {"Ca": "5 mEq/l", "default": 0},
            "no single ion",
        ),
        ("sources.puff.ions.Ca", "(5 mEq/l - K_ecs) / 1 s", "mixes Ca with K"),
        (
            "sources.puff.ions.Ca",
            {"core": "5 mEq/(l s) * Na_ecs / 1 M", "default": 0},
            "mixes Ca with Na",
        ),
        (f"{MECHANISMS}.pump.activation", "K_out / (K_out + 2 mEq/l)", "no single ion"),
        (
            f"{MECHANISMS}.leak.conductance.K",
            "1 S/m^2 / (1 + 2 mEq/l / 3 mM)",
            "no concentration, source",
        ),
        (f"{MECHANISMS}.water.permeability", "1e-8 cm/(s mEq/l)", "no single ion"),
        ("time.end", "1 s * 1 mEq / 1 mmol", "no single ion"),
    ],
)
def test_equivalents_are_refused_where_no_single_charged_ion_is_meant(
    key, given, cause
):
    with pytest.raises(InputError, match=f"^{key}: .*{cause}.*write mol or mM"):
        with_more_ions({key: given})


def test_a_wrong_ion_or_valence_is_the_only_error():
    cycle = f"{MECHANISMS}.glutamate"
    with pytest.raises(
        InputError, match=rf"^{cycle}.ion: unknown ion 'glu'; did you mean 'Glu'\?$"
    ):
        load_case(
            "tuttle2019", {f"{cycle}.ion": "glu", f"{cycle}.release": "5 mEq/(l s)"}
        )
    with pytest.raises(
        InputError, match=r"^ions.K.valence: .*expected a whole number$"
    ):
        load_case(
            "mori2015",
            {"ions.K.valence": "1+", "compartments.ecs.concentrations.K": "5 mEq/l"},
        )


def test_a_users_mechanism_does_not_guess_the_ion():
    class Gated(Mechanism):
        ion: str = "K"
        half_calcium: Annotated[Parameter, Unit("mM")]

    class Inner(Mechanism):
        def flux(self, site):
            return mechanisms.GivenFlux(outward={"K": "1 mEq/(m^2 s)"}).flux(site)

    with pytest.raises(InputError, match=r"half_calcium: .*no single ion"):
        load_case("mori2015", {f"{MECHANISMS}.SK": Gated(half_calcium="1 uEq/l")})
    with pytest.raises(InputError, match="needs an ion of the case"):
        build(load_case("mori2015", {f"{MECHANISMS}.SK": Inner()}), meshed=True)


@pytest.mark.parametrize(
    ("values", "numbers", "unit"),
    [
        ("2 mEq/l:6000 µEq/l:3", [2, 4, 6], "mEq/l"),
        ("0:6mEq/l:3", [0, 3, 6], "mEq/l"),
        ("280 mOsm:0.32 Osm/kg:3", [280, 300, 320], "mOsm"),
        ("10 \u212b:3 nm:3", [10, 20, 30], "Å"),
        ("100 M\u2126:1 GΩ:2", [100, 1000], "MΩ"),
    ],
)
def test_a_sweep_takes_them(values, numbers, unit):
    axis = read_axis(f"key={values}")
    assert np.allclose(axis.numbers, numbers) and axis.unit == unit


def test_a_sweep_does_not_convert_between_equivalents_and_moles():
    listed = read_axis("key=2 mEq/l,3 mM")
    assert (listed.texts, listed.numbers) == (["2 mEq/l", "3 mM"], None)
    with pytest.raises(InputError, match="both ends in equivalents"):
        read_axis("key=2 mEq/l:3 mM:3")
