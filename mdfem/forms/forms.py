"""What `Simulation.forms` returns."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import ufl

from mdfem.errors import InputError, unknown_name
from mdfem.forms import weak_form
from mdfem.forms.balances import balances_of
from mdfem.forms.binding import Binding
from mdfem.forms.correction import Correction
from mdfem.formulas.formula import Expr
from mdfem.formulas.symbols import TIME
from mdfem.geometry.nodes import Array
from mdfem.runtime import fem
from mdfem.scheme.step_values import StepValues


class Forms:
    """A simulation's state and its last step, as DOLFINx objects.

    They follow the simulation, so a form that is compiled once can be assembled
    after every step. Under MPI, all ranks ask for each of them together.

    Attributes:
        u: The unknowns, in a mixed space of P1 functions.
        dx: The measure, with vertex quadrature. Lengths are in the mesh's unit.
    """

    def __init__(
        self,
        on: Binding,
        step: StepValues,
        field_names: Sequence[str],
        values_of: Callable[[str], Array],
    ) -> None:
        self._on, self._step = on, step
        self._field_names, self._values_of = field_names, values_of
        self.u: fem.Function = on.state.u
        self.dx: ufl.Measure = on.dx
        self._unknowns = np.empty(0)
        self._pinned = fem.Function(on.state.space)
        self._terms: list[ufl.Form] = []
        self.copies: dict[str, fem.Function] = {}  # of gates and maps, by name

    def field(self, name: str) -> Expr:
        """An output field, such as "K_ecs_mM", as UFL of `u` in the unit of its name.

        Gates and maps of the wave are no part of `u`, and come as functions.
        """
        system = self._on.system
        if name not in self._field_names:
            raise InputError(unknown_name("field", name, self._field_names))
        if name in system.fields:
            return self._on.law(system.fields[name]) + self._on.zero
        if name in system.velocities:
            return weak_form.velocity(self._on, system.velocities[name])
        if name not in self.copies:
            self.copies[name] = fem.Function(self._on.grid.space, name=name)
            self._copy(name)
        return self.copies[name]

    def test(self, name: str) -> Expr:
        """The test function of a balance.

        "K_ecs" tests d(alpha c)/dt + ... = 0 for that ion and compartment, in mM/s.
        Where water flows, "alpha_ecs" tests d(alpha)/dt + ... = 0, in 1/s.
        """
        balances = balances_of(self._on.system)
        balance = balances.get(str(name).removesuffix("_mM"))
        if balance is None:
            raise InputError(unknown_name("balance", name, balances))
        return balance.factor * self._on.state.tests[balance.row]

    @property
    def time(self) -> Expr:
        """The time at which the step ends, in s."""
        return self._on.law(TIME)

    @cached_property
    def F(self) -> ufl.Form:
        """The residual of the step just taken, with the terms added so far."""
        on, tests = self._on, self._on.state.tests
        residual = weak_form.balances(on)
        residual += weak_form.transport(on, on.system.couplings, tests)
        residual += weak_form.at_nodes(on, self._correction.rates, tests)
        return sum(self._terms, residual)

    @cached_property
    def J(self) -> ufl.Form:
        """The derivative of `F` with respect to `u`."""
        return ufl.derivative(self.F, self.u)

    @cached_property
    def bcs(self) -> list[fem.DirichletBC]:
        """Holds each potential or pressure that is free up to a constant, at one node.

        Baths, grounds and inflows are not here, but in `F`.
        """
        return [self._on.state.condition(self._step.pins, self._pinned)]

    @cached_property
    def G(self) -> ufl.Form:
        """The free energy: J/m^3, integrated."""
        return weak_form.free_energy(self._on)

    @cached_property
    def I_bulk(self) -> ufl.Form:
        """The dissipation by diffusion, drift and flow: W/m^3, integrated."""
        return weak_form.bulk_dissipation(self._on, self._correction.rates)

    @cached_property
    def I_mem(self) -> ufl.Form:
        """The dissipation at membranes, less the work of pumps: W/m^3, integrated."""
        return weak_form.membrane_dissipation(self._on)

    def follow(self, step: StepValues, unknowns: Array) -> None:
        """Take a new state. The simulation calls this."""
        self._step, self._unknowns = step, unknowns.copy()
        self._on.state.write(self.u, unknowns)
        self._pinned.x.array[:] = self.u.x.array
        self._on.coefficients.update(step)
        for name in self.copies:
            self._copy(name)
        if "_correction" in vars(self):
            self._correction.update(step, unknowns)

    def include(self, term: ufl.Form) -> None:
        """Make a term a part of `F` and `J`. The simulation calls this."""
        self._terms.append(term)
        vars(self).pop("F", None)
        vars(self).pop("J", None)

    @cached_property
    def _correction(self) -> Correction:
        correction = Correction(self._on, self._step)
        left_by_user = self.u.x.array.copy()
        self._on.state.write(self.u, self._unknowns)
        correction.update(self._step, self._unknowns)
        self.u.x.array[:] = left_by_user
        return correction

    def _copy(self, name: str) -> None:
        function, values = self.copies[name], self._values_of(name)
        function.x.array[: len(values)] = values
        function.x.scatter_forward()
