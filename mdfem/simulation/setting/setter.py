"""Puts a new state into the stepper, with a history from which it can go on."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mdfem.codegen.evaluate import by_name, evaluate_scalars
from mdfem.errors import InputError
from mdfem.geometry.nodes import Array
from mdfem.model.site import TRACE
from mdfem.simulation.placed import Values
from mdfem.simulation.setting.contents import Composition, Contents, Rows
from mdfem.simulation.setting.given import Reader
from mdfem.simulation.setup import Setup
from mdfem.solver import Stepper

THERMAL_VOLTAGE = 25.0  # mV: a change of this size counts like one by a factor e
SMALL_JUMP = 0.02  # up to this the earlier states still tell how the tissue moves
SUMS_TO_ONE = 1e-9


@dataclass(frozen=True)
class _Jump:
    """From the present state to the one that is set."""

    before: Contents
    after: Contents
    gates: Array  # their changes

    def size(self, state_sizes: Array) -> Array:
        """At each node, the largest relative change; of a gate, the largest change."""
        before, after = self.before, self.after
        changes = [
            *np.log((after.amounts + TRACE) / (before.amounts + TRACE)),
            np.log(after.fractions / before.fractions),
            (after.voltages - before.voltages) / THERMAL_VOLTAGE,
            (after.states - before.states) / np.hypot(before.states, state_sizes),
            self.gates,
        ]
        return np.abs(np.vstack(changes)).max(axis=0)


class Setter:
    """All ranks call together. Whatever it refuses, it leaves the stepper as it was."""

    def __init__(self, setup: Setup, stepper: Stepper) -> None:
        self._stepper, self._system, self._nodes = stepper, setup.system, setup.nodes
        self._reader = Reader(setup)
        self._composition = Composition(setup)
        self._unknowns = list(map(by_name(), setup.system.from_fields))
        sizes = [each.size / each.measure.scale for each in setup.case.states.values()]
        self._state_sizes = np.reshape(sizes, (-1, 1))
        self._gate_rows = {gate.name: i for i, gate in enumerate(setup.system.gates)}

    def set(self, changes: Any, inputs: Values) -> Array | None:
        """Returns the size of the jump at each node, or None if nothing changes.

        A large jump restarts the steps. A small one is added to the earlier states
        too, as if the tissue had always been so: a script that sets the state after
        each step would otherwise keep the steps at their shortest.
        """
        stepper = self._stepper
        given = self._reader.read(changes)
        gates = self._new_gates(given)
        before = self._composition.contents_of(self._fields_at(0))
        after = self._composition.changed(before, given, inputs)
        jump = _Jump(before, after, gates - stepper.gates())
        size = jump.size(self._state_sizes)
        largest = self._nodes.largest(size)
        if not largest > 0:
            return None

        states = [after]
        if largest <= SMALL_JUMP:
            states += self._earlier_states(jump)
        levels = [
            np.where(size > 0, self._unknowns_of(state, i, inputs), stepper.level(i))
            for i, state in enumerate(states)
        ]
        if self._nodes.sum(~np.isfinite(levels)):
            raise InputError(
                "set: the tissue's laws have no finite value in this state"
            )
        gate_levels = [gates]
        if len(levels) > 1:
            gate_levels.append(stepper.gates(1) + jump.gates)
        stepper.restore(stepper.times[: len(levels)], levels, gate_levels)
        return size

    def _earlier_states(self, jump: _Jump) -> list[Contents]:
        """With the jump added; or none, if that would take more than one holds."""
        states = []
        for level in range(1, len(self._stepper.times)):
            earlier = self._composition.contents_of(self._fields_at(level))
            states.append(earlier.plus_change(jump.before, jump.after))
        is_overdrawn = not all(state.is_possible() for state in states)
        return [] if self._nodes.sum(np.array(is_overdrawn)) else states

    def _fields_at(self, level: int) -> Rows:
        rows = self._stepper.fields_at(level)
        return dict(zip(self._system.fields, rows, strict=True))

    def _unknowns_of(self, contents: Contents, level: int, inputs: Values) -> Array:
        """The extracellular potential and pressure stay, until the next step."""
        state = self._fields_at(level) | self._composition.fields_of(contents)
        return evaluate_scalars(self._unknowns, inputs | state, self._nodes.count)

    def _new_gates(self, given: Rows) -> Array:
        gates = self._stepper.gates().copy()
        for kinetics in self._system.kinetics:
            names = [state.name for state in kinetics.states]
            if given.keys().isdisjoint(names):
                continue
            rows = [self._gate_rows[name] for name in names]
            for name, row in zip(names, rows, strict=True):
                gates[row] = given.get(name, gates[row])
            gap = np.abs(gates[rows].sum(axis=0) - 1)
            if len(names) > 1 and self._nodes.largest(gap) > SUMS_TO_ONE:
                _, place = self._nodes.where_largest(gap[None])
                raise InputError(
                    f"set: {', '.join(names)} are the states of one channel, and have "
                    f"to sum to 1; they are {self._nodes.largest(gap):.3g} off {place}"
                )
        return gates
