"""Moves a tissue, with its last few states, from one mesh to the next."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from mdfem.bisection.transfer import Transfer
from mdfem.codegen.evaluate import evaluate
from mdfem.equations import water
from mdfem.geometry.nodes import Array
from mdfem.scheme import fields
from mdfem.simulation.initial import Initial, with_charges_balanced
from mdfem.simulation.placed import Placed
from mdfem.simulation.setup import Setup, starting_from

type Rows = dict[str, Array]  # at this rank's nodes, by name
type How = Literal["mean", "min", "max"]


@dataclass(frozen=True)
class History:
    """The fields and the gates of the last accepted states, latest first."""

    fields: list[Array]
    gates: list[Array]


class Handover:
    """All ranks call together.

    Args:
        gather: Puts (own node, row) of the old mesh into the order of its points.
    """

    def __init__(
        self,
        old: Setup,
        new: Placed,
        transfer: Transfer,
        gather: Callable[[Array], Array],
    ) -> None:
        self._old, self._new = old, new
        self._transfer, self._gather = transfer, gather

    def sampled(self, rows: Mapping[str, Array], how: How = "mean") -> Rows:
        """For what is not conserved."""
        if not rows:
            return {}
        table = self._gather(np.column_stack([*rows.values()]))
        if how == "mean":
            moved = self._transfer.sampled(table)
        else:
            moved = self._transfer.extreme(table, {"min": np.fmin, "max": np.fmax}[how])
        return dict(zip(rows, np.ascontiguousarray(moved.T), strict=True))

    def tissue(self, history: History) -> tuple[Setup, list[Array], list[Array]]:
        """The set-up on the new mesh, and the unknowns and the gates of each state."""
        old, new = self._old, self._new
        immobile, states = self._conserved(history.fields)
        for state, rows in zip(states, history.fields, strict=True):
            state |= self._own_states(rows)

        # The membranes of a new node need not be its parents' mean. The immobile
        # charge takes up the difference, or the voltage would jump.
        solutes = old.initial.solutes | immobile
        balanced = with_charges_balanced(new, Initial(immobile, states[0]))
        initial = Initial(
            {name: balanced.solutes[name] for name in solutes},
            self.sampled(old.initial.fields),
        )
        setup = replace(starting_from(new, initial), notices=old.notices)

        from_fields, count = new.system.from_fields, new.nodes.count
        levels = [evaluate(from_fields, setup.values | s, count) for s in states]
        gates = self._transfer.sampled(self._gather(np.vstack(history.gates).T)).T
        return setup, levels, np.split(gates, len(history.gates))

    def _own_states(self, rows: Array) -> Rows:
        """Those of the table `states`. They are no amounts, and keep their range."""
        by_name = dict(zip(self._old.system.fields, rows, strict=True))
        names = map(fields.state, self._old.case.states)
        return self.sampled({name: by_name[name] for name in names})

    def _conserved(self, levels: list[Array]) -> tuple[Rows, list[Rows]]:
        """The immobile amounts, and the fields of each state.

        What moves is amounts, and not concentrations.
        """
        case, names = self._old.case, list(self._old.system.fields)
        in_fractions = {}  # the row of each concentration's volume fraction
        for k, ion in case.solutes:
            row = names.index(fields.concentration(ion, k))
            in_fractions[row] = names.index(fields.fraction(k))
        rows, fractions = list(in_fractions), list(in_fractions.values())
        is_positive = np.isin(np.arange(len(names)), rows + fractions)

        amounts = np.array(levels)
        amounts[:, rows] *= amounts[:, fractions]
        immobile = [water.immobile_amount(k).name for k in case.compartments]
        solutes = self._old.initial.solutes
        table = np.vstack([*amounts, *(solutes[name] for name in immobile)])
        positive = np.append(np.tile(is_positive, len(levels)), [True] * len(immobile))
        moved = self._transfer.conserved(self._gather(table.T), positive).T

        amounts = moved[: -len(immobile)].reshape(len(levels), len(names), -1).copy()
        amounts[:, rows] /= amounts[:, fractions]
        states = [dict(zip(names, level, strict=True)) for level in amounts]
        return dict(zip(immobile, moved[-len(immobile) :].copy(), strict=True)), states
