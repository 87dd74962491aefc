"""Weights that pass smoothly from 0 to 1, so that a measure does not jump when a
parameter moves."""

from typing import Any

import numpy as np


def ramp(value: Any, low: float, high: float) -> Any:
    """0 up to `low` and 1 from `high` on, with no corner between. NaN gives 0."""
    share = np.clip(np.nan_to_num((value - low) / (high - low)), 0.0, 1.0)
    return share * share * (3 - 2 * share)
