"""Gates and Markov transitions as a case file writes them."""

import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, StrictInt, model_validator

from mdfem.model.mechanism import Gate
from mdfem.model.parameters import Rate, Unit
from mdfem.model.parser import is_reserved
from mdfem.model.site import Site
from mdfem.model.table import Identifier, Table


def _free_in_formulas(name: str) -> str:
    if is_reserved(name) or name in ("x", "y", "z", "t", "vm", "alpha", "temperature", "thermal_voltage"):
        raise ValueError(f"formulas already use the name '{name}'; choose another, such as '{name}_gate'")
    return name


def transition_states(label: str) -> tuple[str, str]:
    """The two states of "closed -> open"."""
    found = re.fullmatch(r"\s*([A-Za-z]\w*)\s*(?:->|→)\s*([A-Za-z]\w*)\s*", label, re.ASCII)
    if found is None or found[1] == found[2]:
        raise ValueError(f"found '{label}'; expected two states, as in 'closed -> open'")
    return _free_in_formulas(found[1]), _free_in_formulas(found[2])


GateName = Annotated[Identifier, AfterValidator(_free_in_formulas)]
Transition = Annotated[str, AfterValidator(lambda label: " -> ".join(transition_states(label)))]


class GateRates(Table):
    """A Hodgkin-Huxley gate: give opening and closing, or steady and time_constant."""

    power: Annotated[StrictInt, Field(ge=0, le=16)] = 1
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
        given = [value is not None for value in (self.opening, self.closing, self.steady, self.time_constant)]
        if given not in ([True, True, False, False], [False, False, True, True]):
            raise ValueError("give opening and closing, or steady and time_constant")
        return self

    def gate(self, name: str, site: Site) -> Gate:
        if self.opening is not None:
            return Gate(name, site(self.opening), site(self.closing))  # type: ignore[arg-type]
        steady, time = site(self.steady), site(self.time_constant)  # type: ignore[arg-type]
        return Gate(name, steady / time, (1 - steady) / time)
