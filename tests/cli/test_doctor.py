import re

import pytest
from support import mdfem_command, without_dolfinx


def rows(done):
    assert "Traceback" not in done.stdout + done.stderr
    return dict(re.findall(r"^(\S.*?)  +(.*)$", done.stdout, re.MULTILINE))


@pytest.mark.validation
def test_a_sound_installation_passes_every_trial():
    done = mdfem_command("doctor")
    assert done.returncode == 0 and done.stdout.endswith("All is well.\n")
    assert {"compiler", "DOLFINx", "PETSc", "MPI", "a step", "2 ranks"} <= rows(
        done
    ).keys()


def test_without_dolfinx_the_doctor_says_how_to_get_it_and_still_finds_the_compiler(
    tmp_path,
):
    done = mdfem_command("doctor", env=without_dolfinx(tmp_path))
    assert done.returncode == 1 and "pip install" in done.stdout
    assert (
        rows(done)["DOLFINx"].startswith("PROBLEM")
        and "PROBLEM" not in rows(done)["compiler"]
    )


def test_without_a_compiler_the_doctor_says_so_and_still_finds_dolfinx():
    done = mdfem_command("doctor", env={"CC": "no-such-cc"})
    assert (
        done.returncode == 1 and "no C compiler 'no-such-cc'" in rows(done)["compiler"]
    )
    assert rows(done)["DOLFINx"].startswith("0.11") and rows(done)["PETSc"].startswith(
        "3."
    )


def test_a_library_that_crashes_as_it_loads_does_not_take_the_doctor_along(tmp_path):
    (tmp_path / "dolfinx_solver.py").write_text(
        "import os; os.write(2, b'UCX failed'); os._exit(134)"
    )
    done = mdfem_command("doctor", env={"PYTHONPATH": str(tmp_path)})
    assert (
        done.returncode == 1
        and "status 134" in rows(done)["DOLFINx"]
        and "UCX failed" in done.stdout
    )
