"""What a case records: the table `output`."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from mdfem.schema.parameters import Duration, Instant
from mdfem.schema.table import Table, listed

MAX_FRAMES = 100_000
MAX_ROWS = 100_000_000  # times that probe_interval may ask for
SAME_FRAME = 1e-9  # relative: times this close share a frame

_Names = Annotated[tuple[str, ...], BeforeValidator(listed)]
_Times = Annotated[
    tuple[Instant, ...], BeforeValidator(listed), Field(max_length=MAX_FRAMES)
]


class Output(Table):
    """What a run writes."""

    interval: Duration | None = None
    """Time between frames; without `times`, a round value that gives about 50."""
    times: _Times | None = None
    """Times of frames, beside the first, the last and those of `interval`."""
    probe_interval: Duration | None = None
    """Time between rows of the probes, regions and budget; by default every step."""
    fields: Annotated[_Names, Field(min_length=1)] | None = None
    """Fields in each frame, with * as a wildcard; by default no gates or fluxes."""
    regions: _Names = ()
    """Regions whose mean fields go to regions.csv; * is a wildcard."""
    checkpoint_every: Duration = "5 min"
    """Wall-clock time between checkpoints."""
    figure: bool = True
    """Whether to draw the last state when the run ends."""

    def problems_until(self, end: float) -> dict[str, str]:
        """By key, what does not fit a run that ends at this time, in s."""
        found = {}
        if self.interval is not None and end / self.interval > MAX_FRAMES:
            found["output.interval"] = (
                f"it gives {end / self.interval:.3g} frames, "
                f"beyond the limit of {MAX_FRAMES}"
            )
        if self.probe_interval is not None and end / self.probe_interval > MAX_ROWS:
            found["output.probe_interval"] = (
                f"it gives {end / self.probe_interval:.3g} rows, beyond the limit of "
                f"{MAX_ROWS:,}; without it there is a row for each step"
            )
        last = max(self.times or (), default=0.0)
        if last > end * (1 + SAME_FRAME):
            found["output.times"] = (
                f"{last:.10g} s is after time.end, which is {end:.10g} s"
            )
        return found
