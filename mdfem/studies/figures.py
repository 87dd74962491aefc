"""The numbers by which runs are compared."""

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name
from mdfem.studies.members import Outcome

SPEED = "wave_speed_mm_per_min"
_WAVE = (SPEED, "wave_duration_s", "wave_width_mm", "dc_shift_mV")

type Figures = dict[str, list[float | None]]  # by name, a value for each run


def figures_of(outcomes: Sequence[Outcome]) -> Figures:
    """The wave's measures, its arrival at the probes, and each field's extremes in the last state."""
    rows = [_flat(outcome.summary) if outcome.summary else {} for outcome in outcomes]
    return {name: [row.get(name) for row in rows] for name in {name: None for row in rows for name in row}}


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
        return [name for name in figures if any(fnmatchcase(name, pattern) for pattern in patterns)]
    found = {name: [value for value in values if value is not None] for name, values in figures.items()}
    wave = [name for name in found if found[name] and (name in _WAVE or name.startswith("arrival_"))]
    if SPEED in wave:
        return wave
    outside = case.extracellular
    chief = ("vm_*", "m??_vm_*", f"*_{outside}_mM", f"*phi_{outside}_mV", f"*alpha_{outside}")
    state = [name for name in found if any(fnmatchcase(name, pattern) for pattern in chief)]
    return wave + ([name for name in state if not is_constant(found[name])] or state)


def is_constant(values: Sequence[float]) -> bool:
    """Whether values differ by no more than the solver's error. Fields are of order 1 in their units."""
    return max(values) - min(values) <= 1e-7 * max(map(abs, values)) + 1e-10


def _flat(summary: Mapping[str, Any]) -> dict[str, float | None]:
    found = {name: summary.get(name) for name in _WAVE}
    found |= {f"arrival_{probe}_s": time for probe, time in summary["arrival_s"].items()}
    if summary["nodes"] == 1:
        return found | summary["max"]
    return found | {f"{end}_{name}": summary[end][name] for name in summary["max"] for end in ("min", "max")}
