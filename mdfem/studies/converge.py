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
from mdfem.studies.claims import DOUBTS, Claim, Doubt, Ladder, claims
from mdfem.studies.contents import RUNS
from mdfem.studies.extrapolation import Trend
from mdfem.studies.figures import Figures, figures_of, headline, quiet_peaks
from mdfem.studies.members import Member, Outcome

TABLE = "converge.csv"
TIGHTER = (
    4  # a level's factor in the tolerance; at second order it is worth half the step
)
NOT_CROSSED = Claim(None, 0.0)


@dataclass(frozen=True)
class Estimate:
    """A figure's value in each run, and what each ladder claims of it.

    `crossed` is how far the steps' remaining error may differ between the first mesh and the finest.
    """

    values: list[float | None]
    claims: list[Claim]
    crossed: Claim = NOT_CROSSED

    @property
    def trends(self) -> list[Trend | None]:
        return [claim.trend for claim in self.claims]

    @property
    def doubts(self) -> list[Doubt]:
        return list(
            dict.fromkeys(
                claim.doubt for claim in (*self.claims, self.crossed) if claim.doubt
            )
        )

    @property
    def uncertainty(self) -> float | None:
        total = 0.0
        for claim in (*self.claims, self.crossed):
            if claim.uncertainty is None:
                return None
            total += claim.uncertainty
        return total

    @property
    def error(self) -> float | None:
        """Of the case's own settings."""
        return (
            None
            if self.uncertainty is None
            else -sum(part.change for part in self.trends if part)
        )

    @property
    def limit(self) -> float | None:
        if self.values[0] is None or self.error is None:
            return None
        return self.values[0] - self.error


@dataclass(frozen=True)
class Convergence:
    """`kept` names the part that was not refined, whose error the limits still hold."""

    labels: list[str]
    outcomes: list[Outcome]
    ladders: list[Ladder]
    shown: dict[str, Estimate]
    kept: str | None = None

    def notes(self, estimate: Estimate) -> list[str]:
        found = [f"{doubt}: {DOUBTS[doubt]}" for doubt in estimate.doubts]
        if self.kept:
            found.append(
                f"partial: the error of the {self.kept} is not measured, and is not in +-"
            )
        return found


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
        ladders.append(
            Ladder(
                "step" if fixed else "tolerance",
                range(levels),
                2 if fixed else TIGHTER,
                1,
            )
        )
    if only != "time" and case.mesh is not None:
        path += [(path[-1][0], level) for level in range(1, levels)]
        ladders.append(Ladder("mesh", range(len(path) - levels, len(path)), 2, 2))
    kept = None
    if len(ladders) == 2:
        path.append((levels - 3, levels - 1))
    elif case.mesh is not None:
        kept = "steps" if only == "mesh" else "mesh"
    members = [_member(case, *place) for place in path]

    def report(last_first: list[Outcome]) -> Convergence:
        outcomes = last_first[::-1]
        figures = figures_of(outcomes)
        peaks = quiet_peaks(
            outcomes, [batch.folder / RUNS / member.name for member in members]
        )
        estimates = estimates_of(figures, peaks, outcomes, ladders)
        shown = {
            name: estimates[name]
            for name in headline(figures, case, show)
            if name in estimates
        }
        found = Convergence(
            [member.label for member in members], outcomes, ladders, shown, kept
        )
        columns = ["figure", "limit", "uncertainty", "error"]
        columns += [
            f"{ladder.setting}_{what}"
            for ladder in ladders
            for what in ("trend", "order", "error")
        ]
        columns += [*(member.name for member in members), "message"]
        rows = [
            [*_row(name, one), ". ".join(found.notes(one))]
            for name, one in estimates.items()
        ]
        write_table(batch.folder / TABLE, columns, rows)
        return found

    return batch.run(members[::-1], report, (TABLE,))


def estimates_of(
    figures: Figures,
    peaks: Figures,
    outcomes: Sequence[Outcome],
    ladders: Sequence[Ladder],
) -> dict[str, Estimate]:
    """With two ladders, the last run has the finest mesh and the third shortest step."""
    by_ladder = [claims(figures, peaks, outcomes, ladder) for ladder in ladders]
    estimates = {}
    for name, values in figures.items():
        if any(value is not None for value in values):
            crossed = _crossed(values, *ladders) if len(ladders) == 2 else NOT_CROSSED
            estimates[name] = Estimate(
                values, [found[name] for found in by_ladder], crossed
            )
    return estimates


def _crossed(values: list[float | None], steps: Ladder, meshes: Ladder) -> Claim:
    """The steps are extrapolated on the first mesh. Their error on the finest is another, by about this."""
    corners = [
        values[run] for run in (steps.runs[-3], steps.runs[-1], -1, meshes.runs[-1])
    ]
    found = [value for value in corners if value is not None]
    if len(found) < len(corners):
        return Claim(None, None, "missing")
    coarse_long, coarse_short, fine_long, fine_short = found
    difference = (fine_short - fine_long) - (coarse_short - coarse_long)
    # At the expected order 1 / (shrinkage^2 - 1) of it would remain; the rest is margin.
    return Claim(None, abs(difference) / steps.shrinkage)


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
            changes |= {
                "time.tolerance": tolerance,
                "time.max_step": f"{longest / 2**in_time!r} s",
            }
    if in_space and case.mesh is not None:
        changes["mesh.refine"] = case.mesh.refine + in_space
        label += f", mesh.refine {changes['mesh.refine']}"
    try:
        return Member(f"time{in_time}_mesh{in_space}", label, load_case(case, changes))
    except InputError as error:
        raise InputError(f"with {label}:\n{error}") from None


def _row(name: str, estimate: Estimate) -> list[str | float | None]:
    row: list[str | float | None] = [
        name,
        estimate.limit,
        estimate.uncertainty,
        estimate.error,
    ]
    for part in estimate.trends:
        row += (
            [part.kind, part.order, -part.change] if part else ["missing", None, None]
        )
    return [*row, *estimate.values]
