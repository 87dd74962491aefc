"""The scalar problem of one mode: Cholesky on small meshes, else a multigrid cycle.

Where K is not symmetric it takes the symmetric part, which does for a preconditioner.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.petsc import Options, as_vector, assembled
from mdfem.solver.stiffness.matrix import Network

type Shape = Mapping[int, Array]  # a nodal row for each potential that it moves
type Defaults = dict[str, str | float]

CHOLESKY_NODES = 30_000  # above this, and in 3D or under MPI, multigrid is faster

_MULTIGRID: Defaults = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}


class Elliptic:
    """Solves from the nodal row `right` into `solution`. `renew` first builds it."""

    def __init__(
        self,
        grid: Grid,
        networks: Sequence[Network],
        pins: Array,
        options: Options,
        right: Array,
        solution: Array,
    ) -> None:
        self._grid = grid
        self._networks = networks
        self._pins = pins
        self._options = options
        self._rows = right, solution
        self._ksp: PETSc.KSP = None

    def renew(self, capacity: Array, z: Shape) -> None:
        """Make the matrix from nodal capacities, the edges' weights, and a shape."""
        grid = self._grid
        diagonal = np.zeros((1, grid.stride))
        networks = [each for each in self._networks if _entries_within(each, z)]
        off_diagonal = []
        for network in networks:
            at_first, across, at_second = _on_edges(network, z)
            diagonal[0] += network.at_ends(at_first, at_second, grid.stride)
            off_diagonal += [-across, -across]
        grid.add_ghosts(diagonal)
        own = (diagonal[0] + capacity)[: grid.count]
        if self._ksp is None:
            self._build(networks)

        self._scale = 1 / grid.largest(
            own
        )  # PETSc's tests for zero pivots are absolute
        values = np.concatenate([own, *off_diagonal]) * self._scale
        values[self._pins] *= 2
        values[: grid.count] += 1e-13 * values[: grid.count] + 1e-30
        self._matrix.setValuesCOO(values)

    def solve(self) -> None:
        self._right.scale(self._scale)
        self._ksp.solve(self._right, self._solution)

    def _build(self, networks: Sequence[Network]) -> None:
        grid, options = self._grid, self._options
        own = grid.numbering[: grid.count]
        rows, columns = [own], [own]
        for network in networks:
            i, j = grid.numbering[network.ends.T]
            rows += [i, j]
            columns += [j, i]
        matrix = assembled(
            np.concatenate(rows), np.concatenate(columns), grid.count, grid.comm
        )
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._matrix = options.keep(matrix)
        right, solution = self._rows
        self._right = options.keep(as_vector(right, grid.comm))
        self._solution = options.keep(as_vector(solution, grid.comm))

        options.default("mode_ksp_type", "preonly")
        for name, value in _preconditioner(grid).items():
            options.default(f"mode_{name}", value)
        self._ksp = options.keep(PETSc.KSP().create(grid.comm))
        self._ksp.setOptionsPrefix(options.prefix + "mode_")
        self._ksp.setOperators(matrix)
        self._ksp.setFromOptions()


def _entries_within(network: Network, z: Shape) -> list[tuple[int, int]]:
    return [(a, b) for a, b in network.entries if a in z and b in z]


def _on_edges(network: Network, z: Shape) -> tuple[Array, Array, Array]:
    """z^T W z for each edge's weights W: at its first end, across, at its second."""
    i, j = network.ends.T
    first = {a: values[i] for a, values in z.items()}
    second = {a: values[j] for a, values in z.items()}

    def product(u: Shape, v: Shape) -> Array:
        total = np.zeros(len(i))
        for a, b in _entries_within(network, z):
            total += u[a] * v[b] * network.weights[:, network.entries[a, b]]
        return total

    across = product(first, second)
    if not network.is_symmetric:
        across = (across + product(second, first)) / 2
    return product(first, first), across, product(second, second)


def _preconditioner(grid: Grid) -> Defaults:
    is_small = grid.dimension == 2 and grid.total < CHOLESKY_NODES
    if grid.comm.size == 1 and (grid.dimension == 1 or is_small):
        return {
            "pc_type": "cholesky",
            "pc_factor_mat_ordering_type": "qmd" if grid.dimension == 2 else "rcm",
            "pc_factor_zeropivot": 0,  # a layer may conduct 1e-12 of the rest
        }
    if grid.dimension == 2:
        # Smoothing the interpolation twice saves a quarter of the iterations. In 3D it
        # fills the coarse levels.
        return _MULTIGRID | {"pc_gamg_agg_nsmooths": 2}
    return _MULTIGRID
