"""What the tissue holds, and how that changes when some of its fields are set."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mdfem.codegen.evaluate import by_name, evaluate_scalars
from mdfem.equations import charge
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.scheme import fields
from mdfem.simulation.placed import Values
from mdfem.simulation.setup import Setup

type Rows = dict[str, Array]  # nodal values, by the names of fields

# Of the charge in solution. This much moves a cell's voltage by some 0.05 mV.
BALANCED = 1e-8
SAME_FRACTION = 1e-9


@dataclass(frozen=True)
class Contents:
    """The quantities that the balances conserve, so that changes of them add up."""

    amounts: Array  # alpha c in mM of tissue, as (compartment, ion, node)
    fractions: Array  # as (compartment, node)
    voltages: Array  # mV, as (kind of cells, node)
    states: Array  # as (state, node), in the units of their fields

    def plus_change(self, before: "Contents", after: "Contents") -> "Contents":
        return Contents(
            self.amounts + (after.amounts - before.amounts),
            self.fractions + (after.fractions - before.fractions),
            self.voltages + (after.voltages - before.voltages),
            self.states + (after.states - before.states),
        )

    def is_possible(self) -> bool:
        return bool((self.amounts >= 0).all() and (self.fractions > 0).all())


class Composition:
    """Goes between a tissue's fields and its `Contents`. All ranks call together."""

    def __init__(self, setup: Setup) -> None:
        case, self._nodes = setup.case, setup.nodes
        self._compartments, self._cells = list(case.compartments), list(case.membranes)
        self._outside = self._compartments.index(case.extracellular)
        self._valences = np.array([float(ion.valence) for ion in case.ions.values()])
        self._fractions = [fields.fraction(k) for k in self._compartments]
        self._voltages = [fields.voltage(k) for k in self._cells]
        self._present = set(setup.system.fields)  # a solute may be absent
        self._concentrations = [
            [fields.concentration(ion, k) for ion in case.ions]
            for k in self._compartments
        ]
        self._states = list(map(fields.state, case.states))
        self._holds_ions = not case.limits.bidomain

        site, translate = (
            fields.site_of(case, setup.system.layout.blank_site),
            by_name(),
        )
        self._on_membranes = [
            translate(charge.membrane_charge(case, site.at(k)))
            for k in self._compartments
        ]
        self._fixed_charges = np.array(
            [setup.values[charge.fixed_charge(k).name] for k in self._compartments]
        )

    def contents_of(self, state: Mapping[str, Array]) -> Contents:
        fractions = np.array([state[name] for name in self._fractions])
        absent = np.zeros(self._nodes.count)
        concentrations = np.array(
            [[state.get(name, absent) for name in row] for row in self._concentrations]
        )

        def rows(names: list[str]) -> Array:
            found = np.array([state[name] for name in names])
            return found.reshape(len(names), self._nodes.count)

        amounts = fractions[:, None] * concentrations
        return Contents(amounts, fractions, rows(self._voltages), rows(self._states))

    def fields_of(self, contents: Contents) -> Rows:
        state = dict(zip(self._fractions, contents.fractions, strict=True))
        state.update(zip(self._voltages, contents.voltages, strict=True))
        state.update(zip(self._states, contents.states, strict=True))
        concentrations = contents.amounts / contents.fractions[:, None]
        for names, rows in zip(self._concentrations, concentrations, strict=True):
            state.update(zip(names, rows, strict=True))
        return {name: row for name, row in state.items() if name in self._present}

    def changed(self, before: Contents, given: Rows, inputs: Values) -> Contents:
        """The contents in which some fields have given values.

        An ion that is not named keeps its amount, so a new volume fraction is a move of
        water alone.
        """
        fractions = self._new_fractions(before.fractions, given)
        amounts = before.amounts.copy()
        for k, names in enumerate(self._concentrations):
            for i, name in enumerate(names):
                if name in given:
                    amounts[k, i] = fractions[k] * given[name]
        voltages, states = before.voltages.copy(), before.states.copy()
        for names, rows in ((self._voltages, voltages), (self._states, states)):
            for name, row in zip(names, rows, strict=True):
                row[:] = given.get(name, row)
        after = Contents(amounts, fractions, voltages, states)
        if not self._holds_ions:
            return after

        imbalance = self._imbalance(before, after, inputs)
        sets_a_voltage = not given.keys().isdisjoint(self._voltages)
        if sets_a_voltage and self._nodes.sum(imbalance != 0):
            after = self._with_membranes_charged(before, after, given, inputs)
            imbalance = self._imbalance(before, after, inputs)
        self._require_balance(imbalance, after)
        return after

    def _new_fractions(self, before: Array, given: Rows) -> Array:
        """The extracellular space gives up what the cells gain."""
        nodes, outside = self._nodes, self._outside
        fractions = before.copy()
        if given.keys().isdisjoint(self._fractions):
            return fractions
        for k, name in enumerate(self._fractions):
            if k != outside and name in given:
                fractions[k] = given[name]
                fractions[outside] -= given[name] - before[k]

        name, left = self._fractions[outside], fractions[outside]
        if not nodes.least(left) > SAME_FRACTION:
            _, place = nodes.where_largest(-left[None])
            raise InputError(
                f"set: the volume fractions of the cells leave no room for {name} "
                f"{place}"
            )
        gap = np.abs(given.get(name, left) - left)
        if nodes.largest(gap) > SAME_FRACTION:
            _, place = nodes.where_largest(gap[None])
            raise InputError(
                f"set: {name}: it is {nodes.largest(gap):.3g} off what the cells leave "
                f"{place}; set the fractions of the cells, and it follows"
            )
        return fractions

    def _membrane_charges(self, contents: Contents, inputs: Values) -> Array:
        """In mM of tissue, as (compartment, node)."""
        values = inputs | self.fields_of(contents)
        return evaluate_scalars(self._on_membranes, values, self._nodes.count)

    def _imbalance(self, before: Contents, after: Contents, inputs: Values) -> Array:
        """The net charge that a change leaves on no membrane; 0 where it is negligible.

        The solver leaves a trace of its own, which a change may keep or remove.
        """
        old, new = (
            self._fixed_charges
            + self._valences @ contents.amounts
            - self._membrane_charges(contents, inputs)
            for contents in (before, after)
        )
        negligible = BALANCED * (np.abs(self._valences) @ after.amounts)
        is_balanced = np.minimum(np.abs(new - old), np.abs(new)) <= negligible
        return np.where(is_balanced, 0.0, new - old)

    def _with_membranes_charged(
        self, before: Contents, after: Contents, given: Rows, inputs: Values
    ) -> Contents:
        """The charge of a new voltage crosses the membrane, as in a brief current."""
        needed = self._membrane_charges(after, inputs)
        needed -= self._membrane_charges(before, inputs)
        amounts = after.amounts.copy()
        for name, cells in zip(self._voltages, self._cells, strict=True):
            k = self._compartments.index(cells)
            ion = self._carrier(k, after, given) if name in given else None
            if ion is not None:
                amounts[k, ion] += needed[k] / self._valences[ion]
                amounts[self._outside, ion] -= needed[k] / self._valences[ion]
        charged = replace(after, amounts=amounts)
        if self._nodes.sum(np.array(not charged.is_possible())):
            raise InputError(
                "set: there are too few ions to charge the membrane so far"
            )
        return charged

    def _carrier(self, cells: int, contents: Contents, given: Rows) -> int | None:
        """Of the ions that were not set, the most plentiful on its scarcer side."""
        sides = [cells, self._outside]
        plenty = {}
        for ion, valence in enumerate(self._valences):
            names = {self._concentrations[k][ion] for k in sides}
            if valence and names <= self._present and names.isdisjoint(given):
                plenty[ion] = self._nodes.least(contents.amounts[sides, ion])
        return max(plenty, key=plenty.__getitem__, default=None)

    def _require_balance(self, imbalance: Array, contents: Contents) -> None:
        nodes = self._nodes
        if not nodes.sum(imbalance != 0):
            return
        in_solution = imbalance / contents.fractions
        k, place = nodes.where_largest(np.abs(in_solution))
        worst = max(nodes.least(in_solution[k]), nodes.largest(in_solution[k]), key=abs)
        raise InputError(
            f"set: it leaves a net charge of {worst:+.3g} mM in "
            f"{self._compartments[k]} "
            f"{place}; change a counter-ion by as much in the same call, such as Cl "
            "with K"
        )
