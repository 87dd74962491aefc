"""Whether a run starts afresh in its folder, goes on there, or is refused."""

from pathlib import Path
from typing import Any

from mdfem.cases.comparison import differences
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.results import checkpoint, contents
from mdfem.results import folder as names
from mdfem.simulation.kept import changed_data
from mdfem.simulation.recorder import case_text


def starting_point(
    case: Case, folder: Path, resume: bool, overwrite: bool
) -> dict[str, Any] | None:
    """The header of the checkpoint to go on from; None if a new run may start."""
    found = contents.own_files(folder)
    if names.is_clearing(folder):
        found = []  # the rest of what an earlier --overwrite was removing
    if resume and found and (folder / checkpoint.NAME).exists():
        header = checkpoint.read_header(folder)
        _require_same_run(case, folder, header)
        return header

    state = case.initial.state
    if state is not None and Path(state).resolve() == folder.resolve():
        raise InputError(
            "initial.state: the run would replace the state it starts from; "
            "choose another --out"
        )
    contents.refuse_foreign(folder, 1, case.output.figure)
    if found and resume and contents.has_progress(folder, case_text(case)):
        raise InputError(
            f"{folder} holds results but no checkpoint, so it cannot be resumed; "
            "choose another --out, or pass --overwrite to replace them"
        )
    if found and not (resume or overwrite):
        raise InputError(
            f"{folder} already holds results ({found[-1].name}); {names.WAYS_OUT}"
        )
    return None


def _require_same_run(case: Case, folder: Path, header: dict[str, Any]) -> None:
    reached = header["times"][0]
    changes = differences(header["physics"], case)
    changes = changes or changed_data(case, folder, reached)
    if changes:
        raise InputError(
            f"{folder} cannot be resumed, since the physics has changed:\n"
            + "\n".join(changes)
        )
    if case.time.end < reached * (1 - 1e-12):
        raise InputError(
            f"time.end: the run in {folder} is already past it, at {reached:g} s"
        )
