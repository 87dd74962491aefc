"""Writes the figures of a result, and says why one cannot be drawn."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path

from mdfem.errors import InputError, StorageError, unknown_name
from mdfem.plots import scene
from mdfem.plots.album import ARRIVAL, Album
from mdfem.results import pictures
from mdfem.results.folder import PLOTS, is_unnamed

_STILLS = {
    "profile": Album.profile,
    "maps": Album.maps,
    "wave": Album.wave,
    "arrival": Album.arrival,
    "mesh": Album.mesh,
    "space-time": Album.space_time,
    "probes": Album.probes,
    "budget": Album.budget,
}
KINDS = (*_STILLS, "view", "animation")
FORMATS = ("png", "pdf", "svg")
_OF_THE_MESH = ("maps", "wave", "arrival", "mesh", "view")
_OF_ONE_TIME = ("profile", *_OF_THE_MESH)


def obstacle(album: Album, kind: str) -> str | None:
    """Why a result has no figure of this kind, if it has none."""
    if kind == "probes" and not album.probe_fields:
        return "no probe has recorded these fields"
    if kind in ("budget", "probes"):
        return None
    if not album.dimension:
        return "the run is of a single point"
    if not album.fields:
        return "the frames do not hold these fields; see output.fields"
    if kind in ("profile", "space-time") and not album.solid:
        return "a straight line cannot follow a curve or a curved surface"
    if kind in _OF_THE_MESH and album.is_line:
        return "the mesh is a line"
    if kind in ("space-time", "animation") and len(album.result.times) < 2:
        return "there is only one frame"
    if kind == "mesh" and not (album.result.follows and album.dimension > 1):
        return "it needs mesh.follow, on triangles or tetrahedra"
    if kind == "wave" and not album.wave_maps:
        return "the fields include no map of the wave"
    if kind == "arrival" and ARRIVAL not in album.fields:
        return f"the fields do not include {ARRIVAL}"
    if kind == "arrival" and not (album.is_surface or album.regions):
        return "the mesh is no curved surface and has no regions; see --only wave"
    return None


def write_figures(
    album: Album,
    folder: Path,
    kinds: Sequence[str],
    suffix: str,
    warn: Callable[[str], None],
) -> Iterator[Path]:
    """Yield each file as it is written. Without `kinds`, draw all that can be."""
    _check_request(album, kinds, suffix)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot hold the figures: {error.strerror}; choose --out"
        ) from None
    chosen = kinds or [kind for kind in KINDS if not obstacle(album, kind)]
    planned = {kind: _paths(album, folder, kind, suffix) for kind in chosen}
    or_unsealed = _may_hold_unsealed(folder, album.result.folder)
    try:
        for paths in planned.values():
            for path in paths.values():
                pictures.refuse_foreign(path, or_unsealed)
        for kind, paths in planned.items():
            with ExitStack() as drafting:
                drafts = {}
                for name, path in paths.items():
                    drafts[name] = drafting.enter_context(pictures.drafted(path))
                _draw(album, kind, drafts, warn)
            yield from paths.values()
    except OSError as error:
        raise StorageError(f"{error.filename or folder}: {error.strerror}") from None


def _check_request(album: Album, kinds: Sequence[str], suffix: str) -> None:
    if suffix not in FORMATS:
        raise InputError(f"--format: {unknown_name('format', suffix, FORMATS)}")
    for kind in kinds:
        if kind not in KINDS:
            raise InputError(f"--only: {unknown_name('figure', kind, KINDS)}")
        if reason := obstacle(album, kind):
            raise InputError(f"--only {kind}: {reason}")


def _may_hold_unsealed(folder: Path, home: Path) -> bool:
    """The first release may have drawn into any folder but that of a newer run."""
    own_places = (home.resolve(), (home / PLOTS).resolve())
    return is_unnamed(home) or folder.resolve() not in own_places


def _paths(album: Album, folder: Path, kind: str, suffix: str) -> dict[str, Path]:
    """The files of one kind of figure, by field if each field has its own."""
    moment = ""
    if kind in _OF_ONE_TIME and album.time != album.result.times[-1]:
        moment = f"_t{album.time:.9g}s"
    if kind == "animation":
        return {name: folder / f"animation_{name}.gif" for name in album.featured}
    if kind == "view":
        return {name: folder / f"view_{name}{moment}.png" for name in album.featured}
    return {"": folder / f"{kind}{moment}.{suffix}"}


def _draw(
    album: Album, kind: str, paths: Mapping[str, Path], warn: Callable[[str], None]
) -> None:
    if kind == "animation":
        for name, path in paths.items():
            album.animate(name, path)
    elif kind == "view":
        _draw_views(album, paths, warn)
    else:
        _STILLS[kind](album).savefig(paths[""])


def _draw_views(
    album: Album, paths: Mapping[str, Path], warn: Callable[[str], None]
) -> None:
    job = scene.Job(
        str(album.result.folder),
        album.time,
        album.title(album.time),
        album.eyes[0].tolist(),
        {name: str(path) for name, path in paths.items()},
    )
    if failure := scene.render_apart(job):
        warn(f"the views are drawn without PyVista: {failure}")
        for name, path in paths.items():
            album.maps([name]).savefig(path)
