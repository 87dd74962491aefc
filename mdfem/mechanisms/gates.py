"""Gates and Markov transitions as a case file writes them."""

import re
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from mdfem.formulas.parser import is_reserved
from mdfem.formulas.variables import EVERYWHERE, current_scope
from mdfem.model.mechanism import Gate
from mdfem.model.site import Site
from mdfem.schema.parameters import Rate, Unit
from mdfem.schema.table import Identifier, Table, Whole

MAX_GATES = 16
MAX_TRANSITIONS = 100


def _free_in_formulas(name: str) -> str:
    scope = current_scope()
    if is_reserved(name) or name in (
        replace(scope, gates=()).variables if scope else EVERYWHERE
    ):
        raise ValueError(
            f"formulas already use the name '{name}'; choose another, such as "
            f"'{name}_gate'"
        )
    return name


def transition_states(label: str) -> tuple[str, str]:
    """The two states of "closed -> open"."""
    found = re.fullmatch(
        r"\s*([A-Za-z]\w*)\s*(?:->|→)\s*([A-Za-z]\w*)\s*", label, re.ASCII
    )
    if found is None or found[1] == found[2]:
        raise ValueError("expected two states, as in 'closed -> open'")
    return found[1], found[2]


def _tidied(label: str) -> str:
    return " -> ".join(map(_free_in_formulas, transition_states(label)))


GateName = Annotated[Identifier, AfterValidator(_free_in_formulas)]
Transition = Annotated[str, AfterValidator(_tidied)]


class GateRates(Table):
    """A Hodgkin-Huxley gate: give opening and closing, or steady and time_constant."""

    power: Annotated[Whole, Field(ge=0, le=16)] = 1
    """The channel's open fraction has the gate to this power as a factor."""
    opening: Rate | None = None
    """alpha in ds/dt = alpha (1 - s) - beta s."""
    closing: Rate | None = None
    """beta in the same."""
    steady: Annotated[Any, Unit(sign="not negative", at_most=1)] | None = None
    """Steady value, alpha / (alpha + beta)."""
    time_constant: Annotated[Any, Unit("s", "positive")] | None = None
    """1 / (alpha + beta)."""

    @model_validator(mode="after")
    def _has_one_pair(self) -> Self:
        given = [
            value is not None
            for value in (self.opening, self.closing, self.steady, self.time_constant)
        ]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError(
                'give opening and closing, or steady and time_constant; "unset" '
                "removes a key"
            )
        return self

    def gate(self, name: str, site: Site) -> Gate:
        if self.opening is not None:
            return Gate(name, site(self.opening), site(self.closing))  # type: ignore[arg-type]
        steady, time = site(self.steady), site(self.time_constant)  # type: ignore[arg-type]
        return Gate(name, steady / time, (1 - steady) / time)
