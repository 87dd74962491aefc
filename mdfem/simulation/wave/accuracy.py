"""Warns where the steps or the cells are too coarse for the wave's measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from mdfem.cases.comparison import FREE, comparable, differences
from mdfem.cases.files import load_case
from mdfem.cases.schema import Case
from mdfem.cases.text import shipped_cases
from mdfem.geometry.nodes import Array
from mdfem.parallel import on_root
from mdfem.simulation.stepping import method_of
from mdfem.simulation.wave import specimens
from mdfem.simulation.wave.alone import delay_by_the_step
from mdfem.simulation.wave.front import Front, Speed
from mdfem.simulation.wave.line import Crossing, Line
from mdfem.simulation.wave.tracker import Tracker

TOLERATED = 0.04  # relative error; under 5%, since the estimate has an error of its own
# A front is resolved for certain if it crosses a cell in this share of its lead.
THIN = 0.9
LOOSE = 0.02  # a tolerance up to this keeps the measures within 5%
NO_SHIFT = 1e-6  # mV, so that a shift of 0 has no error
PLENTY_OF_STEPS = 2000
BLURRED = 0.15  # of a probe's arrival, that the wave may take to cross its cell
FEWEST_STEPS = 20  # in a time that is to be right to 5%
_SHORTEN = 'shorten it, or use time.scheme = "adaptive"'
_UNCHECKED = (
    "the wave speed could not be checked against shorter steps and smaller cells, "
    "since the front did not cross a line of the same tissue; `mdfem converge` "
    "measures its error"
)
_FIGURES = ("speed", "DC shift's size")


def of_speed(tracker: Tracker, front: Front, speed: Speed) -> list[str]:
    """Runs a short line again with shorter steps and smaller cells, if need be."""
    case = tracker.setup.case
    cell_time = front.mean(front.cell_time, speed.weights)
    lead = front.mean(front.lead, speed.weights)
    check_steps = case.time.scheme == "euler"
    check_cells = cell_time > THIN * lead
    if not (check_steps or check_cells) or _is_as_published(case):
        return []
    # A script may ask for the summary at every step.
    if tracker.checked is None or abs(tracker.checked[0] / speed.mean - 1) > 0.03:
        line = line_of(tracker, front, speed)
        if line is None:
            return []
        trials = _trials(line, check_steps, check_cells, _finer(case))
        verdict = on_root(tracker.setup.nodes.comm, lambda: _verdict(line, trials))
        tracker.checked = speed.mean, verdict
    return tracker.checked[1]


def of_times(tracker: Tracker, duration: float | None) -> list[str]:
    """A fixed step blurs each crossing by about its own length."""
    time = tracker.setup.case.time
    if time.scheme != "euler" or time.step is None:
        if time.tolerance <= LOOSE:
            return []
        return [
            f"time.tolerance: {time.tolerance:g} is loose; "
            "the wave's measures may be off by as much"
        ]
    shortest = FEWEST_STEPS * time.step
    brief = []
    if duration and duration < shortest:
        brief.append("the duration")
    arrivals = tracker.at_probes.arrival
    for name, arrival in zip(tracker.probes.names, arrivals, strict=True):
        if arrival < shortest:
            brief.append(f"the arrival at '{name}'")
    if not brief:
        return []
    return [
        f"time.step: {time.step:g} s is too long for {' and '.join(brief)}, "
        f"of fewer than {FEWEST_STEPS} steps; {_SHORTEN}"
    ]


def of_ignition(tracker: Tracker) -> list[str]:
    """Without a front, an arrival is the time that tissue takes to depolarise."""
    time, arrivals = tracker.setup.case.time, tracker.at_probes.arrival
    if time.scheme != "euler" or time.step is None:
        return []
    steps = arrivals / time.step
    if not np.any((steps >= FEWEST_STEPS) & (steps < PLENTY_OF_STEPS)):
        return []
    if tracker.delay is None:
        tracker.delay = delay_by_the_step(
            tracker.setup, tracker.voltage, tracker.passage
        )
    if abs(tracker.delay) < TOLERATED:
        return []
    return [
        f"time.step: {time.step:g} s is too long for the arrival at the probes: it "
        "moves the time that the tissue takes to depolarise by about "
        f"{abs(tracker.delay):.0%}; {_SHORTEN}"
    ]


def of_probes(tracker: Tracker, front: Front) -> list[str]:
    """A probe is a mean of nodes, so its arrival may be off by a third of their gap."""
    gaps = tracker.probes.sample(front.cell_time[None])[:, 0]
    arrivals = tracker.at_probes.arrival
    still_waits = np.isnan(gaps)  # for some of the nodes
    gaps = np.where(still_waits, tracker.stepper.time - arrivals, gaps)
    blurred = np.array(tracker.probes.names)[gaps > BLURRED * arrivals].tolist()
    if not blurred:
        return []
    names = ", ".join(map(repr, blurred))
    return [
        f"the cells are too wide for the arrival at {names}: the wave takes over "
        f"{BLURRED:.0%} of that time to cross one; {_finer(tracker.setup.case)}"
    ]


def line_of(tracker: Tracker, front: Front, speed: Speed) -> Line | None:
    """Of the node with the most typical slowness. An old checkpoint may leave none."""
    setup, grid = tracker.setup, tracker.setup.nodes
    usable = (speed.weights > 0) & np.isfinite(tracker.excited[0])
    if not grid.sum(usable):
        return None
    atypical = np.round(np.abs(front.slowness * speed.mean - 1), 2)
    is_typical = usable & (atypical == grid.least(atypical[usable]))
    chosen = specimens.spread_over(grid, is_typical, 1)
    excited = dict(zip(tracker.state_names, tracker.excited, strict=True))
    arrival = grid.sum(tracker.passage.arrival[grid.ids == chosen[0]])
    cell = front.mean(front.cell_size, speed.weights)
    depth = max(2 * speed.mean * front.mean(front.lead, speed.weights), 2.5 * cell)
    method = method_of(setup)
    return Line(
        case=setup.case,
        system=setup.system,
        values=specimens.taken(grid, chosen, setup.values),
        excited=specimens.taken(grid, chosen, excited),
        arrival=arrival,
        method="direct" if method == "textbook" else method,
        voltage=tracker.voltage,
        cell=cell,
        depth=depth,
        depolarised=tracker.longest_depolarised(),
        pace=speed.mean,
    )


@dataclass(frozen=True)
class _Trial:
    finer: Line
    order: int  # of the error in what was halved
    cause: str
    cure: str


def _finer(case: Case) -> str:
    follows = case.mesh is not None and case.mesh.follow is not None
    return "lower mesh.follow.finest" if follows else "raise mesh.refine"


def _trials(
    line: Line, check_steps: bool, check_cells: bool, finer: str
) -> Iterator[_Trial]:
    time = line.case.time
    if check_steps:
        cause = f"time.step: {time.step:g} s is too long"
        yield _Trial(line.with_shorter_steps(), 1, cause, _SHORTEN)
    if check_cells:
        cause = f"the cells, of {1e6 * line.cell:.3g} um, are too wide"
        yield _Trial(line.with_smaller_cells(), 2, cause, finer)


def _verdict(line: Line, trials: Iterator[_Trial]) -> list[str]:
    """Richardson's estimate of each trial's part in the errors of two figures."""
    own = line.crossing()
    if own is None:
        return [_UNCHECKED]
    done, errors = [], []
    for trial in trials:
        finer = trial.finer.crossing()
        if finer is None:
            return [_UNCHECKED]
        coarse, fine = _figures(own), _figures(finer)
        limit = fine + (fine - coarse) / (2**trial.order - 1)
        done.append(trial)
        errors.append(coarse / limit - 1)
        if abs(errors[-1][0]) > 1.5 * TOLERATED:
            break

    for figure, parts in zip(_FIGURES, np.transpose(errors), strict=True):
        total = parts.sum()
        if abs(total) >= TOLERATED:
            culprit = done[np.argmax(parts * total)]
            side = "low" if total < 0 else "high"
            size = f"about {abs(total):.0%}" if abs(total) < 0.2 else "a fifth or more"
            return [
                f"{culprit.cause} for this wave: its {figure} is too {side} by {size}, "
                f"and the other measures may be off too; {culprit.cure}"
            ]
    return []


def _figures(crossing: Crossing) -> Array:
    return np.array([crossing.speed, crossing.shift - NO_SHIFT])


def _is_as_published(case: Case) -> bool:
    """A shipped case keeps its paper's step and mesh; the manual gives their cost."""
    return case.time.scheme == "euler" and any(
        case.time.step == step and not differences(values, case, FREE)
        for step, values in _published()
    )


@cache
def _published() -> list[tuple[float | None, dict[str, Any]]]:
    """The step and the other values of each shipped case that has a fixed step."""
    cases = [load_case(path) for path in shipped_cases().values()]
    fixed = [case for case in cases if case.time.scheme == "euler"]
    return [(case.time.step, comparable(case)) for case in fixed]
