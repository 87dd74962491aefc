"""Runs the members of a study in one folder, on this machine's cores or on ranks."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

from mdfem import launch
from mdfem.cases.paths import STATE, named_files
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

type Homes = Mapping[Path, Member]  # by the folder of each run
type Outcomes = dict[Path, Outcome]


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
        """Run what is not finished, and give every rank the result of `report`.

        Rank 0 calls it, with the members' outcomes, to write the `files`.
        """
        if self.resume and self.overwrite:
            raise InputError("give --resume or --overwrite, but not both")
        world = _world()
        homes = {self.folder / RUNS / member.name: member for member in members}
        reports = [self.folder / name for name in files]
        with names.claimed(self.folder, world, _warn), ExitStack() as ending:
            outcomes = on_root(world, lambda: self._prepare(homes, reports))
            if world.rank == 0:
                ending.callback(study.forget_if_empty, self.folder)
            self._finish(homes, outcomes, world)
            return on_root(world, lambda: report([outcomes[home] for home in homes]))

    def _finish(self, homes: Homes, outcomes: Outcomes, world: Comm) -> None:
        """Add the outcomes that are missing."""
        left = {home: homes[home] for home in homes if home not in outcomes}
        kept = f", and {len(outcomes)} finished earlier" if outcomes else ""
        say(f"{len(left)} run(s) to do{kept}.")
        with stop_requests() as signals:
            if left and launch.under_mpi():
                outcomes |= self._on_ranks(left, world, signals)
            elif left:
                outcomes |= self._on_cores(left, signals)
        if len(outcomes) < len(homes):
            raise Stopped(
                f"stopped after {len(outcomes)} of {len(homes)} runs; "
                "--resume goes on from there",
                signals[0],
            )

    def _prepare(self, homes: Homes, reports: list[Path]) -> Outcomes:
        """Check or clear the folder. Returns the runs that need not be done again."""
        own_reports = study.own_reports(self.folder)
        earlier = study.own_runs(self.folder)
        earlier += sorted({home for home in homes if home.is_dir()} - set(earlier))
        afresh = self.overwrite or study.is_clearing(self.folder)
        has_results = own_reports or any(map(contents.own_files, earlier))
        if has_results and not (afresh or self.resume):
            raise InputError(f"{self.folder} already holds results; {names.WAYS_OUT}")

        places = [place for place in (self.folder / RUNS, *homes) if not place.is_dir()]
        contents.refuse_others([*reports, *places], own_reports)
        for home, member in homes.items():
            member.require_room_in(home)
        if afresh:
            _refuse_to_remove_inputs(homes, earlier)
            study.clear(self.folder, earlier)
        for home, member in homes.items():
            if changes := member.changes_since(home):
                cause = f"{home} cannot be resumed, since the case has changed:"
                raise InputError("\n".join([cause, *changes]))

        study.remove_reports(self.folder)
        study.enlist(self.folder, homes)
        finished = {}
        for home, member in homes.items():
            if outcome := member.finished_in(home):
                finished[home] = outcome
        return finished

    def _on_cores(self, homes: Homes, signals: list[int]) -> Outcomes:
        cases = {home: member.case for home, member in homes.items()}
        jobs = self.jobs or launch.available_cores()
        outcomes = {}
        for home, outcome in on_workers(cases, jobs, signals):
            outcomes[home] = outcome
            _announce(len(outcomes), homes[home], homes, outcome)
        return outcomes

    def _on_ranks(self, homes: Homes, world: Comm, signals: list[int]) -> Outcomes:
        """The ranks form teams, which take the runs in turn."""
        teams = min(len(homes), self.jobs or world.size, world.size)
        mine = world.rank * teams // world.size
        team = world.Split(mine)
        outcomes = {}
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
        of_all_teams: Outcomes = {}
        for part in world.allgather(outcomes):
            of_all_teams |= part
        return of_all_teams


def _world() -> Comm:
    if not launch.under_mpi():
        return Alone()
    from mdfem.runtime import MPI

    return MPI.COMM_WORLD


def _warn(text: str) -> None:
    say(f"warning: {text}")


def _announce(number: int, member: Member, homes: Homes, outcome: Outcome) -> None:
    """Any rank may call it."""
    text = f"failed: {outcome.error}" if outcome.error else "done"
    say(f"{number} of {len(homes)}: {member.label}: {text}", sys.__stderr__)


def _refuse_to_remove_inputs(homes: Homes, earlier: list[Path]) -> None:
    """A run's folder holds its last state, and copies of the files that it read."""
    removed = {home.resolve() for home in earlier}
    inputs: set[tuple[str, str]] = set()
    for member in homes.values():
        inputs.update(named_files(member.case).items())
    for key, name in sorted(inputs):
        path = Path(name).resolve()
        if not removed.isdisjoint([path, *path.parents]):
            what = "state it starts from" if key == STATE else "file that it reads"
            raise InputError(
                f"{key}: the study would remove the {what}; choose another --out"
            )
