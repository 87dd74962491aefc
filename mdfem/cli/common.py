"""Arguments that several commands share."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from mdfem.errors import Stopped

if TYPE_CHECKING:
    from mdfem.cases.schema import Case

CaseName = Annotated[str, typer.Argument(metavar="CASE", help="A TOML file, or a name from `mdfem cases`.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="Change a key of the case, as in time.end=10s. Repeatable."
    ),
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the results that the folder holds.")]


def read_case(name: str, settings: list[str] | None) -> "Case":
    from mdfem.cases.files import load_case, read_setting

    return load_case(name, dict(map(read_setting, settings or ())))


def default_folder(name: str, suffix: str = "") -> Path:
    """results/NAME, after the case's file; or after its folder, for the case.toml of a result."""
    path = Path(name).absolute()
    return Path("results") / ((path.parent.name if path.name == "case.toml" else path.stem) + suffix)


@contextmanager
def stoppable() -> Iterator[None]:
    """End with the signal's own exit status if one stops the work."""
    try:
        yield
    except Stopped as stop:
        print(stop, file=sys.stderr)
        raise typer.Exit(stop.exit_status) from None
