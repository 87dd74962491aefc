"""The text of an Abaqus input file, as cards: a keyword, its options and its lines of
data."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from mdfem.geometry.meshdata import Indices
from mdfem.meshfiles.rawmesh import MeshDefect, decode

_MAX_INCLUDE_DEPTH = 8
_WITH_INPUT = ("NODE", "ELEMENT", "NSET", "ELSET")


@dataclass(frozen=True)
class Card:
    """`keyword` and the names of `options` are in upper case and without blanks, which
    Abaqus ignores."""

    keyword: str
    options: dict[str, str]
    body: str

    def choice(self, option: str) -> str:
        return self.options.get(option, "").upper()

    def lines(self) -> list[list[str]]:
        """The fields of each line. Those left empty are kept."""
        lines = [line for line in self.body.splitlines() if line.strip()]
        return [
            [field.strip().strip('"') for field in line.split(",")] for line in lines
        ]

    def integers(self) -> Indices:
        return np.fromstring(self.body.replace(",", " "), dtype=np.int64, sep=" ")

    def table(self, width: int) -> np.ndarray:
        """The first numbers of each line, with 0 for those left out."""
        if not re.search(r",[ \t]*,", self.body):
            try:
                table = np.loadtxt(self.body.replace(",", " ").splitlines(), ndmin=2)[
                    :, :width
                ]
                return np.pad(table, ((0, 0), (0, width - table.shape[1])))
            except ValueError:
                pass  # lines of unequal length, or Fortran's numbers, need the slow way
        return np.array([numbers(fields, width) for fields in self.lines()]).reshape(
            -1, width
        )

    def refusal(self, option: str = "") -> MeshDefect:
        named = f"*{self.keyword}, {option}" if option else f"*{self.keyword}"
        return MeshDefect(
            f"{named} is not supported; write the file with all its nodes and elements "
            "listed"
        )


def numbers(fields: list[str], count: int) -> np.ndarray:
    """The first numbers of a line, with 0 for those left out."""
    values = [float(field.upper().replace("D", "E") or 0) for field in fields[:count]]
    return np.array(values + [0.0] * (count - len(values)))


def read_cards(path: Path, depth: int = 0) -> Iterator[Card]:
    """The cards of a file, with the files that it includes put in place."""
    for text in _text_of(path, depth).split("\n*")[1:]:
        head, _, body = text.partition("\n")
        # A keyword's line goes on after a closing comma, though some writers leave one
        # before the data.
        while head.rstrip().endswith(",") and re.match(
            r"[^,\n]*=|\s*(GENERATE|INTERNAL|UNSORTED)\b", body, re.I
        ):
            more, _, body = body.partition("\n")
            head += more
        keyword, *options = re.findall(r'(?:"[^"]*"|[^,])+', head) or [""]
        pairs = (option.partition("=") for option in options)
        values = {_plain(key): value.strip().strip('"') for key, _, value in pairs}
        if _plain(keyword) in _WITH_INPUT and "INPUT" in values:
            body = _included(path, values["INPUT"], depth)
        yield Card(_plain(keyword), values, body.strip())


def companions(path: Path, depth: int = 0) -> list[Path]:
    """The files that it includes, and those that they include."""
    text = re.sub(r"(?m)^[ \t]*\*\*.*", "", decode(path.read_bytes()))
    found = []
    for name in re.findall(r'(?i),\s*INPUT\s*=\s*("[^"]*"|[^,\r\n]*)', text):
        other = path.parent / name.strip().strip('"')
        if other.is_file() and depth < _MAX_INCLUDE_DEPTH:
            found += [other, *companions(other, depth + 1)]
    return found


def _plain(word: str) -> str:
    return "".join(word.split()).upper()


def _text_of(path: Path, depth: int) -> str:
    text = "\n" + decode(path.read_bytes()).replace("\r", "")
    text = re.sub(r"\n[ \t]+\*", "\n*", text)
    text = re.sub(r"\n\*\*.*", "", text)
    return re.sub(
        r"(?i)\n\*INCLUDE\s*,\s*INPUT\s*=(.*)",
        lambda match: _included(path, match[1], depth),
        text,
    )


def _included(path: Path, name: str, depth: int) -> str:
    name = name.strip().strip('"')
    if not (path.parent / name).is_file():
        raise MeshDefect(f"the file '{name}' that it includes is missing")
    if depth == _MAX_INCLUDE_DEPTH:
        raise MeshDefect(
            f"*INCLUDE is nested deeper than the limit of {_MAX_INCLUDE_DEPTH}"
        )
    return _text_of(path.parent / name, depth + 1)
