"""Whether data still have the values that a run began with."""

import hashlib
from typing import Any

import numpy as np

from mdfem.cases.schema import Case
from mdfem.datafiles.series import Series


def mark_of(series: Series) -> dict[str, Any]:
    """What is needed to know a series again, even after rows were added to it."""
    rows = len(series.times)
    return {
        "rows": rows,
        "end": float(series.times[-1]),
        "sha256": _digest(series, rows),
    }


def series_change(mark: dict[str, Any], series: Series, time: float) -> str | None:
    """Rows may be added, unless the run up to `time` has used `outside` there."""
    if "rows" not in mark:
        return "it was no time series when the run began"
    if _digest(series, mark["rows"]) != mark["sha256"]:
        return (
            f"the first {mark['rows']} times and values of {series.path} are not those "
            "that the run began with; rows may only be added at the end"
        )
    is_longer = len(series.times) > mark["rows"]
    if is_longer and series.outside is not None and time > mark["end"]:
        return (
            f"{series.path} now goes on beyond {mark['end']:g} s, but the run has used "
            f"`outside` from there to {time:g} s"
        )
    return None


def have_same_values(name: str, first: Case, second: Case) -> bool:
    """Of data in space, in two cases that name different files for them."""
    from mdfem.datafiles.spatial import read_spatial  # a series needs no such readers

    old, new = (read_spatial(case.data[name], case.mesh) for case in (first, second))
    same_place = np.array_equal(getattr(old, "affine", ()), getattr(new, "affine", ()))
    return same_place and np.array_equal(old.values, new.values, equal_nan=True)


def _digest(series: Series, rows: int) -> str:
    numbers = np.concatenate([series.times[:rows], series.values[:rows]]) + 0.0  # no -0
    return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()
