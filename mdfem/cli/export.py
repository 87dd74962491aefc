"""mdfem export."""

from pathlib import Path
from typing import Annotated

import typer

from mdfem import launch
from mdfem.cli.common import ResultFolder

Field = Annotated[
    str, typer.Argument(metavar="FIELD", help="A field or a map, such as arrival_s.")
]
Time = Annotated[
    str | None,
    typer.Option(
        "--time",
        metavar="TIME",
        help="The frame to write, as in 20s, or all; by default the last.",
    ),
]
File = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE", help="The file to write; FIELD.func.gii or FIELD.nii.gz here."
    ),
]
Structure = Annotated[
    str | None,
    typer.Option(
        metavar="NAME", help="Such as CortexLeft, if the surface's file does not say."
    ),
]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace the file if it exists.")
]


def export(
    folder: ResultFolder,
    field: Field,
    time: Time = None,
    out: File = None,
    structure: Structure = None,
    overwrite: Overwrite = False,
) -> None:
    """Write a field on your own surface or image, as GIFTI or NIfTI."""
    if launch.rank() > 0:
        return
    from mdfem.results.result import Result

    path = Result(folder).export(
        field, out or field, time, structure=structure, overwrite=overwrite
    )
    print(path)
