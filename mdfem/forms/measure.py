"""The measure of the method: vertex quadrature, which lumps the mass."""

from typing import Any

import ufl

from mdfem.formulas.formula import Expr

VERTEX_RULE = {"quadrature_rule": "vertex", "quadrature_degree": 1}


def lumped(mesh: Any, weight: Expr | None = None) -> ufl.Measure:
    """Integrates over a mesh. With symmetry, `weight` is 2 pi r or 4 pi r^2."""
    plain = ufl.Measure("dx", domain=mesh, metadata=VERTEX_RULE)
    return plain if weight is None else WeightedMeasure(plain, weight)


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
