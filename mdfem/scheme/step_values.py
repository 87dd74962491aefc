"""The numbers of one time step, with which its equations can be written out again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from mdfem.formulas.formula import Expr
from mdfem.geometry.nodes import Array


@dataclass(frozen=True)
class StepValues:
    """All that a step takes as given. Arrays are at this rank's own nodes.

    It can be read until the next step begins. Values are computed when asked for.

    Attributes:
        values: Each symbol of the `System` that is no unknown, by name: the time, the
            step's length, the history and the past as the scheme combines them, the
            gates as the step used them, the parameters and the geometry.
        logarithms: The ln(c / mM) that the logarithmic means used, for each of a
            coupling's `carried`. It is empty unless the system is `logarithmic`.
        pins: For each gauge, one unknown's row and the nodes at which to hold it.
    """

    values: Mapping[str, Array | float]
    logarithms: Mapping[Expr, Array]
    pins: Sequence[tuple[int, Array]]
