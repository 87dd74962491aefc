"""The former name of `mdfem.cases.comparison`."""

from mdfem.cases.comparison import FREE, differences
from mdfem.cases.comparison import comparable as physics

__all__ = ["FREE", "differences", "physics"]
