"""Which tissue would have depolarised at about the same time alone, as all of it does in anoxia.

A gradient in such tissue looks like a fast wave. So some nodes are run again, each cut off from the rest.
"""

import numpy as np
from scipy.spatial import KDTree

from mdfem.cases.schema import Case, Solver, Time
from mdfem.errors import SolverError
from mdfem.formulas.symbols import POSITION
from mdfem.geometry.nodes import Array, Nodes
from mdfem.parallel import on_root
from mdfem.runtime import MPI
from mdfem.scheme.build import build
from mdfem.scheme.system import System
from mdfem.simulation.setup import Setup
from mdfem.simulation.stepping import stepper_on
from mdfem.simulation.wave import specimens
from mdfem.simulation.wave.passage import Passage
from mdfem.simulation.wave.smooth import ramp

SPECIMENS = 48
STIRRING = 0.01  # of the way to the threshold: where a node's own approach to it is taken to begin
EARLY, LATE = (
    0.5,
    0.75,
)  # of that approach: a front that comes later than this finds little left to do


def goes_alone(setup: Setup, voltage: str, passage: Passage, among: Array) -> Array:
    """From 0 to 1 at the nodes `among`: how near each was to depolarising by itself when it did."""
    nodes, case = setup.nodes, _cut_off(setup.case)
    system, _ = build(case, meshed=False)
    ids = specimens.spread_over(nodes, among, SPECIMENS)
    values = {
        **setup.values,
        **setup.placement.values(system.symbols),
        "arrival": passage.arrival,
    }
    values = specimens.taken(nodes, ids, values)
    values = specimens.with_unknowns(system, values, len(ids))
    arrival = np.asarray(values["arrival"])
    alone, stirring = on_root(
        nodes.comm, lambda: _run(case, system, values, voltage, arrival / EARLY)
    )
    with np.errstate(all="ignore"):
        nearness = ramp((arrival - stirring) / (alone - stirring), EARLY, LATE)
    places = np.column_stack([values[axis.name] for axis in POSITION])
    found = np.zeros(nodes.count)
    found[among] = nearness[KDTree(places).query(nodes.points.T[among])[1]]
    return found


def delay_by_the_step(setup: Setup, voltage: str, passage: Passage) -> float:
    """The share by which a fixed step delays the first node to depolarise, if that does so alone; else 0."""
    nodes, time = setup.nodes, setup.case.time
    first = nodes.least(passage.arrival[np.isfinite(passage.arrival)])
    case = _cut_off(setup.case)
    system, _ = build(case, meshed=False, lag_active=True)
    ids = specimens.spread_over(nodes, passage.arrival <= first * (1 + 1e-6), 1)
    values = specimens.taken(
        nodes, ids, {**setup.values, **setup.placement.values(system.symbols)}
    )
    values = specimens.with_unknowns(system, values, 1)

    def arrival(share: float) -> float:
        steps = time.model_copy(update={"step": share * float(time.step or 0)})
        crossing, _ = _run(
            case.model_copy(update={"time": steps}),
            system,
            values,
            voltage,
            np.array([2 * first]),
        )
        return float(crossing[0])

    own, finer = on_root(nodes.comm, lambda: (arrival(1.0), arrival(0.5)))
    return float(np.nan_to_num(2 * (own - finer) / own))


def _cut_off(case: Case) -> Case:
    """A single point has no faces, and neither current nor water can leave it."""
    sources = {
        name: source.model_copy(update={"current": None, "water": None})
        for name, source in case.sources.items()
        if source.ions
    }
    time = Time(end=f"{float(case.time.end)!r} s", tolerance=0.02)
    return case.model_copy(
        update={"boundaries": {}, "sources": sources, "time": time, "solver": Solver()}
    )


def _run(
    case: Case, system: System, values: specimens.Values, voltage: str, ends: Array
) -> tuple[Array, Array]:
    """When each point crosses the threshold, and when it first stirs; NaN if not by its end."""
    threshold, start = 1e3 * case.wave.threshold, np.asarray(values[voltage])
    crossing, stirring = Passage(threshold, start), np.full(len(start), np.nan)
    row, horizon = list(system.fields).index(voltage), ends.max()
    stirred = start + STIRRING * (threshold - start)
    points = Nodes(MPI.COMM_SELF, len(start))
    with stepper_on(case, system, points, values) as stepper:
        while np.any(np.isnan(crossing.arrival) & (stepper.time < ends * (1 - 1e-9))):
            before = stepper.time
            try:
                stepper.step(horizon)
            except SolverError:  # nothing is known from here on: take the worse case
                crossing.arrival[np.isnan(crossing.arrival)] = stepper.time
                stirring[np.isnan(stirring)] = 0.0
                break
            now = stepper.fields()[row]
            crossing.enter(before, stepper.time, now)
            stirring[np.isnan(stirring) & (now > stirred)] = before
    return crossing.arrival, stirring
