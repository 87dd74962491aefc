"""DOLFINx coefficients for all in the laws that a step does not solve for."""

from collections.abc import Mapping

import numpy as np
import ufl
from ufl.corealg.map_dag import map_expr_dag
from ufl.corealg.multifunction import MultiFunction

from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import Symbol, symbols_in
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.runtime import dolfinx, fem
from mdfem.scheme.step_values import StepValues

FLAT = 20.0  # beyond this, tanh is 1 to the last digit


class _SafeTanh(MultiFunction):
    """UFL's derivative of tanh is a quotient of cosh, which overflows."""

    expr = MultiFunction.reuse_if_untouched

    def tanh(self, _: Expr, argument: Expr) -> Expr:
        return ufl.tanh(ufl.max_value(-FLAT, ufl.min_value(argument, FLAT)))


class Coefficients:
    """Parameters, the history and the gates. Each is made when a law first needs it.

    Args:
        grid: The nodes at which a step's values are given.
        space: The P1 space of the coefficients, whose mesh need not be the grid's.
        nodes: The grid's node for each degree of freedom of that space.
        by_cell: The symbols that have a value in each cell of that mesh.
        step: Gives the values of all others.
    """

    def __init__(
        self,
        grid: Grid,
        space: fem.FunctionSpace,
        nodes: Array,
        by_cell: Mapping[str, Array],
        step: StepValues,
    ) -> None:
        self._grid, self._space, self._nodes = grid, space, nodes
        self._by_cell, self._step = by_cell, step
        self._made: dict[Symbol, fem.Function | fem.Constant] = {}

    def bind(self, law: Expr, unknowns: Mapping[Symbol, Expr]) -> Expr:
        """A law, with a DOLFINx object in place of each symbol."""
        missing = symbols_in(law) - {*unknowns} - {*self._made}
        for symbol in sorted(missing, key=str):  # in the same order on all ranks
            self._made[symbol] = self._make(symbol.name)
            self._fill(symbol)
        law = map_expr_dag(_SafeTanh(), ufl.as_ufl(law))
        return ufl.replace(law, {**self._made, **unknowns})

    def update(self, step: StepValues) -> None:
        self._step = step
        for symbol in self._made:
            self._fill(symbol)

    def _make(self, name: str) -> fem.Function | fem.Constant:
        mesh = self._space.mesh
        if name in self._by_cell:
            return cell_function(mesh, self._by_cell[name])
        if np.ndim(self._step.values[name]) == 0:
            return fem.Constant(mesh, 0.0)
        return fem.Function(self._space, name=name)

    def _fill(self, symbol: Symbol) -> None:
        if symbol.name in self._by_cell:
            return
        coefficient, values = self._made[symbol], self._step.values[symbol.name]
        if isinstance(coefficient, fem.Constant):
            coefficient.value = values
        else:
            at_nodes = np.broadcast_to(values, self._grid.count)
            coefficient.x.array[:] = self._grid.with_ghosts(at_nodes)[self._nodes]


def cell_function(mesh: dolfinx.mesh.Mesh, values: Array) -> fem.Function:
    """A number or a tensor in each cell that this rank owns, as a DG0 function."""
    function = fem.Function(fem.functionspace(mesh, ("DG", 0, values.shape[1:])))
    function.x.array[: values.size] = values.ravel()
    function.x.scatter_forward()
    return function


def in_cells(materials: Materials, of_cell: Array) -> dict[str, Array]:
    """The symbols that mark regions, in cells of these materials."""
    return {name: values[of_cell] for name, values in materials.values.items()}
