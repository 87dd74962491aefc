"""The figure that every run ends with."""

from pathlib import Path

from mdfem.plots.album import Album
from mdfem.results.pictures import drafted
from mdfem.results.result import Result, Traces


def draw_last_state(result: Result, path: Path, probes: Traces | None = None) -> None:
    """The paper's profiles on a line, maps on other meshes, and a point's traces."""
    album = Album(result, probes=probes)
    if album.is_line:
        figure = album.profile()
    elif album.dimension:
        figure = album.maps()
    else:
        figure = album.probes()
    with drafted(path) as draft:
        figure.savefig(draft)
