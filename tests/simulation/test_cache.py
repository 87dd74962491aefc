"""The cache of compiled code survives kills, crowds, damage and file systems that
fail."""

import ctypes
import errno
import fcntl
import mmap
import os
import shutil
import signal
import sys
import tempfile
from types import SimpleNamespace

import pytest
from support import finish, python_script, start

from mdfem import cache
from mdfem.codegen import compiler, progress
from mdfem.errors import StorageError

# A salt on a line, which is the least that compiles both FFCx's code and mdfem's own.
STEP = """
import mdfem
ions = {"K": {"valence": 1, "diffusion": "2e-9 m^2/s"}, "Cl": {"valence": -1, "diffusion": "2e-9 m^2/s"}}
salt = {"ecs": {"concentrations": {"K": "3 mM", "Cl": "3 mM"}}}
time, mesh = {"end": "1 s", "scheme": "euler", "step": "1 s"}, {"size": "1 mm", "cells": 2}
case = mdfem.Case(ions=ions, compartments=salt, time=time, mesh=mesh, initial={"rest": False})
print(mdfem.Simulation(case).step())
"""
KILLED_AS_FFCX_COMPILES = """
import os, sys
def kill(event, what):
    if event == "subprocess.Popen" and "ffcx" in str(what):
        os.kill(os.getpid(), 9)
sys.addaudithook(kill)
"""


@pytest.mark.validation
def test_jobs_that_compile_at_once_all_work_after_a_kill_during_compilation(tmp_path):
    cache = {"MDFEM_CACHE": str(tmp_path)}
    assert (
        python_script(KILLED_AS_FFCX_COMPILES + STEP, env=cache).returncode
        == -signal.SIGKILL
    )
    assert list(tmp_path.glob("forms/*.c")) and not list(
        tmp_path.glob("forms/*.cached")
    )
    jobs = [start([sys.executable, "-c", STEP], env=cache) for _ in range(2)]
    for done in map(finish, jobs):
        assert done.stdout == "1.0\n", done.stderr


@pytest.mark.parametrize(
    "compiler", ["no-such-cc", pytest.param("false", marks=pytest.mark.validation)]
)
def test_a_missing_or_broken_compiler_is_named_as_the_cause(tmp_path, compiler):
    done = python_script(STEP, env={"MDFEM_CACHE": str(tmp_path), "CC": compiler})
    assert (
        "MdfemError" in done.stderr
        and "C compiler" in done.stderr
        and "distutils" not in done.stderr
    )


DAMAGES = {
    "truncated": lambda whole: whole[:5000],
    "empty": lambda whole: b"",
    "garbage": lambda whole: b"not a library",
    "zeroed within": lambda whole: whole[:4096] + bytes(len(whole) - 4096),
}


def damage(library, kind):
    """As a new file, since this process may have the old one mapped."""
    whole = library.read_bytes()
    library.unlink()
    library.write_bytes(DAMAGES[kind](whole))


def answer():
    (library,) = compiler.load_all(["int answer(void) { return 42; }"])
    return library.answer()


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """A cache and a temporary folder of the test's own."""
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("MDFEM_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.setattr(progress, "PATIENCE", 1e3)
    return SimpleNamespace(
        chosen=tmp_path / "cache", spare=tmp_path / "tmp" / f"mdfem-{os.getuid()}"
    )


@pytest.mark.parametrize("kind", DAMAGES)
def test_a_damaged_library_is_rebuilt(folders, kind):
    answer()
    (library,) = folders.chosen.glob("*.so")
    size = library.stat().st_size
    damage(library, kind)
    assert answer() == 42 and library.stat().st_size == size
    assert ctypes.CDLL(str(library)).answer() == 42


def test_the_cache_may_be_deleted_under_a_running_script(folders):
    answer()
    shutil.rmtree(folders.chosen)
    assert answer() == 42 and list(folders.chosen.glob("*.so"))


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_run_rebuilds_all_that_is_damaged_in_its_cache(tmp_path, ranks):
    env = {"MDFEM_CACHE": str(tmp_path)}
    assert python_script(STEP, ranks=ranks, env=env).returncode == 0
    assert list(tmp_path.glob("forms/*.so"))
    for kind in ("truncated", "garbage"):
        for library in tmp_path.rglob("*.so"):
            damage(library, kind)
        done = python_script(STEP, ranks=ranks, env=env)
        assert done.returncode == 0 and done.stdout.count("1.0") == ranks, done.stderr


@pytest.mark.parametrize("code", [errno.EROFS, errno.ENOSPC, errno.EDQUOT])
def test_a_cache_that_takes_no_file_gives_way_to_a_temporary_one(
    folders, monkeypatch, capsys, code
):
    real = tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile,
        "TemporaryFile",
        lambda dir: failing(code)() if dir == folders.chosen else real(dir=dir),
    )
    assert answer() == answer() == 42 and list(folders.spare.glob("*.so"))
    said = capsys.readouterr().err
    assert said.count(os.strerror(code)) == 1 and "MDFEM_CACHE" in said


def test_a_cache_that_cannot_be_written_still_serves_what_it_has(folders, monkeypatch):
    answer()
    cache.faults[folders.chosen] = "Read-only file system"
    monkeypatch.setenv("CC", "false")
    assert answer() == 42


@pytest.mark.parametrize("full", ["cache", "."], ids=["the cache", "every folder"])
def test_a_disk_that_fills_under_the_compiler_gets_a_fall_back_or_the_cure(
    folders, monkeypatch, tmp_path, full
):
    script = tmp_path / "cc.sh"
    script.write_text(
        f'case "$*" in *{tmp_path / full}/*) cat >/dev/null; '
        'echo "ld: No space left on device" >&2; exit 1;; esac\n'
        f'exec {" ".join(compiler.find_compiler())} "$@"\n'
    )
    monkeypatch.setenv("CC", f"sh {script}")
    if full == "cache":
        assert answer() == 42
    else:
        with pytest.raises(StorageError, match=r"No space left.*set MDFEM_CACHE"):
            answer()
    assert not list(tmp_path.rglob("*.part"))


def test_a_cache_from_which_nothing_loads_gives_way_to_a_temporary_one(
    folders, monkeypatch, capsys
):
    real = ctypes.CDLL

    def load(path):
        if path.startswith(str(folders.chosen)):
            raise OSError(f"{path}: failed to map segment from shared object")
        return real(path)

    answer()
    monkeypatch.setattr(ctypes, "CDLL", load)
    assert answer() == 42 and "failed to map" in capsys.readouterr().err


def test_noexec_everywhere_is_refused_with_the_cure(folders, monkeypatch):
    monkeypatch.setattr(mmap, "mmap", failing(errno.EPERM))
    monkeypatch.setattr(os, "statvfs", lambda _: SimpleNamespace(f_flag=os.ST_NOEXEC))
    with (
        pytest.raises(StorageError, match=r"mounted noexec.*set MDFEM_CACHE"),
        cache.form_options(),
    ):
        pass


def test_a_temporary_folder_that_others_can_write_to_is_not_used(folders):
    folders.chosen.touch()
    folders.spare.mkdir()
    folders.spare.chmod(0o777)
    assert answer() == 42 and not list(folders.spare.iterdir())


def test_without_locks_the_work_of_another_job_is_left_alone(folders, monkeypatch):
    (folders.chosen / "forms").mkdir(parents=True)
    (busy := folders.chosen / "forms" / "libffcx_forms_0.c").touch()
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with cache.form_options() as options:
        assert options["cache_dir"] != busy.parent and busy.exists()
    assert answer() == 42 and list(folders.chosen.glob("*.so"))


@pytest.mark.validation
@pytest.mark.parametrize("fault", ["no locks", "no folder"])
def test_two_ranks_step_with_a_cache_that_fails(tmp_path, fault):
    script = STEP.replace(
        'initial={"rest": False}',
        'initial={"rest": False}, solver={"method": "textbook"}',
    )
    if fault == "no locks":
        script = (
            "import fcntl\ndef refuse(*_): raise OSError(37, 'No locks')\nfcntl.flock "
            "= refuse\n" + script
        )
    else:
        (tmp_path / "cache").touch()
    done = python_script(
        script,
        ranks=2,
        env={"MDFEM_CACHE": str(tmp_path / "cache"), "TMPDIR": str(tmp_path)},
    )
    assert done.returncode == 0 and done.stdout.count("1.0") == 2, done.stderr
    assert done.stderr.count("cannot be used") == (fault == "no folder")
    assert not list(tmp_path.rglob("mdfem-private-*"))


@pytest.mark.parametrize(
    ("shown", "rank", "speaks"), [(True, 0, True), (False, 0, False), (True, 1, False)]
)
def test_a_long_compilation_shows_its_progress_on_rank_0(
    folders, monkeypatch, capsys, shown, rank, speaks
):
    monkeypatch.setattr(progress, "PATIENCE", 0.0)
    monkeypatch.setattr(progress.launch, "rank", lambda: rank)
    with progress.compilation_progress(shown):
        answer()
        assert ("0 of 1 parts done" in capsys.readouterr().err) == speaks
        answer()
        assert capsys.readouterr().err == ""
