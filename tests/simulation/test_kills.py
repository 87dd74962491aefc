"""However a run is cut short, what it wrote opens, and resuming ends where an unbroken
run does."""

import os
import random
import resource
import shutil
import signal
import sys
from pathlib import Path

import pytest
from support import SMALL, assert_same_run, python_script, settings

import mdfem
from mdfem.errors import Stopped, StorageError
from mdfem.simulation.engine import Engine

PROBES = {"probes.near": "0.05 mm", "probes.far": "0.39 mm"}

# The command line, with a signal that one rank sends itself as a given frame is
# written. Rank 0, which alone has files open, first counts down some file operations.
SIGNALLED = """
import os, sys
from mdfem import cli, launch
from mdfem.results.frames import FrameWriter

number, victim, frame, countdown = map(int, sys.argv[1:5])
del sys.argv[1:5]
armed = False

def count(event, details):
    global armed, countdown
    if event in ("open", "os.rename"):
        armed = armed or f"{frame:06d}.bin" in str(details[0])
        countdown -= armed
        if countdown == -1:
            os.kill(os.getpid(), number)

def write(writer, *arguments, write=FrameWriter.write):
    if len(writer.times) == frame:
        os.kill(os.getpid(), number)
    write(writer, *arguments)

if launch.rank() == victim == 0:
    sys.addaudithook(count)
elif launch.rank() == victim:
    FrameWriter.write = write
cli.main()
"""


def small(changes=None):
    return mdfem.load_case("mori2015", SMALL | PROBES | (changes or {}))


def signalled(folder, changes, ranks, number, victim, frame, countdown):
    command = [
        "run",
        "mori2015",
        *settings(SMALL | PROBES | changes),
        "--out",
        folder,
        "--resume",
    ]
    return python_script(
        SIGNALLED, int(number), victim, frame, countdown, *command, ranks=ranks
    )


@pytest.mark.validation
@pytest.mark.parametrize("scheme", ["euler", "adaptive"])
def test_a_run_killed_at_random_and_resumed_on_1_2_and_3_ranks_ends_like_an_unbroken_one(
    tmp_path, scheme
):
    changes = {"time.end": "1.2 s", "time.scheme": scheme, "output.interval": "20 ms"}
    unbroken = mdfem.run(small(changes), tmp_path / "unbroken", progress=False)
    folder, chance = tmp_path / "killed", random.Random(2015)
    for ranks, frame in [(1, 40), (1, 45), (2, 47), (3, 49)]:
        moment = (
            chance.randrange(ranks),
            frame,
            chance.randrange(1, 4 if ranks > 1 else 25),
        )
        done = signalled(
            folder,
            changes | {"output.checkpoint_every": "1 ns"},
            ranks,
            signal.SIGKILL,
            *moment,
        )
        left = mdfem.load(folder)
        assert done.returncode != 0 and left.summary["status"] == "running"
        written = len(list(folder.glob("fields/[0-9]*.bin")))
        assert (
            frame <= written <= frame + 3
            and 0 < len(left.series("K_ecs_mM")) <= written
        ), done.stderr
    resumed = mdfem.run(small(changes), folder, resume=True, progress=False)
    assert unbroken.summary["arrival_s"]["near"] is not None
    assert_same_run(resumed, unbroken, tolerance=1e-5)


@pytest.mark.parametrize(
    "scheme", [pytest.param("euler", marks=pytest.mark.validation), "adaptive"]
)
def test_the_folder_resumes_from_what_it_holds_at_any_moment(
    tmp_path, monkeypatch, scheme
):
    """A kill leaves the files as they are, so copies taken before each renaming stand
    for kills."""
    case = small(
        {"time.scheme": scheme, "time.end": "0.6 s", "output.interval": "0.2 s"}
    )
    folder, copies, replace = tmp_path / "run", [], Path.replace

    def copy_and_replace(source, target):
        if folder in target.parents:
            copies.append(shutil.copytree(folder, tmp_path / f"copy{len(copies)}"))
        return replace(source, target)

    clock = iter(range(0, 10**9, 15))  # a checkpoint about every 20 steps
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", copy_and_replace)
        patch.setattr(
            sys.modules[mdfem.run.__module__], "monotonic", lambda: next(clock)
        )
        unbroken = mdfem.run(case, folder, progress=False)
    assert len(copies) > 12
    for copy in copies[:6] + random.Random(0).sample(copies[6:-2], 5) + copies[-2:]:
        assert_same_run(
            mdfem.run(case, copy, resume=True, progress=False), unbroken, tolerance=1e-7
        )


@pytest.mark.parametrize(
    ("number", "ranks"),
    [(signal.SIGINT, 1), pytest.param(signal.SIGTERM, 2, marks=pytest.mark.validation)],
)
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint_and_its_own_status(
    tmp_path, number, ranks
):
    changes = {"output.interval": "20 ms"}
    done = signalled(tmp_path / "run", changes, ranks, number, ranks - 1, 1, 0)
    assert done.returncode == 128 + number
    assert done.stderr.count("stopped at t = 0.02 s; --resume goes on") == 1
    assert "Traceback" not in done.stderr
    assert mdfem.load(tmp_path / "run").summary["status"] == "stopped"
    resumed = mdfem.run(small(changes), tmp_path / "run", resume=True, progress=False)
    assert_same_run(
        resumed, mdfem.run(small(changes), tmp_path / "unbroken", progress=False), 1e-6
    )


def test_in_a_script_ctrl_c_is_still_a_keyboard_interrupt_and_its_handler_is_put_back(
    tmp_path, monkeypatch
):
    step, handler = Engine.step, signal.getsignal(signal.SIGINT)

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGINT)
        return step(*arguments)

    monkeypatch.setattr(Engine, "step", interrupted)
    monkeypatch.setattr(Engine, "march", lambda *_: None)
    with pytest.raises(KeyboardInterrupt, match=r"t = 0\.01 s") as caught:
        mdfem.run(small(), tmp_path, progress=False)
    assert caught.type is Stopped and signal.getsignal(signal.SIGINT) is handler


@pytest.mark.skipif(
    not os.path.exists("/dev/full"), reason="needs /dev/full to stand for a full disk"
)
@pytest.mark.parametrize(
    "file", ["fields/000004.bin", "checkpoint.bin", "fields.xdmf", "summary.json"]
)
def test_a_full_disk_names_the_file_and_loses_nothing(tmp_path, file):
    folder, longer = tmp_path / "run", small({"time.end": "0.25 s"})
    first = mdfem.run(small(), folder, progress=False).series("K_ecs_mM")
    (folder / f"{file}.part").symlink_to("/dev/full")
    with pytest.raises(StorageError, match=f"{file}: No space left"):
        mdfem.run(longer, folder, resume=True, progress=False)
    assert mdfem.load(folder).series("K_ecs_mM")[:3].tolist() == first.tolist()
    assert not list(folder.rglob("*.part"))
    resumed = mdfem.run(longer, folder, resume=True, progress=False)
    assert_same_run(resumed, mdfem.run(longer, tmp_path / "unbroken", progress=False))


def test_a_table_that_fills_the_disk_keeps_whole_rows(tmp_path):
    case, limits = (
        small({"time.end": "1.5 s", "output.interval": "0.5 s"}),
        resource.getrlimit(resource.RLIMIT_FSIZE),
    )
    unbroken = mdfem.run(case, tmp_path / "unbroken", progress=False)
    resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, limits[1]))
    try:
        with pytest.raises(StorageError, match=r"\.csv: File too large"):
            mdfem.run(case, tmp_path / "run", progress=False)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert all(
        table.read_text().endswith("\n") for table in (tmp_path / "run").glob("*.csv")
    )
    assert_same_run(
        mdfem.run(case, tmp_path / "run", resume=True, progress=False), unbroken
    )
