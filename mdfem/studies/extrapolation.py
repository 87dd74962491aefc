"""The limit of a figure, as a step or a cell shrinks by a fixed ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mdfem.studies.figures import is_constant

SLOWEST = 1.25  # changes that shrink by less than this may add up to no limit


@dataclass(frozen=True)
class Trend:
    """`change` leads from the first value to the limit or, without one, to the last."""

    kind: Literal["converging", "constant", "erratic", "unsettled"]
    change: float
    uncertainty: float
    order: float | None = None


def trend(values: Sequence[float], ratio: float, expected_order: float) -> Trend:
    """Richardson's extrapolation from the last three values, if they allow it.

    It is done with the observed order and with the expected one. The next term of the
    error moves the two results to opposite sides of the limit, so their mean is taken,
    and half their gap is its uncertainty.
    """
    first, middle, last = values[-3:]
    earlier, later = middle - first, last - middle
    so_far = last - values[0]
    spread = max(first, middle, last) - min(first, middle, last)
    if is_constant(values[-3:]):
        return Trend("constant", so_far, spread)
    if earlier * later <= 0:
        return Trend("erratic", so_far, spread)
    if earlier / later < SLOWEST:
        return Trend("unsettled", so_far, spread)

    order = math.log(earlier / later, ratio)
    observed = later / (earlier / later - 1)
    expected = later / (ratio**expected_order - 1)
    if order > expected_order + 1:
        # No next term explains that, so the first value is no guide.
        return Trend("converging", so_far + expected, abs(expected), order)
    rest = (observed + expected) / 2
    least = 0.1 * abs(rest)  # the two may agree by chance
    uncertainty = max(abs(observed - expected) / 2, least)
    return Trend("converging", so_far + rest, uncertainty, order)
