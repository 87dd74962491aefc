"""The limit of a figure, from its values as a step or a cell shrinks by a fixed ratio."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from mdfem.studies.figures import is_constant

SLOWEST = (
    1.25  # changes that shrink by less than this factor may not add up to any limit
)


@dataclass(frozen=True)
class Trend:
    """`change` leads from the first value to the limit if the values converge, or else to the last."""

    kind: Literal["converging", "constant", "erratic", "unsettled"]
    change: float
    uncertainty: float
    order: float | None = None


def trend(values: Sequence[float], ratio: float, expected_order: float) -> Trend:
    """Richardson's extrapolation from the last three values, if they allow it.

    It is done with the observed order and with the expected one. The next term of the error moves the two
    results to opposite sides of the limit, so their mean is taken, and half their gap is its uncertainty.
    """
    last, so_far = values[-3:], values[-1] - values[0]
    earlier, later, spread = last[1] - last[0], last[2] - last[1], max(last) - min(last)
    if is_constant(last):
        return Trend("constant", so_far, spread)
    if earlier * later <= 0:
        return Trend("erratic", so_far, spread)
    if earlier / later < SLOWEST:
        return Trend("unsettled", so_far, spread)
    observed, expected = (
        later / (shrinks - 1) for shrinks in (earlier / later, ratio**expected_order)
    )
    order = math.log(earlier / later, ratio)
    if (
        order > expected_order + 1
    ):  # no next term explains that, so the first value is no guide
        return Trend("converging", so_far + expected, abs(expected), order)
    rest = (observed + expected) / 2
    uncertainty = max(
        abs(observed - expected) / 2, 0.1 * abs(rest)
    )  # the two may agree by chance
    return Trend("converging", so_far + rest, uncertainty, order)
