"""The rest state: each point, closed and unstimulated, takes ever longer steps.

Long implicit steps also settle on a state that is not stable. Such a point starts again
from elsewhere.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from mdfem.codegen.evaluate import by_name, evaluate, inputs_of
from mdfem.errors import InputError
from mdfem.formulas.series import values_in_time
from mdfem.geometry.nodes import Array
from mdfem.parallel import Comm
from mdfem.scheme.system import System
from mdfem.solver.gates import steady_gates
from mdfem.solver.stability.linearisation import grows
from mdfem.solver.starts import OtherStarts, at_points
from mdfem.solver.state import Values
from mdfem.solver.steadying import Outcome, steadying_of

MOST_STEPS = 3000
MOST_STEPS_AGAIN = 400  # from each of the other starts
SEARCHED_AT_ONCE = 16  # points


@dataclass(frozen=True)
class Rest:
    fields: dict[str, Array]
    growth: Array  # 1/s, by node: the eigenvalue that grows fastest, or 0 if none does


def rest_state(system: System, values: Values, count: int, alone: Comm) -> Rest:
    """The state at rest, from the values of a closed system's symbols at some nodes.

    `alone` is a communicator of this rank only. Nodes with equal values are solved
    once. The search ends at the fastest-growing point that has no stable state, so
    those that grow more slowly may still have one.
    """
    values = values_in_time(values)
    first, kind = _distinct_nodes(system, values, count)
    distinct = at_points(values, first)
    unknowns = evaluate(system.from_fields, distinct, len(first))
    growth = np.zeros(len(first), dtype=complex)
    if system.equations and count:
        unknowns, growth = _Points(system, distinct, alone).at_rest(unknowns)
    at_rest = _with_state(system, distinct, unknowns)
    fields = evaluate(list(system.fields.values()), at_rest, len(first))
    return Rest(dict(zip(system.fields, fields[:, kind], strict=True)), growth[kind])


def _distinct_nodes(system: System, values: Values, count: int) -> tuple[Array, Array]:
    """The first node of each kind, and the kind of each node."""
    laws = [equation.residual for equation in system.equations]
    laws += [*system.fields.values(), *system.from_fields]
    for kinetics in system.kinetics:
        laws += kinetics.rates.values()
    varying = []
    for name in sorted(map(str, inputs_of(list(map(by_name(), laws))))):
        row = values.get(name)
        if isinstance(row, np.ndarray) and row.size and np.ptp(row) > 0:
            varying.append(row)
    if not varying:
        return np.arange(min(count, 1)), np.zeros(count, dtype=int)
    _, first, kind = np.unique(varying, axis=1, return_index=True, return_inverse=True)
    return first, kind.ravel()


def _with_state(system: System, values: Values, unknowns: Array) -> Values:
    """The values of all symbols at some unknowns, with the gates steady."""
    found = dict(values)
    for symbol, row in zip(system.unknowns, unknowns, strict=True):
        found[symbol.name] = row
    gates = steady_gates(system.kinetics, found, unknowns.shape[1])
    for symbol, row in zip(system.gates, gates, strict=True):
        found[symbol.name] = row
    return found


class _Points:
    """Distinct points. `which` says to which of them each column belongs."""

    def __init__(self, system: System, values: Values, alone: Comm) -> None:
        self._system = system
        self._values = values
        self._alone = alone
        self._steadying = steadying_of(system)
        self._linearisation = self._steadying.linearisation

    def at_rest(self, given: Array) -> tuple[Array, Array]:
        """The unknowns at rest, and the growth of disturbances there."""
        everyone = np.arange(given.shape[1])
        nobody = np.zeros(len(everyone), dtype=bool)
        outcome = self._settle(everyone, given, nobody, MOST_STEPS)
        unknowns, settled = outcome.unknowns, outcome.settled
        growth = self._growth(everyone, unknowns)

        urgency = np.where(settled, growth.real, np.inf)
        restless = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency)]
        for start in range(0, len(restless), SEARCHED_AT_ONCE):
            batch = restless[start : start + SEARCHED_AT_ONCE]
            best = self._search(batch, given, unknowns)
            for point, (found, its_growth) in best.items():
                if its_growth == 0 or not settled[point]:
                    unknowns[:, point] = found
                    growth[point] = its_growth
                    settled[point] = True
            unsettled = batch[~settled[batch]]
            if len(unsettled):
                raise self._refusal(outcome.moving[:, unsettled].max(axis=1))
            if growth[batch].any():
                # Those that are left unsettled are not known to be stable.
                growth[~settled] = growth[batch].real.max() / 2
                break
        return unknowns, growth

    def _search(
        self, batch: Array, given: Array, reached: Array
    ) -> Mapping[int, tuple[Array, complex]]:
        """Each point's best steady state, if it has any, and the growth there.

        Best is stable, and near the given state.
        """
        values = self._state(batch, reached[:, batch])
        other_starts = OtherStarts(self._system, self._linearisation)
        owners, starts = other_starts.around(values, len(batch))
        # Each start is taken twice: with care, and boldly.
        which = np.tile(np.concatenate([batch, batch[owners]]), 2)
        starts = np.tile(np.hstack([given[:, batch], starts]), 2)
        is_bold = np.arange(len(which)) >= len(which) // 2
        outcome = self._settle(which, starts, is_bold, MOST_STEPS_AGAIN)

        which = which[outcome.settled]
        unknowns = outcome.unknowns[:, outcome.settled]
        growth = self._growth(which, unknowns)
        distance = np.abs(unknowns - given[:, which]).sum(axis=0)
        best: dict[int, tuple[Array, complex]] = {}
        for i in np.lexsort((distance, growth != 0)):
            best.setdefault(int(which[i]), (unknowns[:, i], growth[i]))
        return best

    def _state(self, which: Array, unknowns: Array) -> Values:
        return _with_state(self._system, at_points(self._values, which), unknowns)

    def _growth(self, which: Array, unknowns: Array) -> Array:
        values = self._state(which, unknowns)
        eigenvalues = self._linearisation.eigenvalues(values, len(which))
        growing = np.where(grows(eigenvalues), eigenvalues, 0.0)
        return growing[np.arange(len(which)), growing.real.argmax(axis=1)]

    def _settle(
        self, which: Array, starts: Array, is_bold: Array, most_steps: int
    ) -> Outcome:
        values = at_points(self._values, which)
        return self._steadying.run(self._alone, values, starts, is_bold, most_steps)

    def _refusal(self, moving: Array) -> InputError:
        cause = "the mechanisms give no finite flux at the values given"
        if moving.any():
            field = self._system.equations[int(np.argmax(moving))].field
            cause = f"{field} keeps changing"
        return InputError(
            f"initial.rest: the tissue has no rest state: {cause}. "
            "Balance its fluxes, or set initial.rest = false"
        )
