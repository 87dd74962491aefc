"""What the heading of a column says: its name, and perhaps its unit."""

import math
import re
from dataclasses import dataclass
from itertools import product

from mdfem.formulas.formula import FormulaError
from mdfem.formulas.parser import Measure, parse_unit
from mdfem.formulas.units import NUMBER, dimension_of

_TIME = re.compile(r"t|times?|zeit|temps|tiempo|tempo|tijd|tid|elapsed( time)?")
_IN_BRACKETS = re.compile(r"(.*?)\s*[(\[](?:in )?([^()\[\]]+)[)\]]")
_AFTER_A_SIGN = re.compile(r"(.+?)(?: in | ?/ ?|, )(.+)")
_LAST_WORD = re.compile(r"(.+?)[_ .-]([^_ .-]+(?:[_ ]per[_ ].+)?)")
_BRACKETS = str.maketrans("（）［］", "()[]")
_WORDS = {"pct": "%", "percent": "%", "secs": "s", "mins": "min", "msecs": "ms"}
# At the end of a name these are more often words than units: cbf_min, K_eq, left_L.
_MERE_WORDS = re.compile(r"[^%]|[Mm]in|[Vv]al|eq|bar|day|cc|amp|.*\d")
_LONGEST = 6  # letters of a unit whose letter case is tried in every way


@dataclass(frozen=True)
class Heading:
    """`is_marked` tells K (mM), which surely gives a unit, from K_mM."""

    name: str
    unit: str = ""
    is_marked: bool = False

    def measure(self, like: Measure) -> Measure | None:
        """The unit that the heading gives, if it gives one.

        Headings are often put in capitals or in lower case, so a spelling with the
        dimension of `like` is preferred: k_mm is in mM if a concentration is wanted.
        """
        for spelling in _spellings(self.unit):
            found = _measure(spelling)
            if found is not None and found.dimension == like.dimension:
                return found
        if self.is_marked or not _MERE_WORDS.fullmatch(self.unit):
            return _measure(self.unit)
        return None


def read_heading(text: str) -> Heading:
    text = " ".join(text.translate(_BRACKETS).split())
    found = _IN_BRACKETS.fullmatch(text)
    if found and found[1]:
        return Heading(found[1].rstrip("_"), found[2], is_marked=True)
    for pattern in (_LAST_WORD, _AFTER_A_SIGN):
        found = pattern.fullmatch(text)
        if found and any(map(_measure, _spellings(found[2]))):
            return Heading(re.sub(r"( in| ?/|,)$", "", found[1]), found[2])
    return Heading(text)


def plain(name: str) -> str:
    """A name without what people vary: letter case, spaces and punctuation."""
    return re.sub(r"[\s_.()\[\]-]+", " ", name.translate(_BRACKETS)).strip().casefold()


def is_time(heading: str) -> bool:
    """Whether a heading surely is that of the time."""
    found = read_heading(heading)
    measure = found.measure(parse_unit("s"))
    if measure is not None and measure.dimension != dimension_of("s"):
        return False  # T (K)
    return _TIME.fullmatch(plain(found.name)) is not None


def is_unit_of_time(text: str) -> bool:
    measure = _measure(text) or _measure(text.lower())
    return measure is not None and measure.dimension == dimension_of("s")


def agree(first: Measure, second: Measure) -> bool:
    same_kind = (first.dimension, first.zero) == (second.dimension, second.zero)
    return same_kind and math.isclose(first.scale, second.scale)


def _spellings(unit: str) -> list[str]:
    """As it is written, and then in other letter cases."""
    spellings = [unit, unit.lower()]
    if len(unit) <= _LONGEST:
        letters = [(letter.lower(), letter.upper()) for letter in unit]
        spellings += map("".join, product(*letters))
    return spellings


def _measure(unit: str) -> Measure | None:
    unit = _WORDS.get(unit, re.sub(r"[_ ]per[_ ]", "/", unit))
    if not unit or re.match(r"(?!1/)[-+.\d]", unit):
        return None  # the number of a channel or an animal
    if unit.lower() == "df/f":
        return None  # fluorescence, not farads
    try:
        measure = parse_unit(unit)
    except FormulaError:
        return None
    if measure.dimension == NUMBER and unit != "%":
        return None  # such as pi
    return measure
