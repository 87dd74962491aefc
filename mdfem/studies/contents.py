"""Which of a folder's files a study wrote, and how they are removed."""

import json
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from mdfem.errors import InputError
from mdfem.parallel import Alone
from mdfem.results import contents, pictures
from mdfem.results import folder as names
from mdfem.results.rows import PARTIAL, write_text

RUNS = "runs"

# The tables of both kinds of study, by their headings. The kinds share `RUNS`, so
# either replaces the other.
_TABLES = {
    "sweep.csv": rb".*,status,(.*,)?folder,message\r?\n",
    "converge.csv": rb"figure,(.*,)?limit,(.*,)?uncertainty,",
}
_PLOT = "sweep.png"


def own_runs(folder: Path) -> list[Path]:
    """The folders of the study's runs, and not one that the user has put beside them.

    A study without a list of its runs knows them by their drawing no figure.
    """
    homes = sorted((folder / RUNS).glob("*/"))
    homes = [home for home in homes if not home.is_symlink()]
    listed = _listed(folder)
    if listed is None:
        return [home for home in homes if _draws_no_figure(home)]
    return [home for home in homes if home.name in listed]


def own_reports(folder: Path) -> list[Path]:
    """The study's table and picture."""
    has_list = _listed(folder) is not None
    if not has_list and not own_runs(folder):
        return []
    files = []
    for name, heading in _TABLES.items():
        if contents.begins_with(folder / name, heading):
            files.append(folder / name)
    if pictures.is_drawn(folder / _PLOT, or_unsealed=not has_list):
        files.append(folder / _PLOT)
    return files


def remove_reports(folder: Path) -> None:
    for file in own_reports(folder):
        file.unlink()
    for name in (*_TABLES, _PLOT):
        (folder / f"{name}{PARTIAL}").unlink(missing_ok=True)


def enlist(folder: Path, homes: Iterable[Path]) -> None:
    """Note the runs of a study before any of them starts."""
    runs = sorted({home.name for home in (*own_runs(folder), *homes)})
    write_text(folder / names.STUDY, json.dumps(runs) + "\n")
    (folder / RUNS).mkdir(exist_ok=True)


def forget_if_empty(folder: Path) -> None:
    """A study that has written nothing leaves nothing."""
    if not own_runs(folder) and not own_reports(folder):
        (folder / names.STUDY).unlink(missing_ok=True)
        names.remove_if_empty(folder / RUNS)


def is_clearing(folder: Path) -> bool:
    return (folder / RUNS / names.CLEARING).exists()


def clear(folder: Path, homes: Iterable[Path]) -> None:
    """Remove some runs. A mark meanwhile keeps them from being resumed after a kill."""
    homes = list(homes)
    for home in homes:  # before anything goes, refuse if a run is writing there
        with names.claimed(home, Alone()):
            pass
    remove_reports(folder)
    enlist(folder, homes)
    (folder / RUNS / names.CLEARING).touch()
    for home in homes:
        with names.claimed(home, Alone()):
            contents.clear(home)
        names.remove_if_empty(home)
    write_text(folder / names.STUDY, "[]\n")
    (folder / RUNS / names.CLEARING).unlink()


def _listed(folder: Path) -> set[str] | None:
    try:
        return set(json.loads((folder / names.STUDY).read_bytes()))
    except FileNotFoundError:
        return None
    except (ValueError, TypeError):
        raise InputError(f"{folder / names.STUDY} is damaged; remove it") from None


def _draws_no_figure(home: Path) -> bool:
    own = contents.own_files(home)
    if home / names.CASE not in own:
        return bool(own)  # it was killed at its start
    with suppress(ValueError, KeyError):
        case = tomllib.loads((home / names.CASE).read_text(encoding="utf-8"))
        return case["output"]["figure"] is False
    return False
