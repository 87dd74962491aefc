"""Parameters whose unit follows from another key of their table."""

from dataclasses import dataclass
from typing import Any

from mdfem.formulas.units import NUMBER, Dimension
from mdfem.schema.parameters import Parameter, Unit


@dataclass(frozen=True)
class OpenUnit(Unit):
    """Takes any dimension, until it is given one. `unit` only words what it expects."""

    dimension: Dimension | None = None

    @property
    def dimensions(self) -> list[Dimension]:
        return [self.dimension or NUMBER]

    @property
    def expected(self) -> str:
        return self.unit

    def check_dimension(self, found: Dimension) -> None:
        if self.dimension is not None:
            super().check_dimension(found)


def misfit(
    parameter: Parameter | Any, dimension: Dimension, expected: str
) -> str | None:
    """What is wrong if a parameter is not of this dimension."""
    try:
        OpenUnit(expected, dimension=dimension).read(parameter)
    except ValueError as error:
        return str(error)
    return None
