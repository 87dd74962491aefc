"""Each mechanism as a process: a loss to the cells and a gain to the space outside."""

from collections import defaultdict
from dataclasses import replace
from fractions import Fraction

import ufl

from mdfem.equations import balances, charge
from mdfem.errors import InputError, unknown_name
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol, symbols_in
from mdfem.model.mechanism import WATER, Fluxes, Gate, Markov, Mechanism
from mdfem.model.names import CYCLES, GATE
from mdfem.model.site import Site
from mdfem.scheme import fields
from mdfem.scheme.process import Conversion, Process
from mdfem.scheme.slots import Slot
from mdfem.scheme.state import Layout
from mdfem.scheme.system import Kind, Kinetics, Rates

type _Owner = tuple[str, str]  # a compartment, and the name of one of its mechanisms


class Membranes:
    """The mechanisms in one state. Active ones take the state `active_at`: (5.6).

    Formulas may read any gate or flux, so each is worked out when it is first needed.
    """

    def __init__(self, layout: Layout, now: Site, active_at: Site) -> None:
        self._layout = layout
        self._now = now.holding(reader=self.read)
        self._active_at = active_at.holding(reader=self.read)
        self._mechanisms: dict[_Owner, Mechanism] = {}
        for k in layout.cells:
            for name, mechanism in layout.tissue.compartments[k].mechanisms.items():
                self._mechanisms[k, name] = mechanism
        self._gates: dict[_Owner, _Gates] = {}
        self._fluxes: dict[_Owner, Fluxes] = {}
        self._under_way: list[_Owner] = []  # those whose fluxes are being worked out
        self._processes: list[Process] = []

    def read(self, name: str) -> Expr:
        """A gate, or an outward flux per membrane area, by the name of its field."""
        known = []
        for owner in self._mechanisms:
            if name.startswith(fields.gate(*owner, "")):
                gates = self._gates_of(owner)
                known += [symbol.name for symbol in gates.symbols.values()]
                if name in known or not gates.is_whole:  # `kinetics` checks the rest
                    return Symbol(name)
            species = name.removeprefix(fields.flux(*owner, ""))
            if species != name and species in (*self._now.all_ions, WATER, CYCLES):
                if not self._acts(owner):
                    return ufl.zero()
                if species in self._fluxes_of(owner):
                    return ufl.as_ufl(self._fluxes_of(owner)[species])
        for owner in self._mechanisms:
            is_near = name.startswith(fields.flux(*owner, ""))
            if is_near and self._acts(owner) and owner not in self._under_way:
                known += _named(owner, self._fluxes_of(owner))
        raise InputError(unknown_name("gate or flux", name, known))

    def processes(self) -> list[Process]:
        """Call it once, when all other formulas have been read."""
        problems, found = self._layout.symbols.problems, {}
        for owner in filter(self._acts, self._mechanisms):
            try:
                found[owner] = self._process(owner, self._fluxes_of(owner))
            except (InputError, NotImplementedError) as error:
                problems[_key(owner)] = str(error)
        for owner in list(self._gates):  # the gates of an idle one, if they are read
            if not self._acts(owner):
                found[owner] = replace(
                    self._process(owner, {}), footprint=None, conversion=None
                )
        self._processes = list(found.values())
        problems.update(_names_used_twice(self._processes))
        return self._processes

    def kinetics(self) -> list[Kinetics]:
        """Those of the `processes`, each after any whose states its rates read."""
        schemes = [scheme for p in self._processes for scheme in p.kinetics]
        return _in_order(schemes, self._layout.symbols.problems)

    def fluxes(self) -> dict[str, Expr]:
        """Those of the `processes`, by the names of their fields."""
        found: dict[str, Expr] = {}
        for owner in self._mechanisms:
            found |= _named(owner, self._fluxes.get(owner, {}))
        return found

    def _acts(self, owner: _Owner) -> bool:
        mechanism = self._mechanisms[owner]
        return mechanism.enabled and (mechanism.at_rest or not self._layout.closed)

    def _site_of(self, owner: _Owner) -> Site:
        """A mechanism that consumes is never lagged, or it could take too much."""
        mechanism = self._mechanisms[owner]
        is_lagged = mechanism.is_active() and not mechanism.consumption()
        return (self._active_at if is_lagged else self._now).at(owner[0])

    def _gates_of(self, owner: _Owner) -> "_Gates":
        if owner not in self._gates:
            gates = self._gates[owner] = _Gates(*owner)
            try:
                for scheme in self._mechanisms[owner].kinetics(self._now.at(owner[0])):
                    gates.add(scheme)
            except InputError:
                del self._gates[owner]
                raise
            gates.is_whole = True
        return self._gates[owner]

    def _fluxes_of(self, owner: _Owner) -> Fluxes:
        if owner in self._fluxes:
            return self._fluxes[owner]
        if owner in self._under_way:
            circle = [*self._under_way[self._under_way.index(owner) :], owner]
            raise InputError(
                "fluxes depend on one another in a circle: "
                + " -> ".join(map("_".join, circle))
            )
        self._under_way.append(owner)
        try:
            site = self._site_of(owner).holding(gates=self._gates_of(owner).symbols)
            self._fluxes[owner] = self._mechanisms[owner].flux(site)
        finally:
            self._under_way.pop()
        return self._fluxes[owner]

    def _process(self, owner: _Owner, fluxes: Fluxes) -> Process:
        layout, mechanism, (k, _) = self._layout, self._mechanisms[owner], owner
        site, key = self._site_of(owner), _key(owner)
        gains = _gains(layout, site, fluxes)

        own_gains = {species: g for (cell, species), g in gains.items() if cell == k}
        outward_current = -charge.charge_of(site, own_gains)
        kinetics = []
        for rates in self._gates_of(owner).schemes:
            states = dict.fromkeys(s for pair in rates for s in pair if s is not None)
            kinetics.append(
                Kinetics(key, list(states), rates, outward_current, layout.raised([k]))
            )
        conversion = _consumption(site, mechanism, fluxes) if fluxes else None
        kind: Kind = "active" if mechanism.is_active() or conversion else "passive"
        footprint = mechanism.footprint(layout.blank_site.at(k))
        name = "_".join(owner)
        return Process(
            name, key, kind, gains, kinetics, footprint, conversion=conversion
        )


def _key(owner: _Owner) -> str:
    return "compartments.{}.mechanisms.{}".format(*owner)


def _named(owner: _Owner, fluxes: Fluxes) -> dict[str, Expr]:
    """The fluxes across a mechanism's own membrane, by the names of their fields."""
    return {
        fields.flux(*owner, species): flux
        for species, flux in fluxes.items()
        if isinstance(species, str)
    }


def _gains(layout: Layout, site: Site, fluxes: Fluxes) -> dict[Slot, Expr]:
    gains: dict[Slot, Expr] = defaultdict(float)
    for what, flux in fluxes.items():
        cell, species = what if isinstance(what, tuple) else (site.compartment, what)
        is_ion = species in site.all_ions
        if species == CYCLES and not is_ion:
            continue
        if species != WATER and not is_ion:
            raise InputError(unknown_name("ion", species, [*site.all_ions, WATER]))
        transfer = balances.membrane_transfer(site.at(cell), species, ufl.as_ufl(flux))
        if is_ion:
            site.at(cell).require(species)
            site.at(layout.outside).require(species)
        if not (layout.is_bidomain and species == WATER):
            gains[cell, species] -= transfer
            gains[layout.outside, species] += transfer
    return dict(gains)


def _consumption(site: Site, mechanism: Mechanism, fluxes: Fluxes) -> Conversion | None:
    consumed = mechanism.consumption()
    if not consumed:
        return None
    if CYCLES not in fluxes:
        raise InputError(f'it consumes something, so its flux needs the key "{CYCLES}"')
    if abs(charge.charge_of(site, consumed)) > 1e-14:
        raise InputError("the charge of what it consumes and makes does not balance")
    cycles = site.area * fluxes[CYCLES]
    made = {ion: -Fraction(repr(float(count))) for ion, count in consumed.items()}
    gains = {ion: -site(count) * cycles for ion, count in consumed.items()}
    return Conversion(site.compartment, made, gains, is_reversible=False)


def _in_order(schemes: list[Kinetics], problems: dict[str, str]) -> list[Kinetics]:
    existing = {state for scheme in schemes for state in scheme.states}
    reads = []
    for scheme in schemes:
        symbols = set().union(*map(symbols_in, scheme.rates.values()))
        reads.append({s for s in symbols if s.name.startswith(GATE)})
        for unknown in reads[-1] - existing:
            known = [state.name for state in existing]
            problems[scheme.key] = unknown_name("gate", unknown.name, sorted(known))

    ordered: list[Kinetics] = []
    waiting = list(zip(schemes, reads, strict=True))
    while waiting:
        later = {state for scheme, _ in waiting for state in scheme.states}
        ordered += [scheme for scheme, read in waiting if not read & later]
        stuck = [(scheme, read) for scheme, read in waiting if read & later]
        if len(stuck) == len(waiting):
            problems[stuck[0][0].key] = (
                "the rates of its gates read gates that depend on them in turn; "
                "write one of them as an entry of the table states"
            )
            break
        waiting = stuck
    return ordered


class _Gates:
    """Gives the gates and Markov states of one mechanism their symbols."""

    def __init__(self, compartment: str, mechanism: str) -> None:
        self._owner = compartment, mechanism
        self.symbols: dict[str, Symbol] = {}
        self.schemes: list[Rates] = []
        self.is_whole = False  # whether all of them have been added

    def add(self, scheme: Gate | Markov) -> None:
        self.schemes.append(self._rates(scheme))

    def _rates(self, scheme: Gate | Markov) -> Rates:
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
