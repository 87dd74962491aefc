"""Any name stays text in a table and in the index."""

import csv
from xml.etree import ElementTree

import numpy as np
import pytest

from mdfem.results import xdmf
from mdfem.results.tables import TableWriter, read_labelled
from mdfem.simulation.digits import as_lines_soon

NAMES = ["=1+2", "'=1", "'plain", "-x", "@a", 'a "b", c', "a;b", "two\nlines", "<é/&>"]


@pytest.fixture
def table(tmp_path):
    writer = TableWriter(tmp_path / "regions.csv", ["region", "t_s"])
    for number, name in enumerate(NAMES):
        writer.add_lines(as_lines_soon(np.array([[number]]), [name]))
    writer.flush()
    return tmp_path / "regions.csv"


def test_no_cell_begins_as_a_formula_and_each_name_comes_back(table):
    with table.open(encoding="utf-8", newline="") as file:
        _, *rows = csv.reader(file)
    assert not any(label.startswith(tuple("=+-@")) for label, _ in rows)
    assert [label.lstrip("'") for label, _ in rows] == [n.lstrip("'") for n in NAMES]
    found = {name: rows["t_s"].tolist() for name, rows in read_labelled(table).items()}
    assert found == {name: [number] for number, name in enumerate(NAMES)}


def test_a_table_that_is_cut_anywhere_gives_its_whole_rows(table):
    data = table.read_bytes()
    for size in range(len("region,t_s\n"), len(data)):
        table.write_bytes(data[:size])
        whole = sum(f",{number}\n".encode() in data[:size] for number in range(9))
        assert list(read_labelled(table)) == NAMES[:whole]


def test_names_that_need_no_quotes_come_back_with_their_own_rows(tmp_path):
    names = ["#1", " a b ", "=x", "1e3", "é\u2028"]
    writer = TableWriter(tmp_path / "probes.csv", ["probe", "t_s", "K_mM"])
    for time in (0, 0.5):
        rows = np.array([[time, number] for number in range(len(names))])
        writer.add_lines(as_lines_soon(rows, names))
    writer.add_lines(as_lines_soon(np.array([[1, np.nan]]), ["#1"]))
    writer.flush()
    found = read_labelled(tmp_path / "probes.csv")
    assert list(found) == names
    assert found["#1"]["t_s"].tolist() == [0, 0.5, 1]
    assert found["1e3"]["K_mM"].tolist() == [3, 3]


def test_the_index_is_well_formed_whatever_the_names():
    layer = xdmf.Stored("fields/anatomy.bin", "<i4", 0, (1,))
    text = xdmf.index_text([], xdmf.RegionNumbers([*NAMES, "bell\a"], [layer]))
    entries = ElementTree.fromstring(text).findall("Domain/Information/Information")
    assert [entry.get("Value") for entry in entries] == [*NAMES, "bell\ufffd"]
