"""Warns where the steps or the cells are too coarse for the wave's measures."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np

from mdfem.cases.files import load_case
from mdfem.cases.physics import FREE, differences, physics
from mdfem.cases.schema import Case
from mdfem.cases.text import shipped_cases
from mdfem.parallel import on_root
from mdfem.simulation.stepping import method_of
from mdfem.simulation.wave import specimens
from mdfem.simulation.wave.alone import delay_by_the_step
from mdfem.simulation.wave.front import Front, Speed
from mdfem.simulation.wave.line import Line
from mdfem.simulation.wave.tracker import Tracker

TOLERATED = (
    0.04  # relative error. It is under 5%, since the estimate has an error of its own.
)
THIN = 0.9  # a front is resolved for certain if it crosses a cell in less than this share of its lead
LOOSE = 0.02  # a tolerance up to this keeps the measures within 5%
NO_SHIFT = 1e-6  # mV, so that a shift of 0 has no error
PLENTY_OF_STEPS = 2000
BLURRED = 0.15
FEWEST_STEPS = 20  # in a time that is to be right to 5%
_SHORTEN = 'shorten it, or use time.scheme = "adaptive"'


def of_speed(tracker: Tracker, front: Front, speed: Speed) -> list[str]:
    case, weights = tracker.setup.case, speed.weights
    cell_time, lead = (
        front.mean(front.cell_time, weights),
        front.mean(front.lead, weights),
    )
    check_steps = case.time.scheme == "euler"
    check_cells = cell_time > THIN * lead
    if not (check_steps or check_cells) or _is_as_published(case):
        return []
    # A script may ask for the summary at every step.
    if tracker.checked is None or abs(tracker.checked[0] / speed.mean - 1) > 0.03:
        line = line_of(tracker, front, speed)
        if line is None:
            return []
        verdict = on_root(
            tracker.setup.nodes.comm,
            lambda: _verdict(line, _trials(line, check_steps, check_cells)),
        )
        tracker.checked = speed.mean, verdict
    return tracker.checked[1]


def of_times(tracker: Tracker, duration: float | None) -> list[str]:
    """A fixed step blurs each crossing by about its own length."""
    time = tracker.setup.case.time
    if time.scheme != "euler" or time.step is None:
        loose = f"time.tolerance: {time.tolerance:g} is loose; the wave's measures may be off by as much"
        return [loose] if time.tolerance > LOOSE else []
    times = {"the duration": duration or np.inf}
    for name, arrival in zip(
        tracker.probes.names, tracker.at_probes.arrival, strict=True
    ):
        times[f"the arrival at '{name}'"] = arrival
    brief = [
        name for name, length in times.items() if length < FEWEST_STEPS * time.step
    ]
    if not brief:
        return []
    return [
        f"time.step: {time.step:g} s is too long for {' and '.join(brief)}, "
        f"of fewer than {FEWEST_STEPS} steps; {_SHORTEN}"
    ]


def of_ignition(tracker: Tracker) -> list[str]:
    """Without a front, a probe's arrival is the time that tissue takes to depolarise where it is."""
    time, arrivals = tracker.setup.case.time, tracker.at_probes.arrival
    if time.scheme != "euler" or time.step is None:
        return []
    if not np.any(
        (FEWEST_STEPS * time.step <= arrivals)
        & (arrivals < PLENTY_OF_STEPS * time.step)
    ):
        return []
    if tracker.delay is None:
        tracker.delay = delay_by_the_step(
            tracker.setup, tracker.voltage, tracker.passage
        )
    if abs(tracker.delay) < TOLERATED:
        return []
    return [
        f"time.step: {time.step:g} s is too long for the arrival at the probes: it moves the time that the "
        f"tissue takes to depolarise by about {abs(tracker.delay):.0%}; {_SHORTEN}"
    ]


def of_probes(tracker: Tracker, front: Front) -> list[str]:
    """A probe's trace is a mean of its cell's nodes, so its arrival may be off by a third of their gap."""
    gaps = tracker.probes.sample(front.cell_time[None])[:, 0]
    arrivals = tracker.at_probes.arrival
    gaps = np.where(
        np.isnan(gaps), tracker.stepper.time - arrivals, gaps
    )  # some of the nodes still wait
    blurred = np.array(tracker.probes.names)[gaps > BLURRED * arrivals].tolist()
    if not blurred:
        return []
    return [
        f"the cells are too wide for the arrival at {', '.join(map(repr, blurred))}: the wave takes over "
        f"{BLURRED:.0%} of that time to cross one; raise mesh.refine"
    ]


def line_of(tracker: Tracker, front: Front, speed: Speed) -> Line | None:
    """Of the node whose slowness is the most typical. An old checkpoint may have left none to choose."""
    setup, grid = tracker.setup, tracker.setup.nodes
    usable = (speed.weights > 0) & np.isfinite(tracker.excited[0])
    if not grid.sum(usable):
        return None
    atypical = np.round(np.abs(front.slowness * speed.mean - 1), 2)
    chosen = specimens.spread_over(
        grid, usable & (atypical == grid.least(atypical[usable])), 1
    )
    excited = specimens.taken(
        grid, chosen, dict(zip(tracker.state_names, tracker.excited, strict=True))
    )
    arrival = grid.sum(tracker.passage.arrival[grid.ids == chosen[0]])
    cell = front.mean(front.cell_size, speed.weights)
    depth = max(2 * speed.mean * front.mean(front.lead, speed.weights), 2.5 * cell)
    values = specimens.taken(grid, chosen, setup.values)
    method = method_of(setup)
    method = "direct" if method == "textbook" else method
    return Line(
        setup.case,
        setup.system,
        values,
        excited,
        arrival,
        method,
        tracker.voltage,
        cell,
        depth,
        tracker.longest_depolarised(),
        speed.mean,
    )


@dataclass(frozen=True)
class _Trial:
    finer: Line
    order: int  # of the error in what was halved
    cause: str
    cure: str


def _trials(line: Line, check_steps: bool, check_cells: bool) -> Iterator[_Trial]:
    time = line.case.time
    if check_steps:
        yield _Trial(
            line.with_shorter_steps(),
            1,
            f"time.step: {time.step:g} s is too long",
            _SHORTEN,
        )
    if check_cells:
        cause = f"the cells, of {1e6 * line.cell:.3g} um, are too wide"
        yield _Trial(line.with_smaller_cells(), 2, cause, "raise mesh.refine")


def _verdict(line: Line, trials: Iterator[_Trial]) -> list[str]:
    """Richardson's estimate of each trial's part in the errors of the speed and of the DC shift."""
    own, done, errors = line.crossing(), [], []
    for trial in trials:
        if own is None or (finer := trial.finer.crossing()) is None:
            return [
                "the wave speed could not be checked against shorter steps and smaller cells, since the "
                "front did not cross a line of the same tissue; `mdfem converge` measures its error"
            ]
        coarse, fine = (np.array([c.speed, c.shift - NO_SHIFT]) for c in (own, finer))
        limit = fine + (fine - coarse) / (2**trial.order - 1)
        done.append(trial)
        errors.append(coarse / limit - 1)
        if abs(errors[-1][0]) > 1.5 * TOLERATED:
            break
    for figure, parts in zip(
        ("speed", "DC shift's size"), np.transpose(errors), strict=True
    ):
        if abs(total := parts.sum()) >= TOLERATED:
            culprit = done[np.argmax(parts * total)]
            size = f"about {abs(total):.0%}" if abs(total) < 0.2 else "a fifth or more"
            return [
                f"{culprit.cause} for this wave: its {figure} is too {'low' if total < 0 else 'high'} "
                f"by {size}, and the other measures may be off too; {culprit.cure}"
            ]
    return []


def _is_as_published(case: Case) -> bool:
    """A shipped case keeps its paper's step and mesh on purpose, and the manual gives what they cost."""
    kept = (case.time.scheme, case.time.step)
    return any(
        kept == scheme and not differences(values, case, FREE)
        for scheme, values in _published()
    )


@cache
def _published() -> list[tuple[tuple[str, float | None], dict]]:
    cases = [load_case(path) for path in shipped_cases().values()]
    return [
        ((c.time.scheme, c.time.step), physics(c))
        for c in cases
        if c.time.scheme == "euler"
    ]
