"""One of the runs of a study, and what came of it."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mdfem.cases.comparison import comparable, differences
from mdfem.cases.files import load_case
from mdfem.cases.paths import STATE, named_files
from mdfem.cases.schema import Case
from mdfem.errors import MdfemError
from mdfem.parallel import Comm
from mdfem.results import contents
from mdfem.results import folder as names
from mdfem.results.result import Result
from mdfem.simulation.schedule import schedule_of

# All else has to stay, steps and tolerances too, or a table would mix two kinds of run.
_FREE = ("description", "time.end", "output.checkpoint_every")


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
            output = self.case.output
            frames = 1 + len(schedule_of(self.case).after(0.0))
            follows = bool(self.case.mesh and self.case.mesh.follow)
            contents.refuse_foreign(
                folder, frames, output.figure, bool(output.regions), follows
            )

    def changes_since(self, folder: Path) -> list[str]:
        """How the case differs from the one that was run in a folder."""
        if not (folder / names.CASE).is_file() or names.is_clearing(folder):
            return []
        before = comparable(load_case(folder / names.CASE), _FREE)
        return differences(before, self.case, _FREE)

    def finished_in(self, folder: Path) -> Outcome | None:
        """None for a run that reads files: resuming checks that they are the same."""
        if set(named_files(self.case)) - {STATE}:
            return None
        if not (folder / names.SUMMARY).is_file() or names.is_clearing(folder):
            return None
        summary, end = Result(folder).summary, self.case.time.end
        if summary["status"] == "done" and abs(summary["time_s"] - end) <= 1e-12 * end:
            return Outcome(summary)
        return None


def attempt(case: Case, folder: Path, comm: Comm) -> Outcome:
    """Start a run, or go on with it."""
    # This loads DOLFINx, which the process that leads a study does not need.
    from mdfem.simulation.run import run

    try:
        result = run(case, folder, resume=True, progress=False, comm=comm)
    except MdfemError as error:
        on_one_line = " ".join(str(error).split())
        return Outcome(error=on_one_line, exit_status=error.exit_status)
    return Outcome(result.summary)
