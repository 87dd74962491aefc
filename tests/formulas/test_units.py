"""Quantities as people type them."""

import numpy as np
import pint
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mdfem import InputError, Unit
from mdfem.schema.parameters import seconds

seeded = settings(max_examples=150, derandomize=True, database=None, deadline=None)


def read(text, unit, sign="any"):
    return Unit(unit, sign, "never").read(text)


SPELLINGS = [
    (
        "m",
        2e-5,
        [
            "20 um",
            "20 µm",
            "20 μm",
            "20um",
            " 20  um ",
            "20\u00a0um",
            "20\u202fum",
            "20 microns",
        ],
    ),
    (
        "m",
        2e-5,
        [
            "2e-2 mm",
            "2E-2mm",
            ".02 mm",
            "+20. um",
            "2×10⁻⁵ m",
            "2 * 10^-5 m",
            "２０ ｕｍ",
        ],
    ),
    (
        "S/m^2",
        2,
        ["0.2 mS/cm^2", "0.2 mS/cm²", "0.2 mS/cm**2", "0.2 mS/cm2", "0.2 mS / cm^2"],
    ),
    (
        "S/m^2",
        2,
        ["0.2 mS cm^-2", "0.2 mS cm-2", "0.2 mS·cm⁻²", "0.2 * mS/cm2", "2 pS/um^2"],
    ),
    ("S/m^2", 2, ["1 / 5 kΩ cm²", "1 / (5000 ohm cm^2)", "2e-4 mho/cm2"]),
    (
        "mM",
        3.5,
        [
            "3.5 mM",
            "3.5 mmol/l",
            "3.5 mmol/L",
            "3.5 mol/m^3",
            "0.0035 M",
            "3500 µM",
            "3.5 millimolar",
        ],
    ),
    (
        "K",
        310.15,
        [
            "37 °C",
            "37°C",
            "37 ℃",
            "37 ºC",
            "37 ˚C",
            "37 degC",
            "37 celsius",
            "310.15 K",
        ],
    ),
    ("K", 268.15, ["-5 °C", "−5 °C"]),
    (
        "s",
        0.01,
        ["10ms", "10 ms", "10 msec", "10 milliseconds", "1 / 100 Hz", "1 min / 6000"],
    ),
    ("V", -0.07, ["-70 mV", "−70 mV", "–70 mV", "- 70 mV", "-0.07 V", "-60 mV-10 mV"]),
    ("1/m", 8e6, ["8e6 1/m", "8e6/m", "8e6 m^-1", "8 / um", "8 um^2/um^3"]),
    (
        "mol/(m^2 s)",
        1e-8,
        ["1e-8 mol/(m^2 s)", "1e-8 mol/m^2/s", "1e-8 mol m⁻² s⁻¹", "1 pmol/(cm²·s)"],
    ),
    ("Pa", 133.322387415, ["1 mmHg"]),
    ("V", 8.314462618 * 310.15 / 96485.33212, ["R * 37 °C / F"]),
    ("", 0.2, [0.2, "0.2", "20 %", "1/5", np.float64(0.2)]),
]


@pytest.mark.parametrize(("unit", "value", "texts"), SPELLINGS)
def test_every_spelling_gives_the_value_in_si(unit, value, texts):
    assert {text: read(text, unit) for text in texts} == pytest.approx(
        dict.fromkeys(texts, value), rel=1e-12
    )


def test_a_pint_quantity_is_read():
    assert read(pint.UnitRegistry().Quantity(20, "micrometer"), "m") == pytest.approx(
        2e-5
    )


@pytest.mark.parametrize(
    ("given", "unit", "cause"),
    [
        ("3,5 mM", "mM", "decimal point"),
        ("1,000 um", "m", "no commas"),
        ("1 000 um", "m", "unexpected '000'"),
        ("1½ mm", "m", "plain digits"),
        (3.5, "mM", "no unit; expected a concentration"),
        ("3.5", "mM", "no unit; expected a concentration"),
        ("3.5 mm", "mM", "it is a length .*; expected a concentration"),
        ("3 mM", "m", "it is a concentration .*; expected a length"),
        ("1 ms/cm^2", "S/m^2", "expected a conductance per area"),
        ("70 MV", "V", "case matters"),
        ("70 mv", "V", "case matters"),
        ("1 Ms", "s", "case matters"),
        ("1 mms", "m", "not a unit"),
        ("37 C", "K", "for Celsius write °C"),
        ("98.6 °F", "K", "in °C or K"),
        ("37 °C + 2 °C", "K", "difference of temperatures in K"),
        ("1 mol/m^2 s", "mol/(m^2 s)", "brackets"),
        ("1/2 mm", "m", "expected a length"),
        (float("nan"), "", "not a finite number"),
        ("inf mM", "mM", "not a finite number"),
        ("1e999 m", "m", "too large"),
        ("1e-999 m", "m", "too small"),
        ("1e40 m", "m", "outside the limits"),
        ("1 m^101", "m", "limit of 100"),
        ("((1 m^99)^99)^99", "m", "limit of 100"),
        (True, "", "found true; expected a plain number"),
        ("", "m", "empty"),
    ],
)
def test_a_doubtful_quantity_is_refused_with_its_cause(given, unit, cause):
    with pytest.raises(ValueError, match=cause):
        read(given, unit)


def test_zero_needs_no_unit_but_must_fit_the_sign():
    assert read(0, "mM") == 0
    with pytest.raises(ValueError, match="above 0"):
        read(0, "mM", "positive")


def test_a_script_gives_a_time_in_seconds_or_with_a_unit():
    assert seconds(np.float32(0.5), "until") == seconds("500 ms", "until") == 0.5
    for wrong in (-1, np.float32("nan"), True, "5 mm"):
        with pytest.raises(InputError, match="until: found"):
            seconds(wrong, "until")


PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "µ": 1e-6,
    "μ": 1e-6,
    "m": 1e-3,
    "c": 1e-2,
    "": 1.0,
    "k": 1e3,
}
prefixes = st.sampled_from(list(PREFIXES))


@seeded
@given(
    number=st.floats(1e-3, 1e3),
    minus=st.sampled_from(["", "-", "−"]),
    space=st.sampled_from(["", " ", "\u00a0", "\u2009"]),
    stem=st.sampled_from(["S", "A", "F", "mol", "V"]),
    above=prefixes,
    below=st.sampled_from(["u", "µ", "m", "c", ""]),
    per_area=st.sampled_from(
        ["/{}^2", "/{}**2", "/{}²", "/{}2", " {}^-2", " {}-2", "·{}⁻²", " / ({}^2)"]
    ),
)
def test_prefixes_and_powers_multiply(
    number, minus, space, stem, above, below, per_area
):
    text = f"{minus}{number!r}{space}{above}{stem}{per_area.format(below + 'm')}"
    expected = (-1 if minus else 1) * number * PREFIXES[above] / PREFIXES[below] ** 2
    assert read(text, f"{stem}/m^2") == pytest.approx(expected, rel=1e-12, abs=0)


@seeded
@given(prefixes, st.permutations(["m", "M", "s", "S", "V", "A", "Pa"]))
def test_a_unit_is_never_taken_for_another(prefix, stems):
    with pytest.raises(ValueError, match="; expected"):
        read(f"2 {prefix}{stems[0]}", stems[1])
