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
    """The wave's measures, its arrival at the probes, and the last state's extremes."""
    return _by_name([_flat(o.summary) if o.summary else {} for o in outcomes])


def regional_figures(outcomes: Sequence[Outcome], wanted: Sequence[str]) -> Figures:
    """When the wave came to the regions of `output.regions`, and the share reached."""
    rows = []
    for outcome in outcomes:
        row = {}
        for name, figures in outcome.summary.get("regions", {}).items():
            if name in wanted or any(fnmatchcase(name, p) for p in wanted):
                row[f"first_arrival_{name}_s"] = figures["first_arrival_s"]
                row[f"reached_{name}"] = figures["reached"]
        rows.append(row)
    return _by_name(rows)


def _by_name(rows: Sequence[Mapping[str, float | None]]) -> Figures:
    figures: Figures = {}
    for run, row in enumerate(rows):
        for name, value in row.items():
            figures.setdefault(name, [None] * len(rows))[run] = value
    return figures


def quiet_peaks(outcomes: Sequence[Outcome], folders: Sequence[Path]) -> Figures:
    """The highest voltages at the probes, in the runs that have no figure of a wave."""
    rows = []
    for outcome, folder in zip(outcomes, folders, strict=True):
        peaks = {}
        if not outcome.error and _is_quiet(outcome.summary):
            for probe, traces in Result(folder).probes.items():
                for name in filter(lambda name: name.startswith("vm_"), traces):
                    peaks[f"{name} at {probe}"] = float(traces[name].max())
        rows.append(peaks)
    return _by_name(rows)


def _is_quiet(summary: Mapping[str, Any]) -> bool:
    """Whether a run has probes, and no figure of a wave."""
    found = [name for name, value in _flat(summary).items() if value is not None]
    return bool(summary["arrival_s"]) and not any(map(is_measured_in_passing, found))


def headline(figures: Figures, case: Case, patterns: Sequence[str] | None) -> list[str]:
    """Those that the user asked for, or else the wave's.

    Without a wave, the voltages and the extracellular fields join them, if they differ
    among the runs.
    """
    if patterns and figures:
        for pattern in patterns:
            if not _matching(figures, [pattern]):
                problem = unknown_name("figure", pattern, figures)
                raise InputError(f"--show: {problem} (--resume keeps the runs)")
        return _matching(figures, patterns)

    found = {}
    for name, values in figures.items():
        found[name] = [value for value in values if value is not None]
    wave = [name for name in found if found[name] and is_measured_in_passing(name)]
    if SPEED in wave:
        return wave
    ecs = case.extracellular
    chief = ["vm_*", "m??_vm_*", f"*_{ecs}_mM", f"*phi_{ecs}_mV", f"*alpha_{ecs}"]
    state = _matching(figures, chief)
    differing = [name for name in state if not is_constant(found[name])]
    return wave + (differing or state)


def _matching(figures: Figures, patterns: Sequence[str]) -> list[str]:
    return [name for name in figures if any(fnmatchcase(name, p) for p in patterns)]


def is_measured_in_passing(name: str) -> bool:
    """Whether a figure comes from the wave's course, and not from the last state."""
    return name in _WAVE or name.startswith(("arrival_", "first_arrival_", "reached_"))


def opposite(name: str) -> str:
    """The other extreme of the same field. Any other figure is its own opposite."""
    for end, other in (("min_", "max_"), ("max_", "min_")):
        if name.startswith(end):
            return other + name.removeprefix(end)
    return name


def is_constant(values: Sequence[float]) -> bool:
    """Whether values of order 1, as fields are, differ by just the solver's error."""
    return max(values) - min(values) <= 1e-7 * max(map(abs, values)) + 1e-10


def _flat(summary: Mapping[str, Any]) -> dict[str, float | None]:
    found = {name: summary.get(name) for name in _WAVE}
    for probe, time in summary["arrival_s"].items():
        found[f"arrival_{probe}_s"] = time
    if summary["nodes"] == 1:
        return found | summary["max"]
    for name in summary["max"]:
        found[f"min_{name}"] = summary["min"][name]
        found[f"max_{name}"] = summary["max"][name]
    return found
