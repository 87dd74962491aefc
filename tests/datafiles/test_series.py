"""A table gives the same series however it was saved, or a refusal with its row."""

from pathlib import Path

import numpy as np
import pytest

from mdfem.cases.data import Data
from mdfem.datafiles.series import read_series
from mdfem.errors import InputError

CLEAN = "t_s,K_mM\n0,3.5\n2.25,3.5\n1500,1240.75\n"
TIMES, VALUES = [0, 2.25, 1500], [3.5, 3.5, 1240.75]


@pytest.fixture
def read(tmp_path):
    def read(text, **keys):
        path = tmp_path / "bath.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_series(Data(**{"file": path, "unit": "mM"} | keys))

    return read


def test_the_sample_has_its_values_and_its_integral():
    series = read_series(
        Data(file=Path(__file__).parent / "bath_potassium.csv", unit="mM")
    )
    found = np.interp([0, 2, 3.5, 5, 7, 9], series.times, series.values)
    assert found == pytest.approx([3.5, 3.5, 21.75, 40, 25, 10])
    assert np.trapezoid(series.values, series.times) == pytest.approx(172.25)
    assert not series.notices


SAVED = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 't_s,K_mM\n0,"3,5"\n"2,25","3,5"\n1500,"1240,75"\n',
    "thousands commas": 't_s,K_mM\n0,3.5\n2.25,3.5\n"1,500","1,240.75"\n',
    "thousands points": "t_s;K_mM\n0;3,5\n2,25;3,5\n1.500;1.240,75\n",
    "thousands spaces": "t_s;K_mM\n0;3,5\n2,25;3,5\n1\u202f500;1\u00a0240,75\n",
    "thousands apostrophes": "t_s;K_mM\n0;3.5\n2.25;3.5\n1'500;1’240.75\n",
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "code page": ("Maus 3, 37 °C\n" + CLEAN).encode("cp1252"),
    "other code page": ("Опыт Ђѓ\n" + CLEAN).encode("cp1251"),
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "title": "Bath potassium, mouse 3\nRate,1000\n\n" + CLEAN,
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows and columns": ",,\n,t_s,,K_mM,\n,0,,3.5,\n,,,\n"
    ",2.25,,3.5\n,1500,,1240.75\n,,\n",
    "capitals": CLEAN.upper(),
    "lower case": CLEAN.lower(),
    "units in brackets": CLEAN.replace("t_s,K_mM", "Time (s),K [mmol/l]"),
    "row of units": CLEAN.replace("t_s,K_mM", "time,K\ns,mM"),
    "comments": "# t_s K_mM\n0 3.5\n# washed in\n2.25 3.5\n1500 1240.75\n",
    "note below": CLEAN + "\nMean,415.9\nExported on 3 May\n",
    "numbered rows": ",t_s,K_mM\n0,0,3.5\n1,2.25,3.5\n2,1500,1240.75\n",
    "milliseconds": "t_ms,K_mM\n0,3.5\n2250,3.5\n1.5e6,1240.75\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_a_saved_table_is_the_clean_one(read, form):
    series = read(SAVED[form])
    assert series.times == pytest.approx(TIMES, rel=1e-14)
    assert series.values == pytest.approx(VALUES, rel=1e-14)
    assert not series.notices


@pytest.mark.parametrize("column", ["K (mM)", "k (mm)", "K", "K_mM"])
def test_a_column_is_found_with_or_without_its_unit(read, column):
    text = "t_s,note,K (mM),Na (mM)\n0,start,3,140\n1,,4,141\n2,,,142\n"
    assert read(text, column=column).values == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("text", "keys", "values"),
    [
        ("t,cbf\n0,100\n2,40\n", {"unit": "%"}, [1, 0.4]),
        ("t,cbf\n0,100%\n2,40 %\n", {"unit": "%"}, [1, 0.4]),
        ("t,cbf\n0,100%\n2,40%\n", {"unit": None}, [1, 0.4]),
        ("t,T (°C)\n0,37\n2,−1\n", {"unit": "°C"}, [310.15, 272.15]),
        ("t,signal (dF/F)\n0,1\n2,3\n", {"unit": None}, [1, 3]),
        ("t,bath_K\n0,1\n2,3\n", {"unit": "uM"}, [1e-3, 3e-3]),
        ("0,1\n2,3\n", {}, [1, 3]),
    ],
)
def test_times_and_values_come_in_si(read, text, keys, values):
    series = read(text, time_unit="min", **keys)
    assert series.times.tolist() == [0, 120]
    assert series.values == pytest.approx(values)


def test_a_time_given_twice_is_a_jump(read):
    series = read("t_s,K\n0,3\n1,3\n1,40\n2,40\n")
    assert series.times.tolist() == [0, 1, 1, 2]
    assert series.values == pytest.approx([3, 3, 40, 40])


@pytest.mark.parametrize(
    ("text", "keys", "message"),
    [
        ("t,K\n0,3\n\n2,4\n1,5\n", {}, "row 5: the time 1 is before the 2 of row 4"),
        ("t,K\n0,3\n1,4\n1,5\n1,6\n", {}, "row 5: the time 1 comes for the third"),
        ("t,K\n0,3\n1,\n2,5\n", {}, "row 3: .* has a gap"),
        ("t,K\n0,3\n1,NaN\n2,5\n", {"outside": "3 mM"}, 'row 3: found "NaN"'),
        ("t,K\n0,#N/A\n1,4\n2,5\n", {}, 'row 2: found "#N/A"'),
        ("t,K\n0,3\n#REF!,4\n2,5\n", {}, 'row 3: found "#REF!"'),
        ("t,K\nO,3\n1,4\n2,5\n", {}, 'row 2: found "O"'),
        ("t,K\n0,3\n1,4\nabout 2,5\n", {}, 'row 4: found "about 2"'),
        ("t,K\n0,3\n1,1e999\n", {}, 'row 3: found "1e999"'),
        ("t,K\n0,3,5\n1,4,5\n", {}, "row 2: it has 3 cells.*decimal point"),
        ("t;K\n0;1,250\n1;2,500\n", {}, "row 2: .* may be 1.25 or 1250"),
        ("t;K\n0;1.250\n1;2.500\n", {}, "row 2: .* may be 1.25 or 1250"),
        ("t,K\n0:00:00,3\n0:00:10,4\n", {}, "row 2: .* times of day"),
        ("3.1\n3.2\n", {}, "by node or by cell go in a .txt"),
        ("t,K\n", {}, "no row of numbers"),
        ("t,K\n0,3\n", {}, "at least two"),
        (CLEAN, {"unit": "uM"}, 'is in mM, but the case gives the unit "uM"'),
        (CLEAN, {"unit": "mV"}, 'is in mM, but the case gives the unit "mV"'),
        (CLEAN, {"unit": None}, "is in mM, but the case gives no `unit`"),
        (CLEAN.upper(), {"unit": "uM"}, "is in MM, but"),
        (CLEAN, {"time_unit": "min"}, 'is in s, but `time_unit` is "min"'),
        ("t,K\n0,3%\n1,4%\n", {}, 'row 2: found "3%", but the unit is "mM"'),
        ("x_mm,K\n0,3\n1,4\n", {}, "first column must be the time"),
        ("t,K,Na\n0,3,1\n1,4,1\n", {}, r"several columns of values \(K, Na\)"),
        ("t,K,K\n0,3,1\n1,4,1\n", {"column": "K"}, "may be any of"),
        ("t,flow\n0,3\n1,4\n", {"column": "flwo"}, "did you mean 'flow'"),
        (b"PK\x03\x04\x14\x00\x06\x00", {}, "workbook"),
    ],
)
def test_a_faulty_table_is_refused_with_its_cause(read, text, keys, message):
    with pytest.raises(InputError, match=rf"bath\.csv.*{message}"):
        read(text, **keys)


def test_a_table_has_to_cover_the_run_unless_outside_is_given(read):
    read(CLEAN).require_cover(1500)
    with pytest.raises(InputError, match="row 4: the table ends at 1500 s"):
        read(CLEAN).require_cover(1501)
    late = "t_s,K\n1,3\n2,4\n"
    with pytest.raises(InputError, match="row 2: the table starts at 1 s"):
        read(late).require_cover(2)
    series = read(late, outside="5000 uM")
    series.require_cover(10)
    assert series.outside == pytest.approx(5)


def test_what_had_to_be_assumed_is_said(read):
    assert "taken to be in s" in read("t,K\n0,3\n1,4\n").notices[0]
    series = read("frame,t_s,K\n1,0,3\n2,0.5,4\n", column="K")
    assert series.times.tolist() == [0, 0.5]
    assert '"t_s", not of the first' in series.notices[0]
    rows = "".join(f"{time},3\n" for time in (*range(10), *range(15, 25)))
    assert "row 12: the evenly spaced times skip" in read("t_s,K\n" + rows).notices[0]
