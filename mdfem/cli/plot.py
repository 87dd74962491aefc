"""mdfem plot."""

from pathlib import Path
from typing import Annotated

import typer

from mdfem import launch
from mdfem.cli.common import ResultFolder, warn
from mdfem.errors import InputError

Fields = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME", help="A field to draw, with * as a wildcard. Repeatable."
    ),
]
Time = Annotated[
    str | None,
    typer.Option(
        "--time",
        metavar="TIME",
        help="The frame to draw, as in 20s; by default the last.",
    ),
]
Kinds = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KIND",
        help="profile, maps, wave, arrival, mesh, space-time, probes, budget, view "
        "or animation. Repeatable.",
    ),
]
Line = Annotated[
    str | None,
    typer.Option(
        metavar="FROM:TO", help="Where to take profiles, as in 0mm,0mm:2mm,1mm."
    ),
]
Format = Annotated[
    str, typer.Option("--format", metavar="FORMAT", help="png, pdf or svg.")
]
Place = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where to write; DIR/figures by default."),
]


def plot(
    folder: ResultFolder,
    field: Fields = None,
    time: Time = None,
    only: Kinds = None,
    line: Line = None,
    suffix: Format = "png",
    out: Place = None,
) -> None:
    """Draw the figures of a run. It needs no display."""
    if launch.rank() > 0:
        return
    import numpy as np

    from mdfem.plots.album import Album
    from mdfem.plots.files import write_figures
    from mdfem.results.folder import PLOTS
    from mdfem.results.result import Result

    result = Result(folder)
    ends = None if line is None else np.array(_ends(line))
    album = Album(result, field or (), time, ends)
    place = out or result.folder / PLOTS
    for path in write_figures(album, place, only or (), suffix.lower(), warn):
        print(path, flush=True)


def _ends(line: str) -> list[list[float]]:
    """In mm."""
    from mdfem.schema.parameters import Unit

    metres = Unit("m", varies="never")
    ends = []
    try:
        for end in line.split(":"):
            ends.append([1e3 * metres.read(x) for x in end.split(",")])
    except ValueError as error:
        raise InputError(f"--line: {error}") from None
    if len(ends) != 2 or len(ends[0]) != len(ends[1]) or ends[0] == ends[1]:
        raise InputError(
            f"--line: found '{line:.80}'; expected two different points, "
            "as in 0mm,0mm:2mm,1mm"
        )
    return ends
