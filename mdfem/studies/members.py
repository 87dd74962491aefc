"""One of the runs of a study, and what came of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mdfem.cases.files import load_case
from mdfem.cases.physics import differences, physics
from mdfem.cases.schema import Case
from mdfem.errors import MdfemError
from mdfem.parallel import Comm
from mdfem.results import contents
from mdfem.results import folder as names
from mdfem.results.result import Result
from mdfem.simulation import schedule

# All else has to stay, steps and tolerances too, or one table would mix runs of two kinds.
_FREE = (
    "description",
    "time.end",
    "output.checkpoint_every",
    "mesh.file",
    "initial.state",
)


@dataclass(frozen=True)
class Outcome:
    """The summary of a run that finished, or the error of one that did not."""

    summary: dict[str, Any] = field(default_factory=dict)
    error: str = ""
    exit_status: int = 0


@dataclass(frozen=True)
class Member:
    """`name` is that of its folder, and `label` says how it differs from the others."""

    name: str
    label: str
    case: Case

    def require_room_in(self, folder: Path) -> None:
        """Refuse if a file of the user's stands in the run's way."""
        if folder.is_dir():
            count = 1 + schedule.frames_to_come(
                0, schedule.frame_interval(self.case), self.case.time.end
            )
            contents.refuse_foreign(folder, count, self.case.output.figure)

    def changes_since(self, folder: Path) -> list[str]:
        """How the case differs from the one that was run in a folder."""
        if not (folder / names.CASE).is_file() or names.is_clearing(folder):
            return []
        return differences(
            physics(load_case(folder / names.CASE), _FREE), self.case, _FREE
        )

    def finished_in(self, folder: Path) -> Outcome | None:
        """A run on a mesh file is never taken for finished: resuming it checks that the mesh is the same."""
        if not (folder / names.SUMMARY).is_file() or (
            self.case.mesh and self.case.mesh.file
        ):
            return None
        if names.is_clearing(folder):
            return None
        summary = Result(folder).summary
        at_end = (
            abs(summary["time_s"] - self.case.time.end) <= 1e-12 * self.case.time.end
        )
        return Outcome(summary) if summary["status"] == "done" and at_end else None


def attempt(case: Case, folder: Path, comm: Comm) -> Outcome:
    """Start a run, or go on with it."""
    from mdfem.simulation.run import (
        run,
    )  # loads DOLFINx, which the process that leads a study does not need

    try:
        return Outcome(
            run(case, folder, resume=True, progress=False, comm=comm).summary
        )
    except MdfemError as error:
        return Outcome(
            error=" ".join(str(error).split()), exit_status=error.exit_status
        )
