"""Which of a folder's files a run wrote, and how they are removed.

A name alone does not tell. The copies of a run's inputs have a list of their own.
"""

import json
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mdfem.errors import InputError
from mdfem.results import checkpoint, frames, pictures
from mdfem.results import folder as names
from mdfem.results.copies import remove_copies
from mdfem.results.mounts import refresh
from mdfem.results.rows import PARTIAL, named

# How each file begins, in the order of removal.
_OPENINGS = {
    names.REGIONS: rb"region,t_s,",
    names.PROBES: rb"probe,t_s,\w+_mM,.*phi_\w+_mV",
    names.BUDGET: rb"t_s,\w+_total_mM,.*G_J_per_m3",
    frames.INDEX: rb"<\?xml[^>]*>\s*<!-- mdfem fields",
    names.SUMMARY: rb'\{\s*"format": \d+,\s*"mdfem":',
    checkpoint.NAME: checkpoint.MARK,
    names.CASE: re.escape(names.RESOLVED.strip().encode()),
}
# These say by themselves that mdfem wrote them.
_SIGNED = (frames.INDEX, names.SUMMARY, checkpoint.NAME, names.CASE)
_DONE = _OPENINGS[names.SUMMARY] + rb'[^,]*,\s*"status": "done"'
_ANATOMY = rb"mdfem anatomy "
_OF_THE_WAVE = {
    frames.WAVE_INDEX: rb"<\?xml[^>]*>\s*<!-- mdfem wave",
    frames.WAVE: frames.FRAME_MARK,
}
_OPENING_SIZE = 1 << 16


def own_files(folder: Path) -> list[Path]:
    """What a run and `mdfem plot` wrote, each before those that it is recognised by."""
    refresh(folder)
    found = {name for name in _OPENINGS if begins_with(folder / name, _OPENINGS[name])}
    is_signed = not found.isdisjoint(_SIGNED)
    if names.is_unnamed(folder) and not is_signed:
        return []  # no run was here, so even a copy of a run's table is the user's
    files = _pictures(folder)
    if is_signed:
        files += _wave(folder) + _frames(folder)
        # A kill can leave a table empty, and a power cut any file.
        found |= {name for name in _OPENINGS if _size(folder / name) == 0}
    if not _wrote_regions(folder):
        found.discard(names.REGIONS)
    return files + [folder / name for name in _OPENINGS if name in found]


def refuse_foreign(
    folder: Path,
    frame_count: int,
    figure: bool,
    regions: bool = False,
    follows: bool = False,
) -> None:
    """Refuse if a file of the user's has a name that a run needs."""
    needed = {folder / name for name in (*_OPENINGS, frames.MESH, frames.ANATOMY)}
    for number, file in frames.numbered(folder).items():
        if number < frame_count:
            needed.add(file)
    if figure:
        needed.add(folder / names.FIGURE)
    if follows:
        needed |= {folder / name for name in _OF_THE_WAVE}
    if not regions:
        needed.remove(folder / names.REGIONS)
    if not (folder / frames.FOLDER).is_dir():
        needed.add(folder / frames.FOLDER)
    refuse_others(needed, own_files(folder))


def refuse_others(needed: Iterable[Path], own: Iterable[Path]) -> None:
    lines = []
    for file in sorted(set(needed) - set(own)):
        if file.exists(follow_symlinks=False):
            lines.append(f"{file} was not written by a run, and a run would replace it")
    if lines:
        raise InputError(
            "\n".join(lines) + "; move what is yours, or choose another --out"
        )


def has_progress(folder: Path, case_text: str) -> bool:
    """Whether a folder without a checkpoint holds results that a new start would lose.

    The summary is written with each checkpoint, and resuming drops what came after the
    checkpoint anyway.
    """
    own = own_files(folder)
    summary, case = folder / names.SUMMARY, folder / names.CASE
    if summary in own:
        try:
            if json.loads(summary.read_bytes())["time_s"] > 0:
                return True
        except (ValueError, KeyError):
            return True
    if case in own and case.read_bytes() == case_text.encode():
        return False
    numbered = frames.numbered(folder)
    return any(number > 0 and file in own for number, file in numbered.items())


def clear(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    _remove_results(folder)
    if folder / names.CASE in own_files(folder):
        (folder / names.CASE).unlink()
    remove_copies(folder)
    (folder / names.RUN).unlink(missing_ok=True)
    (folder / names.CLEARING).unlink()


def renew(folder: Path) -> None:
    """Remove an earlier run's results, and name a new run.

    case.toml and the inputs stay until the new run replaces them: they may be the only
    copies, and the very ones that it reads.
    """
    _remove_results(folder)
    with named(folder / names.RUN):
        (folder / names.RUN).write_text(uuid4().hex + "\n")
    (folder / names.CLEARING).unlink()


def leftovers(folder: Path, frame_count: int) -> list[Path]:
    """Partial files, and the frames that came after a checkpoint's, last first."""
    own = set(_frames(folder))
    later = []
    for number, file in frames.numbered(folder).items():
        if number >= frame_count and file in own:
            later.append(file)
    return _partial_files(folder) + later[::-1]


def remove(files: Iterable[Path]) -> None:
    for file in files:
        file.unlink(missing_ok=True)


def begins_with(file: Path, opening: bytes) -> bool:
    if not _size(file):
        return False
    with file.open("rb") as opened:
        return re.match(opening, opened.read(_OPENING_SIZE)) is not None


def _remove_results(folder: Path) -> None:
    """It marks the folder first, so what a kill leaves is not opened or resumed."""
    files = [*_partial_files(folder), *own_files(folder)]
    was_cut_short = names.is_clearing(folder)
    (folder / names.CLEARING).touch()
    remove(file for file in files if file != folder / names.CASE)
    for place in (folder / frames.FOLDER, folder / names.PLOTS):
        if was_cut_short or any(file.parent == place for file in files):
            names.remove_if_empty(place)


def _wrote_regions(folder: Path) -> bool:
    """Whether the run asked for regions.csv. A user's own table may begin just so."""
    if not begins_with(folder / names.CASE, _OPENINGS[names.CASE]):
        return False
    try:
        case = tomllib.loads((folder / names.CASE).read_text(encoding="utf-8"))
        return bool(case["output"]["regions"])
    except (ValueError, KeyError, TypeError):
        return False


def _pictures(folder: Path) -> list[Path]:
    files = [folder / names.FIGURE]
    for file in _listed(folder / names.PLOTS):
        if pictures.NAMES.fullmatch(file.name):
            files.append(file)
    or_unsealed = names.is_unnamed(folder)
    return [file for file in files if pictures.is_drawn(file, or_unsealed)]


def _wave(folder: Path) -> list[Path]:
    """The files of a following mesh's maps."""
    return [
        folder / name
        for name, opening in _OF_THE_WAVE.items()
        if begins_with(folder / name, opening)
    ]


def _frames(folder: Path) -> list[Path]:
    """The frames, last first, and the files of the mesh.

    They are those that the index or the checkpoint counts, and those of the same kind
    that follow without a gap, since both may lag behind until the run is done.
    """
    files, count = frames.numbered(folder), 0
    if begins_with(folder / frames.INDEX, _OPENINGS[frames.INDEX]):
        count = len(frames.indexed_times(folder))
    with suppress(InputError, KeyError):
        count = max(count, len(checkpoint.read_header(folder)["frames"]))
    if 0 in files and not begins_with(folder / names.SUMMARY, _DONE):
        while count in files and _is_like(files[count], files[0]):
            count += 1
    own = [file for number, file in reversed(files.items()) if number < count]
    anatomy = folder / frames.ANATOMY
    if begins_with(anatomy, _ANATOMY) or _size(anatomy) == 0:
        own.append(anatomy)
    return [file for file in (*own, folder / frames.MESH) if _size(file) is not None]


def _is_like(file: Path, first_frame: Path) -> bool:
    """Frames share their opening if the mesh follows a front, and else their size."""
    if begins_with(first_frame, frames.FRAME_MARK):
        return begins_with(file, frames.FRAME_MARK) or _size(file) == 0
    size = _size(first_frame)
    return size is not None and size % 8 == 0 and _size(file) in (size, 0)


def _partial_files(folder: Path) -> list[Path]:
    """What a kill leaves of a file that was being written."""
    on_top = (*_SIGNED, names.FIGURE, names.INPUTS_LIST, frames.WAVE_INDEX)
    whole_names = {
        folder: re.compile("|".join(map(re.escape, on_top))),
        folder / frames.FOLDER: frames.NAMES,
        folder / names.PLOTS: pictures.NAMES,
    }
    found = []
    for place, pattern in whole_names.items():
        for file in _listed(place):
            is_partial = file.suffix == PARTIAL and pattern.fullmatch(file.stem)
            if is_partial and _size(file) is not None:
                found.append(file)
    return found


def _listed(folder: Path) -> list[Path]:
    return sorted(folder.iterdir()) if folder.is_dir() else []


def _size(file: Path) -> int | None:
    """None unless it is a plain file: mdfem makes no symbolic links."""
    return file.stat().st_size if file.is_file() and not file.is_symlink() else None
