"""The figures that sum a simulation up, for the time so far."""

from typing import Any

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Nodes
from mdfem.simulation.engine import Engine
from mdfem.simulation.placement import Placement
from mdfem.simulation.regions import Regions
from mdfem.simulation.signals import HeldInterrupts
from mdfem.simulation.wave.course import Course
from mdfem.simulation.wave.measures import measure

MOST_FAILURES = 0.02  # of the fixed steps that may be cut without a warning


def summarise(engine: Engine) -> dict[str, Any]:
    """What summary.json holds, but for the state of the run."""
    nodes, counts = engine.nodes, engine.stepper.counts
    course = engine.wave.course() if engine.wave else None
    wave_figures, wave_warnings = _wave(engine, course)
    least, largest = _extremes(engine)
    return {
        "time_s": engine.time,
        "nodes": nodes.total,
        **_mesh(engine.nodes),
        "most_nodes": engine.most_nodes,
        "node_steps": engine.node_steps,
        **_following(engine),
        "ranks": nodes.comm.size,
        "steps": counts["steps"],
        "rejected_steps": counts["rejected"],
        "failed_steps": counts["failed"],
        "newton_iterations": counts["newton"],
        "krylov_iterations": counts["krylov"],
        "solve_seconds": nodes.comm.bcast(engine.solve_seconds),
        **wave_figures,
        "arrival_s": _arrivals(engine),
        "regions": _regions(engine, course),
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


def _mesh(nodes: Nodes) -> dict[str, float | None]:
    """The number of cells, and the size in mm, mm^2 or mm^3. A point has no size."""
    if not isinstance(nodes, Grid):
        return {"cells": 0, "size": None}
    return {
        "cells": nodes.comm.allreduce(len(nodes.cells)),
        "size": nodes.sum(nodes.volumes) * 1e3**nodes.volume_dimension,
    }


def _following(engine: Engine) -> dict[str, float]:
    if engine.follower is None:
        return {}
    seconds = engine.nodes.comm.bcast(engine.remesh_seconds)
    return {"mesh_changes": engine.mesh_changes, "remesh_seconds": seconds}


def _regions(
    engine: Engine, course: Course | None
) -> dict[str, dict[str, float | None]]:
    """Each region's size, when the wave first came to it, and the share reached."""
    nodes, regions = engine.nodes, engine.setup.regions
    if not isinstance(nodes, Grid) or not regions.names:
        return {}
    if course is not None and course.nodes is not nodes:
        cells = Placement(engine.case, course.nodes).regions
        regions = Regions(course.nodes, cells, ())
    first = reached = np.full(len(regions.names), np.nan)
    if course is not None:
        arrival = course.passage.arrival
        first = regions.least(arrival)
        reached = regions.share(np.isfinite(arrival))
    sizes = regions.volumes * 1e3**nodes.volume_dimension
    return {
        name: {
            "size": float(sizes[index]),
            "first_arrival_s": _figure(first[index]),
            "reached": _figure(reached[index]),
        }
        for index, name in enumerate(regions.names)
    }


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _wave(
    engine: Engine, course: Course | None
) -> tuple[dict[str, float | None], list[str]]:
    if engine.wave is None or course is None:
        return {"wave_speed_mm_per_min": None}, []
    with HeldInterrupts(engine.nodes):  # the measures may take steps of their own
        measures = measure(engine.wave, course)
    return measures.figures(), measures.warnings


def _arrivals(engine: Engine) -> dict[str, float | None]:
    """When the wave reached each probe."""
    if not engine.wave:
        return dict.fromkeys(engine.probes.names)
    times = map(_figure, engine.wave.at_probes.arrival)
    return dict(zip(engine.probes.names, times, strict=True))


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
