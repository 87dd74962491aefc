"""The copies of a run's input files that its result folder holds.

Files that belong together share a folder, named by a digest of what they hold. So two
files of one name do not meet, and no copy is replaced while case.toml still names it.
"""

import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self

from mdfem.errors import InputError
from mdfem.results import folder as names
from mdfem.results.rows import PARTIAL, whole_file, write_text

_READ_ONLY = 0o444  # the runs of a study share a copy, so an edit would reach them all


@dataclass(frozen=True)
class Copy:
    """What a key of the case names. Paths are relative to the result folder."""

    path: str
    files: list[str]
    originals: list[str]  # absolute


@dataclass
class Copies:
    """The folder's list of its copies.

    Attributes:
        by_key: By the dotted key that names the file.
        digests: Of each file that mdfem wrote, as it wrote it.
        values: What tells whether the values of each of the case's data have changed.
    """

    folder: Path
    by_key: dict[str, Copy] = field(default_factory=dict)
    digests: dict[str, str] = field(default_factory=dict)
    values: dict[str, dict[str, Any]] = field(default_factory=dict)

    @classmethod
    def of(cls, folder: Path) -> Self:
        path = folder / names.INPUTS_LIST
        try:
            listed = json.loads(path.read_bytes())
            by_key = {key: Copy(**copy) for key, copy in listed["keys"].items()}
            return cls(folder, by_key, dict(listed["sha256"]), dict(listed["values"]))
        except (FileNotFoundError, NotADirectoryError):
            return cls(folder)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{path} is damaged; remove it") from None

    def save(self) -> None:
        path = self.folder / names.INPUTS_LIST
        if not (self.by_key or self.digests or self.values):
            path.unlink(missing_ok=True)
            return
        keys = {key: asdict(copy) for key, copy in self.by_key.items()}
        listed = {"keys": keys, "sha256": self.digests, "values": self.values}
        write_text(path, json.dumps(listed, indent=2) + "\n")

    def is_whole(self, copy: Copy) -> bool:
        return all((self.folder / file).is_file() for file in copy.files)

    def find(self, path: Path) -> Copy | None:
        """The copy that a path leads to, if it leads to one of this folder's."""
        for copy in self.by_key.values():
            if (self.folder / copy.path).resolve() == path.resolve():
                return copy
        return None

    def add(self, path: Path, files: Sequence[Path]) -> Copy:
        """Copy what `path` stands for: a file and its companions, or a folder."""
        name, originals = _layout(path, files)
        digests = {file: digest_of(original) for file, original in originals.items()}
        together = hashlib.sha256(json.dumps(sorted(digests.items())).encode())
        place = self._place(together.hexdigest()[:10], digests)
        self.digests |= {f"{place}/{file}": digests[file] for file in digests}
        self.save()  # first, so that what a kill leaves is known to be ours
        for file, original in originals.items():
            self._copy(original, f"{place}/{file}")
        return Copy(
            (place / name).as_posix(),
            [f"{place}/{file}" for file in originals],
            [os.path.abspath(file) for file in files],
        )

    def remove_unused(self) -> None:
        """Remove the copies that no key names. One that was edited is the user's."""
        used = {file for copy in self.by_key.values() for file in copy.files}
        for name in set(self.digests) - used:
            file = self.folder / name
            if _lies_in_inputs(name):
                if _holds(file, self.digests[name]):
                    file.unlink()
                Path(f"{file}{PARTIAL}").unlink(missing_ok=True)
                for place in Path(name).parents[:-1]:
                    names.remove_if_empty(self.folder / place)
            del self.digests[name]
        self.save()

    def _place(self, name: str, digests: dict[str, str]) -> Path:
        """The folder for some files, unless the user has edited the copies in it."""
        place = Path(names.INPUTS, name)
        for file, digest in digests.items():
            target = self.folder / place / file
            if os.path.lexists(target) and not _holds(target, digest):
                return self._place(f"{name}+", digests)
        return place

    def _copy(self, original: Path, name: str) -> None:
        target = self.folder / name
        if target.exists():
            return
        target.parent.mkdir(parents=True, exist_ok=True)
        for run in other_runs(self.folder):
            with suppress(OSError):  # not every file system has links
                if _holds(run / name, self.digests[name]):
                    return os.link(run / name, target)
        with original.open("rb") as source, whole_file(target, durable=True) as copy:
            shutil.copyfileobj(source, copy)
        with suppress(OSError):
            target.chmod(_READ_ONLY)


def other_runs(folder: Path) -> Iterable[Path]:
    """The other runs of the study that a folder belongs to, if it belongs to one."""
    runs = folder.absolute().parent
    if not (runs.parent / names.STUDY).is_file():
        return []
    return [run for run in sorted(runs.iterdir()) if run.name != folder.name]


def remove_copies(folder: Path) -> None:
    Copies(folder, digests=Copies.of(folder).digests).remove_unused()


def _layout(path: Path, files: Sequence[Path]) -> tuple[Path, dict[str, Path]]:
    """Where `path` and each file lie in the copy: as they lie to one another.

    A companion that is named by an absolute path goes beside its file.
    """
    places = []
    for file in files:
        place = file if file.is_relative_to(path.parent) else path.parent / file.name
        places.append(Path(os.path.normpath(place)))
    home = os.path.commonpath([place.parent for place in places])
    inside = [place.relative_to(home).as_posix() for place in places]
    return path.relative_to(home), dict(zip(inside, files, strict=True))


def digest_of(file: Path) -> str:
    with file.open("rb") as opened:
        return hashlib.file_digest(opened, "sha256").hexdigest()


def _holds(file: Path, digest: str) -> bool:
    return file.is_file() and not file.is_symlink() and digest_of(file) == digest


def _lies_in_inputs(name: str) -> bool:
    """A list that came with someone else's folder must not reach out of it."""
    parts = Path(name).parts
    return parts[:1] == (names.INPUTS,) and ".." not in parts
