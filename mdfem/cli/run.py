"""mdfem run."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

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


def run(
    case: CaseName,
    settings: Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The result folder; results/CASE by default."),
    ] = None,
    resume: Annotated[
        bool, typer.Option("--resume", help="Go on from the folder's last checkpoint.")
    ] = False,
    overwrite: Overwrite = False,
) -> None:
    """Run a case and write its results."""
    resolved = read_case(case, settings)
    from mdfem.results import contents, folder
    from mdfem.simulation.run import run

    home = Path(case).parent if Path(case).name == folder.CASE else Path(case)
    if out is None:
        # A case.toml that stands alone may be a copy, in a folder that is not meant for results.
        has_run = not folder.is_unnamed(home) or len(contents.own_files(home)) > 1
        out = home if resume and has_run else default_folder(case)
    with stoppable():
        result = run(resolved, out, resume=resume, overwrite=overwrite)
    print(_report(result))
    if resolved.output.figure:
        print(f"  figure      {result.folder / folder.FIGURE}")


def _report(result: "Result") -> str:
    summary = result.summary
    speed, rows = summary["wave_speed_mm_per_min"], {}
    rows["wave speed"] = (
        "no wave"
        if speed is None
        else f"{speed:.4g} mm/min"
        if speed < FAST
        else f"{speed / 6e4:.4g} m/s"
    )
    for label, key in {
        "duration": "wave_duration_s",
        "width": "wave_width_mm",
        "DC shift": "dc_shift_mV",
    }.items():
        if summary.get(key) is not None:
            rows[label] = f"{summary[key]:.4g} {key.rpartition('_')[2]}"
    if arrivals := summary["arrival_s"]:
        rows["arrival"] = ", ".join(
            f"{p}: {'never' if t is None else f'{t:.4g} s'}"
            for p, t in arrivals.items()
        )
    breach = summary["energy_violation"]
    rows["ion drift"] = f"{summary['ion_drift']:.1e}"
    rows["energy"] = (
        f"the inequality holds to {breach:.1e}"
        if breach
        else "the inequality holds at every step"
    )
    rows["results"] = f"{result.folder} (ParaView opens {summary['fields']})"
    head = f"Done: {summary['time_s']:g} s in {summary['steps']:,} steps on {summary['nodes']:,} node(s)"
    head += f", solved in {summary['solve_seconds']:.1f} s."
    return "\n".join([head, *(f"  {label:10}  {text}" for label, text in rows.items())])
