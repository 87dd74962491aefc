"""Anything that adds to or takes from the compartments at a point."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from mdfem.formulas.formula import Expr
from mdfem.scheme.slots import Slot
from mdfem.scheme.system import Kind, Kinetics


@dataclass(frozen=True)
class Process:
    """A mechanism, a source, a bath or an open face."""

    name: str
    key: str
    kind: Kind
    gains: Mapping[Slot, Expr]  # mM/s; water counts as c0 times its volume
    kinetics: list[Kinetics] = field(default_factory=list)
    footprint: Expr | None = None  # positive where a stimulus acts
    # Positive where it all but fixes an unknown.
    holds: Mapping[Slot, Expr] = field(default_factory=dict)

    def into(self, compartment: str) -> dict[str, Expr]:
        """One compartment's gains, by species."""
        gains = self.gains.items()
        return {species: gain for (k, species), gain in gains if k == compartment}


def held(processes: list[Process], slot: Slot) -> Expr:
    """Positive at the nodes where some face holds this unknown."""
    return sum(process.holds[slot] for process in processes if slot in process.holds)
