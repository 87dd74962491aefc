"""A result folder holds what it needs to be run again and resumed."""

import json
import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
from support import SMALL, assert_same_run, mdfem_command

import mdfem
from mdfem import InputError, load_case
from mdfem.cases.files import to_toml
from mdfem.cases.paths import named_files
from mdfem.results import contents

STIMULUS = "compartments.neuron.mechanisms.stimulus"
SERIES = "t_ms,gain\n0,1\n20,2\n40,1.5\n"
CASE = f"""
extends = "base.toml"
mesh = {{ file = "anatomy/line.xdmf", unit = "mm" }}
data.gain.file = "first/values.txt"
data.gain.time_unit = "ms"
data.shape.file = "second/values.txt"
{STIMULUS}.conductance = "gain * shape * 2 mS/cm^2"
"""


@pytest.fixture
def project(tmp_path):
    """A case with a mesh in two files, and two data files of one name."""
    home = tmp_path / "project"
    for name in ("anatomy", "first", "second"):
        (home / name).mkdir(parents=True)
    points = np.outer(np.linspace(0, 0.4, 21), [1, 0])
    cells = np.column_stack([np.arange(20), np.arange(1, 21)])
    meshio.write_points_cells(home / "anatomy/line.xdmf", points, [("line", cells)])
    (home / "first/values.txt").write_text(SERIES)
    np.savetxt(home / "second/values.txt", np.linspace(1, 2, 21))
    short = {"time.end": "20 ms", "output.interval": "20 ms"}
    fixed = {"time.scheme": "euler", "time.step": "10 ms"}
    (home / "base.toml").write_text(
        to_toml(load_case("mori2015", SMALL | short | fixed))
    )
    (home / "case.toml").write_text(CASE)
    return home


def run(case, out, changes=None, **options):
    return mdfem.run(load_case(case, changes), out, progress=False, **options)


def copies(folder):
    return {
        str(file.relative_to(folder)): file.stat().st_ino
        for file in (folder / "inputs").rglob("*")
        if file.is_file()
    }


def test_a_moved_folder_resumes_and_runs_again_without_the_originals(project, tmp_path):
    longer = {"time.end": "40 ms"}
    whole = run(project / "case.toml", tmp_path / "whole", longer)
    run(project / "case.toml", tmp_path / "out")
    for name in ("anatomy/line.h5", "first/values.txt", "second/values.txt"):
        (project / name).unlink()
    moved = (tmp_path / "out").rename(tmp_path / "moved")
    before = copies(moved)
    assert len(before) == 4

    assert_same_run(run(project / "case.toml", moved, longer, resume=True), whole)
    shutil.rmtree(project)
    assert_same_run(run(moved, moved, overwrite=True), whole)
    assert copies(moved) == before
    assert_same_run(run(moved, tmp_path / "again"), whole)


def test_a_resumed_run_takes_a_longer_series_but_no_other_values(project, tmp_path):
    case, out = project / "case.toml", tmp_path / "out"
    series, shape = project / "first/values.txt", project / "second/values.txt"
    run(case, out)
    values = np.loadtxt(shape)

    series.write_text(SERIES.replace("1.5", "1.6"))
    np.savetxt(shape, values + (np.arange(21) == 20) * 1e-9)
    with pytest.raises(InputError, match=r"data.gain: .*\ndata.shape: the values"):
        run(case, out, resume=True)

    series.write_text((SERIES + "60,1\n").replace(",", ";").replace(".", ","))
    np.savetxt(shape, values, header="saved again")
    assert run(case, out, {"time.end": "60 ms"}, resume=True).times[-1] == 0.06
    assert len(copies(out)) == 4
    kept = named_files(load_case(out))["data.gain.file"]
    assert Path(kept).read_text() == series.read_text()


def test_rows_may_not_replace_the_outside_that_a_run_has_used(project, tmp_path):
    changes = {"data.gain.outside": 0, "time.end": "60 ms"}
    run(project / "case.toml", tmp_path / "out", changes)
    (project / "first/values.txt").write_text(SERIES + "80,1\n")
    with pytest.raises(InputError, match="has used `outside`"):
        run(project / "case.toml", tmp_path / "out", changes, resume=True)


def test_overwriting_removes_the_copies_and_nothing_else(project, tmp_path):
    out = tmp_path / "out"
    run(project / "case.toml", out)
    edited = out / next(name for name in copies(out) if name.endswith("values.txt"))
    edited.chmod(0o644)
    edited.write_text("my own values")
    (out / "inputs/notes.txt").write_text("mine")
    (out / "regions.csv").write_text("region,t_s,my_measure\n")

    run(project / "base.toml", out, overwrite=True)
    assert {out / name for name in copies(out)} == {edited, out / "inputs/notes.txt"}
    assert len(list((out / "inputs").iterdir())) == 2
    assert (out / "regions.csv").exists()
    assert not (out / ".mdfem-inputs").exists()


def test_a_run_does_not_replace_a_result_that_it_reads(project, tmp_path):
    out = run(project / "base.toml", tmp_path / "out").folder
    total = {"file": out / "budget.csv", "column": "K_total_mM", "unit": "mM"}
    with pytest.raises(InputError, match=r"data.total.file: the run would replace"):
        run(project / "base.toml", out, {"data.total": total}, overwrite=True)
    assert mdfem.Result(out).budget["t_s"][-1] == 0.02


def test_a_list_of_copies_removes_nothing_beyond_them(project, tmp_path):
    out = tmp_path / "out"
    run(project / "case.toml", out)
    listed = json.loads((out / ".mdfem-inputs").read_text())
    original = listed["keys"]["data.gain.file"]
    digest = listed["sha256"][original["path"]]
    listed["sha256"]["inputs/../../project/first/values.txt"] = digest
    (out / ".mdfem-inputs").write_text(json.dumps(listed))
    contents.clear(out)
    assert not any(out.iterdir())
    assert (project / "first/values.txt").read_text() == SERIES


@pytest.mark.parametrize("refine", [0, 1])
def test_the_state_that_a_run_began_with_is_kept(project, tmp_path, refine):
    run(project / "base.toml", tmp_path / "first")
    changes = {"initial.state": tmp_path / "first", "mesh.refine": refine}
    second = run(project / "base.toml", tmp_path / "second", changes)
    shutil.rmtree(tmp_path / "first")
    run(project / "base.toml", second.folder, changes, resume=True)
    again = run(second.folder, tmp_path / "again")
    assert_same_run(again, mdfem.Result(second.folder))


def test_paths_are_relative_to_the_file_that_gives_them(project, tmp_path, monkeypatch):
    (tmp_path / "child.toml").write_text(
        "extends = 'project/case.toml'\nmesh.labels = ['a.annot', 'atlas\\b.label']"
    )
    monkeypatch.chdir(project / "first")
    case = load_case(tmp_path / "child.toml", {"data.shape.file": "other.npy"})
    assert named_files(case) == {
        "mesh.file": str(project / "anatomy/line.xdmf"),
        "mesh.labels[0]": str(tmp_path / "a.annot"),
        "mesh.labels[1]": str(tmp_path / "atlas/b.label"),
        "data.gain.file": str(project / "first/values.txt"),
        "data.shape.file": str(project / "first/other.npy"),
    }


@pytest.mark.validation
def test_a_sweep_shares_its_copies_and_grows_without_the_originals(project, tmp_path):
    def sweep(values, *more):
        vary = ["--vary", f"{STIMULUS}.duration={values}", "--jobs", "1"]
        done = mdfem_command(
            "sweep", project / "case.toml", *vary, "--out", tmp_path / "out", *more
        )
        assert done.returncode == 0, done.stderr

    sweep("0.4 s,0.5 s")
    for name in ("anatomy", "first", "second"):
        shutil.rmtree(project / name)
    sweep("0.4 s,0.5 s,0.6 s", "--resume")
    first, *others = map(copies, (tmp_path / "out/runs").iterdir())
    assert len(first) == 4
    assert others == [first, first]
