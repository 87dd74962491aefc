"""mdfem converge."""

import math
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdfem import launch
from mdfem.cli import common

if TYPE_CHECKING:
    from mdfem.studies.converge import Convergence, Estimate


class Part(StrEnum):
    TIME = "time"
    MESH = "mesh"


def converge(
    case: common.CaseName,
    settings: common.Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The result folder; results/CASE-converge by default."
        ),
    ] = None,
    levels: Annotated[
        int,
        typer.Option(
            min=3,
            max=12,
            metavar="N",
            help="How many steps and meshes, with the case's own.",
        ),
    ] = 3,
    only: Annotated[
        Part | None,
        typer.Option(case_sensitive=False, help="Refine just one of the two."),
    ] = None,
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
    jobs = jobs or (
        1 if launch.under_mpi() else None
    )  # the finest run is most of the work
    with common.stoppable():
        found = converge(
            resolved, levels, only, Batch(folder, resume, overwrite, jobs), show
        )
    print(f"{_runs(found)}\n\n{_estimates(found)}\n\ntable  {folder / TABLE}")
    common.end_study(found.outcomes)


def _runs(found: "Convergence") -> str:
    first = dict(list(found.shown.items())[:1])
    rows = [["run", "nodes", "steps", *first]]
    for run, (label, outcome) in enumerate(
        zip(found.labels, found.outcomes, strict=True)
    ):
        sizes = [
            "failed" if outcome.error else f"{outcome.summary[key]:,}"
            for key in ("nodes", "steps")
        ]
        rows.append(
            [
                label,
                *sizes,
                *(_number(estimate.values[run]) for estimate in first.values()),
            ]
        )
    return common.aligned(rows)


def _estimates(found: "Convergence") -> str:
    limit = {
        None: "limit",
        "mesh": "limit on this mesh",
        "steps": "limit at these steps",
    }[found.kept]
    rows = [["figure", "your value", limit, "your error"]]
    rows[0] += [f"from the {ladder.setting} (order)" for ladder in found.ladders]
    notes = []
    for name, estimate in found.shown.items():
        row = [
            name,
            _number(estimate.values[0]),
            _limit(estimate),
            _error(estimate.error, estimate),
        ]
        for part in estimate.trends:
            order = (
                ""
                if part is None
                else part.kind
                if part.order is None
                else f"{part.order:.2f}"
            )
            row.append(
                f"{_error(-part.change, estimate)} ({order})" if part else "missing"
            )
        rows.append(row)
        notes += found.notes(estimate)
    return "\n".join([common.aligned(rows), *sorted(set(notes))])


def _number(value: float | None) -> str:
    return "none" if value is None else f"{value:.6g}"


def _limit(estimate: "Estimate") -> str:
    """With no more digits than are known. +- is rounded up, and covers the rounding of the limit."""
    limit, uncertainty = estimate.limit, estimate.uncertainty
    if limit is None or uncertainty is None:
        return f"unknown ({', '.join(doubt for doubt in estimate.doubts if doubt != 'rough')})"
    if not uncertainty:
        return _number(limit)
    digits = 1 - math.floor(math.log10(uncertainty))
    printed = f"{round(limit, digits):.6g}"
    uncertainty += abs(float(printed) - limit)
    digit = 10.0 ** (math.floor(math.log10(uncertainty)) - 1)
    text = f"{printed} +- {math.ceil(uncertainty / digit) * digit:g}"
    return f"{text} (rough)" if estimate.doubts else text


def _error(error: float | None, estimate: "Estimate") -> str:
    """As a share of the limit; but in the figure's unit if the limit cannot be told from 0."""
    if error is None:
        return "unknown"
    if estimate.limit is None or abs(estimate.limit) <= max(
        estimate.uncertainty or 0, 1e-9
    ):
        return f"{error:+.2g}"
    return f"{float(f'{100 * error / estimate.limit:.2g}') + 0.0:+g}%"
