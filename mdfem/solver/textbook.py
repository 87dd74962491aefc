"""The same step in the textbook way: one mixed space, forms assembled cell by cell, and LU.

It is slow. It shares only the laws with the tuned solver, which makes it a check on all the rest.
"""

from importlib import import_module

import basix.ufl
import numpy as np
import ufl

from mdfem.cache import form_options
from mdfem.formulas.formula import Expr
from mdfem.geometry.grid import Grid
from mdfem.runtime import PETSc, dolfinx
from mdfem.scheme.system import Anisotropy, Coupling
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.petsc import Options, assembled, reason_of
from mdfem.solver.textbook_given import VERTEX_RULE, Given
from mdfem.solver.textbook_parts import PartsForm
from mdfem.solver.transport import Medium, Transport

fem = dolfinx.fem
import_module("dolfinx.fem.petsc")

LONGEST_UPDATE = 2.0  # of a logarithm or a potential over RT/F
DAMPED_ITERATIONS = 40  # a face next to an empty bath needs them; the tuned solver takes them node by node


class Textbook:
    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        gauges: Gauges,
        medium: Medium,
        options: Options,
    ) -> None:
        grid, system = discrete.nodes, discrete.system
        assert isinstance(grid, Grid)
        self._discrete, self._grid, self._transport, self._options = (
            discrete,
            grid,
            transport,
            options,
        )
        mesh, size = grid.mesh, len(system.equations)
        space = fem.functionspace(
            mesh, basix.ufl.mixed_element([grid.space.ufl_element()] * size)
        )
        self._u, tests = fem.Function(space), ufl.TestFunctions(space)
        self._dofs = np.empty(
            (size, grid.space.dofmap.list.max(initial=-1) + 1), dtype=np.int32
        )
        for row, dofs in enumerate(self._dofs):
            dofs[grid.space.dofmap.list] = space.sub(row).dofmap.list

        in_cells: list[Coupling] = []
        self._parts: list[PartsForm] = []
        for anisotropy in dict.fromkeys(c.tensor for c in system.couplings):
            couplings, stencil = (
                [c for c in system.couplings if c.tensor is anisotropy],
                medium.stencil(anisotropy),
            )
            if stencil.is_plain:
                in_cells += couplings
                continue
            for parts in (stencil.edges, stencil.cells):
                if grid.comm.allreduce(len(parts)):
                    self._parts.append(
                        PartsForm(discrete, couplings, parts, medium.materials)
                    )

        laws = [e.residual for e in system.equations] + [c.mobility for c in in_cells]
        nodes, materials = np.arange(self._dofs.shape[1]), medium.materials
        self._given = Given(
            discrete, laws, grid.space, nodes, materials, materials.of_cell
        )
        unknowns = ufl.split(self._u) if size > 1 else [self._u[0]]

        def bound(law: Expr) -> Expr:
            return self._given.bound(
                law, dict(zip(system.unknowns, unknowns, strict=True))
            )

        def tensor(anisotropy: Anisotropy) -> Expr:
            function = fem.Function(
                fem.functionspace(mesh, ("DG", 0, (grid.axes, grid.axes)))
            )
            function.x.array[: len(grid.cells) * grid.axes**2] = medium.tensors(
                anisotropy, slice(None)
            ).ravel()
            return function

        shapes = {c.tensor: tensor(c.tensor) for c in in_cells if c.tensor is not None}
        integrand = sum(
            bound(e.residual) * v for e, v in zip(system.equations, tests, strict=True)
        )
        for c in in_cells:
            flux = (
                bound(c.mobility)
                * shapes.get(c.tensor, 1)
                * ufl.grad(unknowns[c.column])
            )  # type: ignore[arg-type]
            integrand += ufl.dot(flux, ufl.grad(tests[c.row])) / grid.domain.unit**2
        form = integrand * ufl.dx(metadata=VERTEX_RULE)
        jacobian = ufl.derivative(form, self._u)

        self._pinned = fem.Function(space)
        held = np.zeros((size, grid.stride))
        for gauge, references in zip(gauges.gauges, gauges.references, strict=True):
            held[gauge.unknown, references] = 1
        grid.fill_ghosts(held)
        first = space.dofmap.index_map.local_range[0]
        self._numbers = np.array(
            [grid.with_ghosts(first + dofs.astype(np.int64)) for dofs in self._dofs]
        )
        self._held = self._numbers[held > 0]
        condition = fem.dirichletbc(
            self._pinned, np.sort(self._dofs[held[:, : self._dofs.shape[1]] > 0])
        )
        direct = {"pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": 100}
        if grid.dimension == 1 and grid.comm.size == 1:
            direct = {
                "pc_factor_mat_ordering_type": "natural",
                "pc_factor_zeropivot": 0,
            }

        with form_options(grid.comm.rank == 0) as jit:
            self._problem = dolfinx.fem.petsc.NonlinearProblem(
                form,
                self._u,
                J=jacobian,
                bcs=[condition],
                petsc_options_prefix=options.prefix + "textbook_",
                petsc_options={
                    "snes_linesearch_type": "basic",
                    "ksp_type": "preonly",
                    "pc_type": "lu",
                    **direct,
                },
                jit_options=jit,
            )
        solver = self._problem.solver
        solver.setTolerances(max_it=options.max_iterations + DAMPED_ITERATIONS)
        solver.setConvergenceTest(self._converged)
        solver.setLineSearchPreCheck(_damp)
        if self._parts:
            (residual, self._nodal_residual), self._nodal_jacobian = (
                solver.getFunction(),
                solver.getJacobian()[2],
            )
            self._stiffness, self._sum = (
                options.keep(self._problem.A.duplicate()) for _ in "KJ"
            )
            solver.setFunction(self._residual, residual)

    def solve(self, again: bool = False) -> str | None:
        """Solve from the latest state or, if `again`, the last solution. Returns why it failed, if so."""
        discrete, known = self._discrete, self._dofs[:, : self._grid.count]
        self._given.update()
        for function in (self._u, self._pinned):
            function.x.array[known] = discrete.values("x" if again else "x0")
            function.x.scatter_forward()
        if self._parts:
            self._assemble_parts()
        self._problem.solve()
        discrete.values("x")[:] = self._u.x.array[known]
        self._transport.multiply(discrete.program["x"], discrete.program["divergence"])
        discrete.program["f"].fill(
            0.0
        )  # its conservation is its own, with nothing moved afterwards
        return reason_of(self._problem.solver)

    @property
    def iterations(self) -> tuple[int, int]:
        return self._problem.solver.getIterationNumber(), 0

    def _assemble_parts(self) -> None:
        """Transport is linear within a step, so its matrix adds to both the residual and the Jacobian."""
        grid, solver, nodal = self._grid, self._problem.solver, self._problem.A
        found = [part.entries(self._numbers, self._transport) for part in self._parts]
        rows, columns, values = map(np.concatenate, zip(*found, strict=True))
        free = ~np.isin(rows, self._held)
        self._stiffness.destroy()
        self._sum.destroy()
        self._stiffness = assembled(
            rows[free], columns[free], nodal.getLocalSize()[0], grid.comm
        )
        self._stiffness.setValuesCOO(values[free] / grid.domain.unit**grid.dimension)
        self._sum = self._stiffness.copy()
        solver.setJacobian(self._jacobian, self._sum, self._sum)

    def _residual(self, snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        function, arguments, keywords = self._nodal_residual
        function(snes, x, f, *arguments, **keywords)
        self._stiffness.multAdd(x, f, f)

    def _jacobian(
        self, snes: PETSc.SNES, x: PETSc.Vec, matrix: PETSc.Mat, _: PETSc.Mat
    ) -> None:
        function, arguments, keywords = self._nodal_jacobian
        function(snes, x, self._problem.A, self._problem.A, *arguments, **keywords)
        matrix.zeroEntries()
        matrix.axpy(1.0, self._problem.A)
        matrix.axpy(1.0, self._stiffness)

    def _converged(self, snes: PETSc.SNES, iteration: int, _: object) -> int:
        """Newton's method with exact solves leaves about the square of its last update."""
        reasons = PETSc.SNES.ConvergedReason
        small = (
            iteration > 0
            and snes.getSolutionUpdate().norm(PETSc.NormType.INFINITY) ** 2
            < self._options.tolerance / 10
        )
        return reasons.CONVERGED_SNORM_RELATIVE if small else reasons.ITERATING


def _damp(_: PETSc.Vec, update: PETSc.Vec) -> bool:
    """Shorten an update that would overshoot in an exponential."""
    size = update.norm(PETSc.NormType.INFINITY)
    if size > LONGEST_UPDATE:
        update.scale(LONGEST_UPDATE / size)
    return size > LONGEST_UPDATE
