"""Brings the solver up to date with the Fields of a case, before each step."""

import re
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from mdfem.codegen.evaluate import evaluate
from mdfem.errors import InputError
from mdfem.formulas.symbols import TIME, Symbol, symbols_in
from mdfem.geometry.nodes import Array
from mdfem.simulation import checks
from mdfem.simulation.inputs.walls import MOVING_WALL, Walls
from mdfem.simulation.setup import Setup
from mdfem.solver import SAME_TIME, Stepper

JUMP = 0.02  # of its largest size so far: a smaller change of a Field is no jump
SUDDEN = 4.0  # nor is one that is less than this many times the change before it

_STARTING_VALUE = re.compile(
    r"compartments\.\w+\.(concentrations\.\w+|voltage|volume_fraction)(\..*)?"
)


class FieldInputs:
    """All ranks call together. Whatever it refuses, it leaves everything as it was."""

    def __init__(self, setup: Setup) -> None:
        symbols = setup.system.symbols
        self._symbols = {what.key: symbol for what, symbol in symbols.supplied.items()}
        self._sizes = dict.fromkeys(self._symbols, 0.0)
        self._last_changes: dict[str, float] = {}
        self.move_to(setup)

    def move_to(self, setup: Setup) -> None:
        """Go on with another mesh, on which the stepper has the Fields' first
        values."""
        self._setup, self._nodes = setup, setup.nodes
        self._limits = _Limits(setup)
        self._fields = {
            key: field
            for key, field in setup.placement.fields.items()
            if not _STARTING_VALUE.fullmatch(key)
        }
        self._courses = {
            table: setup.placement.measurements.courses[table]
            for table in setup.system.symbols.series
        }
        self._owed = {
            self._symbols[key].name: field.now
            for key, field in self._fields.items()
            if field.now is not field.at_start
        }

    def are_known_until(self, time: float) -> bool:
        """Whether steps up to a time need no `prepare`."""
        ends = [course.end for course in self._courses.values()]
        return not self._fields and all(time * (1 - SAME_TIME) <= end for end in ends)

    def prepare(self, stepper: Stepper, until: float) -> None:
        """Get the inputs ready for a step that ends no later than `until`."""
        for table, course in self._courses.items():
            if stepper.time >= course.end * (1 - SAME_TIME):
                self._setup.placement.measurements.require_cover(table, until)
        if self._fields:
            self._supply(stepper)

    def _supply(self, stepper: Stepper) -> None:
        if self._owed:
            stepper.supply(self._owed)
            self._owed = {}
        given = self._new_values()
        if not given:
            self._last_changes = {}
            return
        values = self._checked(given, stepper.time)
        rows = {self._symbols[key].name: row for key, row in values.items()}
        self._check_laws(rows, stepper.time)

        if self._setup.case.time.scheme != "euler" and self._has_jumped(values):
            stepper.restart()
        for key, row in values.items():
            self._fields[key].take(given[key], row)
        stepper.supply(rows)

    def _new_values(self) -> dict[str, Array]:
        """Of the Fields that have changed on any rank, in their own units."""
        given = {key: field.read() for key, field in self._fields.items()}
        is_new = [field.is_new(given[key]) for key, field in self._fields.items()]
        if self._nodes.comm.size > 1:
            is_new = self._nodes.gathered(np.array(is_new)).any(axis=0).tolist()
        return {key: given[key] for key, new in zip(given, is_new, strict=True) if new}

    def _checked(self, given: Mapping[str, Array], time: float) -> dict[str, Array]:
        values, symbols = {}, self._setup.system.symbols
        for key in given:
            if key not in self._symbols:
                symbols.problems[key] = (
                    f"its Field has changed by t = {time:.6g} s, but this parameter "
                    "is a lasting part of the tissue, and cannot vary in time; put "
                    "the values back, or start a new simulation"
                )
                continue
            try:
                values[key] = self._fields[key].checked(given[key])
            except InputError as error:
                symbols.problems[key] = f"at t = {time:.6g} s {error}"
        symbols.raise_problems()
        return values

    def _check_laws(self, rows: Mapping[str, Array], time: float) -> None:
        """What the set-up required of the tissue has to hold with the new values."""
        system = self._setup.system
        for walls, at_start, inputs in self._limits.walls:
            if keys := self._keys_among(rows, inputs):
                cells = walls.cells(self._values(rows, time))
                if walls.pieces_differ([at_start, cells]):
                    raise InputError(f"{keys}: at t = {time:.6g} s {MOVING_WALL}")
        if keys := self._keys_among(rows, self._limits.in_closed_inflows):
            try:
                values = self._values(rows, time)
                checks.check_inflows(system, values, self._nodes, [time])
            except InputError as error:
                raise InputError(f"{keys}: with the new values, in {error}") from None

    def _keys_among(self, rows: Mapping[str, Array], inputs: set[Symbol]) -> str:
        return ", ".join(
            key
            for key, symbol in self._symbols.items()
            if symbol.name in rows and symbol in inputs
        )

    def _values(self, rows: Mapping[str, Array], time: float) -> dict[str, Any]:
        """The tissue as it was at the start, with new values of some Fields."""
        setup = self._setup
        supplied = setup.placement.supplied(setup.system.symbols)
        return {**setup.values, **supplied, **rows, TIME.name: time}

    def _has_jumped(self, values: Mapping[str, Array]) -> bool:
        """Whether the states so far are no guide to what follows.

        A Field that another model moves changes a little before every step. To start
        again each time would keep the steps at their shortest.
        """
        changes, has_jumped = {}, False
        for key, new in values.items():
            old = self._fields[key].now
            local = np.abs([new - old, new, old]).max(axis=1, initial=0.0)
            change, *sizes = self._nodes.gathered(local).max(axis=0).tolist()
            self._sizes[key] = max(self._sizes[key], *sizes)
            is_sudden = change > SUDDEN * self._last_changes.get(key, 0.0)
            has_jumped |= is_sudden and change > JUMP * self._sizes[key]
            changes[key] = change
        self._last_changes = changes
        return has_jumped


class _Limits:
    """What new values of the Fields could break, on one mesh."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup

    @cached_property
    def walls(self) -> list[tuple[Walls, Array, set[Symbol]]]:
        """For each conductance that may vanish: its walls at the start, and inputs."""
        setup, symbols, found = self._setup, self._setup.system.symbols, []
        for conductance in symbols.pieces.values():
            walls = setup.placement.walls(symbols, conductance)
            found.append((walls, walls.cells(setup.values), symbols_in(conductance)))
        return found

    @cached_property
    def in_closed_inflows(self) -> set[Symbol]:
        """The inputs of what enters, where a piece of tissue may have no way out."""
        setup, nodes, found = self._setup, self._setup.nodes, set()
        for gauge in setup.system.gauges:
            outlet = symbols_in(gauge.anchor)
            (anchor,) = evaluate([gauge.anchor], setup.values, nodes.count)
            is_one_piece = gauge.piece is None and nodes.pieces == 1
            may_close = not outlet.isdisjoint(setup.system.symbols.supplied.values())
            if may_close or not (is_one_piece and nodes.sum(anchor) > 0):
                found |= outlet.union(*map(symbols_in, gauge.inflow))
        return found
