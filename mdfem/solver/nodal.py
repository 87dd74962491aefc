"""Newton's method within one node, with its neighbours held fixed."""

import math
from collections.abc import Sequence

from mdfem.codegen.calculus import Elimination, Row, added, dot, jacobian
from mdfem.codegen.graph import Scalar
from mdfem.solver.discrete import Discrete


class NodalBlock:
    """A node's Jacobian, given its own block `diagonal` of K / volume.

    Eliminating the `local` unknowns leaves the matrix C, or `capacity`, on the
    transported potentials. `whole` is C plus the diagonal, and `potentials` solves it.
    """

    def __init__(self, discrete: Discrete, diagonal: Sequence[Row]) -> None:
        self._graph = discrete.graph
        self._x = x = discrete.x
        self.size = len(diagonal)
        self.diagonal = diagonal
        slopes = jacobian(discrete.residuals, x)
        self.local = Elimination(slopes, range(self.size, len(x)))
        self.capacity = self.local.complement
        self.whole = list(map(added, self.capacity, diagonal))
        self.potentials = Elimination(self.whole, range(self.size))
        self._damped = jacobian(list(map(discrete.now, discrete.system.damped)), x)

    def solve(self, right: Sequence[Scalar]) -> list[Scalar]:
        eliminated = self.local.forward(right)
        potentials = self.potentials.solve(eliminated[: self.size])
        return self.local.backward(eliminated, potentials)

    def size_of(self, update: Sequence[Scalar]) -> Scalar:
        """The most that an update changes a logarithm, or a voltage over RT/F."""
        return self._graph.largest(abs(dot(row, update)) for row in self._damped)

    def limited(self, update: Sequence[Scalar]) -> list[Scalar]:
        """An update, cut back to a size of 1."""
        size = self.size_of(update)
        share = self._graph.where(1, size, 1 / size, 1)
        return [share * change for change in update]

    def improved(self, residuals: Sequence[Scalar]) -> tuple[list[Scalar], Scalar]:
        """The unknowns after one iteration, and the size of its update.

        A node whose update is not finite stays as it is.
        """
        update = self.solve(residuals)
        size = self.size_of(update)
        improved = [
            self._graph.where(size, math.inf, x - change, x)
            for x, change in zip(self._x, self.limited(update), strict=True)
        ]
        return improved, size
