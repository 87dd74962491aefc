"""Starts workers, and prints what they found."""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from shutil import which
from statistics import mean
from time import perf_counter
from typing import Any

from benchmarks.waves import RUNNING, Changes

type Found = dict[str, Any]


def measure(
    task: str, changes: Changes, case: str = "mori2015", ranks: int = 1, **options: Any
) -> Found:
    mpiexec = which(
        "mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    )
    launcher = [str(mpiexec), "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.worker",
        json.dumps([task, case, changes, options]),
    ]
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        check=True,
        timeout=3600,
        cwd=Path(__file__).parents[1],
    )
    return json.loads(done.stdout.splitlines()[-1])


def steps(
    changes: Changes, count: int = 40, start: float = RUNNING, **where: Any
) -> Found:
    return _timed(measure("stepping", changes, start=start, steps=count, **where))


def first_step(tissue: Changes, cache: str) -> Found:
    """The wall time of a process that takes one step, and a bound on the memory of it
    and its compilers."""
    command = [sys.executable, "-m", "benchmarks.tissues", json.dumps(tissue)]
    started = perf_counter()
    done = subprocess.run(
        command,
        stdout=subprocess.PIPE,
        check=True,
        timeout=3600,
        cwd=Path(__file__).parents[1],
        env=os.environ | {"MDFEM_CACHE": cache},
    )
    return json.loads(done.stdout.splitlines()[-1]) | {
        "seconds": perf_counter() - started
    }


def in_turn(*measurements: Callable[[], Found], rounds: int = 3) -> list[Found]:
    """Each measurement, with every step at its fastest.

    The rounds repeat the same work. Taking turns spreads a busy spell of the machine
    over all measurements.
    """
    results = [[measurement() for measurement in measurements] for _ in range(rounds)]
    return [_fastest(column) for column in zip(*results, strict=True)]


def _fastest(rounds: Sequence[Found]) -> Found:
    times = [
        min(repeats)
        for repeats in zip(*(found["times"] for found in rounds), strict=True)
    ]
    return _timed(rounds[0] | {"times": times})


def _timed(found: Found) -> Found:
    seconds = mean(found["times"])
    return found | {"seconds": seconds, "us": 1e6 * seconds / found["nodes"]}


def report(label: str, ratio: float, target: str, detail: str) -> None:
    """`target` is such as ">= 4", or empty."""
    sign, _, bound = target.partition(" ")
    met = not target or (
        ratio >= float(bound) if sign == ">=" else ratio <= float(bound)
    )
    print(
        f"  {label:36}{ratio:9.4g}  {target:8}{'' if met else 'MISSED':8}{detail}",
        flush=True,
    )
