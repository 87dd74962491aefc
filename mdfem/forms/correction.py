"""What flipped edges and logarithmic means add to the mesh's own transport."""

import numpy as np

from mdfem.forms import weak_form
from mdfem.forms.binding import Binding
from mdfem.forms.compiling import compiled
from mdfem.forms.parts import StencilTransport
from mdfem.runtime import dolfinx, fem
from mdfem.scheme.step_values import StepValues


class Correction:
    """No form on the mesh can join nodes that share no cell.

    So the difference between the two kinds of transport is taken at the solver's
    answer, and enters the weak form as a known loss at the nodes.

    Attributes:
        rates: That loss in mM/s, for each transported row. Most cases have none.
    """

    def __init__(self, on: Binding, step: StepValues) -> None:
        self._on, self._stencil = on, StencilTransport(on, step)
        self.rates: list[fem.Function] = []
        if not self._stencil.by_parts:
            return
        for _ in range(on.system.transported):
            self.rates.append(fem.Function(on.grid.space))
        in_cells = weak_form.transport(on, self._stencil.by_parts, on.state.tests)
        self._in_cells = compiled(in_cells, on.grid.comm)

    def update(self, step: StepValues, unknowns: np.ndarray) -> None:
        """Take the difference at these unknowns, which `state.u` must hold too."""
        if not self.rates:
            return
        grid, size = self._on.grid, len(self.rates)
        potentials = grid.zeros(size)
        potentials[:, : grid.count] = unknowns[:size]
        grid.fill_ghosts(potentials)
        by_parts = self._stencil.matrix(step) @ potentials.ravel()
        by_parts = by_parts.reshape(potentials.shape)
        grid.add_ghosts(by_parts)

        vector = fem.assemble_vector(self._in_cells)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        in_cells = self._on.cubic_metres * self._on.state.read(vector.array)[:size]

        differences = (by_parts[:, : grid.count] - in_cells) / grid.volumes
        for rate, difference in zip(self.rates, differences, strict=True):
            rate.x.array[: grid.count] = difference
            rate.x.scatter_forward()
