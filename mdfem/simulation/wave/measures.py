"""The figures that sum a wave up, and why any of them is missing or in doubt."""

from dataclasses import dataclass, field, replace

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.parallel import on_root
from mdfem.simulation.wave import accuracy
from mdfem.simulation.wave.alone import goes_alone
from mdfem.simulation.wave.course import Course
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


def measure(tracker: Tracker, course: Course) -> Measures:
    """Where nothing has depolarised there is no wave, and nothing to warn of."""
    nodes, passage, now = course.nodes, course.passage, course.now
    found = Measures()
    if not nodes.sum(np.isfinite(passage.arrival)):
        return found

    counted = nodes.volumes
    if isinstance(nodes, Grid):
        search = _Search(tracker, course)
        try:
            speed, freedom = search.free_front(found.warnings)
        except _NoFront as reason:
            found.warnings.append(f"no wave speed: {reason}")
        else:
            found.speed = speed.mean
            counted = nodes.volumes * freedom
            found.warnings += _unsteadiness(speed)
            found.warnings += accuracy.of_speed(tracker, *search.at_present(speed))
        found.warnings += accuracy.of_probes(tracker, search.present_front)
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


class _Search:
    """For a front that travels by itself.

    It looks at the whole course. Only the present nodes can be run again.
    """

    def __init__(self, tracker: Tracker, course: Course) -> None:
        assert tracker.driving is not None
        self._tracker, self._course, self._driving = tracker, course, tracker.driving
        self._present = tracker.setup.nodes
        self._front = self.present_front = course.front(tracker.peak())
        if course.nodes is not self._present:
            self.present_front = tracker.present().front(tracker.peak())

    def free_front(self, warnings: list[str]) -> tuple[Speed, Array]:
        """Its speed, and how far each node is of it.

        If nothing has been left undriven, tissue serves that no drive has singled out.
        """
        front, course = self._front, self._course
        driven, singled_out = course.doses.felt(course.passage, course.now)
        for origin in (driven, singled_out):
            freedom = front.freedom(origin)
            speed = front.speed(freedom)
            if speed is not None:
                break
        else:
            raise _NoFront(self._why_not_free(driven))

        if self._may_go_alone(freedom > 0):
            freedom = front.freedom(np.maximum(origin, self._goes_alone(freedom > 0)))
            speed = front.speed(freedom)
        if speed is None:
            raise _NoFront(
                "the tissue depolarises by itself, each point at about the time that "
                "it would if it were alone, so no front travels"
            )
        if speed.early > FADING * speed.late:
            self._require_a_line_to_carry_it(speed)

        if origin is singled_out:
            acting = course.doses.acting(speed.weights > 0)
            if scripted := list(filter(self._driving.is_scripted, acting)):
                self._require_the_pace_of_a_line(speed, ", ".join(scripted))
            if timed := list(filter(self._driving.is_timed, acting)):
                warnings.append(
                    "the wave's measures are of tissue that has been driven all along "
                    f"its course (by {', '.join(timed)})"
                )
        return speed, freedom

    def at_present(self, speed: Speed) -> tuple[Front, Speed]:
        """The front, and the speed with the say of each node, on the present mesh."""
        weights = self._course.at(self._present, speed.weights)
        if not self._present.sum(weights):
            weights = 1.0 * np.isfinite(self.present_front.slowness)
        return self.present_front, replace(speed, weights=weights)

    def _may_go_alone(self, among: Array) -> bool:
        """Tissue at a stable rest that nothing acts on stays there."""
        initial = self._tracker.setup.case.initial
        starts_at_rest = initial.rest and initial.state is None
        return bool(self._course.doses.acting(among)) or not starts_at_rest

    def _goes_alone(self, among: Array) -> Array:
        tracker, course, present = self._tracker, self._course, self._present
        tried = course.at(present, among)
        if not present.sum(tried):
            tried = np.isfinite(tracker.passage.arrival)
        if not present.sum(tried):
            return np.zeros(course.nodes.count)
        alone = goes_alone(tracker.setup, tracker.voltage, tracker.passage, tried)
        return among * course.nearest(present, alone, tried)

    def _require_a_line_to_carry_it(self, speed: Speed) -> None:
        line = accuracy.line_of(self._tracker, *self.at_present(speed))
        if line is not None and on_root(self._present.comm, line.crossing) is None:
            raise _NoFront(
                "the depolarisation spreads passively and ever more slowly; a line of "
                "the same tissue carries no front by itself"
            )

    def _require_the_pace_of_a_line(self, speed: Speed, scripted: str) -> None:
        """What a script did cannot be done again to nodes that are alone.

        But tissue that depolarises alone, one point after another, outruns a front.
        """
        line = accuracy.line_of(self._tracker, *self.at_present(speed))
        crossing = None if line is None else on_root(self._present.comm, line.crossing)
        if crossing is None or speed.mean > OUTRUNNING * crossing.speed:
            raise _NoFront(
                f"all of the tissue is driven (by {scripted}), and the depolarisation "
                "outruns any front that it carries undriven, so each point may have "
                "depolarised by itself; see the map of the speed"
            )

    def _why_not_free(self, driven: Array) -> str:
        course = self._course
        reached = np.isfinite(course.passage.arrival)
        keys = ", ".join(course.doses.acting(reached & (driven > 0)))
        if not keys:
            return (
                "the tissue depolarises by itself, all but at once, or the front has "
                "not yet travelled far enough from where it began to be told from that"
            )
        if not course.nodes.sum(reached & (driven == 0)):
            return (
                f"only tissue that is driven (by {keys}) has depolarised, so no front "
                "travels by itself"
            )
        return (
            "the depolarisation has not gone far enough beyond the tissue that is "
            f"driven (by {keys}) to be told from passive spread"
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
