"""Ion channels."""

import re
from collections.abc import Mapping
from math import prod
from typing import Annotated, Any, Self

import ufl
from pydantic import BeforeValidator, Field, model_validator

from mdfem.formulas.formula import Expr
from mdfem.mechanisms.gates import (
    MAX_GATES,
    MAX_TRANSITIONS,
    GateName,
    GateRates,
    Transition,
    transition_states,
)
from mdfem.model.mechanism import Fluxes, Gate, Markov, Mechanism
from mdfem.model.site import Site
from mdfem.schema.parameters import (
    Concentration,
    Conductance,
    Rate,
    Share,
    Unit,
    Voltage,
)
from mdfem.schema.table import IonName, at_most, listed


def _with_shares(ions: Any) -> Any:
    if isinstance(ions, Mapping) or not all(
        isinstance(ion, str) for ion in listed(ions)
    ):
        return ions
    return dict.fromkeys(listed(ions), 1)


def _closed_groups(transitions: list[tuple[str, str]]) -> list[str]:
    """One state from each group of states that nothing leaves."""
    reach = {state: {state} for pair in transitions for state in pair}
    for _ in reach:
        for source, target in transitions:
            reach[source] |= reach[target]
    return sorted(
        {
            min(found)
            for state, found in reach.items()
            if all(state in reach[s] for s in found)
        }
    )


class Leak(Mechanism):
    """Linear channels that are always open: the current of each ion is g (V - E)."""

    conductance: Annotated[dict[IonName, Conductance], Field(min_length=1)]
    """g, by ion."""

    def flux(self, site: Site) -> Fluxes:
        return {ion: site.ohmic(ion, site(g)) for ion, g in self.conductance.items()}


class Channel(Mechanism):
    """A gated channel: linear if it has a conductance, Goldman-Hodgkin-Katz if it has a
    permeability."""

    ions: Annotated[
        dict[IonName, Share], BeforeValidator(_with_shares), Field(min_length=1)
    ]
    """The ion that passes, a list of them, or a table of their relative weights."""
    conductance: Conductance | None = None
    """Conductance when fully open."""
    permeability: Annotated[Any, Unit("m/s", "not negative")] | None = None
    """Permeability when fully open."""
    gates: Annotated[dict[GateName, GateRates], at_most(MAX_GATES)] = Field(
        default_factory=dict
    )
    """Hodgkin-Huxley gates, by name."""
    transitions: Annotated[dict[Transition, Rate], at_most(MAX_TRANSITIONS)] = Field(
        default_factory=dict
    )
    """Rates of a Markov scheme, under keys such as "closed -> open"."""
    open: Share | None = None
    """A further factor of the open fraction: a formula, which may use gates and Markov
    states."""

    @classmethod
    def _gate_names(cls, keys: Mapping[str, Any]) -> list[str]:
        tables = [
            table
            for key in ("gates", "transitions")
            if isinstance(table := keys.get(key), Mapping)
        ]
        return [
            name
            for table in tables
            for label in table
            for name in re.findall(r"\w+", str(label))
        ]

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.conductance is None) == (self.permeability is None):
            raise ValueError(
                'give either conductance or permeability; "unset" removes a key'
            )
        if self.transitions and self.open is None:
            raise ValueError(
                "a Markov scheme needs the key open, to say which states conduct"
            )
        if traps := _closed_groups(
            [transition_states(label) for label in self.transitions]
        )[1:]:
            raise ValueError(
                f"the Markov scheme falls apart at '{traps[0]}', so it has no one "
                "steady state"
            )
        return self

    def kinetics(self, site: Site) -> list[Gate | Markov]:
        rates = {
            transition_states(label): site(rate)
            for label, rate in self.transitions.items()
        }
        gates: list[Gate | Markov] = [
            gate.gate(name, site) for name, gate in self.gates.items()
        ]
        return gates + ([Markov(rates)] if rates else [])

    def flux(self, site: Site) -> Fluxes:
        fraction = prod(
            site.gate(name) ** gate.power for name, gate in self.gates.items()
        )
        if self.open is not None:
            fraction *= site(self.open)
        law = site.ghk if self.conductance is None else site.ohmic
        size = site(self.permeability if self.conductance is None else self.conductance)  # type: ignore[arg-type]
        return {
            ion: law(ion, size * site(share) * fraction)
            for ion, share in self.ions.items()
        }


class InwardRectifier(Mechanism):
    """The glial inward rectifier of Halnes et al. (2013): a linear channel that closes
    above reversal."""

    ion: IonName
    """The ion that passes."""
    conductance: Conductance
    """Conductance in the reference state."""
    reference_concentration: Concentration
    """Extracellular concentration in the reference state; the conductance goes with its
    square root."""
    reference_potential: Voltage
    """Reversal potential, and voltage, of the reference state."""

    def flux(self, site: Site) -> Fluxes:
        def rectification(above_reversal: Expr, voltage: Expr) -> Expr:
            block = 1 + ufl.exp((above_reversal + 18.5e-3) / 42.4e-3)
            return 1 / (block * (1 + ufl.exp(-(118.6e-3 + voltage) / 44.1e-3)))

        factor = ufl.sqrt(site.outside(self.ion) / site(self.reference_concentration))
        factor *= rectification(site.voltage - site.nernst(self.ion), site.voltage)
        factor /= rectification(0.0, site(self.reference_potential))
        return {self.ion: site.ohmic(self.ion, site(self.conductance) * factor)}
