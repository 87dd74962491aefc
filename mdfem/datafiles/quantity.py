"""What data measure, which decides how they are averaged.

They are handed on as *terms*: rows in SI, of which any weighted mean may be taken.
Those of a direction are its moments; all others are the values themselves.
"""

from dataclasses import dataclass

import numpy as np

from mdfem.cases.data import Data
from mdfem.datafiles import directions
from mdfem.errors import InputError
from mdfem.formulas.units import NUMBER
from mdfem.geometry.nodes import Array


@dataclass(frozen=True)
class Quantity:
    """A table `[data.NAME]`, and how many components its file gives it."""

    data: Data
    components: int

    @property
    def is_direction(self) -> bool:
        """A vector with a unit, such as a velocity, has a sign. A fibre has none."""
        return self.components == 3 and self.data.dimension == NUMBER

    def terms_of(self, values: Array) -> Array:
        """From rows in the file's unit."""
        return self._terms(self.data.in_si(values.astype(float)))

    def values_of(self, terms: Array) -> Array:
        """As (component, place)."""
        values = directions.from_moments(terms) if self.is_direction else terms
        return np.ascontiguousarray(values.T)

    def outside(self) -> Array:
        """The terms where the file has no value: NaN, unless the case gives one."""
        given = self.data.outside_in_si
        if given is None:
            return np.array(np.nan)
        if self.components == 1 and len(given) > 1:
            raise InputError("`outside` is a vector, but the file holds single values")
        if self.components == 3 and len(given) == 1 and given[0] != 0:
            raise InputError(
                "the file holds vectors, so `outside` needs their components"
            )
        return self._terms(np.pad(given, (0, self.components - len(given)))[None])

    def _terms(self, in_si: Array) -> Array:
        return directions.to_moments(in_si) if self.is_direction else in_si
