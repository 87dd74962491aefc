"""Many steps that an engine has taken at once, for what records them."""

from dataclasses import dataclass

from mdfem.geometry.nodes import Array
from mdfem.solver import Steps


@dataclass(frozen=True)
class Stretch:
    """It is of use until the engine steps again."""

    steps: Steps
    budget: Array  # the ledger's row after each step
