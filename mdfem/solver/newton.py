"""The tuned solve of one step: PETSc's SNES, with each node's own unknowns eliminated.

On a large mesh, memory is slower than arithmetic. So one pass over the nodes finds the
residual, the Jacobian and all that follows from the two, and keeps only what the linear
solve needs.
"""

from collections.abc import Sequence

import numpy as np

from mdfem.codegen.calculus import dot
from mdfem.codegen.graph import Scalar, Variation
from mdfem.codegen.kernels import Kernel, Stores
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.linear.base import WITHIN_ITERATE, LinearKernels, LinearSolver
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, Shell, as_vector, function_matrix, reason_of
from mdfem.solver.state import State
from mdfem.solver.stiffness.matrix import Stiffness

RELAXED = 3e-3  # the size of an update at which the first guess is good enough
MOST_RELAXATIONS = 30


class NewtonKernels:
    """`added` is a further residual, row by row, or is empty."""

    def __init__(
        self,
        discrete: Discrete,
        block: NodalBlock,
        linear: LinearKernels,
        added: Sequence[Scalar] = (),
    ) -> None:
        program = discrete.program
        self._block = block
        self._linear = linear
        self._graph = discrete.graph
        local_unknowns = len(discrete.x) - block.size
        self._eliminated = program.buffer("eliminated", local_unknowns, packed=True)
        self.update = program.buffer("update", discrete.buffers.x.labels)

        divergence = discrete.buffers.divergence.rows
        losses = [row / discrete.volume for row in divergence]
        if added:
            losses += [discrete.graph.zero] * local_unknowns
            losses = [loss + more for loss, more in zip(losses, added, strict=True)]
        else:
            self.relax = program.add(_relaxation(discrete, block, losses))

        residual = discrete.with_losses(losses)
        stores, size = self.condensed(residual)
        self.linearise = program.add(
            Kernel(
                "linearise",
                {discrete.buffers.residual: residual, **stores},
                maxima=[_error(discrete, block, residual), size],
                reuses=[Variation.PER_STEP],
            )
        )

        potentials = linear.solution.rows
        eliminated = [*potentials, *self._eliminated.rows]
        self.expanded = block.local.backward(eliminated, potentials)
        update = block.limited(self.expanded)
        self.expand = program.add(
            Kernel("expand", {self.update: update}, reuses=WITHIN_ITERATE)
        )

    def condensed(self, right: Sequence[Scalar]) -> tuple[Stores, Scalar]:
        """What the linear solve needs of a right-hand side, and its largest entry."""
        size = self._block.size
        eliminated = self._block.local.forward(right)
        condensed = self._linear.right_side(eliminated[:size])
        stores = {self._linear.right: condensed, self._eliminated: eliminated[size:]}
        return stores, self._graph.largest(map(abs, condensed))


def _relaxation(
    discrete: Discrete, block: NodalBlock, losses: Sequence[Scalar]
) -> Kernel:
    """Iterates each node until its update is small, with the others at the guess."""
    moved = [x - guess for x, guess in zip(discrete.x, discrete.guess, strict=True)]
    with_neighbours_held = [
        loss + dot(row, moved) for loss, row in zip(losses, block.diagonal, strict=True)
    ]
    improved, size = block.improved(discrete.with_losses(with_neighbours_held))
    return Kernel(
        "relax",
        {discrete.buffers.x: improved},
        reuses=[Variation.PER_STEP],
        repeat_while=size - RELAXED,
        most_repeats=MOST_RELAXATIONS,
    )


def _error(discrete: Discrete, block: NodalBlock, residual: Sequence[Scalar]) -> Scalar:
    """The largest update within the node, or misfit of an amount over that amount."""
    errors = block.solve(residual)
    for row, equation in zip(residual, discrete.system.equations, strict=True):
        if equation.conserved is not None:
            errors.append(row * (discrete.step / discrete.now(equation.conserved)))
    return discrete.graph.largest(map(abs, errors))


class Newton:
    """`error` is that of the latest iterate, over all ranks."""

    def __init__(
        self,
        kernels: NewtonKernels,
        state: State,
        stiffness: Stiffness,
        linear: LinearSolver,
        options: Options,
    ) -> None:
        self._kernels = kernels
        self._state = state
        self._stiffness = stiffness
        self._tolerance = options.tolerance
        self.linear = linear
        self.error = self._previous_error = np.inf
        self._size = np.inf  # of the condensed residual

        comm = state.nodes.comm
        self._x = options.keep(as_vector(state.x, comm))
        self._f = options.keep(as_vector(state.residual, comm))
        jacobian = options.keep(function_matrix(self._x))
        snes = self.snes = options.keep(PETSc.SNES().create(comm))
        snes.setFunction(self._residual, self._f)
        snes.setJacobian(lambda *_: linear.update(), jacobian)
        snes.setConvergenceTest(self._converged)
        snes.setTolerances(max_it=options.max_iterations)
        snes.getLineSearch().setType("basic")
        snes.setOptionsPrefix(options.prefix)
        ksp = snes.getKSP()
        ksp.setOptionsPrefix(options.prefix + "nodal_")  # ksp_* is for `linear`
        ksp.setType("preonly")
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(Shell(self._find_update))
        snes.setFromOptions()

    def solve(self, again: bool) -> str | None:
        """Solve from the step's guess or, `again`, from a solution.

        Returns why it failed, if it did.
        """
        if not again:
            self._improve_guess()
        self.linear.begin_step()
        self.snes.solve(None, self._x)
        return reason_of(self.snes)

    def evaluate(self) -> None:
        """Find the residual of the present iterate, and no more."""
        self._residual(self.snes, self._x, self._f)

    @property
    def iterations(self) -> int:
        """Those of the last solve."""
        return self.snes.getIterationNumber()

    def _improve_guess(self) -> None:
        state = self._state
        self._stiffness.multiply(state.x, state.divergence)
        state.workspace.run(self._kernels.relax)

    def _residual(self, _: PETSc.SNES, x: PETSc.Vec, residual: PETSc.Vec) -> None:
        state = self._state
        values = x.array_r.reshape(-1, state.nodes.stride)
        self._stiffness.multiply(values, state.divergence)
        vectors = {state.buffers.x: values, state.buffers.residual: residual.array_w}
        maxima = state.workspace.run(self._kernels.linearise, vectors)
        self.error, self._size = state.nodes.gathered(maxima).max(axis=0).tolist()

    def _find_update(self, _: PETSc.Vec, update: PETSc.Vec) -> None:
        """The right-hand side is the latest residual, which is condensed already."""
        size = self._size
        # No further than the tolerance, or than the error that Newton's method leaves.
        self.linear.solve(size, max(0.3 * self._tolerance, min(size, 1.0) * size))
        kernels = self._kernels
        self._state.workspace.run(kernels.expand, {kernels.update: update.array_w})

    def _converged(self, _: PETSc.SNES, iteration: int, norms: object) -> int:
        """Converged if a further update within the nodes would be small.

        That needs no scaling of the rows. One iteration is always taken, so that a
        slow drift is never frozen.
        """
        reasons = PETSc.SNES.ConvergedReason
        if iteration == 0:
            self._previous_error = np.inf
            return reasons.ITERATING
        previous = self._previous_error
        error = self._previous_error = self.error
        is_near = max(previous, error) < 100 * self._tolerance
        has_stalled = is_near and error > previous / 2
        if error < self._tolerance or has_stalled:
            return reasons.CONVERGED_FNORM_ABS
        if np.isfinite(error):
            return reasons.ITERATING
        return reasons.DIVERGED_LINEAR_SOLVE
