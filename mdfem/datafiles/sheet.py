"""A table of numbers in a text file, as a spreadsheet or an instrument saves it."""

import csv
import io
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from mdfem.cases.text import as_text, read_bytes
from mdfem.datafiles import numbers
from mdfem.datafiles.headings import is_time, is_unit_of_time
from mdfem.errors import InputError
from mdfem.schema.problems import shown

MAX_BYTES = 100_000_000

_DELIMITERS = "\t;|, "  # the first is taken of those that do equally well
_SAMPLE = 300  # lines from each end of a file that decide on its delimiter
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")  # how .xlsx, .ods and .xls begin
_NO_VALUE = re.compile(r"[-+]?(nan|inf|infinity)|n/?a|null|none", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Row:
    line: int  # in the file, from 1
    cells: list[str]

    def cell(self, column: int) -> str:
        if column < len(self.cells):
            return self.cells[column]
        return ""

    @property
    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell]


@dataclass(frozen=True)
class Sheet:
    """The rows of numbers, without what stands above, below and beside them.

    `headings` has a text for each column, which is empty if the file names none.
    """

    path: Path
    delimiter: str
    headings: list[str]
    rows: list[Row]

    def refusal(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.path}, row {row.line}: {cause}")

    def title(self, column: int) -> str:
        """A column's name for a message."""
        if self.headings[column]:
            return f"the column {shown(self.headings[column])}"
        return f"column {column + 1}"

    def with_columns(self, columns: list[int]) -> "Sheet":
        if columns == list(range(len(self.headings))):
            return self
        rows = [Row(row.line, list(map(row.cell, columns))) for row in self.rows]
        headings = [self.headings[column] for column in columns]
        return Sheet(self.path, self.delimiter, headings, rows)

    def numbers(self, column: int, rows: list[Row]) -> NDArray[np.float64]:
        """The finite numbers in a column. A sign % after them is left out."""
        cells = [row.cell(column).removesuffix("%").rstrip() for row in rows]
        plain = numbers.with_one_mark(cells)
        if plain is not None:
            return plain
        marks = numbers.decimal_marks(cells) or self._marks
        values = np.empty(len(rows))
        for index, (row, cell) in enumerate(zip(rows, cells, strict=True)):
            found = numbers.readings(cell)
            if len(set(found.values())) > 1 and len(marks) == 1:
                found = {mark: found[mark] for mark in marks}
            meanings = sorted(set(found.values()))
            if len(meanings) != 1 or not np.isfinite(meanings[0]):
                raise self.refusal(row, self._fault(column, cell, meanings))
            values[index] = meanings[0]
        return values

    @cached_property
    def _marks(self) -> set[str]:
        """The decimal marks of the table, for a column that proves none by itself."""
        cells = list(chain.from_iterable(row.cells for row in self.rows))
        with_comma = [cell for cell in cells if numbers.COMMA in cell]
        if not with_comma and self.delimiter != ";":
            return {numbers.POINT}
        return numbers.decimal_marks(cells)

    def _fault(self, column: int, cell: str, meanings: list[float]) -> str:
        title = self.title(column)
        if not cell:
            return f"{title} has a gap; fill it in, or remove the row"
        if len(meanings) > 1:
            return (
                f"{shown(cell)} in {title} may be {meanings[0]:g} or {meanings[1]:g}; "
                "save the table without separators of thousands, and with another "
                "number of decimals than three"
            )
        if re.match(r"\d+[-:/]\d", cell):
            return (
                f"found {shown(cell)} in {title}; expected a plain number, "
                "not a date or a time of day"
            )
        return f"found {shown(cell)} in {title}; expected a finite number"


def read_sheet(path: Path) -> Sheet:
    raw = read_bytes(path, MAX_BYTES, "a table")
    if raw.startswith(_WORKBOOKS):
        raise InputError(f"{path}: it is a workbook; save its sheet as CSV")
    text = as_text(raw, path, errors="replace")  # a title may be in any code page
    try:
        delimiter = _delimiter(text)
        rows = _rows(text, delimiter)
    except csv.Error as error:
        raise InputError(f"{path}: {error}; is it a table?") from None
    start = _first_of_numbers(rows)
    if start is None:
        raise InputError(_why_no_numbers(path, text))
    body = _without_notes(rows[start:])
    headings = _headings(rows[:start], delimiter)
    width = max(len(row.cells) for row in body)
    if headings:
        _require_headed(path, headings, body)
    headings += [""] * (width - len(headings))
    return _without_idle_columns(Sheet(path, delimiter, headings, body))


def _why_no_numbers(path: Path, text: str) -> str:
    found = re.search(r'^[ "]*[-+]?\d.*', text, re.MULTILINE)
    if found is None:
        return f"{path}: it holds no row of numbers"
    line = text.count("\n", 0, found.start()) + 1
    row = f"{path}, row {line}: found {shown(found[0])}; expected a time and a value"
    if numbers.is_number(found[0].strip()):
        return f"{row}. Values by node or by cell go in a .txt or .npy file"
    return (
        f"{row}, as plain numbers without units, dates or times of day, and separated "
        "by commas, semicolons, tabs or spaces"
    )


def _rows(text: str, delimiter: str) -> list[Row]:
    """The rows that are not empty, each without the empty cells at its end."""
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows, line = [], 1
    for record in reader:
        cells = [cell.strip() for cell in record]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
        line = reader.line_num + 1
    return rows


def _delimiter(text: str) -> str:
    """The one that gives the most rows of numbers, with the least else in them."""
    lines = text.split("\n")
    sample = "\n".join(lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:])

    def merit(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _rows(sample, delimiter) if _has_numbers(row)]
        cells = chain.from_iterable(row.filled for row in rows)
        return len(rows), -sum(not numbers.is_number(cell) for cell in cells)

    return max(_DELIMITERS, key=merit)


def _has_numbers(row: Row) -> bool:
    first, *others = row.filled
    return numbers.is_number(first) and any(map(numbers.is_number, others))


def _first_of_numbers(rows: list[Row]) -> int | None:
    """Where the numbers begin. A faulty first row must not pass for the header."""
    start = next((i for i, row in enumerate(rows) if _has_numbers(row)), None)
    if start is None:
        return None
    while start > 0 and numbers.is_number(rows[start - 1].filled[0]):
        start -= 1  # its value is at fault
    if start > 1:
        header, row = rows[start - 2].filled, rows[start - 1].filled
        has_values = len(row) > 1 and all(map(numbers.is_number, row[1:]))
        if has_values and len(header) == len(row) and is_time(header[0]):
            start -= 1  # its time is at fault
    return start


def _is_comment(row: Row) -> bool:
    """A spreadsheet's errors, such as #N/A and #REF!, are no comments."""
    return re.match(r"#(?![A-Z/0]+[!?]|N/A|#+$)|%|//", row.filled[0]) is not None


def _without_notes(rows: list[Row]) -> list[Row]:
    """Without comments, and without a total or a note below the table."""
    rows = [row for row in rows if not _is_comment(row)]
    column = next(index for index, cell in enumerate(rows[0].cells) if cell)
    while len(rows) > 1:
        first = rows[-1].cell(column)
        is_words = re.match(r"[^\W\d]{2}|[-=*_]{2}|\(", first)
        is_mistyped = re.search(r"\d", first) and numbers.is_number(rows[-1].cells[-1])
        if not is_words or is_mistyped or _NO_VALUE.fullmatch(first):
            break
        rows.pop()
    return rows


def _headings(above: list[Row], delimiter: str) -> list[str]:
    """The names of the columns, each with its unit if a row of units follows them."""
    rows = []
    for row in above:
        cells = [row.cells[0].lstrip("#% "), *row.cells[1:]]
        if delimiter == " ":
            cells = re.findall(r"\S+(?: [(\[][^)\]]*[)\]])?", " ".join(cells))
        has_words = any(re.search(r"\w", cell) for cell in cells)
        if len(cells) > 1 and has_words:
            rows.append(cells)
    if not rows:
        return []
    last = rows[-1]
    if len(rows) == 1 or not is_unit_of_time(next(filter(None, last)).strip("[]()")):
        return last
    names = rows[-2]
    for column, unit in enumerate(last[: len(names)]):
        if unit:
            names[column] += f" [{unit.strip('[]()')}]"
    return names


def _require_headed(path: Path, headings: list[str], body: list[Row]) -> None:
    """A number beyond the last heading is what is left of a decimal comma."""
    for row in body:
        if len(row.cells) > len(headings) and numbers.is_number(
            row.cells[len(headings)]
        ):
            raise InputError(
                f"{path}, row {row.line}: it has {len(row.cells)} cells, and the "
                f"header has {len(headings)}; where commas separate the cells, "
                "write numbers with a decimal point, and give each column a name"
            )


def _without_idle_columns(sheet: Sheet) -> Sheet:
    """Without empty columns, and the numbers of the rows that pandas and R add."""
    used = []
    for column, heading in enumerate(sheet.headings):
        if heading or any(row.cell(column) for row in sheet.rows):
            used.append(column)
    is_unnamed = sheet.headings[used[0]] in ("", "Unnamed: 0")
    if is_unnamed and len(used) > 2 and is_time(sheet.headings[used[1]]):
        used.pop(0)
    return sheet.with_columns(used)
