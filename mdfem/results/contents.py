"""Which of a folder's files a run wrote, and how they are removed. A name alone does not tell."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

from mdfem.errors import InputError
from mdfem.results import checkpoint, frames, pictures
from mdfem.results import folder as names
from mdfem.results.mounts import refresh
from mdfem.results.rows import PARTIAL, named

# How each file begins, in the order of removal. The last four say by themselves that mdfem wrote them.
_OPENINGS = {
    names.PROBES: rb"probe,t_s,\w+_mM,.*phi_\w+_mV",
    names.BUDGET: rb"t_s,\w+_total_mM,.*G_J_per_m3",
    frames.INDEX: rb"<\?xml[^>]*>\s*<!-- mdfem fields",
    names.SUMMARY: rb'\{\s*"format": \d+,\s*"mdfem":',
    checkpoint.NAME: checkpoint.MARK,
    names.CASE: re.escape(names.RESOLVED.strip().encode()),
}
_SIGNED = (frames.INDEX, names.SUMMARY, checkpoint.NAME, names.CASE)
_DONE = _OPENINGS[names.SUMMARY] + rb'[^,]*,\s*"status": "done"'
_OPENING_SIZE = 1 << 16


def own_files(folder: Path) -> list[Path]:
    """What a run and `mdfem plot` wrote. A file comes before those that it is recognised by."""
    refresh(folder)
    found = [
        name
        for name, opening in _OPENINGS.items()
        if begins_with(folder / name, opening)
    ]
    is_signed = not set(found).isdisjoint(_SIGNED)
    if names.is_unnamed(folder) and not is_signed:
        return []  # no run was here, so even a copy of a run's table is the user's
    drawn = [folder / names.FIGURE]
    drawn += [
        file
        for file in _listed(folder / names.PLOTS)
        if pictures.NAMES.fullmatch(file.name)
    ]
    files = [
        file for file in drawn if pictures.is_drawn(file, names.is_unnamed(folder))
    ]
    if is_signed:
        files += _frames(folder)
        # A kill can leave a table empty, and a power cut any file.
        found += [name for name in _OPENINGS if _size(folder / name) == 0]
    return files + [folder / name for name in _OPENINGS if name in found]


def refuse_foreign(folder: Path, frame_count: int, figure: bool) -> None:
    """Refuse if a file of the user's has a name that a run needs."""
    needed = [folder / name for name in (*_OPENINGS, frames.MESH)]
    needed += [
        file for number, file in frames.numbered(folder).items() if number < frame_count
    ]
    if figure:
        needed.append(folder / names.FIGURE)
    if not (folder / frames.FOLDER).is_dir():
        needed.append(folder / frames.FOLDER)
    refuse_others(needed, own_files(folder))


def refuse_others(needed: Iterable[Path], own: Iterable[Path]) -> None:
    foreign = sorted(
        file for file in set(needed) - set(own) if file.exists(follow_symlinks=False)
    )
    if foreign:
        lines = [
            f"{file} was not written by a run, and a run would replace it"
            for file in foreign
        ]
        raise InputError(
            "\n".join(lines) + "; move what is yours, or choose another --out"
        )


def has_progress(folder: Path, case_text: str) -> bool:
    """Whether a folder without a checkpoint holds results that starting this case afresh would destroy.

    The summary is written with each checkpoint, and resuming drops what came after the checkpoint anyway.
    """
    own = own_files(folder)
    if folder / names.SUMMARY in own:
        try:
            if json.loads((folder / names.SUMMARY).read_bytes())["time_s"] > 0:
                return True
        except (ValueError, KeyError):
            return True
    if (
        folder / names.CASE in own
        and (folder / names.CASE).read_bytes() == case_text.encode()
    ):
        return False
    return any(
        number > 0 and file in own for number, file in frames.numbered(folder).items()
    )


def clear(folder: Path) -> None:
    """Remove an earlier run's files, and no others."""
    _remove_results(folder)
    if folder / names.CASE in own_files(folder):
        (folder / names.CASE).unlink()
    (folder / names.RUN).unlink(missing_ok=True)
    (folder / names.CLEARING).unlink()


def renew(folder: Path) -> None:
    """Remove an earlier run's files, and name a new run. case.toml stays: it may be the only copy."""
    _remove_results(folder)
    with named(folder / names.RUN):
        (folder / names.RUN).write_text(uuid4().hex + "\n")
    (folder / names.CLEARING).unlink()


def leftovers(folder: Path, frame_count: int) -> list[Path]:
    """Partial files, and the frames that came after a checkpoint's, last first."""
    own = set(_frames(folder))
    later = [
        file
        for number, file in frames.numbered(folder).items()
        if number >= frame_count
    ]
    return _partial_files(folder) + [file for file in reversed(later) if file in own]


def remove(files: Iterable[Path]) -> None:
    for file in files:
        file.unlink(missing_ok=True)


def begins_with(file: Path, opening: bytes) -> bool:
    if not _size(file):
        return False
    with file.open("rb") as opened:
        return re.match(opening, opened.read(_OPENING_SIZE)) is not None


def _remove_results(folder: Path) -> None:
    """It marks the folder first, so that after a kill what is left is neither opened nor resumed."""
    files = [*_partial_files(folder), *own_files(folder)]
    was_cut_short = names.is_clearing(folder)
    (folder / names.CLEARING).touch()
    remove(file for file in files if file != folder / names.CASE)
    for place in (folder / frames.FOLDER, folder / names.PLOTS):
        if was_cut_short or any(file.parent == place for file in files):
            names.remove_if_empty(place)


def _frames(folder: Path) -> list[Path]:
    """The frames, last first, and the mesh.

    They are those that the index or the checkpoint counts, and those of the same size that follow without a
    gap, since both may lag behind until the run is done.
    """
    files, count = frames.numbered(folder), 0
    if begins_with(folder / frames.INDEX, _OPENINGS[frames.INDEX]):
        count = len(frames.indexed_times(folder))
    with suppress(InputError, KeyError):
        count = max(count, len(checkpoint.read_header(folder)["frames"]))
    size = _size(files[0]) if 0 in files else None
    if (
        size is not None
        and size % 8 == 0
        and not begins_with(folder / names.SUMMARY, _DONE)
    ):
        while count in files and _size(files[count]) in (size, 0):
            count += 1
    own = [file for number, file in files.items() if number < count]
    return [
        file for file in (*own[::-1], folder / frames.MESH) if _size(file) is not None
    ]


def _partial_files(folder: Path) -> list[Path]:
    """What a kill leaves of a file that was being written."""
    whole_names = {
        folder: re.compile("|".join(map(re.escape, (*_SIGNED, names.FIGURE)))),
        folder / frames.FOLDER: frames.NAMES,
        folder / names.PLOTS: pictures.NAMES,
    }
    found = []
    for place, pattern in whole_names.items():
        for file in _listed(place):
            if (
                file.suffix == PARTIAL
                and pattern.fullmatch(file.stem)
                and _size(file) is not None
            ):
                found.append(file)
    return found


def _listed(folder: Path) -> list[Path]:
    return sorted(folder.iterdir()) if folder.is_dir() else []


def _size(file: Path) -> int | None:
    """None unless it is a plain file: mdfem makes no links."""
    return file.stat().st_size if file.is_file() and not file.is_symlink() else None
