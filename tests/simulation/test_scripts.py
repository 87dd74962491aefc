"""Simulations in scripts and notebooks: many of them in one process, and Ctrl-C."""

import json
import signal

import numpy as np
import pytest
from support import SMALL, python_script

import mdfem

LOOP = """
import gc, json, sys
import mdfem
from mdfem.runtime import MPI
from support import SMALL, free_communicators

def megabytes():
    gc.collect()
    return int(open("/proc/self/statm").read().split()[1]) * 4096 / 1e6

count, closed = int(sys.argv[1]), []
square = {"mesh.size": ["0.1 mm"] * 2, "mesh.cells": [4, 4]}
cases = [mdfem.load_case("mori2015", SMALL | more) for more in ({}, square)]
marks = []
for round in range(2):
    for index in range(count if round else max(count // 10, 6)):
        simulation = mdfem.Simulation(cases[index % 2])
        simulation.step()
        if index % 3 == 0:
            simulation.close()
            closed.append(simulation)
        elif index % 3 == 1:
            simulation.itself = simulation
    del simulation
    gc.collect()
    mdfem.Simulation(cases[0]).close()
    marks.append((free_communicators(), megabytes()))
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(marks))
"""


@pytest.mark.parametrize(("count", "ranks"), [(1000, 1), (400, 2)])
@pytest.mark.validation
@pytest.mark.timeout(1500)
def test_a_loop_of_simulations_keeps_memory_and_communicators_level(count, ranks):
    done = python_script(LOOP, count, ranks=ranks, limit=1400)
    assert done.returncode == 0, done.stderr
    (free, memory), (free_after, memory_after) = json.loads(done.stdout)
    print(done.stdout)
    assert free_after == free
    assert memory_after - memory < 30


def test_a_closed_simulation_says_so():
    with mdfem.Simulation(mdfem.load_case("mori2015", SMALL)) as simulation:
        simulation.step()
        potassium = simulation.function("K_ecs_mM")
    simulation.close()
    assert simulation.case.time.end == 0.1
    assert potassium.x.array.min() > 3
    for use in (
        simulation.step,
        simulation.summary,
        lambda: simulation.values("K_ecs_mM"),
    ):
        with pytest.raises(mdfem.InputError, match="closed"):
            use()


@pytest.fixture
def handler():
    """Python's own. A process that was started in the background ignores Ctrl-C."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield signal.default_int_handler
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_comes_after_a_whole_step_and_changes_nothing(handler, monkeypatch):
    monkeypatch.setattr("mdfem.simulation.engine.Engine.march", lambda *_: None)
    case = mdfem.load_case("mori2015", SMALL | {"time.end": "5 s"})
    unbroken, broken = mdfem.Simulation(case), mdfem.Simulation(case)
    unbroken.advance()
    # So that it comes in a callback of PETSc.
    broken.engine.stepper.bound.newton.snes.setMonitor(
        lambda *_: (
            broken.engine.stepper.counts["steps"] % 50 == 49
            and signal.raise_signal(signal.SIGINT)
        )
    )
    stops = []
    while broken.time < 5:
        with pytest.raises(KeyboardInterrupt):
            broken.advance()
        stops.append(broken.time)
    assert stops == pytest.approx(0.5 * np.arange(1, 11))
    assert signal.getsignal(signal.SIGINT) is handler
    assert broken.budget() == unbroken.budget()
    for name in ("K_ecs_mM", "arrival_s"):
        np.testing.assert_array_equal(broken.values(name), unbroken.values(name))


@pytest.mark.validation
def test_ctrl_c_on_one_rank_stops_all_at_the_same_step():
    script = """
    import os, signal, threading
    import mdfem
    from mdfem.runtime import MPI
    from support import SMALL

    simulation = mdfem.Simulation(mdfem.load_case("mori2015", SMALL | {"time.end": "1e3 s"}))
    signal.signal(signal.SIGINT, signal.default_int_handler)
    if MPI.COMM_WORLD.rank == 1:
        threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        simulation.advance()
    except KeyboardInterrupt:
        first, second = MPI.COMM_WORLD.allgather(simulation.time)
        assert first == second < 1e3
        simulation.advance(first + 0.1)
        print("went on")
    """
    done = python_script(script, ranks=2)
    assert done.returncode == 0 and done.stdout.count("went on") == 2, done.stderr
