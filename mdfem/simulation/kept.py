"""Keeps a case's files in its result folder, so that the originals may move."""

import os
from pathlib import Path
from typing import Any

from mdfem.cases.files import to_toml
from mdfem.cases.paths import MESH, STATE, named_files, with_files
from mdfem.cases.schema import Case
from mdfem.datafiles import changes
from mdfem.datafiles.series import read_series
from mdfem.errors import InputError
from mdfem.parallel import Comm, on_root
from mdfem.results import checkpoint, contents, frames
from mdfem.results import folder as names
from mdfem.results.copies import Copies, Copy, digest_of, other_runs
from mdfem.results.rows import write_text

# What is read of a result: its state, and its cells if the mesh is another.
_OF_A_STATE = (checkpoint.NAME, names.SUMMARY, frames.INDEX, frames.MESH)


def keep_inputs(case: Case, folder: Path) -> None:
    """Copy the files that a case reads, and write a case.toml that names the copies."""
    copies = Copies.of(folder)
    by_key: dict[str, Copy] = {}
    for key, named in named_files(case).items():
        path = Path(os.path.abspath(named))
        if copy := copies.find(path):
            by_key[key] = copy
        elif files := _files_of(key, path):
            by_key[key] = copies.add(path, files)
    copies.by_key = by_key
    copies.values = {name: _mark(case, name) for name in case.data}
    copies.save()
    kept = with_files(case, {key: copy.path for key, copy in by_key.items()})
    write_text(folder / names.CASE, names.RESOLVED + to_toml(kept))
    copies.remove_unused()


def with_kept_inputs(case: Case, folder: Path, comm: Comm) -> Case:
    """A case to resume, which reads the folder's copies of files that have moved."""
    if not named_files(case):
        return case
    return with_files(case, on_root(comm, lambda: _stand_ins(case, folder)))


def refuse_to_remove_inputs(case: Case, folder: Path) -> None:
    """Refuse a new run that reads a result which it would replace."""
    results = {file.resolve() for file in contents.own_files(folder)}
    for key, path in named_files(case).items():
        if Path(path).resolve() in results:
            raise InputError(
                f"{key}: the run would replace {path}, which it reads; "
                "choose another --out"
            )


def changed_data(case: Case, folder: Path, time: float) -> list[str]:
    """A line for each of the data whose values are not those of a run up to `time`."""
    copies, lines = Copies.of(folder), []
    for name, data in case.data.items():
        if name not in copies.values:
            continue
        try:
            if data.is_series:
                series = read_series(data)
                change = changes.series_change(copies.values[name], series, time)
            else:
                change = _spatial_change(case, name, copies)
        except InputError as error:
            raise InputError(f"data.{name}: {error}") from None
        if change:
            lines.append(f"data.{name}: {change}")
    return lines


def _mark(case: Case, name: str) -> dict[str, Any]:
    """What a resumed run knows some data again by."""
    if case.data[name].is_series:
        return changes.mark_of(read_series(case.data[name]))
    key = _key_of(case, name)
    files = _files_of(key, Path(named_files(case)[key]))
    return {"files": [digest_of(file) for file in files]}


def _spatial_change(case: Case, name: str, copies: Copies) -> str | None:
    """A file that was only saved again is no change, so the values decide."""
    mark, key = copies.values[name], _key_of(case, name)
    path = named_files(case)[key]
    if _mark(case, name) == mark or not os.path.exists(path):
        return None  # reading it will say that it is missing
    if key in copies.by_key:
        began = with_files(case, {key: str(copies.folder / copies.by_key[key].path)})
        if _mark(began, name) == mark and changes.have_same_values(name, began, case):
            return None
    return f"the values of {path} are not those that the run began with"


def _key_of(case: Case, name: str) -> str:
    return MESH if case.data[name].file is None else f"data.{name}.file"


def _files_of(key: str, path: Path) -> list[Path]:
    """Nothing if the path leads nowhere, as that of a script's own mesh does."""
    if key == STATE:
        files = [path / name for name in _OF_A_STATE]
    elif path.is_file():
        from mdfem.meshfiles.formats import files_of  # a box needs no readers

        files = files_of(path)
    else:
        files = []
    return [file for file in files if file.is_file()]


def _stand_ins(case: Case, folder: Path) -> dict[str, str]:
    """By key, the copy that stands in for a file."""
    own = Copies.of(folder)
    has_started = (folder / checkpoint.NAME).exists() and not names.is_clearing(folder)
    found = {}
    for key, named in named_files(case).items():
        path = Path(os.path.abspath(named))
        copy = own.by_key.get(key)
        if copy is not None and own.is_whole(copy):
            # A run is done with the state that it started from, which may have gone on.
            if (key == STATE and has_started) or _has_moved(path, copy):
                found[key] = os.path.abspath(folder / copy.path)
        elif not path.exists() and (shared := _of_another_run(path, key, folder)):
            found[key] = shared
    return found


def _has_moved(path: Path, copy: Copy) -> bool:
    """Whether a file or its companion is gone. The case file may have moved as well."""
    if str(path) in copy.originals:
        return not all(map(os.path.exists, copy.originals))
    return not path.exists() and path.name == Path(copy.path).name


def _of_another_run(path: Path, key: str, folder: Path) -> str | None:
    """A study's run that has not started yet finds the file in those that have."""
    for run in other_runs(folder):
        copies = Copies.of(run)
        copy = copies.by_key.get(key)
        if copy is None or not copies.is_whole(copy):
            continue
        if any(Path(original).is_relative_to(path) for original in copy.originals):
            return os.path.abspath(run / copy.path)
    return None
