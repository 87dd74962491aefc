"""Result folders on a cluster's file systems, which mocks stand for."""

import errno
import fcntl
import os
import socket
import subprocess
import sys
from pathlib import Path

import pytest
from support import SMALL, assert_same_run, python_script

import mdfem
from mdfem import InputError
from mdfem.parallel import Alone
from mdfem.results import mounts
from mdfem.results.folder import claimed

FLOCK = fcntl.flock


def nfs_flock(handle, operation):
    """flock(2), "NFS details": an exclusive lock needs a file open for writing."""
    if (
        operation & fcntl.LOCK_EX
        and fcntl.fcntl(handle, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
    ):
        raise OSError(errno.EBADF, os.strerror(errno.EBADF))
    FLOCK(handle, operation)


@pytest.fixture(
    params=["NFS without its lock daemon", "Lustre without flock", "NFS with nolock"]
)
def without_locks(request, monkeypatch, tmp_path_factory):
    def refuse(*_):
        number = errno.ENOLCK if "NFS" in request.param else errno.ENOSYS
        raise OSError(number, os.strerror(number))

    if "nolock" in request.param:
        table = tmp_path_factory.mktemp("proc") / "mounts"
        table.write_text(
            f"home:/ {table.parents[1]} nfs rw,nolock 0 0\n/dev/sda / ext4 rw 0 0\n"
        )
        monkeypatch.setattr(mounts, "_MOUNTS", table)
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    else:
        monkeypatch.setattr(fcntl, "flock", refuse)


def leave_as_if_killed(folder, monkeypatch, machine=None):
    with subprocess.Popen([sys.executable, "-S", "-c", ""]) as ended:
        pass
    with monkeypatch.context() as patch:
        patch.setattr(os, "getpid", lambda: ended.pid)
        patch.setattr(
            socket, "gethostname", lambda own=socket.gethostname: machine or own()
        )
        with claimed(folder, Alone()):
            left = list(folder.iterdir())
    for file in left:
        file.touch()


def test_on_nfs_the_lock_keeps_a_second_run_out_and_goes_with_a_killed_one(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(fcntl, "flock", nfs_flock)
    leave_as_if_killed(tmp_path, monkeypatch, "node7")
    with (
        claimed(tmp_path, Alone(), pytest.fail),
        pytest.raises(InputError, match="another run is writing"),
        claimed(tmp_path, Alone()),
    ):
        pass
    assert not list(tmp_path.iterdir())


def test_a_run_of_the_first_release_keeps_a_newer_one_out(tmp_path):
    handle = os.open(tmp_path, os.O_RDONLY)
    fcntl.flock(handle, fcntl.LOCK_EX)
    with (
        pytest.raises(InputError, match="another run is writing"),
        claimed(tmp_path, Alone()),
    ):
        pass
    os.close(handle)


def test_without_locks_a_second_run_is_kept_out_and_a_dead_one_is_not_waited_for(
    tmp_path, monkeypatch, without_locks
):
    leave_as_if_killed(tmp_path, monkeypatch)
    warnings = []
    with claimed(tmp_path, Alone(), warnings.append):
        for _ in range(2):  # a refused run takes nothing away from the one that writes
            with (
                pytest.raises(InputError, match=f"process {os.getpid()} on"),
                claimed(tmp_path, Alone()),
            ):
                pass
    assert len(warnings) == 1 and "without locks" in warnings[0]
    assert not list(tmp_path.iterdir())


def test_without_locks_a_run_on_another_machine_counts_as_alive_and_the_cure_works(
    tmp_path, monkeypatch, without_locks
):
    leave_as_if_killed(tmp_path, monkeypatch, "node7")
    with (
        pytest.raises(InputError, match=r"on node7.*remove") as caught,
        claimed(tmp_path, Alone()),
    ):
        pass
    Path(str(caught.value).rpartition("remove ")[2]).unlink()
    with claimed(tmp_path, Alone()):
        assert list(tmp_path.iterdir())


def test_a_run_says_that_there_are_no_locks(tmp_path, capsys, without_locks):
    result = mdfem.run(
        mdfem.load_case("mori2015", SMALL | {"time.end": "10 ms"}), tmp_path
    )
    assert result.summary["status"] == "done"
    assert capsys.readouterr().err.count("file system without locks") == 1


def test_a_result_is_found_though_its_files_are_remembered_as_missing(monkeypatch):
    """nfs(5), "Directory entry caching": a name stays missing until its folder's
    attributes are fetched.
    """
    folder = Path(__file__).parent / "format1" / "run"
    stale, open_file, stat = (
        {folder.parent, folder, folder / "fields"},
        os.open,
        os.stat,
    )

    def look_up(path):
        if not isinstance(path, int) and stale.intersection(Path(path).parents):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))

    def opening(path, *arguments, **options):
        look_up(path)
        stale.discard(Path(path))
        return open_file(path, *arguments, **options)

    monkeypatch.setattr(os, "open", opening)
    monkeypatch.setattr(
        os, "stat", lambda path, **options: look_up(path) or stat(path, **options)
    )
    assert not (folder / "summary.json").exists()
    result = mdfem.load(folder)
    assert (
        result.values("K_ecs_mM").max() == result.summary["max"]["K_ecs_mM"]
        and not stale
    )


@pytest.mark.validation
@pytest.mark.parametrize("ranks", [2, 3])
def test_only_the_first_rank_opens_a_run_s_files_and_its_errors_reach_all(
    tmp_path, ranks
):
    script = f"""
        import os, sys
        import mdfem
        from mdfem.errors import StorageError
        from mdfem.runtime import MPI

        def blind(event, details):
            if event == "open" and str(details[0]).startswith("shared"):
                raise AssertionError(f"another rank opened {{details[0]}}")

        def run(name, changes):
            case = mdfem.load_case("mori2015", {SMALL} | changes)
            return mdfem.run(case, name, resume=True, progress=False)

        if MPI.COMM_WORLD.rank > 0:
            sys.addaudithook(blind)
        run("shared", {{"time.end": "50 ms"}})
        if MPI.COMM_WORLD.rank == 0 and os.path.exists("/dev/full"):
            os.symlink("/dev/full", "shared/fields/000002.bin.part")
        try:
            run("shared", {{}})
        except StorageError as error:
            print(error)
        assert run("shared", {{}}).summary["time_s"] == 0.1
    """
    done = python_script(script, ranks=ranks, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("000002.bin: No space left") == ranks * os.path.exists(
        "/dev/full"
    )
    serial = mdfem.run(
        mdfem.load_case("mori2015", SMALL), tmp_path / "serial", progress=False
    )
    assert_same_run(mdfem.load(tmp_path / "shared"), serial, 1e-6)
