"""Writes the figures of a result, and says why one cannot be drawn."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mdfem.errors import InputError, StorageError, unknown_name
from mdfem.plots import scene
from mdfem.plots.album import Album

KINDS = ("profile", "maps", "wave", "space-time", "probes", "budget", "view", "animation")
FORMATS = ("png", "pdf", "svg")


def obstacle(album: Album, kind: str) -> str | None:
    """Why a result has no figure of this kind, if it has none."""
    if kind == "budget":
        return None
    if kind == "probes":
        return None if album.probe_fields else "no probe has recorded these fields"
    if not album.dimension:
        return "the run is of a single point"
    if not album.fields:
        return "the frames do not hold these fields; see output.fields"
    if kind in ("profile", "space-time") and not album.solid:
        return "a straight line cannot follow a curve or a curved surface"
    if kind in ("maps", "wave", "view") and album.is_line:
        return "the mesh is a line"
    if kind in ("space-time", "animation") and len(album.result.times) < 2:
        return "there is only one frame"
    if kind == "wave" and not album.wave_maps:
        return "the fields include no map of the wave"
    return None


def write_figures(
    album: Album, folder: Path, kinds: Sequence[str], suffix: str, warn: Callable[[str], None]
) -> Iterator[Path]:
    """Yield each file as it is written. Without `kinds`, draw all that the result can give."""
    if suffix not in FORMATS:
        raise InputError(f"--format: {unknown_name('format', suffix, FORMATS)}")
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"--only: {unknown_name('figure', kind, KINDS)}")
        if reason := obstacle(album, kind):
            raise InputError(f"--only {kind}: {reason}")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder} cannot hold the figures: {error.strerror}; choose --out") from None
    try:
        for kind in dict.fromkeys(kinds) or (kind for kind in KINDS if not obstacle(album, kind)):
            yield from _write(album, folder, kind, suffix, warn)
    except OSError as error:
        raise StorageError(f"{error.filename or folder}: {error.strerror}") from None


def _write(album: Album, folder: Path, kind: str, suffix: str, warn: Callable[[str], None]) -> Iterator[Path]:
    earlier = album.time != album.result.times[-1] and kind in ("profile", "maps", "wave", "view")
    moment = f"_t{album.time:.9g}s" if earlier else ""
    if kind == "animation":
        for name in album.featured:
            album.animate(name, path := folder / f"animation_{name}.gif")
            yield path
    elif kind == "view":
        paths = {name: folder / f"view_{name}{moment}.png" for name in album.featured}
        if reason := scene.render_apart(album.result, album.time, paths, album.title(album.time)):
            warn(f"the views are drawn without PyVista: {reason}")
            for name, path in paths.items():
                album.maps([name]).savefig(path)
        yield from paths.values()
    else:
        getattr(album, kind.replace("-", "_"))().savefig(path := folder / f"{kind}{moment}.{suffix}")
        yield path
