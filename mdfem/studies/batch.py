"""Runs the members of a study in one folder, on this machine's cores or on the MPI ranks."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from mdfem import launch
from mdfem.errors import InputError, Stopped
from mdfem.parallel import Alone, Comm, on_root, waited
from mdfem.results import folder as names
from mdfem.results import frames
from mdfem.simulation.progress import say
from mdfem.simulation.signals import stop_requests
from mdfem.studies.members import Member, Outcome, attempt
from mdfem.studies.workers import on_workers

RUNS = "runs"

type Homes = Mapping[Path, Member]


@dataclass(frozen=True)
class Batch:
    """`jobs` is how many runs go at once; by default one for each core or rank."""

    folder: Path
    resume: bool
    overwrite: bool
    jobs: int | None

    def run[T](
        self, members: Sequence[Member], report: Callable[[list[Outcome]], T], files: Sequence[str]
    ) -> T:
        """Run what is not finished. Then rank 0 calls `report` to write `files`, and all get its result."""
        if self.resume and self.overwrite:
            raise InputError("give --resume or --overwrite, but not both")
        world, homes = _world(), {self.folder / RUNS / member.name: member for member in members}
        with names.claimed(self.folder, world):
            outcomes = on_root(world, lambda: self._prepare(homes, [self.folder / name for name in files]))
            left = {home: member for home, member in homes.items() if home not in outcomes}
            kept = f", and {len(outcomes)} finished earlier" if outcomes else ""
            say(f"{len(left)} run(s) to do{kept}.")
            with stop_requests() as signals:
                if left and launch.under_mpi():
                    outcomes |= self._on_ranks(left, world, signals)
                elif left:
                    outcomes |= self._on_cores(left, signals)
            if len(outcomes) < len(homes):
                done = f"{len(outcomes)} of {len(homes)} runs"
                raise Stopped(f"stopped after {done}; --resume goes on from there", signals[0])
            return on_root(world, lambda: report([outcomes[home] for home in homes]))

    def _prepare(self, homes: Homes, reports: list[Path]) -> dict[Path, Outcome]:
        """Check or clear the folder. Returns the runs that need not be done again."""
        earlier = sorted((self.folder / RUNS).glob("*/"))
        if self.resume:
            for home, member in homes.items():
                if changes := member.changes_since(home):
                    raise InputError(
                        "\n".join([f"{home} cannot be resumed, since the case has changed:", *changes])
                    )
        elif self.overwrite:
            for home in earlier:
                _remove_run(home)
        elif any(map(names.own_files, earlier)) or any(map(Path.exists, reports)):
            raise InputError(f"{self.folder} already holds results; {names.WAYS_OUT}")
        for file in reports:
            file.unlink(missing_ok=True)
        return {home: found for home, member in homes.items() if (found := member.finished_in(home))}

    def _on_cores(self, homes: Homes, signals: list[int]) -> dict[Path, Outcome]:
        cases, outcomes = {home: member.case for home, member in homes.items()}, {}
        for home, outcome in on_workers(cases, self.jobs or launch.available_cores(), signals):
            outcomes[home] = outcome
            _announce(len(outcomes), homes[home], homes, outcome)
        return outcomes

    def _on_ranks(self, homes: Homes, world: Comm, signals: list[int]) -> dict[Path, Outcome]:
        """The ranks form teams, which take the runs in turn."""
        teams, outcomes = min(len(homes), self.jobs or world.size, world.size), {}
        mine = world.rank * teams // world.size
        team = world.Split(mine)
        try:
            for index, (home, member) in list(enumerate(homes.items()))[mine::teams]:
                if any(team.allgather(signals)):
                    break
                outcomes[home] = attempt(member.case, home, team)
                if team.rank == 0:
                    _announce(index + 1, member, homes, outcomes[home])
        except Stopped as stop:
            signals.append(stop.signal_number)
        team.Free()
        waited(world.Ibarrier().Test)
        signals[:] = world.allreduce(list(signals))
        return {home: outcome for part in world.allgather(outcomes) for home, outcome in part.items()}


def _world() -> Comm:
    if not launch.under_mpi():
        return Alone()
    from mdfem.runtime import MPI

    return MPI.COMM_WORLD


def _announce(number: int, member: Member, homes: Homes, outcome: Outcome) -> None:
    text = f"failed: {outcome.error}" if outcome.error else "done"
    say(f"{number} of {len(homes)}: {member.label}: {text}", sys.__stderr__)  # from any rank


def _remove_run(folder: Path) -> None:
    names.clear(folder)
    with suppress(OSError):  # the user's own files stay
        (folder / frames.FOLDER).rmdir()
        folder.rmdir()
