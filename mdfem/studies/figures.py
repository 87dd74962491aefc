"""The numbers by which runs are compared."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name
from mdfem.results.result import Result
from mdfem.studies.members import Outcome

SPEED = "wave_speed_mm_per_min"
SHIFT = "dc_shift_mV"
_WAVE = (SPEED, "wave_duration_s", "wave_width_mm", SHIFT)

type Figures = dict[str, list[float | None]]  # by name, a value for each run


def figures_of(outcomes: Sequence[Outcome]) -> Figures:
    """The wave's measures, its arrival at the probes, and each field's extremes in the last state."""
    rows = [_flat(outcome.summary) if outcome.summary else {} for outcome in outcomes]
    return {
        name: [row.get(name) for row in rows]
        for name in {name: None for row in rows for name in row}
    }


def quiet_peaks(outcomes: Sequence[Outcome], folders: Sequence[Path]) -> Figures:
    """The highest that each membrane potential rose at each probe, in the runs that have no wave's figure."""
    peaks: Figures = {}
    for run, (outcome, folder) in enumerate(zip(outcomes, folders, strict=True)):
        if outcome.error or not outcome.summary["arrival_s"]:
            continue
        figures = _flat(outcome.summary)
        if any(
            is_measured_in_passing(name)
            for name, value in figures.items()
            if value is not None
        ):
            continue
        for probe, traces in Result(folder).probes.items():
            for name, trace in traces.items():
                if name.startswith("vm_"):
                    peaks.setdefault(f"{name} at {probe}", [None] * len(outcomes))[
                        run
                    ] = float(trace.max())
    return peaks


def headline(figures: Figures, case: Case, patterns: Sequence[str] | None) -> list[str]:
    """Those that the user asked for, or else the wave's.

    Without a wave, the voltages and the extracellular fields join them, if they differ among the runs.
    """
    if patterns and figures:
        for pattern in patterns:
            if not any(fnmatchcase(name, pattern) for name in figures):
                raise InputError(
                    f"--show: {unknown_name('figure', pattern, figures)} (--resume keeps the runs)"
                )
        return [
            name
            for name in figures
            if any(fnmatchcase(name, pattern) for pattern in patterns)
        ]
    found = {
        name: [value for value in values if value is not None]
        for name, values in figures.items()
    }
    wave = [name for name in found if found[name] and is_measured_in_passing(name)]
    if SPEED in wave:
        return wave
    outside = case.extracellular
    chief = (
        "vm_*",
        "m??_vm_*",
        f"*_{outside}_mM",
        f"*phi_{outside}_mV",
        f"*alpha_{outside}",
    )
    state = [
        name for name in found if any(fnmatchcase(name, pattern) for pattern in chief)
    ]
    return wave + ([name for name in state if not is_constant(found[name])] or state)


def is_measured_in_passing(name: str) -> bool:
    """Whether a figure comes from the wave's course, and not from the last state."""
    return name in _WAVE or name.startswith("arrival_")


def opposite(name: str) -> str:
    """The other extreme of the same field. Any other figure is its own opposite."""
    for end, other in (("min_", "max_"), ("max_", "min_")):
        if name.startswith(end):
            return other + name.removeprefix(end)
    return name


def is_constant(values: Sequence[float]) -> bool:
    """Whether values differ by no more than the solver's error. Fields are of order 1 in their units."""
    return max(values) - min(values) <= 1e-7 * max(map(abs, values)) + 1e-10


def _flat(summary: Mapping[str, Any]) -> dict[str, float | None]:
    found = {name: summary.get(name) for name in _WAVE}
    found |= {
        f"arrival_{probe}_s": time for probe, time in summary["arrival_s"].items()
    }
    if summary["nodes"] == 1:
        return found | summary["max"]
    return found | {
        f"{end}_{name}": summary[end][name]
        for name in summary["max"]
        for end in ("min", "max")
    }
