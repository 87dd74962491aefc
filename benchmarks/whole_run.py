"""Times a run of mori2015 with its set-up and output, in a process of its own."""

import json
import os
import re
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from shutil import which
from time import perf_counter
from typing import Any

import mdfem
from benchmarks.waves import Changes


@dataclass(frozen=True)
class WholeRun:
    folder: Path
    summary: dict[str, Any]
    seconds: float
    bytes: int  # the peaks of all ranks


def whole_run(changes: Changes, folder: Path, ranks: int = 1) -> WholeRun:
    programs = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    launcher = [str(which("mpiexec", path=programs)), "-n", str(ranks)]
    command = [
        sys.executable,
        "-m",
        "benchmarks.whole_run",
        json.dumps(changes),
        str(folder),
    ]
    done = subprocess.run(
        launcher + command if ranks > 1 else command,
        stdout=subprocess.PIPE,
        check=True,
        timeout=4 * 3600,
        cwd=Path(__file__).parents[1],
    )
    return WholeRun(folder, **json.loads(done.stdout.splitlines()[-1]))


def _work(changes: Changes, folder: str) -> None:
    from mdfem.runtime import MPI

    case = mdfem.load_case("mori2015", changes)
    with mdfem.Simulation(case) as compiling:
        compiling.step()
    started = perf_counter()
    summary = mdfem.run(case, folder, overwrite=True, progress=False).summary
    seconds = perf_counter() - started
    (peak,) = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    memory = MPI.COMM_WORLD.allreduce(1024 * int(peak))
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps({"summary": summary, "seconds": seconds, "bytes": memory}))


if __name__ == "__main__":
    _work(json.loads(sys.argv[1]), sys.argv[2])
