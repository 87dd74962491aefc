"""Which tissue would have depolarised at about the same time alone, as in anoxia.

A gradient in such tissue looks like a fast wave. So some nodes are run again, each cut
off from the rest.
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
# A node's own approach to the threshold is taken to begin at this share of the way.
STIRRING = 0.01
# Shares of that approach. A front that comes later finds little left to do.
EARLY = 0.5
LATE = 0.75


def goes_alone(setup: Setup, voltage: str, passage: Passage, among: Array) -> Array:
    """From 0 to 1 at the nodes `among`: how near each was to depolarising by itself."""
    nodes = setup.nodes
    case = _cut_off(setup.case)
    system, _ = build(case, meshed=False)
    ids = specimens.spread_over(nodes, among, SPECIMENS)
    values = _at_start(setup, system, ids)
    taken = specimens.taken(nodes, ids, {"arrival": passage.arrival})
    arrival = np.asarray(taken["arrival"])
    ends = arrival / EARLY
    alone, stirring = on_root(
        nodes.comm, lambda: _run(case, system, values, voltage, ends)
    )
    with np.errstate(all="ignore"):
        nearness = ramp((arrival - stirring) / (alone - stirring), EARLY, LATE)

    places = np.column_stack([values[axis.name] for axis in POSITION])
    _, nearest = KDTree(places).query(nodes.points.T[among])
    found = np.zeros(nodes.count)
    found[among] = nearness[nearest]
    return found


def delay_by_the_step(setup: Setup, voltage: str, passage: Passage) -> float:
    """The share by which a fixed step delays the first node to depolarise.

    It is 0 unless that node does so alone.
    """
    nodes, time = setup.nodes, setup.case.time
    first = nodes.least(passage.arrival[np.isfinite(passage.arrival)])
    case = _cut_off(setup.case)
    system, _ = build(case, meshed=False, lag_active=True)
    ids = specimens.spread_over(nodes, passage.arrival <= first * (1 + 1e-6), 1)
    values = _at_start(setup, system, ids)

    def arrival(share: float) -> float:
        steps = time.model_copy(update={"step": share * float(time.step or 0)})
        stepped = case.model_copy(update={"time": steps})
        crossing, _ = _run(stepped, system, values, voltage, np.array([2 * first]))
        return float(crossing[0])

    own, finer = on_root(nodes.comm, lambda: (arrival(1.0), arrival(0.5)))
    return float(np.nan_to_num(2 * (own - finer) / own))


def _at_start(setup: Setup, system: System, ids: Array) -> specimens.Values:
    """The values of a point's symbols, at some of the tissue's nodes."""
    values = setup.values | setup.placement.values(system.symbols)
    values = specimens.taken(setup.nodes, ids, values)
    return specimens.with_unknowns(system, values, len(ids))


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
    """When each point crosses the threshold, and first stirs; NaN if not by its end."""
    threshold = 1e3 * case.wave.threshold  # mV
    start = np.asarray(values[voltage])
    crossing = Passage(threshold, start)
    stirring = np.full(len(start), np.nan)
    row = list(system.fields).index(voltage)
    stirred = start + STIRRING * (threshold - start)
    points = Nodes(MPI.COMM_SELF, len(start))
    with stepper_on(case, system, points, values) as stepper:
        while np.any(np.isnan(crossing.arrival) & (stepper.time < ends * (1 - 1e-9))):
            before = stepper.time
            try:
                stepper.step(ends.max())
            except SolverError:  # nothing is known from here on: take the worse case
                crossing.arrival[np.isnan(crossing.arrival)] = stepper.time
                stirring[np.isnan(stirring)] = 0.0
                break
            now = stepper.fields()[row]
            crossing.enter(before, stepper.time, now)
            stirring[np.isnan(stirring) & (now > stirred)] = before
    return crossing.arrival, stirring
