"""A user's term, as nodal rates that the tuned solver can add to its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sparse
import ufl
from ufl.algorithms import expand_derivatives
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity

from mdfem.errors import InputError
from mdfem.forms.balances import balances_of
from mdfem.forms.binding import Binding
from mdfem.forms.compiling import compiled
from mdfem.geometry.nodes import Array
from mdfem.runtime import dolfinx, fem

EXAMPLE = 'such as rate * f.test("K_ecs") * f.dx'


class Term:
    """A linear form, compiled for just the unknowns and balances that it touches.

    Args:
        on: Holds the unknowns and the test functions that the form is written in.
        form: The user's.
        in_place_of: Functions to read in place of some of the form's own.
    """

    def __init__(
        self, on: Binding, form: Any, in_place_of: Mapping[Any, fem.Function]
    ) -> None:
        _check(on, form)
        self._on, self.form = on, ufl.replace(form, dict(in_place_of))
        rows, columns = _touched(on, self.form)
        if not rows <= {balance.row for balance in balances_of(on.system).values()}:
            raise InputError(
                "add_term: the term tests an equation that is no balance; take its "
                "test functions from f.test"
            )
        self._touched = sorted(rows | columns)
        shape = (len(self._touched),)
        space = fem.functionspace(on.grid.mesh, ("Lagrange", 1, shape))
        self._unknowns = fem.Function(space)
        narrow = {
            on.state.u: self._widened(self._unknowns),
            on.state.test: self._widened(ufl.TestFunction(space)),
        }
        residual = ufl.replace(self.form, narrow)
        jacobian = expand_derivatives(ufl.derivative(residual, self._unknowns))
        self._residual = compiled(residual, on.grid.comm)
        self._jacobian = None if jacobian.empty() else compiled(jacobian, on.grid.comm)
        self._rates = dolfinx.la.vector(space.dofmap.index_map, *shape)
        self._changes = dolfinx.la.vector(space.dofmap.index_map, *shape)
        self._matrix: Any = self._jacobian and fem.create_matrix(self._jacobian)
        self._slopes: sparse.csr_array | None = None

    def add_rates(self, unknowns: Array, total: Array) -> None:
        """Add the term at these unknowns to `total`, per volume, at each node."""
        self._spread(unknowns, self._unknowns.x)
        self._slopes = None
        self._rates.array[:] = 0.0
        fem.assemble_vector(self._rates.array, self._residual)
        self._collect(total)

    def add_changes(self, changes: Array, total: Array) -> None:
        """Add what the latest rates would gain, to first order, by these changes."""
        if self._jacobian is None:
            return
        size = len(self._rates.array)
        if self._slopes is None:
            self._matrix.data[:] = 0.0
            fem.assemble_matrix(self._matrix, self._jacobian)
            # Each rank keeps what its own cells give, so no other column is filled.
            self._slopes = self._matrix.to_scipy(ghosted=True).tocsr()[:, :size]
        self._spread(changes, self._changes)
        self._rates.array[:] = self._slopes @ self._changes.array
        self._collect(total)

    def _widened(self, narrow: Any) -> Any:
        """A vector with an entry for every unknown, from one for those touched."""
        entries = [0.0] * len(self._on.system.equations)
        for place, index in enumerate(self._touched):
            entries[index] = narrow[place]
        return ufl.as_vector(entries)

    def _spread(self, rows: Array, vector: dolfinx.la.Vector) -> None:
        by_node = vector.array.reshape(-1, len(self._touched))
        by_node[: self._on.grid.count] = rows[self._touched].T
        vector.scatter_forward()

    def _collect(self, total: Array) -> None:
        grid = self._on.grid
        self._rates.scatter_reverse(dolfinx.la.InsertMode.add)
        integrals = self._rates.array.reshape(-1, len(self._touched))[: grid.count].T
        total[self._touched] += self._on.cubic_metres * integrals / grid.volumes


def _check(on: Binding, form: Any) -> None:
    if isinstance(form, ufl.core.expr.Expr):
        raise InputError(f"add_term: the term lacks a measure; expected one {EXAMPLE}")
    if not isinstance(form, ufl.Form):
        found = type(form).__name__
        raise InputError(f"add_term: found a {found}; expected a UFL form {EXAMPLE}")
    if form.empty():
        raise InputError("add_term: the term is 0; a fem.Constant can switch one off")
    mesh = on.grid.mesh.ufl_domain()
    for integral in form.integrals():
        domains = [integral.ufl_domain()]
        domains += ufl.domain.extract_domains(integral.integrand())
        if any(domain != mesh for domain in domains):
            raise InputError(
                "add_term: the term holds a function, a constant or a measure of "
                "another mesh; make them on simulation.mesh"
            )
    if tuple(form.arguments()) != (on.state.test,):
        raise InputError(
            "add_term: the term must hold test functions from f.test, and no other "
            f"test or trial function, {EXAMPLE}"
        )
    try:
        check_form_arity(expand_derivatives(form), form.arguments())
    except ArityMismatch:
        raise InputError(
            "add_term: each part of the term must be linear in one test function"
        ) from None


def _touched(on: Binding, form: ufl.Form) -> tuple[set[int], set[int]]:
    """The rows that a form tests, and the unknowns that it reads."""
    scalars, size = on.grid.space.ufl_function_space(), len(on.system.equations)
    tests = [ufl.Coefficient(scalars) for _ in range(size)]
    unknowns = [ufl.Coefficient(scalars) for _ in range(size)]
    marked = {on.state.test: ufl.as_vector(tests), on.state.u: ufl.as_vector(unknowns)}
    used = expand_derivatives(ufl.replace(form, marked)).coefficients()
    is_used = np.array([[f in used for f in group] for group in (tests, unknowns)])
    rows, columns = (set(np.flatnonzero(group).tolist()) for group in is_used)
    return rows, columns
