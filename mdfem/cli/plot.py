"""mdfem plot."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from mdfem import launch
from mdfem.errors import InputError


def plot(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A result folder, finished or not.")
    ],
    field: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A field to draw, with * as a wildcard. Repeatable."
        ),
    ] = None,
    time: Annotated[
        str | None,
        typer.Option(
            "--time",
            metavar="TIME",
            help="The frame to draw, as in 20s; by default the last.",
        ),
    ] = None,
    only: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KIND",
            help="profile, maps, wave, space-time, probes, budget, view or animation. Repeatable.",
        ),
    ] = None,
    line: Annotated[
        str | None,
        typer.Option(
            metavar="FROM:TO", help="Where to take profiles, as in 0mm,0mm:2mm,1mm."
        ),
    ] = None,
    suffix: Annotated[
        str, typer.Option("--format", metavar="FORMAT", help="png, pdf or svg.")
    ] = "png",
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to write; DIR/figures by default."),
    ] = None,
) -> None:
    """Draw the figures of a run. It needs no display."""
    if launch.rank() > 0:
        return
    import numpy as np

    from mdfem.plots.album import Album
    from mdfem.plots.files import write_figures
    from mdfem.results.folder import PLOTS
    from mdfem.results.result import Result

    album = Album(
        Result(folder),
        field or (),
        time,
        None if line is None else np.array(_ends(line)),
    )
    for path in write_figures(
        album, out or album.result.folder / PLOTS, only or (), suffix.lower(), _warn
    ):
        print(path, flush=True)


def _ends(line: str) -> list[list[float]]:
    """In mm."""
    from mdfem.schema.parameters import Unit

    try:
        ends = [
            [1e3 * Unit("m", varies="never").read(x) for x in end.split(",")]
            for end in line.split(":")
        ]
    except ValueError as error:
        raise InputError(f"--line: {error}") from None
    if len(ends) != 2 or len(ends[0]) != len(ends[1]) or ends[0] == ends[1]:
        raise InputError(
            f"--line: found '{line:.80}'; expected two different points, as in 0mm,0mm:2mm,1mm"
        )
    return ends


def _warn(text: str) -> None:
    print(f"warning: {text}", file=sys.stderr)
