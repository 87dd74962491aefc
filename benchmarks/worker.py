"""Takes one measurement in a process of its own, which has its own peak memory, and
prints it as JSON."""

import json
import re
import sys
from collections import Counter
from itertools import product
from pathlib import Path
from statistics import median
from time import perf_counter, sleep
from typing import Any

import mdfem
from benchmarks.waves import Changes
from mdfem.runtime import MPI
from mdfem.simulation import checkpoints
from mdfem.simulation.meshing import memory_needed, nodes_of
from mdfem.solver import OnMesh

COMM = MPI.COMM_WORLD


def stepping(case: mdfem.Case, start: float, steps: int) -> dict[str, Any]:
    """The time of each of some steps from a time on, and means over them."""
    simulation = mdfem.Simulation(case)
    simulation.advance(start)
    before, calls = simulation.summary(), _counted(simulation)
    times = [_timed_step(simulation) for _ in range(steps)]
    messages, after = (
        {name: count / steps for name, count in calls.items()},
        simulation.summary(),
    )
    keys = {"newton": "newton_iterations", "krylov": "krylov_iterations"}
    return {
        "times": times,
        **{name: (after[key] - before[key]) / steps for name, key in keys.items()},
        **messages,
        "nodes": after["nodes"],
        "estimate": memory_needed(
            case, after["nodes"], simulation.engine.nodes.dimension
        ),
        "halo": max(COMM.allgather(sum(simulation.engine.nodes.halo.message_nodes))),
    }


def scaling(
    case: mdfem.Case, half: Changes, start: float, steps: int, rounds: int
) -> dict[str, Any]:
    """The same steps again and again: on one rank, on two, and as two halves that
    exchange nothing."""
    runs = {"one": (case, MPI.COMM_SELF), "two": (case, COMM)}
    runs["halves"] = (mdfem.load_case("mori2015", half), MPI.COMM_SELF)
    found: dict[str, Any] = {}
    states = {}
    for name, (each, comm) in runs.items():
        if name != "one" or COMM.rank == 0:
            simulation = mdfem.Simulation(each, comm=comm)
            simulation.advance(start)
            states[name] = simulation, checkpoints.capture(simulation.engine)
            found[name] = {"nodes": simulation.engine.nodes.total, "times": []}
    for _, name in product(range(rounds), runs):
        waiting = COMM.Ibarrier()
        while not waiting.Test():
            sleep(0.02)  # a rank that spun would slow the other
        if name in states:
            simulation, state = states[name]
            checkpoints.restore(simulation.engine, state)
            together = MPI.COMM_SELF if name == "one" else COMM
            together.Barrier()
            times = [
                together.allreduce(_timed_step(simulation), MPI.MAX)
                for _ in range(steps)
            ]
            found[name]["times"].append(times)
    return found


def _timed_step(simulation: mdfem.Simulation) -> float:
    started = perf_counter()
    simulation.step()
    return perf_counter() - started


def _counted(simulation: Any) -> Counter[str]:
    """Counts mdfem's own collective calls, and the nodal rows that they move."""
    calls: Counter[str] = Counter()
    nodes, stiffness = (
        simulation.engine.nodes,
        simulation.engine.stepper.bound.stiffness,
    )

    def count(owner: Any, method: str, kind: str, rows: int = 0) -> None:
        original = getattr(owner, method)

        def counting(*values: Any) -> Any:
            calls.update({kind: 1, f"{kind} rows": rows or len(values[0])})
            return original(*values)

        setattr(owner, method, counting)

    if COMM.size > 1:
        count(nodes, "gathered", "sums")
        count(nodes, "fill_ghosts", "exchanges")
        count(nodes, "add_ghosts", "exchanges")
        count(stiffness.packed, "scatter_forward", "exchanges", stiffness.size)
        count(stiffness.product, "scatter_reverse", "exchanges", stiffness.size)
    return calls


def running(case: mdfem.Case, out: str) -> dict[str, Any]:
    """A whole run, of which all but the set-up and the steps is output."""
    mdfem.Simulation(case)  # fills the cache
    started = perf_counter()
    mdfem.Simulation(case)
    ready = perf_counter()
    summary = mdfem.run(case, out, overwrite=True, progress=False).summary
    whole = perf_counter() - ready
    return {
        "whole": whole,
        "output": whole - (ready - started) - summary["solve_seconds"],
        "nodes": summary["nodes"],
    }


def binding(case: mdfem.Case, start: float) -> dict[str, Any]:
    """Putting the compiled model on a mesh anew, with its first step; and a later
    one."""
    simulation = mdfem.Simulation(case)
    simulation.advance(start)
    stepper, setup = simulation.engine.stepper, simulation.engine.setup
    bindings, steps = [], []
    for _ in range(10):
        levels = [stepper.level(index).copy() for index in range(len(stepper.times))]
        gates = [stepper.gates(index).copy() for index in range(2)]
        started = perf_counter()
        stepper.move_to(OnMesh(setup.nodes, setup.medium, setup.fixed, levels, gates))
        simulation.step()
        bindings.append(perf_counter() - started)
        steps.append(min(_timed_step(simulation) for _ in range(5)))
    return {"binding": min(bindings), "step": min(steps), "nodes": setup.nodes.total}


def coupling(case: mdfem.Case, start: float, steps: int) -> dict[str, Any]:
    """The mean time of the same steps: plain, with a Field, and with terms."""
    import ufl

    from mdfem.runtime import fem

    def swap(f: Any) -> Any:
        rate = 0.01 * f.field("K_ecs_mM")
        return rate * (f.test("K_ecs") - f.test("Na_ecs")) * f.dx

    def wind(f: Any) -> Any:
        return -1e-3 * f.field("K_ecs_mM") * ufl.grad(f.test("K_ecs"))[0] * f.dx

    plain = mdfem.Simulation(case)
    pump = fem.Function(fem.functionspace(plain.mesh, ("Lagrange", 1)))
    pump.x.array[:] = 13.0
    key = "compartments.neuron.mechanisms.pump.max_current"
    supplied = mdfem.load_case(case, {key: mdfem.Field(pump, "uA/cm^2")})
    simulations = {
        "plain": plain,
        "a Field, changed at each step": mdfem.Simulation(
            supplied, plain.mesh, unit="mm"
        ),
        "a term within the nodes": mdfem.Simulation(case),
        "a term with a gradient": mdfem.Simulation(case),
    }
    for simulation, term in zip(simulations.values(), (0, 0, swap, wind), strict=True):
        simulation.advance(start)
        if term:
            simulation.add_term(term)
        simulation.step()
    times: dict[str, list[float]] = {name: [] for name in simulations}
    for _, name in product(range(steps), simulations):
        pump.x.array[:] += 1e-6
        times[name].append(_timed_step(simulations[name]))
    return {"times": {name: median(each) for name, each in times.items()}}


def reading(case: mdfem.Case, repeats: int = 3) -> dict[str, Any]:
    """From the file to a distributed mesh with its nodal volumes, at its fastest."""
    times = []
    for _ in range(repeats):
        started = perf_counter()
        nodes: Any = nodes_of(case, COMM)
        times.append(perf_counter() - started)
    return {"seconds": min(times), "cells": len(nodes.cells)}


if __name__ == "__main__":
    task, name, changes, options = json.loads(sys.argv[1])
    found = globals()[task](mdfem.load_case(name, changes), **options)
    # getrusage would report the parent's peak, if that is higher.
    (peak,) = re.findall(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())
    found["bytes"] = COMM.allreduce(1024 * int(peak))
    if COMM.rank == 0:
        print(json.dumps(found))
