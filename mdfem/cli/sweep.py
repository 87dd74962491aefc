"""mdfem sweep."""

from pathlib import Path
from typing import Annotated

import typer

from mdfem.cli import common

MAX_COLUMNS = 6  # figures in the printed table; the file has them all


def sweep(
    case: common.CaseName,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="KEY=VALUES",
            help="A list, as in 3mM,6mM,9mM; a range with its number of values, as in 3mM:9mM:7; "
            "or a logarithmic one, as in 1mM:100mM:5:log. Repeat it to run all combinations.",
        ),
    ],
    settings: common.Settings = None,
    out: Annotated[
        Path | None,
        typer.Option(
            metavar="DIR", help="The result folder; results/CASE-sweep by default."
        ),
    ] = None,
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

    axes, folder = (
        list(map(read_axis, vary)),
        (out or common.default_folder(case, "-sweep")).expanduser(),
    )
    with common.stoppable():
        found = sweep(resolved, axes, Batch(folder, resume, overwrite, jobs), show)
    names = list(found.shown)[:MAX_COLUMNS]
    rows = [[*(axis.heading for axis in axes), *names]]
    for run, (choice, outcome) in enumerate(
        zip(found.choices, found.outcomes, strict=True)
    ):
        values = [found.shown[name][run] for name in names]
        cells = [
            ("failed" if outcome.error else "none") if v is None else f"{v:.5g}"
            for v in values
        ]
        rows.append(
            [
                *(axis.cell(index) for axis, index in zip(axes, choice, strict=True)),
                *cells,
            ]
        )
    print(f"{common.aligned(rows)}\n\ntable  {folder / TABLE}")
    if names:
        print(f"plot   {folder / PLOT}")
    common.end_study(found.outcomes)
