"""The cache of compiled code survives kills and crowds."""

import signal
import sys

import pytest
from support import finish, python_script, start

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
    assert python_script(KILLED_AS_FFCX_COMPILES + STEP, env=cache).returncode == -signal.SIGKILL
    assert list(tmp_path.glob("forms/*.c")) and not list(tmp_path.glob("forms/*.cached"))
    jobs = [start([sys.executable, "-c", STEP], env=cache) for _ in range(2)]
    for done in map(finish, jobs):
        assert done.stdout == "1.0\n", done.stderr


@pytest.mark.parametrize("compiler", ["no-such-cc", pytest.param("false", marks=pytest.mark.validation)])
def test_a_missing_or_broken_compiler_is_named_as_the_cause(tmp_path, compiler):
    done = python_script(STEP, env={"MDFEM_CACHE": str(tmp_path), "CC": compiler})
    assert "MdfemError" in done.stderr and "C compiler" in done.stderr and "distutils" not in done.stderr
