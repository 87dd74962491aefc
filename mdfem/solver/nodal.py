"""Newton's method within one node, with its neighbours held fixed."""

from collections.abc import Sequence

from mdfem.codegen.calculus import Elimination, Row, dot, jacobian
from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Scalar
from mdfem.solver.discrete import Discrete


class NodalBlock:
    """A node's Jacobian. Its local unknowns are eliminated first, which leaves the matrix `capacity` C on the
    transported potentials. `diagonal` is the node's own block of the stiffness matrix.
    """

    def __init__(self, discrete: Discrete, diagonal: Sequence[Row]) -> None:
        self._discrete, self.size = discrete, len(diagonal)
        self.local = Elimination(
            jacobian(discrete.residuals, discrete.x), range(self.size, len(discrete.x))
        )
        self.capacity = self.local.complement
        zero = discrete.graph.zero
        whole = [
            {b: row.get(b, zero) + extra.get(b, zero) for b in sorted({*row, *extra})}
            for row, extra in zip(self.capacity, diagonal, strict=True)
        ]
        self.potentials = Elimination(whole, range(self.size))
        self._damped = jacobian(
            [discrete.now(value) for value in discrete.system.damped], discrete.x
        )

    def solve(self, right: Sequence[Scalar]) -> list[Scalar]:
        eliminated = self.local.forward(right)
        return self.local.backward(
            eliminated, self.potentials.solve(eliminated[: self.size])
        )

    def limited(self, update: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        """An update cut back to change no logarithm or voltage by more than 1, and its size before that."""
        graph = self._discrete.graph
        size = graph.largest(abs(dot(row, update)) for row in self._damped)
        return [change * graph.where(1, size, 1 / size, 1) for change in update], size

    def relaxation(
        self, residuals: Sequence[Scalar], tolerance: float, most_repeats: int
    ) -> Kernel:
        """Iterates each node until its update is small. A node that fails keeps its last finite value."""
        discrete = self._discrete
        update, size = self.limited(self.solve(residuals))
        improved = [
            discrete.graph.where(size, float("inf"), x - change, x)
            for x, change in zip(discrete.x, update, strict=True)
        ]
        stores = discrete.program.output("x", improved)
        return Kernel(
            stores,
            (),
            [size],
            size - tolerance,
            most_repeats,
            rare=discrete.scheme == "rest",
        )
