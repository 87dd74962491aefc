"""A time series, from a table whose first column is time."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mdfem.cases.data import Data
from mdfem.datafiles.headings import (
    agree,
    is_time,
    is_unit_of_time,
    plain,
    read_heading,
)
from mdfem.datafiles.sheet import Row, Sheet, read_sheet
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.parser import parse_unit
from mdfem.schema.problems import shown

type Floats = NDArray[np.float64]

_SAME_TIME = 1e-9  # relative; what a change of unit or a rounded last row may cost
_EVEN = 5  # equal intervals on each side of a longer one that show it to be a gap


@dataclass(frozen=True, eq=False)
class Series:
    """Values in SI that are joined by straight lines. A time given twice is a jump.

    `outside` is the value before the first time and after the last. `path` and
    `lines`, the first and the last row, say where the values came from.
    """

    times: Floats
    values: Floats
    outside: float | None = None
    path: str = ""
    lines: tuple[int, int] = (0, 0)
    notices: tuple[str, ...] = ()

    def require_cover(self, end: float) -> None:
        """Refuse unless there is a value at all times from 0 to `end`, in s."""
        if self.outside is not None:
            return
        first, last = self.times[0], self.times[-1]
        if first > 0:
            raise InputError(
                f"{self.path}, row {self.lines[0]}: the table starts at {first:.10g} "
                "s, and the run at 0 s; add a row, or give the value before it as "
                "`outside`"
            )
        if last < end * (1 - _SAME_TIME):
            raise InputError(
                f"{self.path}, row {self.lines[1]}: the table ends at {last:.10g} s, "
                f"and the run at {end:.10g} s; add rows, end the run sooner, or give "
                "the value after it as `outside`"
            )


def read_series(data: Data) -> Series:
    sheet, notices = _with_time_first(read_sheet(Path(str(data.file))))
    column = _chosen_column(sheet, data.column)
    rows = _filled_rows(sheet, column)
    seconds, assumed = _time_unit(sheet, data)
    times = sheet.numbers(0, rows)
    _require_order(sheet, rows, times)
    values = _in_si(sheet, column, rows, data)
    outside = None
    if data.outside_in_si is not None:
        outside = data.outside_in_si[0]
    notices += assumed + _missing_samples(sheet, rows, times)
    lines = (rows[0].line, rows[-1].line)
    return Series(
        times * seconds, values, outside, str(sheet.path), lines, tuple(notices)
    )


def _with_time_first(sheet: Sheet) -> tuple[Sheet, list[str]]:
    """The first column is the time, unless only another one says that it is."""
    first = sheet.headings[0]
    timed = []
    for column, heading in enumerate(sheet.headings):
        if is_time(heading) and heading != "T":  # more often a temperature
            timed.append(column)
    parts = read_heading(first)
    is_timed = 0 in timed or any(map(is_unit_of_time, (parts.name, parts.unit)))
    if is_timed or len(timed) != 1:
        return sheet, []
    others = [column for column in range(len(sheet.headings)) if column not in timed]
    notice = f"{sheet.path}: the times are those of {sheet.title(timed[0])}"
    return sheet.with_columns(timed + others), [f"{notice}, not of the first"]


def _chosen_column(sheet: Sheet, wanted: str | None) -> int:
    headings = dict(enumerate(sheet.headings[1:], start=1))
    named = [heading for heading in headings.values() if heading]
    if wanted is None and len(headings) == 1:
        return 1
    if not named:
        raise InputError(
            f"{sheet.path}: its {len(sheet.headings)} columns have no names; add a "
            "header, and name one of them as `column`"
        )
    if wanted is None:
        raise InputError(
            f"{sheet.path}: it has several columns of values ({', '.join(named)}); "
            "name one as `column`"
        )
    for spelt in (str, plain, lambda heading: plain(read_heading(heading).name)):
        target = wanted if spelt is str else plain(wanted)
        found = [column for column in headings if spelt(headings[column]) == target]
        if len(found) == 1:
            return found[0]
        if found:
            alike = " and ".join(shown(headings[column]) for column in found)
            raise InputError(
                f"{sheet.path}: the column {shown(wanted)} may be any of {alike}"
            )
    raise InputError(f"{sheet.path}: {unknown_name('column', wanted, named)}")


def _filled_rows(sheet: Sheet, column: int) -> list[Row]:
    """From a column's first value to its last: others may be longer than it is."""
    filled = [index for index, row in enumerate(sheet.rows) if row.cell(column)]
    if len(filled) < 2:
        raise InputError(
            f"{sheet.path}: {sheet.title(column)} has {len(filled)} value(s); "
            "a time series needs at least two"
        )
    return sheet.rows[filled[0] : filled[-1] + 1]


def _time_unit(sheet: Sheet, data: Data) -> tuple[float, list[str]]:
    """In s, with a notice if it had to be assumed."""
    heading = read_heading(sheet.headings[0])
    given = parse_unit(data.time_unit or "s")
    stated, unit = heading.measure(given), heading.unit
    if stated is None and is_unit_of_time(heading.name):
        unit = heading.name.lower()
        stated = parse_unit(unit)
    if stated is None and data.time_unit is None:
        return 1.0, [
            f"{sheet.path} does not give the unit of its times, so they are taken to "
            "be in s; say so with `time_unit`"
        ]
    if stated is None:
        return given.scale, []
    if stated.dimension != given.dimension:
        raise InputError(
            f"{sheet.path}: the first column must be the time, but "
            f"{shown(sheet.headings[0])} is in {unit}"
        )
    if data.time_unit is not None and not agree(stated, given):
        raise InputError(
            f"{sheet.path}: {sheet.title(0)} is in {unit}, but `time_unit` is "
            f"{shown(data.time_unit)}; correct one of them"
        )
    return stated.scale, []


def _require_order(sheet: Sheet, rows: list[Row], times: Floats) -> None:
    for index in np.flatnonzero(times[1:] < times[:-1]):
        before, row = rows[index], rows[index + 1]
        raise sheet.refusal(
            row,
            f"the time {row.cell(0)} is before the {before.cell(0)} of row "
            f"{before.line}; the times must be in order",
        )
    for index in np.flatnonzero(times[2:] == times[:-2]):
        row = rows[index + 2]
        raise sheet.refusal(
            row,
            f"the time {row.cell(0)} comes for the third time; twice is a jump. "
            "Were the times saved with too few digits?",
        )


def _in_si(sheet: Sheet, column: int, rows: list[Row], data: Data) -> Floats:
    values = sheet.numbers(column, rows)
    given = parse_unit(data.unit or "")
    heading = read_heading(sheet.headings[column])
    stated = heading.measure(given)
    if stated is not None and not agree(stated, given):
        case = "no `unit`" if data.unit is None else f"the unit {shown(data.unit)}"
        raise InputError(
            f"{sheet.path}: {sheet.title(column)} is in {heading.unit}, but the case "
            f"gives {case}; correct one of them"
        )
    # A spreadsheet saves 0.85 as 85% if the cell is formatted so.
    is_percent = np.array([row.cell(column).endswith("%") for row in rows])
    if is_percent.any() and data.unit is None:
        return np.where(is_percent, values / 100, values)
    if is_percent.any() and not agree(given, parse_unit("%")):
        row = rows[np.argmax(is_percent)]
        raise sheet.refusal(
            row, f"found {shown(row.cell(column))}, but the unit is {shown(data.unit)}"
        )
    return given.in_si(values)


def _missing_samples(sheet: Sheet, rows: list[Row], times: Floats) -> list[str]:
    """A notice if an evenly sampled record lacks some rows."""
    intervals = np.diff(times)
    usual = np.median(intervals)
    is_usual = np.abs(intervals - usual) < 0.05 * usual
    for index in np.flatnonzero(intervals[_EVEN:-_EVEN] > 1.5 * usual) + _EVEN:
        if is_usual[index - _EVEN : index + _EVEN + 1].sum() == 2 * _EVEN:
            before, after = rows[index], rows[index + 1]
            return [
                f"{sheet.path}, row {after.line}: the evenly spaced times skip from "
                f"{before.cell(0)} to {after.cell(0)}; a straight line bridges the gap"
            ]
    return []
