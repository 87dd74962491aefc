"""Times a case with whichever mdfem is in the current folder, and prints it as JSON.

It uses only what the first release had.
"""

import json
import sys
from tempfile import TemporaryDirectory
from time import perf_counter

sys.path[0] = "."

import mdfem  # noqa: E402


def running(case: mdfem.Case) -> float:
    """A whole run with its output, once its code is compiled and loaded."""
    brief = mdfem.load_case(case, {"time.end": f"{case.time.end / 100} s"})
    with TemporaryDirectory() as folder:
        mdfem.run(brief, f"{folder}/brief", progress=False)
        started = perf_counter()
        mdfem.run(case, f"{folder}/whole", progress=False)
        return perf_counter() - started


def stepping(case: mdfem.Case) -> float:
    """The steps of the second half of a run."""
    simulation = mdfem.Simulation(case)
    simulation.advance(case.time.end / 2)
    started = perf_counter()
    simulation.advance()
    return perf_counter() - started


if __name__ == "__main__":
    task, name, changes = json.loads(sys.argv[1])
    print(json.dumps(globals()[task](mdfem.load_case(name, changes))))
