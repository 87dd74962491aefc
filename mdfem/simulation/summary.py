"""The figures that sum a simulation up, for the time so far."""

from typing import Any

import numpy as np

from mdfem.simulation.engine import Engine
from mdfem.simulation.signals import HeldInterrupts
from mdfem.simulation.wave.measures import measure

MOST_FAILURES = 0.02  # of the fixed steps that may be cut without a warning


def summarise(engine: Engine) -> dict[str, Any]:
    """What summary.json holds, but for the state of the run."""
    nodes, counts = engine.nodes, engine.stepper.counts
    wave_figures, wave_warnings = _wave(engine)
    least, largest = _extremes(engine)
    return {
        "time_s": engine.time,
        "nodes": nodes.total,
        "ranks": nodes.comm.size,
        "steps": counts["steps"],
        "rejected_steps": counts["rejected"],
        "failed_steps": counts["failed"],
        "newton_iterations": counts["newton"],
        "krylov_iterations": counts["krylov"],
        "solve_seconds": nodes.comm.bcast(engine.solve_seconds),
        **wave_figures,
        "arrival_s": _arrivals(engine),
        "min": least,
        "max": largest,
        "ion_drift": engine.ledger.ion_drift,
        "energy_violation": engine.ledger.energy_violation,
        "warnings": [
            *engine.setup.notices,
            *engine.stepper.warnings(),
            *_cut_steps(engine),
            *wave_warnings,
            *engine.ledger.warnings(),
            *_unused_options(engine),
        ],
    }


def _wave(engine: Engine) -> tuple[dict[str, float | None], list[str]]:
    if not engine.wave:
        return {"wave_speed_mm_per_min": None}, []
    with HeldInterrupts(engine.nodes):  # the measures may take steps of their own
        measures = measure(engine.wave)
    return measures.figures(), measures.warnings


def _arrivals(engine: Engine) -> dict[str, float | None]:
    """When the wave reached each probe."""
    arrivals: dict[str, float | None] = dict.fromkeys(engine.probes.names)
    if engine.wave:
        times = engine.wave.at_probes.arrival
        for name, time in zip(engine.probes.names, times.tolist(), strict=True):
            if not np.isnan(time):
                arrivals[name] = time
    return arrivals


def _extremes(engine: Engine) -> tuple[dict[str, float], dict[str, float]]:
    """The least and the largest value of each field; of a velocity, its size."""
    least, largest = {}, {}
    for name in [*engine.system.fields, *engine.velocities]:
        values = engine.values(name)
        if name in engine.velocities:
            values = np.linalg.norm(values, axis=1)
        least[name] = engine.nodes.least(values)
        largest[name] = engine.nodes.largest(values)
    return least, largest


def _cut_steps(engine: Engine) -> list[str]:
    time = engine.case.time
    steps, failed = engine.stepper.counts["steps"], engine.stepper.counts["failed"]
    if time.scheme != "euler" or failed <= max(MOST_FAILURES * steps, 2):
        return []
    return [
        f"time.step: Newton's method failed {failed:,} times at steps of "
        f"{time.step:g} s, which were cut, so the results are not those of this step; "
        f'the run took {steps:,} steps. Shorten it, or use time.scheme = "adaptive"'
    ]


def _unused_options(engine: Engine) -> list[str]:
    if not engine.stepper.counts["steps"]:
        return []
    return [
        f"solver.petsc.{name}: PETSc did not use this option"
        for name in engine.options.unused()
    ]
