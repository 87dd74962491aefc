"""The tuned solve of one step: PETSc SNES, with the nodal unknowns eliminated before each linear solve."""

import numpy as np

from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.kernels.calculus import dot
from mdfem.solver.kernels.emit import Kernel
from mdfem.solver.kernels.graph import Level
from mdfem.solver.linear import Direct, Iterative, Linear
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, Shell, as_vector, reason_of
from mdfem.solver.transport import Transport

UNMOVED = 1e-5  # a node that an iteration moves by less keeps its Jacobian


class Newton:
    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        gauges: Gauges,
        options: Options,
        direct: bool,
    ) -> None:
        self._discrete, self._transport, self._options = discrete, transport, options
        self._program, self._nodes = discrete.program, discrete.nodes
        block = NodalBlock(discrete, transport.diagonal)
        kind = Linear if transport.size == 0 else Direct if direct else Iterative
        self.linear = kind(discrete, transport, block, gauges, options)
        self._define(block)
        self._error = np.inf

        program, comm = self._program, self._nodes.comm
        self._x, self._f = as_vector(program["x"], comm), as_vector(program["f"], comm)
        jacobian = PETSc.Mat().createPython([self._x.getSizes()] * 2, Shell(), comm=comm)
        self.snes = PETSc.SNES().create(comm)
        self.snes.setFunction(self._residual, self._f)
        self.snes.setJacobian(self._factor, jacobian)
        self.snes.setConvergenceTest(self._converged)
        self.snes.setTolerances(max_it=options.max_iterations)
        self.snes.getLineSearch().setType("basic")
        self.snes.setLineSearchPreCheck(self._limit)
        self.snes.setOptionsPrefix(options.prefix)
        self.snes.getKSP().setOptionsPrefix(options.prefix + "nodal_")  # ksp_ options reach the Krylov solve
        self.snes.getKSP().setType("preonly")
        self.snes.getKSP().getPC().setType("python")
        self.snes.getKSP().getPC().setPythonContext(Shell(self._solve))
        self.snes.setFromOptions()

    def _define(self, block: NodalBlock) -> None:
        discrete, program, graph = self._discrete, self._program, self._discrete.graph
        size, equations = self._transport.size, discrete.system.equations
        reuse_step, reuse_factors = [Level.STEP], [Level.STEP, Level.ITERATE]
        f = discrete.f

        fluxes = [flux / discrete.volume for flux in discrete.divergence]
        program.define("residual", Kernel(program.output("f", discrete.with_transport(fluxes))), reuse_step)

        moved = [x - guess for x, guess in zip(discrete.x[:size], discrete.guess, strict=False)]
        held = [flux + dot(row, moved) for flux, row in zip(fluxes, self._transport.diagonal, strict=True)]
        program.define("relax", block.relaxation(discrete.with_transport(held), 3e-3, 30), reuse_step)

        (stale,) = program.declare("stale", 1, Level.VECTOR)
        program.define("factor", Kernel(only_where=stale.payload), reuse_step)
        potentials = program.declare("potentials", size, Level.VECTOR)
        update = program.declare("update", len(equations), Level.VECTOR)
        expanded = block.local.backward(block.local.forward(f), potentials)
        program.define("expand", Kernel(program.output("update", expanded)), reuse_factors)
        limited, move = block.limited(update)
        stores = program.output("update", limited) | program.output("stale", [move - UNMOVED])
        program.define("limit", Kernel(stores), reuse_factors)

        error = [abs(change) for change in block.solve(f)]
        error += [
            abs(r * (discrete.step / discrete.now(e.conserved)))
            for r, e in zip(f, equations, strict=True)
            if e.conserved is not None
        ]
        program.define("estimate", Kernel(maxima=[graph.largest(error)]), reuse_factors)

    def solve(self) -> str | None:
        """Solve from the guess in the buffer "x". Returns why it failed, if it did."""
        program = self._program
        self._transport.multiply(program["x"], program["divergence"])
        program.run("relax")
        program["stale"].fill(1.0)
        self.linear.begin_step()
        self.snes.solve(None, self._x)
        return reason_of(self.snes)

    @property
    def iterations(self) -> tuple[int, int]:
        """Newton and Krylov iterations of the last solve."""
        return self.snes.getIterationNumber(), self.linear.iterations

    def trouble(self) -> Array:
        """For each unknown and node, how far the first guess of a step is from solving it."""
        program, f = self._program, self._discrete.values("f")
        self._transport.multiply(program["x"], program["divergence"])
        program.run("residual")
        sizes = [e.size for e in self._discrete.system.equations]
        return np.abs(f) / self._discrete.evaluate([self._discrete.now(size) for size in sizes])

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        values = x.array_r.reshape(-1, self._nodes.stride)
        self._transport.multiply(values, self._program["divergence"])
        self._program.run("residual", x=values, f=f.array_w)

    def _factor(self, _: PETSc.SNES, x: PETSc.Vec, *matrices: PETSc.Mat) -> None:
        self._program.run("factor", x=x.array_r)
        self.linear.update()

    def _solve(self, f: PETSc.Vec, update: PETSc.Vec) -> None:
        right = f.array_r
        self.linear.solve(right)
        self._program.run("expand", f=right, update=update.array_w)

    def _limit(self, _: PETSc.Vec, update: PETSc.Vec) -> bool:
        self._program.run("limit", update=update.array_w)
        return True

    def _converged(self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        """Converged if a further update within the nodes would be small. That needs no row scaling."""
        reasons = PETSc.SNES.ConvergedReason
        if iteration == 0:  # one iteration is always taken, so that slow drift is never frozen
            self._error = np.inf
            return reasons.ITERATING
        previous = self._error
        self._error = self._nodes.gathered(self._program.run("estimate")).max()
        tolerance = self._options.tolerance
        stalled = previous < 100 * tolerance and previous / 2 < self._error < 100 * tolerance
        if self._error < tolerance or stalled:
            return reasons.CONVERGED_FNORM_ABS
        return reasons.ITERATING if np.isfinite(self._error) else reasons.DIVERGED_LINEAR_SOLVE
