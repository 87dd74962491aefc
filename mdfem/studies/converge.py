"""Runs a case with shorter steps, then on finer meshes, to find its own error."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mdfem.cases.files import load_case
from mdfem.cases.schema import Case
from mdfem.errors import InputError
from mdfem.results.tables import write_table
from mdfem.simulation.schedule import USUAL_FRAMES, schedule_of
from mdfem.studies.batch import Batch
from mdfem.studies.claims import DOUBTS, Claim, Doubt, Ladder, claims
from mdfem.studies.contents import RUNS
from mdfem.studies.extrapolation import Trend
from mdfem.studies.figures import Figures, figures_of, headline, quiet_peaks
from mdfem.studies.members import Member, Outcome

TABLE = "converge.csv"
TIGHTER = 4  # a level's factor in the tolerance: at second order, half the step
NOT_CROSSED = Claim(None, 0.0)


@dataclass(frozen=True)
class Estimate:
    """A figure's value in each run, and what each ladder claims of it.

    `crossed` is how far the steps' remaining error may differ between the first mesh
    and the finest.
    """

    values: list[float | None]
    claims: list[Claim]
    crossed: Claim = NOT_CROSSED

    @property
    def trends(self) -> list[Trend | None]:
        return [claim.trend for claim in self.claims]

    @property
    def doubts(self) -> list[Doubt]:
        doubts = [claim.doubt for claim in (*self.claims, self.crossed) if claim.doubt]
        return list(dict.fromkeys(doubts))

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
        if self.uncertainty is None:
            return None
        return -sum(part.change for part in self.trends if part)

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
                f"partial: the error of the {self.kept} is not measured, "
                "and is not in +-"
            )
        return found


def converge(
    case: Case, levels: int, only: str | None, batch: Batch, show: Sequence[str] | None
) -> Convergence:
    """The mesh is refined at the shortest step: a long one hides the mesh's error."""
    if only == "mesh" and case.mesh is None:
        raise InputError("--only mesh: a single point has no mesh to refine")
    path, ladders = _plan(case, levels, only)
    members = [_member(case, in_time, in_space) for in_time, in_space in path]
    labels = [member.label for member in members]
    kept = None
    if len(ladders) == 1 and case.mesh is not None:
        kept = "steps" if only == "mesh" else "mesh"

    def report(last_first: list[Outcome]) -> Convergence:
        outcomes = last_first[::-1]
        figures = figures_of(outcomes)
        folders = [batch.folder / RUNS / member.name for member in members]
        peaks = quiet_peaks(outcomes, folders)
        estimates = estimates_of(figures, peaks, outcomes, ladders)
        wanted = headline(figures, case, show)
        shown = {name: estimates[name] for name in wanted if name in estimates}
        found = Convergence(labels, outcomes, ladders, shown, kept)
        _write(batch.folder / TABLE, found, estimates, members)
        return found

    # The longest runs start first.
    return batch.run(members[::-1], report, (TABLE,))


def _plan(
    case: Case, levels: int, only: str | None
) -> tuple[list[tuple[int, int]], list[Ladder]]:
    """How often each run halves the steps and the cells, and the ladders among them."""
    path, ladders = [(0, 0)], []
    if only != "mesh":
        path += [(level, 0) for level in range(1, levels)]
        if case.time.scheme == "euler":
            ladders.append(Ladder("step", range(levels), ratio=2, order=1))
        else:
            ladders.append(Ladder("tolerance", range(levels), ratio=TIGHTER, order=1))
    if only != "time" and case.mesh is not None:
        shortest, _ = path[-1]
        path += [(shortest, level) for level in range(1, levels)]
        runs = range(len(path) - levels, len(path))
        ladders.append(Ladder("mesh", runs, ratio=2, order=2))
    if len(ladders) == 2:
        path.append((levels - 3, levels - 1))
    return path, ladders


def estimates_of(
    figures: Figures,
    peaks: Figures,
    outcomes: Sequence[Outcome],
    ladders: Sequence[Ladder],
) -> dict[str, Estimate]:
    """With two ladders the last run has the finest mesh and the third shortest step."""
    by_ladder = [claims(figures, peaks, outcomes, ladder) for ladder in ladders]
    estimates = {}
    for name, values in figures.items():
        if all(value is None for value in values):
            continue
        crossed = _crossed(values, *ladders) if len(ladders) == 2 else NOT_CROSSED
        own_claims = [found[name] for found in by_ladder]
        estimates[name] = Estimate(values, own_claims, crossed)
    return estimates


def _crossed(values: list[float | None], steps: Ladder, meshes: Ladder) -> Claim:
    """How much the steps' error, found on the first mesh, differs on the finest."""
    runs = steps.runs[-3], steps.runs[-1], -1, meshes.runs[-1]
    corners = [values[run] for run in runs]
    found = [value for value in corners if value is not None]
    if len(found) < len(corners):
        return Claim(None, None, "missing")
    coarse_long, coarse_short, fine_long, fine_short = found
    difference = (fine_short - fine_long) - (coarse_short - coarse_long)
    # At the expected order 1 / (shrinkage^2 - 1) of it remains; the rest is margin.
    return Claim(None, abs(difference) / steps.shrinkage)


def _member(case: Case, in_time: int, in_space: int) -> Member:
    time = case.time
    interval = schedule_of(case).longest_gap  # steps end on frames
    changes: dict[str, Any] = {"output.figure": False}
    if time.scheme == "euler":
        step = min(time.step or interval, interval, time.end) / 2**in_time
        label = f"step {step:.4g} s"
        if in_time:
            changes["time.step"] = f"{step!r} s"
    else:
        # Where the tolerance does not limit the steps, a tighter one changes nothing.
        longest = min(time.max_step or interval, interval, time.end / USUAL_FRAMES)
        tolerance = time.tolerance / TIGHTER**in_time
        label = f"tolerance {tolerance:.4g}"
        if in_time:
            changes["time.tolerance"] = tolerance
            changes["time.max_step"] = f"{longest / 2**in_time!r} s"
    if in_space and case.mesh is not None and case.mesh.follow is not None:
        # Cells of every size are halved, since a field's error goes by their square.
        finest = float(case.mesh.follow.finest) / 2**in_space
        changes["mesh.follow.finest"] = f"{finest!r} m"
        changes["mesh.follow.tolerance"] = case.mesh.follow.tolerance / 4**in_space
        label += f", finest {1e6 * finest:.4g} um"
    elif in_space and case.mesh is not None:
        changes["mesh.refine"] = case.mesh.refine + in_space
        label += f", mesh.refine {changes['mesh.refine']}"
    try:
        return Member(f"time{in_time}_mesh{in_space}", label, load_case(case, changes))
    except InputError as error:
        raise InputError(f"with {label}:\n{error}") from None


def _write(
    path: Path, found: Convergence, estimates: dict[str, Estimate], runs: list[Member]
) -> None:
    columns = ["figure", "limit", "uncertainty", "error"]
    for ladder in found.ladders:
        columns += [f"{ladder.setting}_{what}" for what in ("trend", "order", "error")]
    columns += [*(member.name for member in runs), "message"]

    rows = []
    for name, estimate in estimates.items():
        row: list[Any] = [name, estimate.limit, estimate.uncertainty, estimate.error]
        for part in estimate.trends:
            if part is None:
                row += ["missing", None, None]
            else:
                row += [part.kind, part.order, -part.change]
        rows.append([*row, *estimate.values, ". ".join(found.notes(estimate))])
    write_table(path, columns, rows)
