"""Runs the members of a study in one folder, on this machine's cores or on the MPI ranks."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mdfem import launch
from mdfem.errors import InputError, Stopped
from mdfem.parallel import Alone, Comm, on_root, waited
from mdfem.results import contents
from mdfem.results import folder as names
from mdfem.simulation.progress import say
from mdfem.simulation.signals import stop_requests
from mdfem.studies import contents as study
from mdfem.studies.contents import RUNS
from mdfem.studies.members import Member, Outcome, attempt
from mdfem.studies.workers import on_workers

type Homes = Mapping[Path, Member]


@dataclass(frozen=True)
class Batch:
    """`jobs` is how many runs go at once; by default one for each core or rank."""

    folder: Path
    resume: bool
    overwrite: bool
    jobs: int | None

    def run[T](
        self,
        members: Sequence[Member],
        report: Callable[[list[Outcome]], T],
        files: Sequence[str],
    ) -> T:
        """Run what is not finished. Then rank 0 calls `report` to write `files`, and all get its result."""
        if self.resume and self.overwrite:
            raise InputError("give --resume or --overwrite, but not both")
        world, homes = (
            _world(),
            {self.folder / RUNS / member.name: member for member in members},
        )
        with (
            names.claimed(self.folder, world, lambda text: say(f"warning: {text}")),
            ExitStack() as ending,
        ):
            outcomes = on_root(
                world,
                lambda: self._prepare(homes, [self.folder / name for name in files]),
            )
            if world.rank == 0:
                ending.callback(study.forget_if_empty, self.folder)
            left = {
                home: member for home, member in homes.items() if home not in outcomes
            }
            kept = f", and {len(outcomes)} finished earlier" if outcomes else ""
            say(f"{len(left)} run(s) to do{kept}.")
            with stop_requests() as signals:
                if left and launch.under_mpi():
                    outcomes |= self._on_ranks(left, world, signals)
                elif left:
                    outcomes |= self._on_cores(left, signals)
            if len(outcomes) < len(homes):
                done = f"{len(outcomes)} of {len(homes)} runs"
                raise Stopped(
                    f"stopped after {done}; --resume goes on from there", signals[0]
                )
            return on_root(world, lambda: report([outcomes[home] for home in homes]))

    def _prepare(self, homes: Homes, reports: list[Path]) -> dict[Path, Outcome]:
        """Check or clear the folder. Returns the runs that need not be done again."""
        earlier, own_reports = (
            study.own_runs(self.folder),
            study.own_reports(self.folder),
        )
        earlier += sorted({home for home in homes if home.is_dir()} - set(earlier))
        afresh = self.overwrite or study.is_clearing(self.folder)
        if not (afresh or self.resume) and (
            own_reports or any(map(contents.own_files, earlier))
        ):
            raise InputError(f"{self.folder} already holds results; {names.WAYS_OUT}")
        places = [place for place in (self.folder / RUNS, *homes) if not place.is_dir()]
        contents.refuse_others([*reports, *places], own_reports)
        for home, member in homes.items():
            member.require_room_in(home)
        if afresh:
            _refuse_to_remove_start(homes, earlier)
            study.clear(self.folder, earlier)
        for home, member in homes.items():
            if changes := member.changes_since(home):
                raise InputError(
                    "\n".join(
                        [
                            f"{home} cannot be resumed, since the case has changed:",
                            *changes,
                        ]
                    )
                )
        study.remove_reports(self.folder)
        study.enlist(self.folder, homes)
        return {
            home: found
            for home, member in homes.items()
            if (found := member.finished_in(home))
        }

    def _on_cores(self, homes: Homes, signals: list[int]) -> dict[Path, Outcome]:
        cases, outcomes = {home: member.case for home, member in homes.items()}, {}
        for home, outcome in on_workers(
            cases, self.jobs or launch.available_cores(), signals
        ):
            outcomes[home] = outcome
            _announce(len(outcomes), homes[home], homes, outcome)
        return outcomes

    def _on_ranks(
        self, homes: Homes, world: Comm, signals: list[int]
    ) -> dict[Path, Outcome]:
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
        return {
            home: outcome
            for part in world.allgather(outcomes)
            for home, outcome in part.items()
        }


def _world() -> Comm:
    if not launch.under_mpi():
        return Alone()
    from mdfem.runtime import MPI

    return MPI.COMM_WORLD


def _announce(number: int, member: Member, homes: Homes, outcome: Outcome) -> None:
    text = f"failed: {outcome.error}" if outcome.error else "done"
    say(
        f"{number} of {len(homes)}: {member.label}: {text}", sys.__stderr__
    )  # from any rank


def _refuse_to_remove_start(homes: Homes, earlier: list[Path]) -> None:
    states = {
        Path(member.case.initial.state).resolve()
        for member in homes.values()
        if member.case.initial.state
    }
    if not states.isdisjoint(home.resolve() for home in earlier):
        raise InputError(
            "initial.state: the study would remove the state it starts from; choose another --out"
        )
