"""What crosses membranes: each mechanism's fluxes, as a loss to the cells and a gain to the space outside."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field

import ufl

from mdfem.equations import charge, fields
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.mechanism import WATER, Gate, Markov, Mechanism
from mdfem.model.site import REFERENCE_CONCENTRATION, Site
from mdfem.scheme.state import Layout, Slot
from mdfem.scheme.system import Kind, Kinetics


@dataclass(frozen=True)
class Process:
    """Anything that adds to or takes from the compartments at a point."""

    name: str
    key: str
    kind: Kind
    gains: Mapping[Slot, Expr]  # mM/s; water counts as c0 times its volume
    kinetics: list[Kinetics] = field(default_factory=list)
    footprint: Expr | None = None
    holds: Mapping[Slot, Expr] = field(
        default_factory=dict
    )  # positive where it all but fixes an unknown

    def into(self, compartment: str) -> dict[str, Expr]:
        return {
            species: gain
            for (k, species), gain in self.gains.items()
            if k == compartment
        }


def membrane_processes(layout: Layout, now: Site, active_at: Site) -> list[Process]:
    """One process for each mechanism. Active ones take the state `active_at`."""
    processes = []
    for k in layout.cells:
        for name, mechanism in layout.tissue.compartments[k].mechanisms.items():
            if not mechanism.enabled or (layout.closed and not mechanism.at_rest):
                continue
            key = f"compartments.{k}.mechanisms.{name}"
            site = active_at if mechanism.is_active() else now
            try:
                processes.append(
                    _process(layout, name, key, mechanism, now.at(k), site.at(k))
                )
            except (InputError, NotImplementedError) as error:
                layout.symbols.problems[key] = str(error)
    owners: dict[str, str] = {}
    for process in processes:
        for name in (
            process.name,
            *(state.name for scheme in process.kinetics for state in scheme.states),
        ):
            if (owner := owners.setdefault(name, process.key)) != process.key:
                layout.symbols.problems[process.key] = (
                    f"'{name}' would also name a part of {owner}; rename one"
                )
    return processes


def _process(
    layout: Layout, name: str, key: str, mechanism: Mechanism, now: Site, site: Site
) -> Process:
    k = site.compartment
    gates: dict[str, Symbol] = {}

    def state(label: str) -> Symbol:
        if label in gates:
            raise InputError(f"two of its gates or states are called '{label}'")
        return gates.setdefault(label, Symbol(fields.gate(k, name, label)))

    def rates(scheme: Gate | Markov) -> dict[tuple[Symbol | None, Symbol | None], Expr]:
        if isinstance(scheme, Gate):
            gate = state(scheme.name)
            return {(None, gate): scheme.opening, (gate, None): scheme.closing}
        states = {
            label: state(label)
            for label in dict.fromkeys(s for pair in scheme.rates for s in pair)
        }
        return {(states[a], states[b]): rate for (a, b), rate in scheme.rates.items()}

    schemes = [rates(scheme) for scheme in mechanism.kinetics(now)]
    gains: dict[Slot, Expr] = defaultdict(float)
    for what, flux in mechanism.flux(site.holding(gates=gates)).items():
        cell, species = what if isinstance(what, tuple) else (k, what)
        if species != WATER and species not in site.ions:
            raise InputError(unknown_name("ion", species, [*site.ions, WATER]))
        rate = (
            site.at(cell).area
            * ufl.as_ufl(flux)
            * (REFERENCE_CONCENTRATION if species == WATER else 1)
        )
        if not (layout.frozen and species == WATER):
            gains[cell, species] -= rate
            gains[layout.outside, species] += rate

    outward = -charge.charge_of(
        site, {species: gain for (cell, species), gain in gains.items() if cell == k}
    )
    kinetics = [
        Kinetics(
            key,
            list(dict.fromkeys(s for pair in r for s in pair if s is not None)),
            r,
            outward,
            layout.raised([k]),
        )
        for r in schemes
    ]
    kind: Kind = "active" if mechanism.is_active() else "passive"
    return Process(
        f"{k}_{name}",
        key,
        kind,
        dict(gains),
        kinetics,
        mechanism.footprint(layout.place.at(k)),
    )
