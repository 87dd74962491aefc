"""Each mechanism as a process: a loss to the cells and a gain to the space outside."""

from collections import defaultdict

import ufl

from mdfem.equations import balances, charge
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol
from mdfem.model.mechanism import WATER, Fluxes, Gate, Markov, Mechanism
from mdfem.model.site import Site
from mdfem.scheme import fields
from mdfem.scheme.process import Process
from mdfem.scheme.slots import Slot
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Kind, Kinetics, Rates


def membrane_processes(layout: Layout, now: Site, active_at: Site) -> list[Process]:
    """One process for each mechanism. Active ones take the state `active_at`: (5.6)."""
    processes = []
    for k in layout.cells:
        for name, mechanism in layout.tissue.compartments[k].mechanisms.items():
            if not mechanism.enabled or (layout.closed and not mechanism.at_rest):
                continue
            key = f"compartments.{k}.mechanisms.{name}"
            flux_at = active_at if mechanism.is_active() else now
            try:
                processes.append(
                    _process(layout, name, key, mechanism, now.at(k), flux_at.at(k))
                )
            except (InputError, NotImplementedError) as error:
                layout.symbols.problems[key] = str(error)
    layout.symbols.problems.update(_names_used_twice(processes))
    return processes


def _process(
    layout: Layout, name: str, key: str, mechanism: Mechanism, now: Site, flux_at: Site
) -> Process:
    k = now.compartment
    gates = _Gates(k, name)
    schemes = [gates.rates(scheme) for scheme in mechanism.kinetics(now)]
    fluxes = mechanism.flux(flux_at.holding(gates=gates.symbols))
    gains = _gains(layout, flux_at, fluxes)

    own_gains = {species: gain for (cell, species), gain in gains.items() if cell == k}
    outward_current = -charge.charge_of(now, own_gains)
    kinetics = []
    for rates in schemes:
        states = dict.fromkeys(s for pair in rates for s in pair if s is not None)
        kinetics.append(
            Kinetics(key, list(states), rates, outward_current, layout.raised([k]))
        )
    kind: Kind = "active" if mechanism.is_active() else "passive"
    footprint = mechanism.footprint(layout.blank_site.at(k))
    return Process(f"{k}_{name}", key, kind, gains, kinetics, footprint)


def _gains(layout: Layout, site: Site, fluxes: Fluxes) -> dict[Slot, Expr]:
    gains: dict[Slot, Expr] = defaultdict(float)
    for what, flux in fluxes.items():
        cell, species = what if isinstance(what, tuple) else (site.compartment, what)
        if species != WATER and species not in site.ions:
            raise InputError(unknown_name("ion", species, [*site.ions, WATER]))
        transfer = balances.membrane_transfer(site.at(cell), species, ufl.as_ufl(flux))
        if not (layout.is_bidomain and species == WATER):
            gains[cell, species] -= transfer
            gains[layout.outside, species] += transfer
    return dict(gains)


class _Gates:
    """Gives the gates and Markov states of one mechanism their symbols."""

    def __init__(self, compartment: str, mechanism: str) -> None:
        self._owner = compartment, mechanism
        self.symbols: dict[str, Symbol] = {}

    def rates(self, scheme: Gate | Markov) -> Rates:
        if isinstance(scheme, Gate):
            gate = self._new(scheme.name)
            return {(None, gate): scheme.opening, (gate, None): scheme.closing}
        labels = dict.fromkeys(label for pair in scheme.rates for label in pair)
        states = {label: self._new(label) for label in labels}
        return {(states[a], states[b]): rate for (a, b), rate in scheme.rates.items()}

    def _new(self, label: str) -> Symbol:
        if label in self.symbols:
            raise InputError(f"two of its gates or states are called '{label}'")
        self.symbols[label] = Symbol(fields.gate(*self._owner, label))
        return self.symbols[label]


def _names_used_twice(processes: list[Process]) -> dict[str, str]:
    """Names are joined with _, so two mechanisms may give one name to two outputs."""
    owners: dict[str, str] = {}
    problems = {}
    for process in processes:
        states = [state.name for scheme in process.kinetics for state in scheme.states]
        for name in (process.name, *states):
            owner = owners.setdefault(name, process.key)
            if owner != process.key:
                problem = f"'{name}' would also name a part of {owner}; rename one"
                problems[process.key] = problem
    return problems
