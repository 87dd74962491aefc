"""Case files as editors save them."""

import codecs

import pytest

from mdfem import InputError, load_case

CLEAN = """extends = "mori2015"  # Müller's slice
temperature = "35 °C"
[mesh]
size = ["800 µm"]
[compartments.neuron.mechanisms]
leak.conductance.Cl = '''0.1 mS/cm²
    * 2'''
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "two marks": ("\ufeff" + CLEAN).encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": codecs.BOM_UTF32_BE + CLEAN.encode("utf-32-be"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "UTF-8 with a stray byte": CLEAN.encode() + "# Müller".encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n").encode(),
    "CRLF twice over": CLEAN.replace("\n", "\r\r\n").encode(),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "end-of-file mark": CLEAN.encode() + b"\x1a",
    "pasted spaces": CLEAN.replace(" = ", "\u00a0=\u2009\u200b").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_any_way_of_saving_gives_the_same_case(write, way):
    case = load_case(write(SAVED[way]))
    assert case == load_case(write(CLEAN))
    assert (case.temperature, *case.mesh.size) == pytest.approx((308.15, 8e-4))
    assert case.compartments["neuron"].mechanisms["leak"].conductance[
        "Cl"
    ].constant == pytest.approx(2)


@pytest.mark.parametrize("encoding", ["cp437", "mac-roman"])
def test_a_code_page_that_garbles_a_unit_is_refused(write, encoding):
    with pytest.raises(InputError, match=r"temperature: found|save it as UTF-8"):
        load_case(write(CLEAN.replace("²", "^2").encode(encoding)))


@pytest.mark.parametrize(
    ("line", "hint"),
    [
        ("time.end = 10 s", "goes in quotes"),
        ("time.end = “10 s”", "straight quotes"),
        ("time.tolerance = 0,01", "decimal point"),
        ("time.tolerance = .01", "a digit on each side"),
        ("ions.Cl.valence = −1", "hyphen"),
        ("time.scheme = euler", "text goes in quotes"),
        ("initial.rest = False", "lower case"),
        ('mesh.file = "C:\\Users\\me.msh"', "write a path with /"),
        ('time.end: "10 s"', "key = value"),
        ('extends = "mori2015"', "only once"),
    ],
)
def test_a_slip_of_syntax_gets_its_line_and_a_hint(refusal, line, hint):
    message = refusal(line + "\n")
    assert "line 2" in message and line in message and hint in message


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("#" * 1_000_001, "limit of 1000000 bytes"),
        ("a." * 400_000 + "a = 1", "limit of 12"),
        ("a." * 20 + "a = 1", "limit of 12"),
        ("a = " + "[" * 400_000, "limit of 12"),
        ("a = [" + "1," * 10_001 + "]", "limit of 10000"),
        ("format = 0x" + "f" * 9000, "limit of 2^63"),
        ("\r" * 900_000, "holds no keys"),
    ],
    ids=lambda text: text[:12],
)
def test_an_outsize_file_is_refused_with_the_limit(refusal, text, cause):
    assert cause in refusal(text, top="")


def test_a_file_that_is_no_text_is_refused(write):
    with pytest.raises(InputError, match="save it as UTF-8"):
        load_case(write(b"\x89HDF\r\n\x1a\n\x81\x90"))
