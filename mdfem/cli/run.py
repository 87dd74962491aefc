"""mdfem run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdfem.cli.common import (
    CaseName,
    Overwrite,
    Settings,
    default_folder,
    read_case,
    stoppable,
)

if TYPE_CHECKING:
    from mdfem.results.result import Result

FAST = 6e3  # mm/min. Above this a speed reads better in m/s.
MOST_REGIONS = 6  # in the report; the summary has them all

_MEASURES = {
    "duration": ("wave_duration_s", "s"),
    "width": ("wave_width_mm", "mm"),
    "DC shift": ("dc_shift_mV", "mV"),
}

Folder = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The result folder; results/CASE by default."),
]
Resume = Annotated[
    bool, typer.Option("--resume", help="Go on from the folder's last checkpoint.")
]


def run(
    case: CaseName,
    settings: Settings = None,
    out: Folder = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a case and write its results."""
    resolved = read_case(case, settings)
    from mdfem.results.folder import FIGURE
    from mdfem.simulation.run import run

    folder = out or _folder_for(case, resume)
    with stoppable():
        result = run(resolved, folder, resume=resume, overwrite=overwrite)
    print(_report(result))
    if resolved.output.figure:
        print(f"  figure      {result.folder / FIGURE}")


def _folder_for(case: str, resume: bool) -> Path:
    """A result's own case resumes in its folder."""
    from mdfem.results import contents, folder

    home = Path(case)
    if home.name == folder.CASE:
        home = home.parent
    # A case.toml that stands alone may be a copy, in a folder not meant for results.
    if resume and (not folder.is_unnamed(home) or len(contents.own_files(home)) > 1):
        return home
    return default_folder(case)


def _report(result: "Result") -> str:
    summary = result.summary
    rows = {"wave speed": _speed(summary["wave_speed_mm_per_min"])}
    for label, (key, unit) in _MEASURES.items():
        if summary.get(key) is not None:
            rows[label] = f"{summary[key]:.4g} {unit}"
    if summary["arrival_s"]:
        rows["arrival"] = _arrivals(summary["arrival_s"])
    if reached := _reached(summary["regions"]):
        rows["regions"] = reached
    rows["ion drift"] = f"{summary['ion_drift']:.1e}"
    rows["energy"] = _energy(summary["energy_violation"])
    rows["results"] = f"{result.folder} (ParaView opens {summary['fields']})"
    lines = [
        f"Done: {summary['time_s']:g} s in {summary['steps']:,} steps on "
        f"{summary['nodes']:,} node(s), solved in {summary['solve_seconds']:.1f} s."
    ]
    lines += [f"  {label:10}  {text}" for label, text in rows.items()]
    return "\n".join(lines)


def _speed(mm_per_min: float | None) -> str:
    if mm_per_min is None:
        return "no wave"
    if mm_per_min < FAST:
        return f"{mm_per_min:.4g} mm/min"
    return f"{mm_per_min / 6e4:.4g} m/s"


def _arrivals(by_probe: dict[str, float | None]) -> str:
    parts = []
    for probe, time in by_probe.items():
        when = "never" if time is None else f"{time:.4g} s"
        parts.append(f"{probe}: {when}")
    return ", ".join(parts)


def _reached(regions: dict[str, dict[str, Any]]) -> str:
    """The regions that the wave has reached, in the order of its arrival."""
    arrivals = []
    for name, region in regions.items():
        if region["first_arrival_s"] is not None:
            arrivals.append((region["first_arrival_s"], name))
    parts = [f"{name}: {time:.4g} s" for time, name in sorted(arrivals)[:MOST_REGIONS]]
    if len(arrivals) > MOST_REGIONS:
        parts.append(f"and {len(arrivals) - MOST_REGIONS} more")
    return ", ".join(parts)


def _energy(breach: float | None) -> str:
    if breach is None:
        return "not checked; a warning says why"
    if breach:
        return f"the inequality holds to {breach:.1e}"
    return "the inequality holds at every step"
