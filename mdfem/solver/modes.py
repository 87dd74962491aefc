"""Scalar elliptic solves for the changes of the potentials that block Jacobi cannot carry far enough."""

import numpy as np

from mdfem.equations.system import Direction
from mdfem.geometry.grid import Grid
from mdfem.geometry.nodes import Array
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.kernels.calculus import Row
from mdfem.solver.kernels.emit import Kernel
from mdfem.solver.kernels.graph import Level, Node
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, as_vector, assembled
from mdfem.solver.transport import Transport

STIFF = 4.0  # a mode gets a solve where transport outweighs its capacity by this much
DRIFT = 0.3  # its matrix is renewed once a diagonal entry is off by this share
CHOLESKY_NODES = 30_000  # above this, and in 3D or under MPI, multigrid is faster

_MULTIGRID = {
    "pc_type": "gamg",
    "pc_gamg_reuse_interpolation": "true",
    "pc_gamg_aggressive_coarsening": 0,
    "pc_gamg_threshold": 0.01,
    "pc_gamg_coarse_eq_limit": 200,
    "mg_levels_ksp_max_it": 1,
}


class Modes:
    """Each mode z has the matrix z^T (volume C + K) z. Those of the potential and the pressure have no C."""

    def __init__(
        self, discrete: Discrete, transport: Transport, block: NodalBlock, gauges: Gauges, options: Options
    ) -> None:
        grid, program, graph = discrete.nodes, discrete.program, discrete.graph
        assert isinstance(grid, Grid)
        self._grid, self._program, self._transport, self._options = grid, program, transport, options
        self._directions = discrete.system.modes
        self._pins = [gauges.pins(direction) for direction in self._directions]
        self._solvers: dict[int, PETSc.KSP] = {}
        self._scales: dict[int, float] = {}
        self.active: list[int] = []

        def along(matrix: list[Row], z: Direction) -> Node:
            return graph.total(z[a] * z[b] * entry for a in z for b, entry in matrix[a].items() if b in z)

        capacities = [graph.largest([along(block.capacity, z)]) for z in self._directions]
        stiffnesses = [along(transport.diagonal, z) for z in self._directions]
        diagonals = [discrete.volume * (c + k) for c, k in zip(capacities, stiffnesses, strict=True)]
        in_use = program.declare("diagonals in use", len(diagonals), Level.VECTOR)
        stiff = [graph.where(STIFF * c, k, 1, 0) for c, k in zip(capacities, stiffnesses, strict=True)]
        drifts = [
            abs(new - old) / graph.where(new, old, new, old)
            for new, old in zip(diagonals, in_use, strict=True)
        ]
        survey = Kernel(program.output("diagonals", diagonals), maxima=stiff + drifts)
        program.define("survey", survey, [Level.STEP, Level.ITERATE])

        self._corrected, self._pair = grid.zeros(transport.size), grid.zeros(2)
        self._right, self._solution = (as_vector(row[: grid.count], grid.comm) for row in self._pair)
        options.default("mode_ksp_type", "preonly")
        if grid.comm.size == 1 and (
            grid.dimension == 1 or (grid.dimension == 2 and grid.total < CHOLESKY_NODES)
        ):
            options.default("mode_pc_type", "cholesky")
            options.default("mode_pc_factor_mat_ordering_type", "qmd" if grid.dimension == 2 else "rcm")
        else:
            for name, value in _MULTIGRID.items():
                options.default(f"mode_{name}", value)  # type: ignore[arg-type]

    def update(self) -> None:
        """Choose the modes that need a solve in this step, and renew the matrices that have drifted."""
        stiff, drifts = self._grid.gathered(self._program.run("survey")).max(axis=0).reshape(2, -1)
        diagonals = self._program["diagonals"][:, : self._grid.count]
        self.active = []
        for index in np.flatnonzero(stiff):
            if drifts[index] > DRIFT:
                if not np.isfinite(self._grid.sum(diagonals[index])):
                    continue  # Newton's method is about to fail
                self._renew(index, diagonals[index])
            self.active.append(int(index))

    def corrected(self, values: Array, neighbours: Array) -> Array:
        """`values` plus each active mode's answer to the imbalance -`neighbours`."""
        right, solution = self._pair
        np.copyto(self._corrected, values)
        for index in self.active:
            direction = self._directions[index]
            np.dot([direction.get(a, 0.0) for a in range(len(values))], neighbours, out=right)
            self._right.array_w  # noqa: B018  (tells PETSc that the values have changed)
            self._solvers[index].solve(self._right, self._solution)
            for a, change in direction.items():
                self._corrected[a] -= solution * (change * self._scales[index])
        return self._corrected

    def _renew(self, index: int, diagonal: Array) -> None:
        grid, z = self._grid, self._directions[index]
        self._program["diagonals in use"][index, : grid.count] = diagonal
        networks = [
            (n, {p: c for p, c in n.entries.items() if p[0] in z and p[1] in z})
            for n in self._transport.networks
        ]
        networks = [(network, entries) for network, entries in networks if entries]
        if index not in self._solvers:
            own, ends = (
                grid.numbering[: grid.count],
                [grid.numbering[network.ends.T] for network, _ in networks],
            )
            rows = np.concatenate([own, *(pair.ravel() for pair in ends)])
            columns = np.concatenate([own, *(pair[::-1].ravel() for pair in ends)])
            matrix = assembled(rows, columns, grid.count, grid.comm)
            matrix.setOption(PETSc.Mat.Option.SPD, True)
            matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
            self._solvers[index] = ksp = PETSc.KSP().create(grid.comm)
            ksp.setOptionsPrefix(self._options.prefix + "mode_")
            ksp.setOperators(matrix)
            ksp.setFromOptions()
            self._scales[index] = 1 / grid.largest(diagonal)  # PETSc's tests for zero pivots are absolute
        weights = [
            sum(z[a] * z[b] * network.weights[:, column] for (a, b), column in entries.items())
            for network, entries in networks
        ]
        values = np.concatenate([diagonal, *(np.tile(-w, 2) for w in weights)]) * self._scales[index]
        values[self._pins[index]] *= 2
        values[: grid.count] += 1e-13 * values[: grid.count] + 1e-30
        self._solvers[index].getOperators()[0].setValuesCOO(values)
