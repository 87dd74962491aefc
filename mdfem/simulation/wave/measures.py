"""The figures that sum a wave up, and why any of them is missing or in doubt."""

from dataclasses import dataclass, field

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.parallel import on_root
from mdfem.simulation.wave import accuracy
from mdfem.simulation.wave.alone import goes_alone
from mdfem.simulation.wave.driving import SCRIPTED, Driving
from mdfem.simulation.wave.duration import median_duration
from mdfem.simulation.wave.front import Front, Speed
from mdfem.simulation.wave.maps import MM_PER_MIN
from mdfem.simulation.wave.tracker import Tracker

FADING = 1.05  # what slows by this factor may be no front, but diffusion
UNSTEADY = 1.2  # a front whose speed changes by this factor has no one speed
OUTRUNNING = 1.2  # what is faster than the tissue's own front by this may be no front


@dataclass
class Measures:
    speed: float | None = None  # m/s
    duration: float | None = None  # s
    dc_shift: float | None = None  # mV
    warnings: list[str] = field(default_factory=list)

    def figures(self) -> dict[str, float | None]:
        speed = width = None
        if self.speed is not None:
            speed = self.speed * MM_PER_MIN
            if self.duration is not None:
                width = 1e3 * self.speed * self.duration
        return {
            "wave_speed_mm_per_min": speed,
            "wave_duration_s": self.duration,
            "wave_width_mm": width,
            "dc_shift_mV": self.dc_shift,
        }


class _NoFront(Exception):
    """Says why no front travels by itself."""


def measure(tracker: Tracker) -> Measures:
    """Where nothing has depolarised there is no wave, and nothing to warn of."""
    nodes, passage, now = tracker.setup.nodes, tracker.passage, tracker.stepper.time
    found = Measures()
    if not nodes.sum(np.isfinite(passage.arrival)):
        return found

    counted = nodes.volumes
    if isinstance(nodes, Grid):
        front = Front(nodes, passage, now, tracker.peak())
        try:
            speed, freedom = _free_front(tracker, front, found.warnings)
        except _NoFront as reason:
            found.warnings.append(f"no wave speed: {reason}")
        else:
            found.speed = speed.mean
            counted = nodes.volumes * freedom
            found.warnings += _unsteadiness(speed)
            found.warnings += accuracy.of_speed(tracker, front, speed)
        found.warnings += accuracy.of_probes(tracker, front)
        found.dc_shift = _dc_shift(tracker, found.speed is not None, found.warnings)

    found.duration = median_duration(nodes, passage, counted, now)
    if found.duration is None:
        missing = "duration or width" if found.speed else "duration"
        found.warnings.append(
            f"no {missing}: too little of the tissue has recovered by t = {now:.4g} s; "
            "a later time.end may give one"
        )
    found.warnings += accuracy.of_times(tracker, found.duration)
    if found.speed is None:
        found.warnings += accuracy.of_ignition(tracker)
    return found


def _free_front(
    tracker: Tracker, front: Front, warnings: list[str]
) -> tuple[Speed, Array]:
    """The speed of the front that travels by itself, and how far each node is of it.

    If nothing has been left undriven, tissue serves that no drive has singled out.
    """
    driving = tracker.driving
    assert driving is not None
    driven, singled_out = driving.felt(tracker.stepper.time)
    for origin in (driven, singled_out):
        freedom = front.freedom(origin)
        speed = front.speed(freedom)
        if speed is not None:
            break
    else:
        raise _NoFront(_why_not_free(tracker, driving, driven))

    if _may_go_alone(tracker, driving, freedom > 0):
        alone = goes_alone(tracker.setup, tracker.voltage, tracker.passage, freedom > 0)
        freedom = front.freedom(np.maximum(origin, alone))
        speed = front.speed(freedom)
    if speed is None:
        raise _NoFront(
            "the tissue depolarises by itself, each point at about the time that it "
            "would if it were alone, so no front travels"
        )
    if speed.early > FADING * speed.late:
        _require_a_line_to_carry_it(tracker, front, speed)

    if origin is singled_out:
        keys = driving.acting(speed.weights > 0, only_timed=True)
        if scripted := [key for key in keys if key in SCRIPTED]:
            _require_the_pace_of_a_line(tracker, front, speed, ", ".join(scripted))
        if keys:
            warnings.append(
                "the wave's measures are of tissue that has been driven all along its "
                f"course (by {', '.join(keys)})"
            )
    return speed, freedom


def _may_go_alone(tracker: Tracker, driving: Driving, among: Array) -> bool:
    """Tissue at a stable rest that nothing acts on stays there."""
    initial = tracker.setup.case.initial
    starts_at_rest = initial.rest and initial.state is None
    return bool(driving.acting(among)) or not starts_at_rest


def _require_a_line_to_carry_it(tracker: Tracker, front: Front, speed: Speed) -> None:
    line = accuracy.line_of(tracker, front, speed)
    if line is not None and on_root(tracker.setup.nodes.comm, line.crossing) is None:
        raise _NoFront(
            "the depolarisation spreads passively and ever more slowly; a line of the "
            "same tissue carries no front by itself"
        )


def _require_the_pace_of_a_line(
    tracker: Tracker, front: Front, speed: Speed, scripted: str
) -> None:
    """What a script did cannot be done again to nodes that are alone.

    But tissue that depolarises alone, one point after another, outruns a true front.
    """
    line = accuracy.line_of(tracker, front, speed)
    crossing = line and on_root(tracker.setup.nodes.comm, line.crossing)
    if crossing is None or speed.mean > OUTRUNNING * crossing.speed:
        raise _NoFront(
            f"all of the tissue is driven (by {scripted}), and the depolarisation "
            "outruns any front that it carries undriven, so each point may have "
            "depolarised by itself; see the map of the speed"
        )


def _why_not_free(tracker: Tracker, driving: Driving, driven: Array) -> str:
    nodes, reached = tracker.setup.nodes, np.isfinite(tracker.passage.arrival)
    keys = ", ".join(driving.acting(reached & (driven > 0)))
    if not keys:
        return (
            "the tissue depolarises by itself, all but at once, or the front has not "
            "yet travelled far enough from where it began to be told from that"
        )
    if not nodes.sum(reached & (driven == 0)):
        return (
            f"only tissue that is driven (by {keys}) has depolarised, so no front "
            "travels by itself"
        )
    return (
        "the depolarisation has not gone far enough beyond the tissue that is driven "
        f"(by {keys}) to be told from passive spread"
    )


def _unsteadiness(speed: Speed) -> list[str]:
    if max(speed.early / speed.late, speed.late / speed.early) < UNSTEADY:
        return []
    return [
        "the wave speed is not steady: it is the mean of a front that goes from "
        f"{speed.early * MM_PER_MIN:.3g} to {speed.late * MM_PER_MIN:.3g} mm/min; "
        "see the map of its speed"
    ]


def _dc_shift(tracker: Tracker, has_front: bool, warnings: list[str]) -> float | None:
    shift = tracker.shift
    if not has_front:
        warnings.append(
            "no DC shift: it is that of a travelling front, and there is none; "
            "see the potential's field"
        )
        return None
    if shift.masked > shift.watched:
        warnings.append(
            "no DC shift: a current is passed through the tissue for most of the "
            "wave's course, and its ohmic drop cannot be told from the wave's own "
            "potential"
        )
        return None
    return shift.sustained(tracker.longest_depolarised())
