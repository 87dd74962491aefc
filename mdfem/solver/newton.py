"""The tuned solve of one step: PETSc SNES, with the nodal unknowns eliminated before each linear solve."""

import numpy as np

from mdfem.codegen.calculus import dot
from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Variation
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.linear import Direct, Iterative, Linear
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, Shell, as_vector, reason_of
from mdfem.solver.transport import Transport


class Newton:
    """On a large mesh, memory is slower than arithmetic. So one pass over the nodes finds the residual, the
    Jacobian and all that follows from the two, and keeps only what the linear solve needs.
    """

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
        self._error = self._size = self._previous_error = np.inf

        program, comm = self._program, self._nodes.comm
        self._x, self._f = (
            options.keep(as_vector(program[name], comm)) for name in "xf"
        )
        jacobian = options.keep(
            PETSc.Mat().createPython([self._x.getSizes()] * 2, Shell(), comm=comm)
        )
        self.snes = options.keep(PETSc.SNES().create(comm))
        self.snes.setFunction(self._residual, self._f)
        self.snes.setJacobian(lambda *_: self.linear.update(), jacobian)
        self.snes.setConvergenceTest(self._converged)
        self.snes.setTolerances(max_it=options.max_iterations)
        self.snes.getLineSearch().setType("basic")
        self.snes.setOptionsPrefix(options.prefix)
        self.snes.getKSP().setOptionsPrefix(
            options.prefix + "nodal_"
        )  # ksp_ options reach the Krylov solve
        self.snes.getKSP().setType("preonly")
        self.snes.getKSP().getPC().setType("python")
        self.snes.getKSP().getPC().setPythonContext(Shell(self._solve))
        self.snes.setFromOptions()

    def _define(self, block: NodalBlock) -> None:
        discrete, program, graph = self._discrete, self._program, self._discrete.graph
        size, equations = self._transport.size, discrete.system.equations
        fluxes = [flux / discrete.volume for flux in discrete.divergence]
        moved = [
            x - guess
            for x, guess in zip(discrete.x[:size], discrete.guess, strict=False)
        ]
        held = [
            flux + dot(row, moved)
            for flux, row in zip(fluxes, self._transport.diagonal, strict=True)
        ]
        program.define(
            "relax",
            block.relaxation(discrete.with_transport(held), 3e-3, 30),
            [Variation.PER_STEP],
        )

        f = discrete.with_transport(fluxes)
        eliminated = block.local.forward(f)
        error = [abs(change) for change in block.solve(f)]
        error += [
            abs(r * (discrete.step / discrete.now(e.conserved)))
            for r, e in zip(f, equations, strict=True)
            if e.conserved is not None
        ]
        right = self.linear.right_side(eliminated[:size])
        kept = program.declare(
            "eliminated", len(equations) - size, Variation.PER_VECTOR, packed=True
        )
        stores = program.output("f", f) | program.output("condensed", right)
        stores |= program.output("eliminated", eliminated[size:])
        maxima = [graph.largest(error), graph.largest(map(abs, right))]
        program.define("linearise", Kernel(stores, maxima=maxima), [Variation.PER_STEP])

        potentials = program.declare("potentials", size, Variation.PER_VECTOR)
        update, _ = block.limited(
            block.local.backward([*potentials, *kept], potentials)
        )
        program.define(
            "expand",
            Kernel(program.output("update", update)),
            [Variation.PER_STEP, Variation.PER_ITERATE],
        )

    def solve(self, again: bool = False) -> str | None:
        """Solve from the buffer "x": the guess or, if `again`, a solution. Returns why it failed, if so."""
        program = self._program
        if not again:
            self._transport.multiply(program["x"], program["divergence"])
            program.run("relax")
        self.linear.begin_step()
        self.snes.solve(None, self._x)
        reason = reason_of(self.snes)
        if reason is not None and not np.isfinite(self._error):
            reason += self._gate_at_fault()
        return reason

    def _gate_at_fault(self) -> str:
        """Words for the first gate that has no finite value at the step's first guess, if there is one."""
        discrete = self._discrete
        gates = discrete.gates_after(discrete.at(discrete.guess))
        if not gates:
            return ""
        is_finite = np.isfinite(discrete.evaluate(list(gates.values()))).all(axis=1)
        sound = dict(
            zip(gates, self._nodes.gathered(is_finite).all(axis=0), strict=True)
        )
        for kinetics in discrete.system.kinetics:
            for state in kinetics.states:
                if not sound[state]:
                    return f" in {state.name} (check its rates or its time constant in {kinetics.key})"
        return ""

    @property
    def iterations(self) -> tuple[int, int]:
        """Newton and Krylov iterations of the last solve."""
        return self.snes.getIterationNumber(), self.linear.iterations

    def trouble(self) -> Array:
        """For each unknown and node, how far the first guess of a step is from solving it."""
        program, f = self._program, self._discrete.values("f")
        self._transport.multiply(program["x"], program["divergence"])
        program.run("linearise")
        sizes = [e.size for e in self._discrete.system.equations]
        return np.abs(f) / self._discrete.evaluate(
            [self._discrete.now(size) for size in sizes]
        )

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        values = x.array_r.reshape(-1, self._nodes.stride)
        self._transport.multiply(values, self._program["divergence"])
        maxima = self._program.run("linearise", x=values, f=f.array_w)
        self._error, self._size = self._nodes.gathered(maxima).max(axis=0).tolist()

    def _solve(self, _: PETSc.Vec, update: PETSc.Vec) -> None:
        """The right-hand side is the latest residual, which is condensed already."""
        self.linear.solve(self._size)
        self._program.run("expand", update=update.array_w)

    def _converged(
        self, _: PETSc.SNES, iteration: int, norms: tuple[float, float, float]
    ) -> int:
        """Converged if a further update within the nodes would be small. That needs no row scaling."""
        reasons = PETSc.SNES.ConvergedReason
        if (
            iteration == 0
        ):  # one iteration is always taken, so that slow drift is never frozen
            self._previous_error = np.inf
            return reasons.ITERATING
        previous, self._previous_error = self._previous_error, self._error
        tolerance = self._options.tolerance
        stalled = (
            previous < 100 * tolerance and previous / 2 < self._error < 100 * tolerance
        )
        if self._error < tolerance or stalled:
            return reasons.CONVERGED_FNORM_ABS
        return (
            reasons.ITERATING
            if np.isfinite(self._error)
            else reasons.DIVERGED_LINEAR_SOLVE
        )
