"""Starts workers, and prints what they found."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from shutil import which
from typing import Any

from benchmarks.waves import RUNNING, Changes

type Found = dict[str, float]


def measure(task: str, changes: Changes, case: str = "mori2015", ranks: int = 1, **options: Any) -> Found:
    mpiexec = which("mpiexec", path=f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    launcher = [str(mpiexec), "-n", str(ranks)] if ranks > 1 else []
    command = [
        *launcher,
        sys.executable,
        "-m",
        "benchmarks.worker",
        json.dumps([task, case, changes, options]),
    ]
    done = subprocess.run(
        command, stdout=subprocess.PIPE, check=True, timeout=3600, cwd=Path(__file__).parents[1]
    )
    return json.loads(done.stdout.splitlines()[-1])


def steps(changes: Changes, count: int = 40, start: float = RUNNING, **where: Any) -> Found:
    found = measure("stepping", changes, start=start, steps=count, **where)
    return found | {"us": 1e6 * found["seconds"] / found["nodes"]}


def in_turn(*measurements: Callable[[], Found], rounds: int = 3) -> list[Found]:
    """Each one's fastest round. Taking turns spreads a busy spell of the machine over all of them."""
    results = [[measurement() for measurement in measurements] for _ in range(rounds)]
    return [min(column, key=lambda found: found["seconds"]) for column in zip(*results, strict=True)]


def report(label: str, ratio: float, target: str, detail: str) -> None:
    """`target` is such as ">= 4", or empty."""
    sign, _, bound = target.partition(" ")
    met = not target or (ratio >= float(bound) if sign == ">=" else ratio <= float(bound))
    print(f"  {label:36}{ratio:9.4g}  {target:8}{'' if met else 'MISSED':8}{detail}", flush=True)
