"""Transport as a DOLFINx form, where the stencil is not the mesh's own cells.

Flipped edges join nodes that no cell does. So the form lives on a mesh of its own,
with one copy of the reference simplex for each part of the stencil, and a tensor that
gives the copy the part's stiffness.
"""

from collections.abc import Sequence
from functools import reduce
from math import factorial, prod

import basix.ufl
import numpy as np
import scipy.sparse as sparse
import ufl

from mdfem.cache import form_options
from mdfem.forms import measure
from mdfem.forms.binding import Binding
from mdfem.forms.coefficients import Coefficients, cell_function, in_cells
from mdfem.forms.medium import LEAST_SECANT
from mdfem.formulas.formula import Expr, exprel
from mdfem.geometry.stencil import Parts
from mdfem.parallel import together
from mdfem.runtime import MPI, dolfinx, fem
from mdfem.scheme.step_values import StepValues
from mdfem.scheme.system import Coupling


class StencilTransport:
    """Sorts the couplings into those that the mesh's cells can carry, and the rest.

    Attributes:
        in_cells: The couplings whose stencil is just the cells of the mesh.
        by_parts: The others, which have flipped edges or logarithmic means.
    """

    def __init__(self, on: Binding, step: StepValues) -> None:
        self.in_cells: list[Coupling] = []
        self.by_parts: list[Coupling] = []
        self._forms: list[PartsForm] = []
        couplings = on.system.couplings
        for tensor in dict.fromkeys(coupling.tensor for coupling in couplings):
            alike = [coupling for coupling in couplings if coupling.tensor is tensor]
            stencil = on.medium.stencil(tensor)
            if stencil.is_plain:
                self.in_cells += alike
                continue
            self.by_parts += alike
            for parts in (stencil.edges, stencil.cells):
                if on.grid.comm.allreduce(len(parts)):
                    self._forms.append(PartsForm(on, alike, parts, step))

    def matrix(self, step: StepValues) -> sparse.coo_array:
        """This rank's share of the stiffness of `by_parts`, in SI.

        It acts on the nodal rows of the potentials, ghosts too, laid end to end.
        """
        matrices = [form.matrix(step) for form in self._forms]
        return sum(matrices[1:], matrices[0]).tocoo()


class PartsForm:
    """The bilinear form of some couplings on this rank's edges, or on its cells."""

    def __init__(
        self, on: Binding, couplings: Sequence[Coupling], parts: Parts, step: StepValues
    ) -> None:
        self._grid, self._size = on.grid, on.system.transported
        if len(parts) == 0:
            # One that conducts nothing lets all ranks take the same steps.
            shapes = vars(parts).values()
            parts = Parts(*(np.zeros((1, *a.shape[1:]), a.dtype) for a in shapes))
        self._pairs = parts.pairs.T.tolist()
        self._mesh, self._corners = _copies(*parts.corners.shape)
        parts = parts[np.asarray(self._mesh.topology.original_cell_index)]

        self._scalars = fem.functionspace(self._mesh, ("Lagrange", 1))
        vectors = fem.functionspace(self._mesh, ("Lagrange", 1, (self._size,)))
        self._scalar_nodes = np.empty(parts.corners.size, dtype=int)
        self._scalar_nodes[self._scalars.dofmap.list] = parts.corners
        self._vector_nodes = np.empty(parts.corners.size, dtype=int)
        self._vector_nodes[vectors.dofmap.list] = parts.corners

        by_cell = in_cells(on.medium.materials, parts.materials)
        self._coefficients = Coefficients(
            on.grid, self._scalars, self._scalar_nodes, by_cell, step
        )
        self._tensor = self._stiffness_tensor(parts)
        self._logarithms: dict[Expr, fem.Function] = {}

        trial, test = ufl.TrialFunction(vectors), ufl.TestFunction(vectors)
        integrand = ufl.zero()
        for coupling in couplings:
            mobility = self._mobility(coupling, on.system.logarithmic)
            flux = mobility * ufl.grad(trial[coupling.column])
            integrand += ufl.dot(flux, ufl.grad(test[coupling.row]))
        with together(on.grid.comm), form_options() as jit:
            form = integrand * measure.lumped(self._mesh)
            self._form = fem.form(form, jit_options=jit)

    def matrix(self, step: StepValues) -> sparse.csr_array:
        grid = self._grid
        self._coefficients.update(step)
        for carried, function in self._logarithms.items():
            logarithm = grid.with_ghosts(step.logarithms[carried])
            function.x.array[:] = logarithm[self._scalar_nodes]
        assembled = fem.assemble_matrix(self._form)
        entries = assembled.to_scipy().tocoo()
        starts = grid.stride * np.arange(self._size)
        places = np.add.outer(self._vector_nodes, starts).ravel()
        matrix = sparse.csr_array(
            (entries.data, (places[entries.row], places[entries.col])),
            shape=(self._size * grid.stride, self._size * grid.stride),
        )
        matrix.eliminate_zeros()
        return matrix

    def _stiffness_tensor(self, parts: Parts) -> fem.Function:
        sides = np.array([self._corners[b] - self._corners[a] for a, b in self._pairs])
        tensors = np.einsum("cp,pi,pj->cij", parts.weights, sides, sides)
        return cell_function(self._mesh, factorial(sides.shape[1]) * tensors)

    def _mobility(self, coupling: Coupling, logarithmic: bool) -> Expr:
        if not logarithmic:
            return self._coefficients.bind(coupling.mobility, {}) * self._tensor
        coefficient = self._coefficients.bind(coupling.coefficient, {})
        means = [self._means(carried) for carried in coupling.carried]
        if coupling.is_diffusion:
            ((_, fick),) = means
            return coefficient * fick
        return coefficient * prod(mean for mean, _ in means) * self._tensor

    def _means(self, carried: Expr) -> tuple[Expr, Expr]:
        """The concentration that flow carries, and the tensor of Fick's law.

        That tensor turns grad ln c into the part's own tensor times grad c.
        """
        if carried not in self._logarithms:
            self._logarithms[carried] = fem.Function(self._scalars)
        logarithm, tensor = self._logarithms[carried], self._tensor
        slope, x = ufl.grad(logarithm), ufl.SpatialCoordinate(self._mesh)
        rises = [0.0, *slope]  # from the first corner to each
        first = logarithm - ufl.dot(slope, x)
        on_edges = [
            ufl.exp(first + rises[a]) * exprel(rises[b] - rises[a])
            for a, b in self._pairs
        ]
        mean = sum(on_edges) / len(on_edges)
        if len(on_edges) == 1:
            return mean, mean * tensor

        from_first = zip(on_edges, rises[1:], strict=False)
        gradient = ufl.as_vector([c * rise for c, rise in from_first])
        drive, fick = tensor * slope, tensor * gradient
        is_flat = ufl.le(ufl.dot(slope, drive), 1e-200)
        energy = ufl.conditional(is_flat, 1.0, ufl.dot(slope, drive))
        exact = ufl.conditional(is_flat, mean, ufl.dot(slope, fick) / energy)
        secant = ufl.max_value(exact, LEAST_SECANT * mean)
        room = (1 - LEAST_SECANT) * mean
        kept = room / ufl.max_value(mean - exact, room)
        fick = kept * fick + (1 - kept) * mean * drive
        # The BFGS update, which meets Fick's law along the slope and stays definite.
        update = ufl.outer(fick, fick) / secant - mean * ufl.outer(drive, drive)
        largest = reduce(ufl.max_value, on_edges)
        return ufl.min_value(secant, largest), mean * tensor + update / energy


def _copies(count: int, corners: int) -> tuple[dolfinx.mesh.Mesh, np.ndarray]:
    """A mesh of reference simplices that do not touch, and the corners of each."""
    dimension = corners - 1
    reference = np.vstack([np.zeros(dimension), np.eye(dimension)])
    shape = ("interval", "triangle", "tetrahedron")[dimension - 1]
    mesh = dolfinx.mesh.create_mesh(
        MPI.COMM_SELF,
        np.arange(count * corners).reshape(count, corners),
        basix.ufl.element("Lagrange", shape, 1, shape=(dimension,)),
        np.tile(reference, (count, 1)),
    )
    return mesh, reference
