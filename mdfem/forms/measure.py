"""The measure of the method: vertex quadrature, which lumps the mass."""

from typing import Any

import ufl

from mdfem.forms.coefficients import cell_function
from mdfem.formulas.formula import Expr
from mdfem.geometry.grid import Grid
from mdfem.runtime import dolfinx

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}


def lumped(mesh: Any) -> ufl.Measure:
    return ufl.Measure("dx", domain=mesh, metadata=VERTEX_RULE)


def measures_of(grid: Grid) -> tuple[ufl.Measure, ufl.Measure]:
    """The measure for what is known at the nodes, and that for fluxes in the cells.

    Under a symmetry both hold 2 pi r or 4 pi r^2, as the solver averages it.
    """
    plain = lumped(grid.mesh)
    if grid.symmetry is None:
        return plain, plain
    unit = grid.domain.unit ** (grid.volume_dimension - grid.dimension)
    at_nodes = dolfinx.fem.Function(grid.space)
    at_nodes.x.array[:] = grid.node_weight[: len(at_nodes.x.array)] / unit
    in_cells = cell_function(grid.mesh, grid.cell_weight / unit)
    return WeightedMeasure(plain, at_nodes), WeightedMeasure(plain, in_cells)


class WeightedMeasure(ufl.Measure):
    """A measure that multiplies each integrand by a weight."""

    def __init__(self, plain: ufl.Measure, weight: Expr) -> None:
        super().__init__(
            plain.integral_type(),
            domain=plain.ufl_domain(),
            subdomain_id=plain.subdomain_id(),
            metadata=plain.metadata(),
            subdomain_data=plain.subdomain_data(),
        )
        self._plain, self._weight = plain, weight

    def __rmul__(self, integrand: Expr) -> ufl.Form:
        return integrand * self._weight * self._plain

    def reconstruct(self, *arguments: Any, **changes: Any) -> "WeightedMeasure":
        """UFL calls this for `dx(1)` and its like, which keep the weight."""
        plain = self._plain.reconstruct(*arguments, **changes)
        return WeightedMeasure(plain, self._weight)
