"""Which fields a run writes, and when."""

import math
from fnmatch import fnmatchcase

from mdfem.cases.output import MAX_FRAMES
from mdfem.cases.schema import Case
from mdfem.errors import InputError, unknown_name

USUAL_FRAMES = 50


def frame_interval(case: Case, earlier: float | None = None) -> float:
    """The case's own, or that of the run being resumed, or a round time that is a whole number of steps."""
    if case.output.interval is not None:
        return float(case.output.interval)
    if earlier is not None and case.time.end / earlier <= MAX_FRAMES:
        return earlier
    rough = case.time.end / USUAL_FRAMES
    decade = 10.0 ** math.floor(math.log10(rough))
    interval = next(
        n * decade for n in (1, 2, 5, 10) if n * decade >= rough * (1 - 1e-9)
    )
    if case.time.scheme == "euler" and case.time.step is not None:
        return math.ceil(interval / case.time.step * (1 - 1e-9)) * case.time.step
    return interval


def next_frame(time: float, interval: float, end: float) -> float:
    following = float(f"{(math.floor(time / interval + 1e-6) + 1) * interval:.15g}")
    return following if following < end - 1e-6 * interval else float(end)


def frames_to_come(time: float, interval: float, end: float) -> int:
    """How many frames follow one at `time`."""
    return max(math.ceil(end / interval - 1e-6) - math.floor(time / interval + 1e-6), 1)


def chosen_fields(case: Case, available: list[str]) -> list[str]:
    patterns = case.output.fields
    if patterns is None:
        return [name for name in available if not name.startswith("gate_")]
    unmatched = [
        p for p in patterns if not any(fnmatchcase(name, p) for name in available)
    ]
    if unmatched:
        raise InputError(
            "\n".join(
                f"output.fields: {unknown_name('field', p, available)}"
                for p in unmatched
            )
        )
    return [
        name
        for name in available
        if any(fnmatchcase(name, pattern) for pattern in patterns)
    ]
