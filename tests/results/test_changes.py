"""A `Result` never mixes two runs."""

import shutil
from pathlib import Path

import pytest
from support import SMALL

import mdfem
from mdfem import InputError

KEPT = Path(__file__).parent / "format1"
LAZY = {
    **{
        name: lambda result, name=name: getattr(result, name)
        for name in ("case", "times", "fields")
    },
    **{
        name: lambda result, name=name: getattr(result, name)
        for name in ("points", "cells")
    },
    **{
        name: lambda result, name=name: getattr(result, name)
        for name in ("probes", "budget")
    },
    "values": lambda result: result.values("K_ecs_mM"),
    "series": lambda result: result.series("K_ecs_mM"),
}


def run(folder, changes=None, **options):
    case = mdfem.load_case(
        "mori2015", SMALL | {"probes.near": "0.05 mm"} | (changes or {})
    )
    return mdfem.run(case, folder, progress=False, **options)


@pytest.mark.parametrize("first", ["the same case", "the first release"])
def test_every_member_says_that_an_overwritten_folder_has_changed(tmp_path, first):
    if first == "the same case":
        unread = run(tmp_path)
    else:
        unread = mdfem.load(shutil.copytree(KEPT / "run", tmp_path, dirs_exist_ok=True))
    read = mdfem.load(tmp_path)
    times = read.times.tolist()
    run(tmp_path, overwrite=True)
    for member in LAZY.values():
        with pytest.raises(InputError, match="the folder has changed"):
            member(unread)
    assert read.times.tolist() == times
    for member in (LAZY["values"], LAZY["series"], LAZY["points"], mdfem.Result.mesh):
        with pytest.raises(InputError, match="the folder has changed"):
            member(read)


def test_one_folder_of_the_first_release_in_place_of_another_is_a_change(tmp_path):
    folder = shutil.copytree(KEPT / "run", tmp_path / "run")
    result = mdfem.load(folder)
    shutil.rmtree(folder)
    shutil.copytree(KEPT / "run", folder, copy_function=shutil.copyfile)
    with pytest.raises(InputError, match="the folder has changed"):
        result.values("K_ecs_mM")


def test_a_resumed_run_is_no_change(tmp_path):
    unread, read = run(tmp_path), mdfem.load(tmp_path)
    series = read.series("K_ecs_mM")
    run(tmp_path, {"time.end": "0.2 s"}, resume=True)
    assert (
        read.series("K_ecs_mM").tolist()
        == series.tolist()
        == unread.series("K_ecs_mM")[:3].tolist()
    )
    assert unread.budget["t_s"][-1] == unread.probes["near"]["t_s"][-1] == 0.2


def test_a_resumed_run_of_the_first_release_is_no_change(tmp_path):
    kept = shutil.copytree(KEPT, tmp_path / "kept")
    result = mdfem.load(kept / "run")
    longer = mdfem.load_case(kept / "slice.toml", {"time.end": "0.65 s"})
    mdfem.run(longer, kept / "run", resume=True, progress=False)
    assert result.values("K_ecs_mM", 0.6).max() == result.summary["max"]["K_ecs_mM"]


def test_a_frame_that_resuming_has_given_to_another_time_is_not_read_as_the_old_one(
    tmp_path,
):
    run(tmp_path)
    checkpoint = (tmp_path / "checkpoint.bin").read_bytes()
    killed = run(tmp_path, {"time.end": "0.15 s"}, resume=True)
    (tmp_path / "checkpoint.bin").write_bytes(
        checkpoint
    )  # as if it was killed before its next one
    early = killed.values("K_ecs_mM", 0.1)
    run(tmp_path, {"time.end": "0.2 s", "output.interval": "0.1 s"}, resume=True)
    assert killed.values("K_ecs_mM", 0.1).tolist() == early.tolist()
    with pytest.raises(InputError, match=r"has changed.*before the frame at 0\.15 s"):
        killed.values("K_ecs_mM", 0.15)
