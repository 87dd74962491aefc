"""Transport as a DOLFINx form, where the stencil is not the mesh's own cells.

Flipped edges join nodes that no cell does. So the form lives on a mesh of its own, with one copy of the
reference simplex for each part of the stencil, and a tensor that gives the copy the part's stiffness.
"""

from collections.abc import Sequence
from functools import reduce
from math import factorial, prod

import basix.ufl
import numpy as np
import ufl

from mdfem.cache import form_options
from mdfem.formulas.formula import Expr, exprel
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Parts
from mdfem.runtime import MPI, dolfinx
from mdfem.scheme.system import Coupling
from mdfem.solver.discrete import Discrete
from mdfem.solver.mean_loops import LEAST_SECANT
from mdfem.solver.textbook_given import VERTEX_RULE, Given
from mdfem.solver.transport import Transport

fem = dolfinx.fem


class PartsForm:
    """The bilinear form of some couplings on this rank's share of one kind of parts, which may be empty."""

    def __init__(
        self,
        discrete: Discrete,
        couplings: Sequence[Coupling],
        parts: Parts,
        materials: Materials,
    ) -> None:
        self._size = discrete.system.transported
        if (
            len(parts) == 0
        ):  # one that conducts nothing lets all ranks take the same steps
            parts = Parts(
                *(np.zeros((1, *a.shape[1:]), a.dtype) for a in vars(parts).values())
            )
        count, corners = parts.corners.shape
        self._pairs, dimension = parts.pairs.T.tolist(), corners - 1
        self._reference = np.vstack([np.zeros(dimension), np.eye(dimension)])
        shape = ("interval", "triangle", "tetrahedron")[dimension - 1]
        mesh = self._mesh = dolfinx.mesh.create_mesh(
            MPI.COMM_SELF,
            np.arange(count * corners).reshape(count, corners),
            basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)),
            np.tile(self._reference, (count, 1)),
        )
        parts = parts[np.asarray(mesh.topology.original_cell_index)]
        scalars = fem.functionspace(mesh, ("Lagrange", 1))
        vectors = fem.functionspace(mesh, ("Lagrange", 1, (self._size,)))
        self._scalar_nodes, self._nodes = np.empty((2, count * corners), dtype=int)
        self._scalar_nodes[scalars.dofmap.list] = self._nodes[vectors.dofmap.list] = (
            parts.corners
        )

        sides = np.array(
            [self._reference[b] - self._reference[a] for a, b in self._pairs]
        )
        tensor = fem.Function(
            fem.functionspace(mesh, ("DG", 0, (dimension, dimension)))
        )
        tensor.x.array[:] = (
            factorial(dimension)
            * np.einsum("cp,pi,pj->cij", parts.weights, sides, sides).ravel()
        )

        logarithmic = discrete.system.logarithmic
        laws = [
            coupling.coefficient if logarithmic else coupling.mobility
            for coupling in couplings
        ]
        self._given = Given(
            discrete, laws, scalars, self._scalar_nodes, materials, parts.materials
        )
        carried = [c for coupling in couplings for c in coupling.carried if logarithmic]
        self._logarithms = {c: fem.Function(scalars) for c in dict.fromkeys(carried)}
        means = {
            c: self._means(function, tensor) for c, function in self._logarithms.items()
        }

        trial, test, integrand = (
            ufl.TrialFunction(vectors),
            ufl.TestFunction(vectors),
            0,
        )
        for coupling, law in zip(couplings, laws, strict=True):
            if not logarithmic:
                conductance = tensor
            elif coupling.is_diffusion:
                conductance = means[coupling.carried[0]][1]
            else:
                conductance = prod(means[c][0] for c in coupling.carried) * tensor
            flux = (
                self._given.bound(law) * conductance * ufl.grad(trial[coupling.column])
            )
            integrand += ufl.dot(flux, ufl.grad(test[coupling.row]))
        with form_options() as jit:
            self._form = fem.form(
                integrand * ufl.dx(metadata=VERTEX_RULE), jit_options=jit
            )

    def _means(self, logarithm: Expr, tensor: Expr) -> tuple[Expr, Expr]:
        """The concentration that flow carries, and the tensor that turns grad ln c into `tensor` grad c."""
        g, x = ufl.grad(logarithm), ufl.SpatialCoordinate(self._mesh)
        at_corners = [
            logarithm + ufl.dot(g, ufl.as_vector(point) - x)
            for point in self._reference.tolist()
        ]
        rises = [0.0, *(g[axis] for axis in range(len(at_corners) - 1))]
        on_edges = [
            ufl.exp(at_corners[a]) * exprel(rises[b] - rises[a]) for a, b in self._pairs
        ]
        mean = sum(on_edges) / len(on_edges)
        if len(on_edges) == 1:
            return mean, mean * tensor
        grad_c = ufl.as_vector(
            [c * rise for c, rise in zip(on_edges, rises[1:], strict=False)]
        )
        sg, sc = tensor * g, tensor * grad_c
        is_flat = ufl.le(ufl.dot(g, sg), 1e-200)
        gsg = ufl.conditional(is_flat, 1.0, ufl.dot(g, sg))
        exact = ufl.conditional(is_flat, mean, ufl.dot(g, sc) / gsg)
        secant = ufl.max_value(exact, LEAST_SECANT * mean)
        kept = (
            (1 - LEAST_SECANT)
            * mean
            / ufl.max_value(mean - exact, (1 - LEAST_SECANT) * mean)
        )
        sc = kept * sc + (1 - kept) * mean * sg
        fick = (
            mean * tensor
            + (ufl.outer(sc, sc) / secant - mean * ufl.outer(sg, sg)) / gsg
        )
        return ufl.min_value(secant, reduce(ufl.max_value, on_edges)), fick

    def entries(
        self, numbers: Array, transport: Transport
    ) -> tuple[Array, Array, Array]:
        """Rows, columns and values of the matrix for this step. `numbers` are those of (potential, node)."""
        self._given.update()
        for carried, function in self._logarithms.items():
            function.x.array[:] = transport.logarithm(carried)[self._scalar_nodes]
        matrix = fem.assemble_matrix(self._form)
        entries = matrix.to_scipy().tocoo()
        dofs = numbers[: self._size, self._nodes].T.ravel()
        used = entries.data != 0
        return dofs[entries.row[used]], dofs[entries.col[used]], entries.data[used]
