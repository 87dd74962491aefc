"""How far each figure's trend can be trusted, given the other figures and the warnings of the same runs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

from mdfem.studies.extrapolation import SLOWEST, Trend, trend
from mdfem.studies.figures import SHIFT, Figures, is_measured_in_passing, opposite
from mdfem.studies.members import Outcome

NEAR = (
    1.25  # changes follow an order if they shrink as it predicts, to within this factor
)
MANY = (
    1 / 3
)  # the share of the figures that have to follow it, for that to be no chance
WIDE = 2.0  # a rough uncertainty, in spreads of the last three values
EXTREMES = 2.5  # times Richardson's uncertainty, for figures that move from place to place with the front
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
    "coarse": "even the finest cells are too wide for the front, so no limit is given; "
    "raise mesh.refine or --levels",
    "disturbed": "the finest run warns that its steps were cut, or missed a formula or a balance, "
    "so no limit is given; start from shorter steps",
    "threshold": "nothing fires, but the peak voltage keeps rising from run to run, so a finer one may fire "
    "and no limit is given; try more --levels",
    "unsettled": "the changes do not shrink fast enough to give a limit; try more --levels",
    "rough": "the runs do not yet follow the expected order, so +- is widened; more --levels may narrow it",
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
    """The runs in which one setting shrinks by `ratio`, and the power of it that the error should follow."""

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
    """Three values may follow an order by chance; many figures of three sound runs do not do so together."""
    values = {
        name: [found[run] for run in ladder.runs] for name, found in figures.items()
    }
    whole = {
        name: [value for value in found if value is not None]
        for name, found in values.items()
    }
    whole = {
        name: found for name, found in whole.items() if len(found) == len(ladder.runs)
    }
    flaws = [_flaw(outcomes[run], ladder) for run in ladder.runs[-3:]]
    if any(
        _keeps_rising([peak[run] for run in ladder.runs[-3:]])
        for peak in peaks.values()
    ):
        flaws[-1] = flaws[-1] or "threshold"
    trends = {
        name: trend(found, ladder.ratio, ladder.order) for name, found in whole.items()
    }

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
            # An extreme that sits on a fixed value may leave it, as far as the rest of its field moves.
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
        # Probes and extremes fall elsewhere on each mesh, and steered steps follow no power series either.
        return Claim(found, max(extrapolated, jitter))
    if is_measured_in_passing(name) and name != SHIFT:
        return Claim(found, max(found.uncertainty, jitter))
    return Claim(found, max(EXTREMES * found.uncertainty, jitter))


def _is_unsettled(name: str, values: Sequence[float]) -> bool:
    first, middle, last = values[-3:]
    spread = max(first, middle, last) - min(first, middle, last)
    return abs(middle - first) < SLOWEST * abs(last - middle) and spread > _jitter(
        name
    ) * abs(last)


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
    """Just under a threshold the last state converges well, since the response has died away by then."""
    first, middle, last = peaks
    if first is None or middle is None or last is None:
        return False
    return last - middle > max(NOTABLE_RISE, (middle - first) / SLOWEST)


def _flaw(outcome: Outcome, ladder: Ladder) -> Doubt | None:
    """Wide cells are no flaw of a ladder of steps, which asks for the limit on those cells."""
    warnings = " ".join(outcome.summary.get("warnings", ()))
    if ladder.setting == "mesh" and any(words in warnings for words in WIDE_CELLS):
        return "coarse"
    if any(words in warnings for words in DISTURBED):
        return "disturbed"
    return None
