"""How far each figure's trend can be trusted, given the others and the warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mdfem.studies.extrapolation import SLOWEST, Trend, trend
from mdfem.studies.figures import SHIFT, Figures, is_measured_in_passing, opposite
from mdfem.studies.members import Outcome

NEAR = 1.25  # changes follow an order if they shrink as it predicts, within this factor
MANY = 1 / 3  # of the figures have to follow it, for that to be no chance
WIDE = 2.0  # a rough uncertainty, in spreads of the last three values
EXTREMES = 2.5  # times Richardson's uncertainty, for figures that move with the front
NOTABLE_RISE = 0.2  # mV

# How a figure jitters, relative to itself, as the front meets other nodes and steps.
FIELD_JITTER = 1e-6
WAVE_JITTER = 2e-4
SHIFT_JITTER = 1e-2  # the DC shift is an extreme over space and over time

type Doubt = Literal[
    "missing", "coarse", "disturbed", "threshold", "unsettled", "rough"
]

DOUBTS: dict[Doubt, str] = {
    "missing": "a run failed or lacks the figure, so it has no limit",
    "coarse": (
        "even the finest cells are too wide for the front, so no limit is given; "
        "raise mesh.refine or --levels, or lower mesh.follow.finest"
    ),
    "disturbed": (
        "the finest run warns that its steps were cut, or missed a formula or a "
        "balance, so no limit is given; start from shorter steps"
    ),
    "threshold": (
        "nothing fires, but the peak voltage keeps rising from run to run, so a finer "
        "one may fire and no limit is given; try more --levels"
    ),
    "unsettled": (
        "the changes do not shrink fast enough to give a limit; try more --levels"
    ),
    "rough": (
        "the runs do not yet follow the expected order, so +- is widened; "
        "more --levels may narrow it"
    ),
}

# Words of the warnings that make a run a poor guide to finer ones.
WIDE_CELLS = ("but the front needs", "are too wide for this wave")
DISTURBED = (
    "which were cut",
    "cannot follow this formula",
    "total is off by",
    "inequality was breached",
)


@dataclass(frozen=True)
class Ladder:
    """The runs in which a setting shrinks by `ratio`; the error goes as its `order`."""

    setting: str
    runs: range
    ratio: float
    order: float

    @property
    def shrinkage(self) -> float:
        """Of the error, from one run to the next."""
        return float(self.ratio**self.order)


@dataclass(frozen=True)
class Claim:
    """What a ladder says of one figure. Without an uncertainty it gives no limit."""

    trend: Trend | None
    uncertainty: float | None
    doubt: Doubt | None = None


def claims(
    figures: Figures, peaks: Figures, outcomes: Sequence[Outcome], ladder: Ladder
) -> dict[str, Claim]:
    """Three values may follow an order by chance, but many figures do not together."""
    whole: dict[str, list[float]] = {}  # the figures that every run has
    for name, values in figures.items():
        known = [value for run in ladder.runs if (value := values[run]) is not None]
        if len(known) == len(ladder.runs):
            whole[name] = known
    trends = {name: trend(whole[name], ladder.ratio, ladder.order) for name in whole}

    last_runs = ladder.runs[-3:]
    flaws = [_flaw(outcomes[run], ladder) for run in last_runs]
    for peak in peaks.values():
        if not flaws[-1] and _keeps_rising([peak[run] for run in last_runs]):
            flaws[-1] = "threshold"

    moving = [name for name in whole if trends[name].kind != "constant"]
    orderly = [name for name in moving if _follows_order(whole[name], ladder)]
    asymptotic = not any(flaws) and len(orderly) >= MANY * len(moving)
    unsettled = [name for name in moving if _is_unsettled(name, whole[name])]
    if len(unsettled) > len(moving) / 2:
        unsettled = moving

    found = dict.fromkeys(figures, Claim(None, None, "missing"))
    for name in whole:
        if flaws[-1]:
            found[name] = Claim(trends[name], None, flaws[-1])
        elif name in unsettled:
            found[name] = Claim(trends[name], None, "unsettled")
        else:
            found[name] = _claim(name, whole[name], trends[name], ladder, asymptotic)
    for name in whole:
        other = opposite(name)
        if name not in moving and other in moving and not asymptotic:
            # An extreme on a fixed value may leave it, by as much as its field moves.
            found[name] = replace(found[other], trend=trends[name])
    return found


def _claim(
    name: str, values: list[float], found: Trend, ladder: Ladder, asymptotic: bool
) -> Claim:
    first, middle, last = values[-3:]
    spread = max(first, middle, last) - min(first, middle, last)
    extrapolated = abs(values[0] + found.change - last)
    jitter = _jitter(name) * abs(last)

    if found.kind == "constant":
        return Claim(found, spread)
    if spread <= jitter:
        return Claim(found, max(WIDE * spread, extrapolated, jitter))
    if not _follows_order(values, ladder):
        return Claim(found, WIDE * max(spread, extrapolated), "rough")
    if not asymptotic:
        return Claim(found, max(abs(last - middle), jitter), "rough")
    if ladder.setting != "step":
        # Probes and extremes fall elsewhere on each mesh, and steered steps follow no
        # power series either.
        return Claim(found, max(extrapolated, jitter))
    if is_measured_in_passing(name) and name != SHIFT:
        return Claim(found, max(found.uncertainty, jitter))
    return Claim(found, max(EXTREMES * found.uncertainty, jitter))


def _is_unsettled(name: str, values: Sequence[float]) -> bool:
    first, middle, last = values[-3:]
    spread = max(first, middle, last) - min(first, middle, last)
    shrinks = abs(middle - first) >= SLOWEST * abs(last - middle)
    return not shrinks and spread > _jitter(name) * abs(last)


def _jitter(name: str) -> float:
    if name == SHIFT:
        return SHIFT_JITTER
    if is_measured_in_passing(name):
        return WAVE_JITTER
    return FIELD_JITTER


def _follows_order(values: Sequence[float], ladder: Ladder) -> bool:
    earlier, later = values[-2] - values[-3], values[-1] - values[-2]
    return later != 0 and 1 / NEAR <= earlier / later / ladder.shrinkage <= NEAR


def _keeps_rising(peaks: Sequence[float | None]) -> bool:
    """Just under a threshold the last state converges, as the response has died."""
    first, middle, last = peaks
    if first is None or middle is None or last is None:
        return False
    return last - middle > max(NOTABLE_RISE, (middle - first) / SLOWEST)


def _flaw(outcome: Outcome, ladder: Ladder) -> Doubt | None:
    """Wide cells are no flaw of a ladder of steps, which seeks the limit on them."""
    warnings = " ".join(outcome.summary.get("warnings", ()))
    if ladder.setting == "mesh" and any(words in warnings for words in WIDE_CELLS):
        return "coarse"
    if any(words in warnings for words in DISTURBED):
        return "disturbed"
    return None
