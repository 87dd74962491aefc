"""Puts the laws, which are written before any mesh exists, on a DOLFINx mesh."""

import numpy as np
import ufl

from mdfem.forms.coefficients import Coefficients, cell_function, in_cells
from mdfem.forms.measure import measures_of
from mdfem.forms.medium import Medium
from mdfem.forms.state import MixedState
from mdfem.formulas.formula import Expr
from mdfem.geometry.grid import Grid
from mdfem.runtime import fem
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import Anisotropy, System


class Binding:
    """The unknowns, coefficients and measures that the weak form is written in.

    Attributes:
        dx: Integrates what is known at the nodes. Lengths are in the mesh's unit.
        dx_of_cells: Integrates fluxes. It differs from `dx` only under a symmetry.
        zero: Keeps a form from being empty, which DOLFINx could not assemble.
        cubic_metres: The volume that an integral of 1 stands for, in m^d.
    """

    def __init__(
        self, system: System, grid: Grid, medium: Medium, step: StepValues
    ) -> None:
        self.system, self.grid, self.medium = system, grid, medium
        self.state = MixedState(grid, len(system.equations))
        self.zero = fem.Constant(grid.mesh, 0.0)
        # As a constant, so that a new unit needs no new compilation.
        self._metres = fem.Constant(grid.mesh, float(grid.domain.unit))
        self._tensors: dict[Anisotropy, fem.Function] = {}

        nodes = np.arange(self.state.dofs.shape[1])
        by_cell = in_cells(medium.materials, medium.materials.of_cell)
        self.coefficients = Coefficients(grid, grid.space, nodes, by_cell, step)

        self.cubic_metres = grid.domain.unit**grid.volume_dimension
        self.dx, self.dx_of_cells = measures_of(grid)

    def law(self, expression: Expr) -> Expr:
        """A law of `equations/` as UFL of `state.u`."""
        unknowns = dict(zip(self.system.unknowns, self.state.unknowns, strict=True))
        return self.coefficients.bind(expression, unknowns)

    def gradient(self, value: Expr) -> Expr:
        """Per metre, since the laws are in SI."""
        return ufl.grad(value) / self._metres

    def tensor(self, anisotropy: Anisotropy | None) -> Expr:
        if anisotropy is None:
            return 1.0
        if anisotropy not in self._tensors:
            values = self.medium.tensors(anisotropy, slice(None))
            self._tensors[anisotropy] = cell_function(self.grid.mesh, values)
        return self._tensors[anisotropy]
