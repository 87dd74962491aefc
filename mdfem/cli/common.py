"""Arguments that several commands share."""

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
    """results/NAME, after the case's file; or after its folder, for the case.toml of a result."""
    path = Path(name).absolute()
    return Path("results") / (
        (path.parent.name if path.name == "case.toml" else path.stem) + suffix
    )


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as a table."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def end_study(outcomes: Sequence["Outcome"]) -> None:
    """Give each warning of a study's runs once, and end with the status of the first run that failed."""
    for warning in dict.fromkeys(
        w for outcome in outcomes for w in outcome.summary.get("warnings", ())
    ):
        print(f"warning: {warning}", file=sys.stderr)
    if failed := [outcome for outcome in outcomes if outcome.error]:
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
