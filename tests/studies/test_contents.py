"""Overwriting a study removes all that it wrote and nothing else."""

import shutil
from pathlib import Path

import pytest
from support import SMALL

import mdfem
from mdfem import InputError
from mdfem.cli.plot import plot
from mdfem.results.tables import write_table
from mdfem.studies import batch, members
from mdfem.studies.converge import converge
from mdfem.studies.ranges import read_axis
from mdfem.studies.sweep import sweep

CHANGES = SMALL | {"time.end": "20 ms", "output.fields": "K_ecs_mM"}


def in_this_process(cases, jobs, signals):
    return [
        (folder, members.attempt(case, folder, None)) for folder, case in cases.items()
    ]


def study(folder, values, changes=None, resume=False, overwrite=False):
    case = mdfem.load_case("mori2015", CHANGES | (changes or {}))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(batch, "on_workers", in_this_process)
        running = batch.Batch(folder, resume, overwrite, 1)
        if values is None:
            return converge(case, 3, "time", running, ["max_K_ecs_mM"])
        return sweep(case, [read_axis(f"time.end={values}")], running, ["max_K_ecs_mM"])


def contents(folder):
    return {
        str(f.relative_to(folder)): f.read_bytes()
        for f in folder.rglob("*")
        if f.is_file()
    }


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    study(folder, "10ms,20ms")
    plot(folder / "runs/10ms", only=["profile"])
    return folder


@pytest.fixture
def folder(swept, tmp_path):
    return shutil.copytree(swept, tmp_path / "study")


@pytest.mark.validation
def test_one_kind_of_study_replaces_the_other_and_keeps_the_user_s_files_and_runs(
    folder,
):
    shutil.copytree(folder / "runs/10ms", folder / "runs/best")
    (folder / "runs/20ms/fields/notes.txt").write_text("mine")
    mine = {
        name: data
        for name, data in contents(folder).items()
        if "best" in name or "notes" in name
    }
    (folder / "sweep.csv.part").write_text("time.end")
    study(folder, None, overwrite=True)
    assert not list(folder.glob("sweep*")) and not (folder / "runs/10ms").exists()
    study(folder, "30ms", overwrite=True)
    left = {
        name: data
        for name, data in contents(folder).items()
        if not name.startswith("runs/30ms/")
    }
    assert (
        left.keys() == {*mine, "sweep.csv", "sweep.png", ".mdfem-study"}
        and mine.items() <= left.items()
    )


def test_a_study_of_the_first_release_is_known_by_its_runs(folder):
    for hidden in folder.rglob(".mdfem-*"):
        hidden.unlink()
    case = shutil.copytree(folder / "runs/20ms", folder / "runs/single") / "case.toml"
    case.write_text(case.read_text().replace("figure = false", "figure = true"))
    study(folder, "30ms", overwrite=True)
    assert sorted(home.name for home in (folder / "runs").iterdir()) == [
        "30ms",
        "single",
    ]


@pytest.mark.parametrize("option", ["overwrite", "resume"])
@pytest.mark.parametrize(
    "name", ["sweep.csv", "sweep.png", "runs/20ms/probes.csv", "runs/30ms"]
)
def test_a_file_in_the_way_is_named_before_anything_is_removed(folder, name, option):
    (folder / name).write_text("mine")
    before = contents(folder)
    with pytest.raises(InputError, match=f"{name} was not written by a run"):
        study(folder, "10ms,20ms,30ms", **{option: True})
    assert contents(folder) == before


def test_a_table_in_a_folder_that_no_study_wrote_is_the_user_s(tmp_path):
    write_table(tmp_path / "sweep.csv", ["K", "status", "folder", "message"], [])
    with pytest.raises(InputError, match=r"sweep\.csv was not written by a run"):
        study(tmp_path, "10ms", overwrite=True)
    assert list(contents(tmp_path)) == ["sweep.csv"]


def test_a_study_does_not_remove_the_state_that_it_starts_from(folder):
    before = contents(folder)
    with pytest.raises(InputError, match="would remove the state it starts from"):
        study(folder, "30ms", {"initial.state": folder / "runs/10ms"}, overwrite=True)
    assert contents(folder) == before


def test_a_study_that_is_killed_while_it_clears_the_folder_resumes_afresh(
    folder, monkeypatch
):
    unlink, changes = Path.unlink, {"time.step": "5 ms"}

    def until_a_summary(path, **options):
        if path.name == "summary.json":
            raise SystemExit
        unlink(path, **options)

    with monkeypatch.context() as patch, pytest.raises(SystemExit):
        patch.setattr(Path, "unlink", until_a_summary)
        study(folder, "20ms", changes, overwrite=True)
    assert study(folder, "20ms", changes, resume=True).outcomes[0].summary["steps"] == 4
    assert [home.name for home in (folder / "runs").iterdir()] == ["20ms"]
