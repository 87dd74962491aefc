"""The modes' shapes by NumPy. With many potentials, their graphs would be too large."""

from collections.abc import Iterator, Sequence

import numpy as np

from mdfem.codegen.calculus import Row
from mdfem.codegen.program import Program
from mdfem.codegen.workspace import Workspace
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.linear.shapes import STIFF, TINY, Mode, Rank, Shapes, rare_kernel
from mdfem.solver.nodal import NodalBlock

CHUNK = 1 << 20  # entries of the nodes' blocks that NumPy works on at a time


class _StoredBlock:
    """A square matrix at each node, with a row of a buffer for each nonzero entry."""

    def __init__(self, program: Program, name: str, matrix: Sequence[Row]) -> None:
        size = self._size = len(matrix)
        self._places = [a * size + b for a, row in enumerate(matrix) for b in row]
        self.entries = [entry for row in matrix for entry in row.values()]
        self.buffer = program.buffer(name, len(self.entries))

    def at(self, workspace: Workspace, part: slice) -> Array:
        """As (node, row, column)."""
        matrices = np.zeros((part.stop - part.start, self._size**2))
        matrices[:, self._places] = workspace[self.buffer][:, part].T
        return matrices.reshape(-1, self._size, self._size)


class LongShapes(Shapes):
    def __init__(
        self, discrete: Discrete, block: NodalBlock, modes: Sequence[Mode]
    ) -> None:
        program = discrete.program
        super().__init__(program, len(modes))
        self._volume = discrete.buffers.volume
        self._capacity = _StoredBlock(program, "capacity", block.capacity)
        self._diagonal = _StoredBlock(program, "diagonal", block.diagonal)
        stores = {b.buffer: b.entries for b in (self._capacity, self._diagonal)}
        self.read_blocks = program.add(rare_kernel("capacity", stores))

        self._wide = sum(mode.rank != Rank.ION for mode in modes)
        # The first modes, which there is nothing to make orthogonal to.
        self._constant = max(sum(mode.rank == Rank.GAUGE for mode in modes), 1)
        if not self._wide:
            self._constant = len(modes)
        self._directions = np.zeros((len(modes), block.size))
        for index, mode in enumerate(modes):
            direction = mode.direction
            self._directions[index, list(direction)] = list(direction.values())
            if index < self._constant:
                buffer = program.buffer("shape", 0)
                shape = {a: program.graph.number(z) for a, z in direction.items()}
            else:
                buffer = program.buffer("shape", block.size)
                shape = dict(enumerate(buffer.rows))
            self.varying.append(buffer)
            self.entries.append(shape)

    @np.errstate(all="ignore")
    def survey(self, workspace: Workspace, count: int) -> Array:
        found = np.zeros((2, count))
        for part, capacity, diagonal in self._blocks(workspace):
            shapes = np.tile(self._directions[:count], (len(capacity), 1, 1))
            for index in range(self._constant, count):
                shapes[:, index] = workspace[self.varying[index]][:, part].T
            volumes = workspace[self._volume][0, part]
            capacities = volumes * _squares(shapes, capacity).clip(min=0)
            stiffnesses = volumes * _squares(shapes, diagonal)
            new = capacities + stiffnesses
            old = workspace[self.diagonals_in_use][:count, part]
            workspace[self.capacities][:count, part] = capacities
            workspace[self.diagonals][:count, part] = new

            is_stiff = STIFF * capacities < stiffnesses
            drifts = np.abs(new - old) / (np.minimum(new, old) + TINY)
            drifts = np.nan_to_num(drifts, nan=np.inf)
            found = np.maximum(found, np.max([is_stiff, drifts], axis=2))
        return found

    @np.errstate(all="ignore")
    def _find(self, workspace: Workspace, indices: list[int]) -> None:
        needed = sorted({*range(self._wide), *indices})
        for part, capacity, diagonal in self._blocks(workspace):
            whole = capacity + diagonal
            # As (node, mode, potential).
            shapes = np.tile(self._directions[needed], (len(whole), 1, 1))
            for index in range(self._wide):
                other = shapes[:, index, None]
                later = shapes[:, max(index + 1, self._constant) :]
                image = (other @ whole).swapaxes(1, 2)
                later -= (later @ image) / (other @ image + TINY) * other
            for index in indices:
                shape = shapes[:, needed.index(index)]
                workspace[self.varying[index]][:, part] = shape.T

    def _blocks(self, workspace: Workspace) -> Iterator[tuple[slice, Array, Array]]:
        """Runs of nodes, with their blocks of C and of K / volume."""
        _, size = self._directions.shape
        length = CHUNK // size**2 + 1
        for start in range(0, workspace.count, length):
            part = slice(start, min(start + length, workspace.count))
            capacity = self._capacity.at(workspace, part)
            yield part, capacity, self._diagonal.at(workspace, part)


def _squares(shapes: Array, matrices: Array) -> Array:
    """z^T matrix z, as (mode, node)."""
    return np.einsum("nma,nma->mn", shapes @ matrices, shapes)
