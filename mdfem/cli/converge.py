"""mdfem converge."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from mdfem import launch
from mdfem.cli import common

if TYPE_CHECKING:
    from mdfem.studies.converge import Convergence, Estimate


class Part(StrEnum):
    TIME = "time"
    MESH = "mesh"


Folder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The result folder; results/CASE-converge by default."
    ),
]
Levels = Annotated[
    int,
    typer.Option(
        min=3,
        max=12,
        metavar="N",
        help="How many steps and meshes, with the case's own.",
    ),
]
Only = Annotated[
    Part | None, typer.Option(case_sensitive=False, help="Refine just one of the two.")
]

# The heading of the limits, by what was not refined.
_LIMITS = {None: "limit", "mesh": "limit on this mesh", "steps": "limit at these steps"}


def converge(
    case: common.CaseName,
    settings: common.Settings = None,
    out: Folder = None,
    levels: Levels = 3,
    only: Only = None,
    show: common.Shown = None,
    jobs: common.Jobs = None,
    resume: common.ResumeRuns = False,
    overwrite: common.Overwrite = False,
) -> None:
    """Refine a case's steps and mesh, and estimate its errors."""
    resolved = common.read_case(case, settings)
    from mdfem.studies.batch import Batch
    from mdfem.studies.converge import TABLE, converge

    folder = (out or common.default_folder(case, "-converge")).expanduser()
    if jobs is None and launch.under_mpi():
        jobs = 1  # the finest run is most of the work
    batch = Batch(folder, resume, overwrite, jobs)
    with common.stoppable():
        found = converge(resolved, levels, only, batch, show)
    print(f"{_runs(found)}\n\n{_estimates(found)}\n\ntable  {folder / TABLE}")
    common.end_study(found.outcomes)


def _runs(found: "Convergence") -> str:
    """The size of each run, and its value of the first figure."""
    names = list(found.shown)[:1]
    rows = [["run", "nodes", "steps", *names]]
    for run, outcome in enumerate(found.outcomes):
        row = [found.labels[run]]
        if outcome.error:
            row += ["failed", "failed"]
        else:
            row += [f"{_nodes(outcome.summary):,}", f"{outcome.summary['steps']:,}"]
        row += [_number(found.shown[name].values[run]) for name in names]
        rows.append(row)
    return common.aligned(rows)


def _nodes(summary: dict[str, Any]) -> int:
    """The most that the mesh has had. An old run's summary has only its last count."""
    return summary.get("most_nodes", summary["nodes"])


def _estimates(found: "Convergence") -> str:
    headings = ["figure", "your value", _LIMITS[found.kept], "your error"]
    headings += [f"from the {ladder.setting} (order)" for ladder in found.ladders]
    rows = [headings]
    notes = set()
    for name, estimate in found.shown.items():
        value = _number(estimate.values[0])
        row = [name, value, _limit(estimate), _error(estimate.error, estimate)]
        for trend in estimate.trends:
            if trend is None:
                row.append("missing")
                continue
            order = trend.kind if trend.order is None else f"{trend.order:.2f}"
            row.append(f"{_error(-trend.change, estimate)} ({order})")
        rows.append(row)
        notes.update(found.notes(estimate))
    return "\n".join([common.aligned(rows), *sorted(notes)])


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.6g}"


def _limit(estimate: "Estimate") -> str:
    """With no more digits than are known.

    The +- is rounded up, and covers the rounding of the limit.
    """
    limit, uncertainty = estimate.limit, estimate.uncertainty
    if limit is None or uncertainty is None:
        reasons = [doubt for doubt in estimate.doubts if doubt != "rough"]
        return f"unknown ({', '.join(reasons)})"
    if not uncertainty:
        return _number(limit)
    digits = 1 - math.floor(math.log10(uncertainty))
    printed = f"{round(limit, digits):.6g}"
    uncertainty += abs(float(printed) - limit)
    digit = 10.0 ** (math.floor(math.log10(uncertainty)) - 1)
    text = f"{printed} +- {math.ceil(uncertainty / digit) * digit:g}"
    if estimate.doubts:
        text += " (rough)"
    return text


def _error(error: float | None, estimate: "Estimate") -> str:
    """As a share of the limit; or in the figure's unit, if the limit may be 0."""
    if error is None:
        return "unknown"
    limit = estimate.limit
    if limit is None or abs(limit) <= max(estimate.uncertainty or 0, 1e-9):
        return f"{error:+.2g}"
    percent = float(f"{100 * error / limit:.2g}") + 0.0  # adding 0 turns -0 into 0
    return f"{percent:+g}%"
