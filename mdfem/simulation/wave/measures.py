"""The figures that sum a wave up, and why any of them is missing or in doubt."""

from dataclasses import dataclass, field

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.parallel import on_root
from mdfem.simulation.wave import accuracy
from mdfem.simulation.wave.alone import goes_alone
from mdfem.simulation.wave.duration import median_duration
from mdfem.simulation.wave.front import Front, Speed
from mdfem.simulation.wave.maps import MM_PER_MIN
from mdfem.simulation.wave.tracker import Tracker

FADING = 1.05  # what slows by this factor may be no front, but diffusion
UNSTEADY = 1.2  # a front whose speed changes by this factor has no one speed


@dataclass
class Measures:
    speed: float | None = None  # m/s
    duration: float | None = None  # s
    dc_shift: float | None = None  # mV
    warnings: list[str] = field(default_factory=list)

    def figures(self) -> dict[str, float | None]:
        return {
            "wave_speed_mm_per_min": self.speed and self.speed * MM_PER_MIN,
            "wave_duration_s": self.duration,
            "wave_width_mm": self.speed
            and self.duration
            and 1e3 * self.speed * self.duration,
            "dc_shift_mV": self.dc_shift,
        }


def measure(tracker: Tracker) -> Measures:
    """Where nothing has depolarised there is no wave to measure, and nothing to warn of."""
    nodes, passage, now = tracker.setup.nodes, tracker.passage, tracker.stepper.time
    found = Measures()
    if not nodes.sum(np.isfinite(passage.arrival)):
        return found

    counted = nodes.volumes
    if isinstance(nodes, Grid):
        front = Front(nodes, passage, now, tracker.peak())
        speed, freedom = _free_front(tracker, front, found.warnings)
        if speed is not None:
            found.speed, counted = speed.mean, nodes.volumes * freedom
            found.warnings += _unsteadiness(speed) + accuracy.of_speed(
                tracker, front, speed
            )
        found.warnings += accuracy.of_probes(tracker, front)
        found.dc_shift = _dc_shift(tracker, speed is not None, found.warnings)

    found.duration = median_duration(nodes, passage, counted, now)
    if found.duration is None:
        found.warnings.append(
            f"no {'duration or width' if found.speed else 'duration'}: too little of the tissue "
            f"has recovered by t = {now:.4g} s; a later time.end may give one"
        )
    found.warnings += accuracy.of_times(tracker, found.duration)
    if found.speed is None:
        found.warnings += accuracy.of_ignition(tracker)
    return found


def _free_front(
    tracker: Tracker, front: Front, warnings: list[str]
) -> tuple[Speed | None, Array]:
    """The speed of the front that travels by itself, and how far each node is of it.

    If nothing has been left undriven, tissue serves that no drive has singled out.
    """
    driven, singled_out = tracker.felt()
    for origin in (driven, singled_out):
        freedom = front.freedom(origin)
        if (speed := front.speed(freedom)) is not None:
            break
    else:
        warnings.append(f"no wave speed: {_why_not_free(tracker, driven)}")
        return None, freedom

    if _may_go_alone(tracker, freedom > 0):
        alone = goes_alone(tracker.setup, tracker.voltage, tracker.passage, freedom > 0)
        freedom = front.freedom(np.maximum(origin, alone))
        speed = front.speed(freedom)
    if speed is None:
        warnings.append(
            "no wave speed: the tissue depolarises by itself, each point at about the time "
            "that it would if it were alone, so no front travels"
        )
    elif speed.early > FADING * speed.late and not _carries_a_front(
        tracker, front, speed
    ):
        warnings.append(
            "no wave speed: the depolarisation spreads passively and ever more slowly; "
            "a line of the same tissue carries no front by itself"
        )
        return None, freedom
    elif origin is singled_out and (
        names := _acting(tracker, speed.weights > 0, only_timed=True)
    ):
        warnings.append(
            f"the wave's measures are of tissue that has been driven all along its course (by {names})"
        )
    return speed, freedom


def _carries_a_front(tracker: Tracker, front: Front, speed: Speed) -> bool:
    line = accuracy.line_of(tracker, front, speed)
    return line is None or on_root(tracker.setup.nodes.comm, line.crossing) is not None


def _may_go_alone(tracker: Tracker, among: Array) -> bool:
    """Tissue at a stable rest that nothing acts on stays there."""
    assert tracker.drives is not None
    initial = tracker.setup.case.initial
    acted_on = tracker.setup.nodes.sum(tracker.drives.doses[:, among]) > 0
    return acted_on or not initial.rest or initial.state is not None


def _why_not_free(tracker: Tracker, driven: Array) -> str:
    assert tracker.drives is not None
    nodes, reached = tracker.setup.nodes, np.isfinite(tracker.passage.arrival)
    names = _acting(tracker, reached & (driven > 0), only_timed=False)
    if not names:
        return (
            "the tissue depolarises by itself, all but at once, or the front has not yet travelled "
            "far enough from where it began to be told from that"
        )
    if not nodes.sum(reached & (driven == 0)):
        return f"only tissue that is driven (by {names}) has depolarised, so no front travels by itself"
    return (
        f"the depolarisation has not gone far enough beyond the tissue that is driven (by {names}) "
        "to be told from passive spread"
    )


def _unsteadiness(speed: Speed) -> list[str]:
    if max(speed.early / speed.late, speed.late / speed.early) < UNSTEADY:
        return []
    return [
        "the wave speed is not steady: it is the mean of a front that goes from "
        f"{speed.early * MM_PER_MIN:.3g} to {speed.late * MM_PER_MIN:.3g} mm/min; see the map of its speed"
    ]


def _acting(tracker: Tracker, among: Array, only_timed: bool) -> str:
    assert tracker.drives is not None
    names = []
    for drive, dose in zip(tracker.drives.drives, tracker.drives.doses, strict=True):
        if tracker.setup.nodes.sum(dose[among]) > 0 and (drive.timed or not only_timed):
            names.append(drive.key)
    return ", ".join(names)


def _dc_shift(tracker: Tracker, has_front: bool, warnings: list[str]) -> float | None:
    shift = tracker.shift
    if not has_front:
        warnings.append(
            "no DC shift: it is that of a travelling front, and there is none; see the potential's field"
        )
    elif shift.masked > shift.watched:
        warnings.append(
            "no DC shift: a current is passed through the tissue for most of the wave's course, "
            "and its ohmic drop cannot be told from the wave's own potential"
        )
    else:
        return shift.sustained(tracker.longest_depolarised())
    return None
