"""All the terms that a user has added, as the solver takes them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import ufl

from mdfem.errors import InputError
from mdfem.forms.balances import carried
from mdfem.forms.binding import Binding
from mdfem.forms.forms import Forms
from mdfem.forms.term import Term
from mdfem.geometry.nodes import Array
from mdfem.geometry.pieces import Pieces
from mdfem.model.mechanism import WATER
from mdfem.runtime import dolfinx
from mdfem.scheme.state import CHARGE
from mdfem.scheme.step_values import StepValues

ROUND_OFF = 1e-9  # of the gross rate, which a net rate or a change may be
NO_RATE = 1e-13  # mM/s
NUDGE = 1e-3  # of the unknowns, to show what a term that is 0 at rest would do

REFUSALS = {
    CHARGE: "a net current enters tissue that it cannot leave; add the term of a "
    "counter-ion, or give the case a ground or a bath",
    WATER: "a net flow of water enters tissue that it cannot leave; balance it, or "
    "give the case a bath on a face",
}
LEVELS = {
    CHARGE: "an electric potential, which is fixed only up to a constant; use a "
    "difference or a gradient, or give the case a ground or a bath",
    WATER: "a pressure, which is fixed only up to a constant; use a difference or a "
    "gradient, or give the case a bath on a face",
}


def makes_a_form(given: Any) -> bool:
    """UFL's own objects can be called too."""
    return callable(given) and not isinstance(given, ufl.Form | ufl.core.expr.Expr)


class Terms:
    """Terms are implicit in the unknowns. Gates and maps are those before the step.

    Args:
        on: What `forms` is written in.
        forms: What the terms are written in.
        present: Gives the unknowns of the latest state.
        values_of: Gives a field of the latest state.
    """

    def __init__(
        self,
        on: Binding,
        forms: Forms,
        present: Callable[[], Array],
        values_of: Callable[[str], Array],
    ) -> None:
        self._on, self._forms = on, forms
        self._present, self._values_of = present, values_of
        self._terms: list[Term] = []
        self._lagged: dict[str, dolfinx.fem.Function] = {}
        self._closed: list[_Closed] = []
        self._is_proven = False

    def add(self, given: Any, step: StepValues) -> None:
        """Take a form, or a function that makes one from the `Forms`."""
        form = given
        if makes_a_form(given):
            try:
                form = given(self._forms)
            except ValueError as error:  # as UFL answers a wrong shape
                raise InputError(f"add_term: {error}") from error
        copies = self._forms.copies
        for name in copies:
            if name not in self._lagged:
                self._lagged[name] = copies[name].copy()
        lagged = {copies[name]: self._lagged[name] for name in copies}
        term = Term(self._on, form, lagged)

        self._closed = _closed_gauges(self._on, step)
        present = self._present()
        rates = self._finite(_rates([term], present))
        for closed in self._closed:
            self._check_level(term, closed, rates)
        self._terms.append(term)
        self._forms.include(term.form)
        self._is_proven = False

    def begin(self, step: StepValues) -> None:
        """Take the values of a step, and refuse it if it can have no solution."""
        self._on.coefficients.update(step)
        for name, function in self._lagged.items():
            function.x.array[: self._on.grid.count] = self._values_of(name)
            function.x.scatter_forward()
        present = self._present()
        self._check_balance(self._finite(self.residual(present)))
        if not self._is_proven:
            rows = np.arange(len(present))[:, None]
            nudges = NUDGE * (1 + np.sin(self._on.grid.ids + 7.0 * rows))
            self._check_balance(self.residual(present + nudges))
            self._is_proven = True

    def residual(self, x: Array) -> Array:
        """What the terms take from each balance at each node, per volume."""
        return _rates(self._terms, x)

    def apply(self, x: Array, dx: Array) -> Array:
        """The derivative of the latest residual, which was at x, along dx."""
        total = np.zeros(x.shape)
        for term in self._terms:
            term.add_changes(dx, total)
        return total

    def _finite(self, rates: Array) -> Array:
        grid, is_bad = self._on.grid, ~np.isfinite(rates)
        if grid.sum(is_bad):
            _, place = grid.where_largest(1.0 * is_bad)
            raise InputError(f"add_term: a term is not a finite number {place}")
        return rates

    def _check_balance(self, rates: Array) -> None:
        grid = self._on.grid
        for closed in self._closed:
            rows, weights = list(closed.weights), list(closed.weights.values())
            parts = np.array(weights)[:, None] * rates[rows] * grid.volumes
            net = closed.pieces.sums(parts.sum(axis=0))
            gross = closed.pieces.sums(np.abs(parts).sum(axis=0))
            least = NO_RATE * closed.pieces.sums(grid.volumes)
            if grid.sum(closed.floats & (np.abs(net) > ROUND_OFF * gross + least)):
                raise InputError(f"add_term: {REFUSALS[closed.what]}")

    def _check_level(self, term: Term, closed: "_Closed", rates: Array) -> None:
        grid, raised = self._on.grid, self._present().copy()
        for row, change in closed.direction.items():
            raised[row] += change * closed.floats
        change = grid.largest(np.abs(_rates([term], raised) - rates))
        # Round-off in a gradient grows with the slope, and not with the rate.
        slopes = np.zeros(rates.shape)
        rows = np.arange(len(rates))[:, None]
        term.add_changes(np.sin(grid.ids + 7.0 * rows), slopes)
        size = grid.largest(np.abs(rates) + np.abs(slopes))
        if change > ROUND_OFF * size + NO_RATE:
            raise InputError(f"add_term: the term depends on {LEVELS[closed.what]}")


class _Closed:
    """The pieces of a mesh that charge, or water, can neither enter nor leave."""

    def __init__(self, on: Binding, step: StepValues, row: int, pins: Array) -> None:
        (gauge,) = (gauge for gauge in on.system.gauges if gauge.unknown == row)
        _, self.what = on.system.layout.slots[row]
        self.direction, self.weights = gauge.direction, carried(on.system, self.what)
        labels = None
        if gauge.piece is not None:
            labels = np.asarray(step.values[gauge.piece.name])
        self.pieces = Pieces(on.grid, labels)
        is_pinned = np.zeros(on.grid.count)
        is_pinned[pins] = 1.0
        self.floats = (self.pieces.sums(is_pinned) > 0) & ~self.pieces.lone


def _closed_gauges(on: Binding, step: StepValues) -> list[_Closed]:
    found = [_Closed(on, step, row, pins) for row, pins in step.pins]
    return [closed for closed in found if on.grid.sum(closed.floats)]


def _rates(terms: list[Term], unknowns: Array) -> Array:
    total = np.zeros(unknowns.shape)
    for term in terms:
        term.add_rates(unknowns, total)
    return total
