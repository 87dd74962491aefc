"""Points and small meshes, beside the first release and beside SciPy's LSODA."""

import ctypes
import json
import subprocess
import sys
import sysconfig
import tarfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from io import BytesIO
from itertools import product
from pathlib import Path
from time import perf_counter
from timeit import repeat

import numpy as np
from scipy.integrate import odeint

import mdfem
from benchmarks.measure import report
from benchmarks.waves import RUNNING, Changes, box
from mdfem.codegen.compiler import find_compiler

HERE = Path(__file__).parent
FIRST_RELEASE = "0dae90c"
RECOVERY = 105.97  # s, by Runge-Kutta at 10 us

type Change = Callable[..., np.ndarray]


def first_release(folder: Path) -> Path:
    """Its package, out of git's history."""
    if not (folder / FIRST_RELEASE).exists():
        command = ["git", "archive", FIRST_RELEASE, "mdfem"]
        archive = subprocess.check_output(command, cwd=HERE.parent)
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder / FIRST_RELEASE, filter="data")
    return folder / FIRST_RELEASE


def seconds(root: Path, task: str, case: str, changes: Changes) -> float:
    command = [sys.executable, HERE / "beside.py", json.dumps([task, case, changes])]
    return float(subprocess.check_output(command, cwd=root, timeout=3600))


def compare(folder: Path, label: str, target: str, task: str, changes: Changes) -> None:
    """The fastest of three runs of mori2015 with each package, taken in turn."""
    roots = first_release(folder), HERE.parent
    times = [[seconds(r, task, "mori2015", changes) for r in roots] for _ in range(3)]
    before, now = np.min(times, axis=0)
    report(label, before / now, target, f"{before:.3g} and {now:.3g} s")


def point(folder: Path) -> None:
    """The first release over this one: huebel2014 for 500 s, with default output"""
    former = str(HERE / "huebel2014_with_a_source.toml")
    before, now = [], []
    for _ in range(2):
        now += [seconds(HERE.parent, "running", "huebel2014", {}) for _ in range(2)]
        before.append(seconds(first_release(folder), "running", former, {}))
    detail = f"{min(before):.3g} and {min(now):.3g} s"
    report("huebel2014", min(before) / min(now), ">= 15", detail)


def lines(folder: Path) -> None:
    """The first release over this one: mori2015 on a line, with default output"""
    for cells, target in ((50, ">= 3"), (500, ">= 1.5")):
        changes = {"mesh.cells": cells, "mesh.size": f"{cells / 50} mm"}
        compare(folder, f"{cells} cells", target, "running", changes)
        compare(folder, f"{cells} cells, the steps alone", target, "stepping", changes)


def sheets(folder: Path) -> None:
    """The first release over this one: steps of mori2015 in 2D and 3D"""
    for dimension, cells in ((2, 128), (3, 24)):
        changes = box(dimension, cells) | {"time.end": f"{2 * RUNNING} s"}
        compare(folder, f"{dimension}D, {cells} a side", ">= 1", "stepping", changes)


def restart(folder: Path) -> None:
    """Milliseconds for a new Simulation of a point, with a new value"""
    pump = "compartments.neuron.mechanisms.pump.max_current"
    for name, key, value in (
        ("huebel2014", "constants.buffer_rate", "{}e-5/s"),
        ("wei2014", "constants.K_bath", "{} mM"),
        ("mori2015", pump, "1{} uA/cm^2"),
    ):
        times = []
        for number in range(2, 10):
            case = mdfem.load_case(name, {"mesh": "point", key: value.format(number)})
            started = perf_counter()
            with mdfem.Simulation(case):
                times.append(perf_counter() - started)
        report(name, 1e3 * float(np.median(times[1:])), "<= 50", "")


def lsoda(folder: Path) -> None:
    """LSODA on a right-hand side in C over mdfem: huebel2014, with no output"""
    ours = [_try_mdfem(folder, tolerance) for tolerance in (0.01, 0.02, 0.05)]
    change = _compiled(folder)
    settings = product((1e-6, 1e-8, 1e-9, 1e-10, 1e-11, 1e-12), (50, 2, 0.5))
    theirs = [_try_lsoda(change, *setting) for setting in settings]
    for error in (ours[0].error, 0.1):
        mine = min(trial for trial in ours if trial.error <= error)
        other = min((trial for trial in theirs if trial.error <= error), default=None)
        label = f"each at its cheapest within {error:.2f} s"
        if other is None:
            print(f"  {label}: no setting of LSODA is")
        else:
            report(label, other.seconds / mine.seconds, ">= 1", f"{other}; {mine}")


@dataclass(frozen=True, order=True)
class Trial:
    seconds: float
    error: float  # s, of the time of recovery
    setting: str

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, off by {self.error:.2f} s, at {self.setting}"


def _try_mdfem(folder: Path, tolerance: float) -> Trial:
    case = mdfem.load_case("huebel2014", {"time.tolerance": tolerance})
    result = mdfem.run(case, folder / "huebel", overwrite=True, progress=False)
    trace = result.probes["point"]
    error = abs(_recovery(trace["t_s"], trace["vm_neuron_mV"]) - RECOVERY)
    seconds = min(repeat(lambda: mdfem.Simulation(case).advance(), number=1, repeat=3))
    return Trial(seconds, error, f"a tolerance of {tolerance:g}")


def _try_lsoda(change: Change, tolerance: float, longest: float) -> Trial:
    solve = partial(_trace_of_lsoda, change, tolerance, longest)
    error = abs(_recovery(*solve()) - RECOVERY)
    seconds = min(repeat(solve, number=1, repeat=3)) if error < 1 else np.inf
    return Trial(seconds, error, f"{tolerance:g} with steps to {longest:g} ms")


def _recovery(times: np.ndarray, voltages: np.ndarray) -> float:
    return float(times[np.flatnonzero(voltages > -60)[-1]])


def _trace_of_lsoda(
    change: Change, tolerance: float, longest: float
) -> tuple[np.ndarray, np.ndarray]:
    """Every 10 ms, with a new start at each switch of the pump."""
    state = np.array([-67.193253, 0.069410823, 25.231485, 129.25764, 9.900239, 0])
    options = {"rtol": tolerance, "atol": tolerance, "hmax": longest, "mxstep": 10**6}
    for start, end, pumping in ((0, 20, 1.0), (20, 29.5, 0.0), (29.5, 500, 1.0)):
        times = np.arange(1e3 * start, 1e3 * end + 1, 10)
        course = odeint(change, state, times, (pumping,), **options)
        state = course[-1]
    return 1e-3 * times, course[:, 0]


def _compiled(folder: Path) -> Change:
    library = folder / "huebel.so"
    flags = ["-O2", "-shared", "-fPIC", f"-I{sysconfig.get_path('include')}"]
    command = [*find_compiler(), *flags, HERE / "huebel.c", "-o", library, "-lm"]
    subprocess.run(command, check=True)
    function_into = ctypes.PyDLL(str(library)).function_into
    function_into.restype, function_into.argtypes = ctypes.py_object, [ctypes.py_object]
    return function_into(np.empty(6))
