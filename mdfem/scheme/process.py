"""Anything that adds to or takes from the compartments at a point."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Self

from mdfem.formulas.formula import Expr
from mdfem.scheme.slots import Slot
from mdfem.scheme.system import Kind, Kinetics


@dataclass(frozen=True)
class Conversion:
    """The part of a process that makes some solutes of others, in one compartment."""

    compartment: str
    made: Mapping[str, Fraction]  # by one turn; negative for what it uses up
    gains: Mapping[str, Expr]  # mM/s
    is_reversible: bool


@dataclass(frozen=True)
class Process:
    """A mechanism, a reaction, a source, a bath or an open face."""

    name: str
    key: str
    kind: Kind
    gains: Mapping[Slot, Expr]  # mM/s; water counts as c0 times its volume
    kinetics: list[Kinetics] = field(default_factory=list)
    footprint: Expr | None = None  # positive where a stimulus acts
    # Positive where it all but fixes an unknown.
    holds: Mapping[Slot, Expr] = field(default_factory=dict)
    conversion: Conversion | None = None  # `gains` leaves it out until it is `joined`

    def joined(self, without: Collection[str] = ()) -> Self:
        """The process with its conversion among its gains, but for some solutes."""
        if self.conversion is None:
            return self
        gains = dict(self.gains)
        for ion, gain in self.conversion.gains.items():
            if ion not in without:
                slot = (self.conversion.compartment, ion)
                gains[slot] = gains.get(slot, 0.0) + gain
        return replace(self, gains=gains)

    def into(self, compartment: str) -> dict[str, Expr]:
        """One compartment's gains, by species."""
        gains = self.gains.items()
        return {species: gain for (k, species), gain in gains if k == compartment}


def held(processes: list[Process], slot: Slot) -> Expr:
    """Positive at the nodes where some face holds this unknown."""
    return sum(process.holds[slot] for process in processes if slot in process.holds)
