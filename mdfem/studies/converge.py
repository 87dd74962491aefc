"""Runs a case with shorter steps and then on finer meshes, to find the error of its own settings."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from mdfem.cases.files import load_case
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.results.tables import write_table
from mdfem.simulation.schedule import USUAL_FRAMES, frame_interval
from mdfem.studies.batch import Batch
from mdfem.studies.extrapolation import Trend, trend
from mdfem.studies.figures import figures_of, headline
from mdfem.studies.members import Member, Outcome

TABLE = "converge.csv"
TIGHTER = 4  # a level's factor in the tolerance; at second order it is worth half the step


@dataclass(frozen=True)
class Ladder:
    """The runs in which one setting shrinks by `ratio`, and the power of it that the error should follow."""

    setting: str
    runs: range
    ratio: float
    order: float


@dataclass(frozen=True)
class Estimate:
    """A figure's value in each run, and its trend on each ladder; None if a run there lacks the figure."""

    values: list[float | None]
    trends: list[Trend | None]

    @property
    def limit(self) -> float | None:
        if self.values[0] is None or None in self.trends:
            return None
        return self.values[0] + sum(part.change for part in self.trends if part)

    @property
    def uncertainty(self) -> float | None:
        return None if self.limit is None else sum(part.uncertainty for part in self.trends if part)

    @property
    def error(self) -> float | None:
        """Of the case's own settings."""
        return None if self.limit is None else -sum(part.change for part in self.trends if part)


@dataclass(frozen=True)
class Convergence:
    labels: list[str]
    outcomes: list[Outcome]
    ladders: list[Ladder]
    shown: dict[str, Estimate]


def converge(
    case: Case, levels: int, only: str | None, batch: Batch, show: Sequence[str] | None
) -> Convergence:
    """The mesh is refined at the shortest step, since a long step hides the error of the mesh."""
    if only == "mesh" and case.mesh is None:
        raise InputError("--only mesh: a single point has no mesh to refine")
    path, ladders = [(0, 0)], []
    if only != "mesh":
        path += [(level, 0) for level in range(1, levels)]
        fixed = case.time.scheme == "euler"
        ladders.append(Ladder("step" if fixed else "tolerance", range(levels), 2 if fixed else TIGHTER, 1))
    if only != "time" and case.mesh is not None:
        path += [(path[-1][0], level) for level in range(1, levels)]
        ladders.append(Ladder("mesh", range(len(path) - levels, len(path)), 2, 2))
    members = [_member(case, *place) for place in path]

    def report(longest_first: list[Outcome]) -> Convergence:
        outcomes = longest_first[::-1]
        figures = figures_of(outcomes)
        estimates = {
            name: Estimate(values, [_trend(values, ladder) for ladder in ladders])
            for name, values in figures.items()
            if any(value is not None for value in values)
        }
        columns = ["figure", "limit", "uncertainty", "error"]
        columns += [f"{ladder.setting}_{what}" for ladder in ladders for what in ("trend", "order", "error")]
        rows = [_row(name, estimate) for name, estimate in estimates.items()]
        write_table(batch.folder / TABLE, [*columns, *(member.name for member in members)], rows)
        shown = {name: estimates[name] for name in headline(figures, case, show) if name in estimates}
        return Convergence([member.label for member in members], outcomes, ladders, shown)

    return batch.run(members[::-1], report, (TABLE,))


def _member(case: Case, in_time: int, in_space: int) -> Member:
    time, interval = case.time, frame_interval(case)
    changes: dict[str, Any] = {"output.figure": False}
    # Steps end on frames, so steps longer than the frames' interval are not the ones that are taken.
    if time.scheme == "euler":
        step = min(time.step or interval, interval, time.end) / 2**in_time
        label = f"step {step:.4g} s"
        changes |= {"time.step": f"{step!r} s"} if in_time else {}
    else:
        # Where the tolerance does not limit the steps, tightening it alone would change nothing.
        longest = min(time.max_step or interval, interval, time.end / USUAL_FRAMES)
        tolerance = time.tolerance / TIGHTER**in_time
        label = f"tolerance {tolerance:.4g}"
        if in_time:
            changes |= {"time.tolerance": tolerance, "time.max_step": f"{longest / 2**in_time!r} s"}
    if in_space and case.mesh is not None:
        changes["mesh.refine"] = case.mesh.refine + in_space
        label += f", mesh.refine {changes['mesh.refine']}"
    try:
        return Member(f"time{in_time}_mesh{in_space}", label, load_case(case, changes))
    except InputError as error:
        raise InputError(f"with {label}:\n{error}") from None


def _trend(values: list[float | None], ladder: Ladder) -> Trend | None:
    found = [value for run in ladder.runs if (value := values[run]) is not None]
    return trend(found, ladder.ratio, ladder.order) if len(found) == len(ladder.runs) else None


def _row(name: str, estimate: Estimate) -> list[str | float | None]:
    row: list[str | float | None] = [name, estimate.limit, estimate.uncertainty, estimate.error]
    for part in estimate.trends:
        row += [part.kind, part.order, -part.change] if part else ["missing", None, None]
    return [*row, *estimate.values]
