"""The scalar problem of one mode: Cholesky on small meshes, and a cycle of algebraic multigrid elsewhere."""

from collections.abc import Mapping, Sequence

import numpy as np

from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.petsc import Options, as_vector, assembled
from mdfem.solver.transport import Network

CHOLESKY_NODES = 30_000  # above this, and in 3D or under MPI, multigrid is faster

_MULTIGRID: dict[str, str | float] = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}
# Smoothing the interpolation twice saves a quarter of the iterations. In 3D it fills the coarse levels.
_IN_2D: dict[str, str | float] = {"pc_gamg_agg_nsmooths": 2}


class Elliptic:
    """Solves from the nodal row `right` into the row `solution`. The first `renew` builds it."""

    def __init__(
        self,
        grid: Grid,
        networks: Sequence[Network],
        pins: Array | None,
        options: Options,
        right: Array,
        solution: Array,
    ) -> None:
        self._grid, self._options, self._rows = (
            grid,
            options,
            (right[: grid.count], solution[: grid.count]),
        )
        self._pins = np.empty(0, dtype=int) if pins is None else pins
        self._networks = networks
        self._ksp: PETSc.KSP = None

    def renew(self, capacity: Array, z: Mapping[int, Array]) -> None:
        """Make the matrix from a nodal row of capacities, the edges' present weights, and a shape."""
        grid, diagonal, entries, ends = (
            self._grid,
            np.zeros((1, self._grid.stride)),
            [],
            [],
        )
        for network in self._networks:
            if pairs := {
                (a, b): column
                for (a, b), column in network.entries.items()
                if a in z and b in z
            }:
                i, j = network.ends.T
                at_i, at_j = (
                    {a: values[end] for a, values in z.items()} for end in (i, j)
                )
                ii, ij, jj = (
                    sum(
                        u[a] * v[b] * network.weights[:, column]
                        for (a, b), column in pairs.items()
                    )
                    for u, v in ((at_i, at_i), (at_i, at_j), (at_j, at_j))
                )
                diagonal[0] += np.bincount(i, ii, grid.stride) + np.bincount(
                    j, jj, grid.stride
                )
                entries += [-ij, -ij]
                ends.append(network.ends.T)
        grid.add_ghosts(diagonal)
        own = (diagonal[0] + capacity)[: grid.count]
        if self._ksp is None:
            self._build(ends)
        self._scale = 1 / grid.largest(
            own
        )  # PETSc's tests for zero pivots are absolute
        values = np.concatenate([own, *entries]) * self._scale
        values[self._pins] *= 2
        values[: grid.count] += 1e-13 * values[: grid.count] + 1e-30
        self._ksp.getOperators()[0].setValuesCOO(values)

    def solve(self) -> None:
        self._right.scale(self._scale)
        self._ksp.solve(self._right, self._solution)

    def _build(self, edges: list[Array]) -> None:
        grid, options = self._grid, self._options
        own = grid.numbering[: grid.count]
        ends = [grid.numbering[pair] for pair in edges]
        rows = np.concatenate([own, *(pair.ravel() for pair in ends)])
        columns = np.concatenate([own, *(pair[::-1].ravel() for pair in ends)])
        matrix = options.keep(assembled(rows, columns, grid.count, grid.comm))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._right, self._solution = (
            options.keep(as_vector(row, grid.comm)) for row in self._rows
        )

        small = grid.dimension == 1 or (
            grid.dimension == 2 and grid.total < CHOLESKY_NODES
        )
        ordering = "qmd" if grid.dimension == 2 else "rcm"
        direct: dict[str, str | float] = {
            "pc_type": "cholesky",
            "pc_factor_mat_ordering_type": ordering,
        }
        direct["pc_factor_zeropivot"] = 0  # a layer may conduct 1e-12 of the rest
        multigrid = _MULTIGRID | (_IN_2D if grid.dimension == 2 else {})
        defaults = {
            "ksp_type": "preonly",
            **(direct if small and grid.comm.size == 1 else multigrid),
        }
        for name, value in defaults.items():
            options.default(f"mode_{name}", value)
        self._ksp = options.keep(PETSc.KSP().create(grid.comm))
        self._ksp.setOptionsPrefix(options.prefix + "mode_")
        self._ksp.setOperators(matrix)
        self._ksp.setFromOptions()
