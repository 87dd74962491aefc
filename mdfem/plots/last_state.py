"""The figure that every run ends with."""

from pathlib import Path

from mdfem.plots.album import Album
from mdfem.results.pictures import drafted
from mdfem.results.result import Result


def draw_last_state(result: Result, path: Path) -> None:
    """The paper's profiles on a line, maps on other meshes, and a point's traces."""
    album = Album(result)
    if album.is_line:
        figure = album.profile()
    elif album.dimension:
        figure = album.maps()
    else:
        figure = album.probes()
    with drafted(path) as draft:
        figure.savefig(draft)
