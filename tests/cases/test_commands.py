"""mdfem new and mdfem cases."""

import json
import re

import pytest
from support import mdfem_command

from mdfem import InputError, load_case
from mdfem.cases.text import shipped_cases
from mdfem.cli.cases import cases
from mdfem.cli.new import new
from mdfem.scheme.build import build


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.validation
def test_a_new_case_runs_as_it_is_and_gives_the_converged_wave(tmp_path):
    assert mdfem_command("new", "strip").returncode == 0
    assert load_case("strip.toml").time.scheme == "adaptive"
    done = mdfem_command("run", "strip.toml", "--set", "output.figure=false")
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "results/strip/summary.json").read_text())
    assert summary["wave_speed_mm_per_min"] == pytest.approx(6.06, rel=0.02)


def test_the_suggestions_in_a_new_case_work(tmp_path):
    new("strip")
    text, count = re.subn(
        r"^# ([\w.]+ = )", r"\1", (tmp_path / "strip.toml").read_text(), flags=re.M
    )
    (tmp_path / "strip.toml").write_text(
        re.sub(r"^(size|cells) = .*", "", text, flags=re.M)
    )
    system, _ = build(load_case("strip.toml"), meshed=True)
    assert count == 6 and "neuron_KCC2" in {d.name for d in system.budget.dissipations}


@pytest.mark.parametrize("name", shipped_cases())
def test_a_shipped_case_is_written_in_full(name, tmp_path):
    new("mine.toml", name)
    assert "extends" not in (tmp_path / "mine.toml").read_text()
    assert load_case("mine.toml") == load_case(name)


def test_nothing_is_overwritten(tmp_path):
    (tmp_path / "mine.toml").write_text("precious")
    (tmp_path / "link.toml").symlink_to("elsewhere")
    for name in ("mine", "mine.toml", "link"):
        with pytest.raises(InputError, match="exists already"):
            new(name)
    assert (tmp_path / "mine.toml").read_text() == "precious" and not (
        tmp_path / "elsewhere"
    ).exists()


@pytest.mark.parametrize(
    ("name", "source", "cause"),
    [
        ("", None, "expected a name"),
        ("no/folder", None, "No such file"),
        ("a", "mori", "did you mean 'mori2015'"),
    ],
)
def test_a_wrong_argument_writes_nothing(name, source, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        new(name, source)
    assert not list(tmp_path.iterdir())


def test_each_shipped_case_is_listed_with_its_description(capsys):
    cases()
    listed = dict(
        line.split(maxsplit=1) for line in capsys.readouterr().out.splitlines()
    )
    assert listed == {name: load_case(name).description for name in shipped_cases()}
