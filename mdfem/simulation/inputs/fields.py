"""A `Field` on the nodes of one mesh."""

from functools import cached_property

import numpy as np

from mdfem.errors import InputError
from mdfem.formulas.formula import FormulaError
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array, Nodes
from mdfem.schema.field import Field
from mdfem.schema.symbols import FieldValues
from mdfem.simulation.inputs.functions import reader_of


class PlacedField:
    """Its values at the nodes owned, in SI. All ranks call together, and fail together.

    `cells` marks those of its region, if it stands in a table by region. `at_start`
    holds its values at set-up, and `now` those that the steps use. On a mesh that
    follows a front, `former` is the same Field on the mesh before.
    """

    def __init__(
        self,
        what: FieldValues,
        nodes: Nodes,
        cells: Array | None,
        former: "PlacedField | None" = None,
    ) -> None:
        parameter = what.parameter
        assert isinstance(parameter.body, Field)
        self._field, self._unit, self._nodes = parameter.body, parameter.unit, nodes
        self._reader = None
        self._counts = np.ones(nodes.count, dtype=bool)
        if not self._field.is_constant:
            self._reader = reader_of(self._field.values, nodes, cells)
            self._counts = self._reader.counts
        elif np.iscomplexobj(self._field.values.value):
            raise InputError("its Constant is a complex number; expected a real one")

        # The user's object may hold values by now that no step has taken yet.
        self._first: Array = self.read() if former is None else former._first
        self._taken: Array = self._first if former is None else former._taken
        self.at_start = self.now = self.checked(self._first)
        if self._taken is not self._first:
            self.now = self.checked(self._taken)

    def read(self) -> Array:
        """What the user's object holds, in its own unit. A Constant is one number."""
        if self._reader is None:
            return np.array(self._field.values.value, dtype=float)
        return self._reader.read()

    def is_new(self, given: Array) -> bool:
        """Whether what was `read` gives other values than `now`, on this rank."""
        if given.tobytes() == self._taken.tobytes():
            return False
        return self._reader is None or self._reader.differ(given, self._taken)

    def checked(self, given: Array) -> Array:
        """What was `read`, at the nodes and in SI, if the parameter may take it."""
        if self._reader is not None:
            given = self._reader.at_nodes(given)
        values = np.where(self._counts, self._field.measure.in_si(given), 0.0)
        used = values[self._counts]
        extremes = np.array([used.min(initial=np.inf), used.max(initial=-np.inf)])
        by_rank = self._nodes.gathered(extremes)
        least, largest = by_rank[:, 0].min(), by_rank[:, 1].max()
        if least > largest:  # its region has no node
            return values
        try:
            self._unit.check_range(least, largest)
        except FormulaError as error:
            fault = self._fault(given, values, too_large=largest > self._unit.at_most)
            raise InputError(f"{fault}, but {error}") from None
        if self._reader is None and least != largest:
            raise InputError("its Constant must have the same value on every rank")
        return values

    def take(self, given: Array, values: Array) -> None:
        """Go on with values that were `read` and `checked`."""
        self._taken, self.now = given, values

    @cached_property
    def in_cells(self) -> Array:
        """At the centres of this rank's cells, as it was at set-up."""
        if self._reader is not None:
            return self._field.measure.in_si(self._reader.in_cells(self._first))
        nodes = self._nodes
        count = len(nodes.cells) if isinstance(nodes, Grid) else nodes.count
        return np.full(count, self._field.measure.in_si(self._first))

    def _fault(self, given: Array, values: Array, too_large: bool) -> str:
        """The worst value and its place, in words."""
        nodes = self._nodes
        badness = np.where(np.isfinite(values), values, np.nan)
        badness = np.nan_to_num(badness if too_large else -badness, nan=np.inf)
        badness[~self._counts] = -np.inf
        is_worst = badness == nodes.largest(badness)
        is_worst &= nodes.ids == nodes.least(1.0 * nodes.ids[is_worst])
        worst = nodes.sum(np.broadcast_to(given, nodes.count)[is_worst])
        found = f"{worst:.6g} {self._field.unit}".strip()
        if self._reader is None:
            return f"its Constant is {found}"
        _, place = nodes.where_largest(1.0 * is_worst[None])
        return f"its Function is {found} {place}"
