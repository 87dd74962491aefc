"""What a case records: the tables `output` and `probes`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from mdfem.schema.parameters import Coordinate, Duration
from mdfem.schema.table import Label, Table, at_most, listed

MAX_FRAMES = 100_000
MAX_PROBES = 1000

_Point = Annotated[tuple[Coordinate, ...], BeforeValidator(listed), Field(max_length=3)]
Probes = Annotated[dict[Label, _Point], at_most(MAX_PROBES)]


class Output(Table):
    """What a run writes."""

    interval: Duration | None = None
    """Time between frames; by default a round value that gives about 50."""
    fields: (
        Annotated[tuple[str, ...], BeforeValidator(listed), Field(min_length=1)] | None
    ) = None
    """Fields in each frame, with * as a wildcard; by default all but the gates."""
    checkpoint_every: Duration = "5 min"
    """Wall-clock time between checkpoints."""
    figure: bool = True
    """Whether to draw the last state when the run ends."""
