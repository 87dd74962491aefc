"""What transport needs to know of the tissue cell by cell."""

from typing import Protocol

from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.geometry.stencil import Stencil
from mdfem.scheme.system import Anisotropy

# The least mobility along the gradient that an obtuse cell may have, as a share of its
# mean. Where Fick's law asks for less, the cell's negative weights would drain a node
# that is all but empty.
LEAST_SECANT = 0.02


class Medium(Protocol):
    @property
    def materials(self) -> Materials: ...

    def tensors(self, tensor: Anisotropy, cells: slice) -> Array:
        """A tensor in a run of cells, as (cell, axis, axis)."""

    def stencil(self, tensor: Anisotropy | None) -> Stencil:
        """The stiffness of the mesh with a tensor."""
