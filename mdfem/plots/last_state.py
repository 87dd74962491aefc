"""The figure that every run ends with."""

from pathlib import Path

from mdfem.plots.album import Album
from mdfem.results.pictures import drafted
from mdfem.results.result import Result


def draw_last_state(result: Result, path: Path) -> None:
    """The paper's profiles on a line, maps on any other mesh, and the course in time of a single point."""
    album = Album(result)
    figure = (
        album.profile()
        if album.is_line
        else album.maps()
        if album.dimension
        else album.probes()
    )
    with drafted(path) as draft:
        figure.savefig(draft)
