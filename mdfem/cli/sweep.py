"""mdfem sweep."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdfem.cli import common

if TYPE_CHECKING:
    from mdfem.studies.ranges import Axis
    from mdfem.studies.sweep import Sweep

MAX_COLUMNS = 6  # figures in the printed table; the file has them all

Ranges = Annotated[
    list[str],
    typer.Option(
        metavar="KEY=VALUES",
        help="A list, as in 3mM,6mM,9mM; a range with its number of values, as in "
        "3mM:9mM:7; or a logarithmic one, as in 1mM:100mM:5:log. "
        "Repeat it to run all combinations.",
    ),
]
Folder = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="The result folder; results/CASE-sweep by default."
    ),
]


def sweep(
    case: common.CaseName,
    vary: Ranges,
    settings: common.Settings = None,
    out: Folder = None,
    show: common.Shown = None,
    jobs: common.Jobs = None,
    resume: common.ResumeRuns = False,
    overwrite: common.Overwrite = False,
) -> None:
    """Run a case for many values of its keys; tabulate and plot."""
    resolved = common.read_case(case, settings)
    from mdfem.studies.batch import Batch
    from mdfem.studies.ranges import read_axis
    from mdfem.studies.sweep import PLOT, TABLE, sweep

    axes = list(map(read_axis, vary))
    folder = (out or common.default_folder(case, "-sweep")).expanduser()
    with common.stoppable():
        found = sweep(resolved, axes, Batch(folder, resume, overwrite, jobs), show)
    print(f"{_table(axes, found)}\n\ntable  {folder / TABLE}")
    if found.shown:
        print(f"plot   {folder / PLOT}")
    common.end_study(found.outcomes)


def _table(axes: list["Axis"], found: "Sweep") -> str:
    names = list(found.shown)[:MAX_COLUMNS]
    rows = [[axis.heading for axis in axes] + names]
    for run, choice in enumerate(found.choices):
        row = [axis.cell(index) for axis, index in zip(axes, choice, strict=True)]
        for name in names:
            value = found.shown[name][run]
            if value is not None:
                row.append(f"{value:.5g}")
            elif found.outcomes[run].error:
                row.append("failed")
            else:
                row.append("none")
        rows.append(row)
    return common.aligned(rows)
