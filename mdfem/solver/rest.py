"""The rest state: each point, closed and unstimulated, is stepped with ever longer steps until it settles.

Long implicit steps also settle on a state that is not stable. Such a point starts again from elsewhere.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from mdfem.codegen.emit import Kernel
from mdfem.codegen.evaluate import by_name, evaluate, evaluate_scalars, inputs_of
from mdfem.codegen.graph import Variation
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array, Nodes
from mdfem.scheme.system import System
from mdfem.solver import gates
from mdfem.solver.discrete import Discrete
from mdfem.solver.linearisation import Linearisation, Values, grows
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.starts import OtherStarts

FIRST_STEP = 1e-3  # s
LONGEST_STEP = 1e4  # s
SETTLED = 1e-13  # 1/s, as a relative rate; the paper stops at 1e-12
LARGEST_CHANGE = (
    0.3  # in one step, so that the tissue settles where its own dynamics would take it
)
MOST_STEPS = 3000
MOST_STEPS_AGAIN = 400  # from each of the other starts
SEARCHED_AT_ONCE = 16  # points


@dataclass(frozen=True)
class Rest:
    fields: dict[str, Array]
    growth: Array  # 1/s, by node: the eigenvalue that grows fastest, or 0 where the state is stable


@dataclass(frozen=True)
class _Outcome:
    """Of stepping some points. All is by point."""

    unknowns: Array
    settled: Array
    moving: Array  # each unknown's change in the last step that was solved


def rest_state(system: System, values: Values, count: int, alone: object) -> Rest:
    """The state at rest, from the values of a closed point system's symbols at `count` nodes.

    `alone` is a communicator of this rank only. Nodes with equal values are solved once. The search ends at
    the fastest-growing point that has no stable state, so those that grow more slowly may still have one.
    """
    laws = [e.residual for e in system.equations] + [
        *system.fields.values(),
        *system.from_fields,
    ]
    laws += [rate for kinetics in system.kinetics for rate in kinetics.rates.values()]
    names = sorted(
        str(name)
        for name in inputs_of(list(map(by_name(), laws)))
        if np.ndim(values.get(str(name), 0.0))
    )
    varying = [name for name in names if count and np.ptp(values[name]) > 0]
    table = np.array([np.zeros(count), *(values[name] for name in varying)])
    first, kind = (np.arange(min(count, 1)), np.zeros(count, dtype=int))
    if varying:
        _, first, kind = np.unique(
            table, axis=1, return_index=True, return_inverse=True
        )
    distinct = {name: np.asarray(values[name])[first] for name in names}

    points = _Points(system, values, distinct, alone)
    unknowns = evaluate(system.from_fields, {**values, **distinct}, len(first))
    growth = np.zeros(len(first), dtype=complex)
    if system.equations and count:
        unknowns, growth = points.at_rest(unknowns)
    fields = evaluate(
        list(system.fields.values()),
        points.values(np.arange(len(first)), unknowns),
        len(first),
    )
    return Rest(
        dict(zip(system.fields, fields[:, kind.ravel()], strict=True)),
        growth[kind.ravel()],
    )


class _Points:
    """Distinct points. A method's argument `which` says which of them each column of unknowns belongs to."""

    def __init__(
        self,
        system: System,
        values: Values,
        distinct: Mapping[str, Array],
        alone: object,
    ) -> None:
        self._system, self._values, self._distinct, self._alone = (
            system,
            values,
            distinct,
            alone,
        )
        self._linearisation = Linearisation(system)
        at = by_name()
        self._steady = [
            node for kinetics in system.kinetics for node in gates.steady(kinetics, at)
        ]

    def values(self, which: Array, unknowns: Array) -> dict[str, Array | float]:
        """Of all symbols, with the gates steady."""
        values = {
            **self._values,
            **{name: row[which] for name, row in self._distinct.items()},
        }
        values.update(
            zip(
                (symbol.name for symbol in self._system.unknowns), unknowns, strict=True
            )
        )
        steady = evaluate_scalars(self._steady, values, len(which))
        values.update(
            zip((gate.name for gate in self._system.gates), steady, strict=True)
        )
        return values

    def at_rest(self, given: Array) -> tuple[Array, Array]:
        """The unknowns at rest, and the growth of disturbances there."""
        everyone = np.arange(given.shape[1])
        outcome = self._settle(
            everyone, given, np.zeros(len(everyone), dtype=bool), MOST_STEPS
        )
        unknowns, settled = outcome.unknowns, outcome.settled
        growth = self._growth(everyone, unknowns)
        urgency = np.where(settled, growth.real, np.inf)
        restless = np.argsort(-urgency, kind="stable")[: np.count_nonzero(urgency)]
        for start in range(0, len(restless), SEARCHED_AT_ONCE):
            batch = restless[start : start + SEARCHED_AT_ONCE]
            for point, (found, its_growth) in self._search(
                batch, given, unknowns
            ).items():
                if its_growth == 0 or not settled[point]:
                    unknowns[:, point], growth[point], settled[point] = (
                        found,
                        its_growth,
                        True,
                    )
            if not settled[batch].all():
                raise self._refusal(
                    outcome.moving[:, batch[~settled[batch]]].max(axis=1)
                )
            if growth[batch].any():
                growth[~settled] = (
                    growth[batch].real.max() / 2
                )  # not known to be stable
                break
        return unknowns, growth

    def _search(
        self, batch: Array, given: Array, reached: Array
    ) -> dict[int, tuple[Array, complex]]:
        """Each point's best steady state, if any, and its growth. Best is stable, and near the given one."""
        values = self.values(batch, reached[:, batch])
        owners, starts = OtherStarts(self._system, self._linearisation).around(
            values, len(batch)
        )
        which = np.tile(np.concatenate([batch, batch[owners]]), 2)
        starts = np.tile(np.hstack([given[:, batch], starts]), 2)
        outcome = self._settle(
            which, starts, np.arange(len(which)) >= len(which) // 2, MOST_STEPS_AGAIN
        )
        which, unknowns = which[outcome.settled], outcome.unknowns[:, outcome.settled]
        growth = self._growth(which, unknowns)
        distance = np.abs(unknowns - given[:, which]).sum(axis=0)
        worst_first = np.lexsort((distance, growth != 0))[::-1]
        return {int(which[i]): (unknowns[:, i], growth[i]) for i in worst_first}

    def _growth(self, which: Array, unknowns: Array) -> Array:
        eigenvalues = self._linearisation.eigenvalues(
            self.values(which, unknowns), len(which)
        )
        growing = np.where(grows(eigenvalues), eigenvalues, 0.0)
        return growing[np.arange(len(which)), growing.real.argmax(axis=1)]

    def _settle(
        self, which: Array, starts: Array, bold: Array, most_steps: int
    ) -> _Outcome:
        """Each point has steps of its own. A `bold` one takes the longest that can be solved, like Newton."""
        fixed = {name: row[which] for name, row in self._distinct.items()}
        discrete = Discrete(self._system, Nodes(self._alone, len(which)), "rest", fixed)
        program = discrete.program
        program.define("prepare", Kernel(program.output("x", discrete.levels[0])))
        relax = NodalBlock(discrete, []).relaxation(
            discrete.with_transport([]), 1e-10, 12
        )
        relax = replace(
            relax, stores={**relax.stores, **program.output("update", relax.maxima)}
        )
        program.define("relax", relax, [Variation.PER_STEP])
        program.compile({Variation.PER_STEP: "prepare"})

        x, latest = discrete.values("x"), discrete.values("x0")
        (step,), (update,) = discrete.values("step"), discrete.values("update")
        latest[:], step[:] = starts, np.where(bold, LONGEST_STEP, FIRST_STEP)
        moving, settled = np.zeros(latest.shape), np.zeros(len(which), dtype=bool)
        going = ~settled
        for _ in range(most_steps):
            program.run("prepare")
            program.run("relax")
            changes = np.abs(x - latest)
            change = changes.max(axis=0)
            # The first step may have to charge the membranes at once.
            taken = (
                going
                & (update < 1e-8)
                & ((change < LARGEST_CHANGE) | (step <= FIRST_STEP) | bold)
            )
            np.copyto(latest, x, where=taken)
            np.copyto(moving, changes, where=taken)
            settled |= taken & (step == LONGEST_STEP) & (change < SETTLED * step)
            factor = np.where((change < LARGEST_CHANGE / 2) | bold, 2.0, 1.1)
            np.copyto(
                step,
                np.minimum(step * np.where(taken, factor, 0.25), LONGEST_STEP),
                where=going,
            )
            going = ~settled & (step >= 1e-9)
            if not going.any():
                break
        return _Outcome(latest.copy(), settled, moving)

    def _refusal(self, moving: Array) -> InputError:
        if moving.any():
            cause = (
                f"{self._system.equations[int(np.argmax(moving))].field} keeps changing"
            )
        else:
            cause = "the mechanisms give no finite flux at the values given"
        return InputError(
            f"initial.rest: the tissue has no rest state: {cause}. "
            "Balance its fluxes, or set initial.rest = false"
        )
