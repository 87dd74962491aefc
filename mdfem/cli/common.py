"""Arguments and ways of ending that several commands share."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdfem.errors import Stopped

if TYPE_CHECKING:
    from mdfem.cases.schema import Case
    from mdfem.studies.members import Outcome

CaseName = Annotated[
    str,
    typer.Argument(metavar="CASE", help="A TOML file, or a name from `mdfem cases`."),
]
ResultFolder = Annotated[
    Path, typer.Argument(metavar="DIR", help="A result folder, finished or not.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Change a key of the case, as in time.end=10s. Repeatable.",
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the results that the folder holds.")
]
Jobs = Annotated[
    int | None,
    typer.Option(
        min=1,
        metavar="N",
        help="How many runs at once. Under MPI they share out the ranks.",
    ),
]
Shown = Annotated[
    list[str] | None,
    typer.Option(
        "--show",
        metavar="FIGURE",
        help="Show this figure, as in 'max_K_*', and not the usual. Repeatable.",
    ),
]
ResumeRuns = Annotated[
    bool,
    typer.Option("--resume", help="Keep the finished runs, and finish the others."),
]


def read_case(name: str, settings: list[str] | None) -> "Case":
    from mdfem.cases.files import load_case
    from mdfem.cases.settings import read_setting

    return load_case(name, dict(map(read_setting, settings or ())))


def default_folder(name: str, suffix: str = "") -> Path:
    """results/NAME, after the case's file; for a result's case.toml, its folder."""
    path = Path(name).absolute()
    stem = path.stem
    if path.name == "case.toml":
        stem = path.parent.name
    return Path("results") / (stem + suffix)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)


def end_study(outcomes: Sequence["Outcome"]) -> None:
    """Give each warning of a study once, and end as its first failed run did."""
    warnings = []
    for outcome in outcomes:
        warnings += outcome.summary.get("warnings", [])
    for warning in dict.fromkeys(warnings):
        warn(warning)
    failed = [outcome for outcome in outcomes if outcome.error]
    if failed:
        print(f"error: {len(failed)} of {len(outcomes)} runs failed", file=sys.stderr)
        raise typer.Exit(failed[0].exit_status)


@contextmanager
def stoppable() -> Iterator[None]:
    """End with the signal's own exit status if one stops the work."""
    try:
        yield
    except Stopped as stop:
        print(stop, file=sys.stderr)
        raise typer.Exit(stop.exit_status) from None
