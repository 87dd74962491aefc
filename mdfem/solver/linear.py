"""Solves (C + K / volume) y = b for the transported potentials, once the nodal unknowns are eliminated."""

from collections.abc import Sequence

import numpy as np

from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Scalar, Variation
from mdfem.geometry.grid import Grid
from mdfem.runtime import PETSc
from mdfem.solver.discrete import Discrete
from mdfem.solver.gauges import Gauges
from mdfem.solver.modes import Modes
from mdfem.solver.nodal import NodalBlock
from mdfem.solver.petsc import Options, Shell, as_vector, assembled
from mdfem.solver.transport import Transport

_REUSE = [Variation.PER_STEP, Variation.PER_ITERATE]


class Linear:
    """The interface, and all that is needed where nothing is transported."""

    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        block: NodalBlock,
        gauges: Gauges,
        options: Options,
    ) -> None:
        self._program, self._transport, self._options = (
            discrete.program,
            transport,
            options,
        )
        self._nodes, self._volume, self._block = discrete.nodes, discrete.volume, block
        self.iterations = 0  # since the step began

    def right_side(self, residual: Sequence[Scalar]) -> list[Scalar]:
        """What the buffer "condensed" is to hold, given b."""
        return []

    def begin_step(self) -> None:
        self.iterations = 0

    def update(self) -> None:
        """Follow a new nodal factorisation."""

    def solve(self, size: float) -> None:
        """Solve from the buffer "condensed", whose largest entry is `size`, into the buffer "potentials"."""


class Direct(Linear):
    """LU of the assembled matrix. On an interval it is block tridiagonal, and nothing is faster."""

    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        block: NodalBlock,
        gauges: Gauges,
        options: Options,
    ) -> None:
        super().__init__(discrete, transport, block, gauges, options)
        grid, program, size = self._nodes, self._program, transport.size
        assert isinstance(grid, Grid)
        pairs = [
            (a, b)
            for a in range(size)
            for b in sorted({*block.capacity[a], *transport.diagonal[a]})
        ]
        zero = discrete.graph.zero
        entries = [
            discrete.volume
            * (block.capacity[a].get(b, zero) + transport.diagonal[a].get(b, zero))
            for a, b in pairs
        ]
        program.define("block", Kernel(program.output("block", entries)), _REUSE)

        own = size * grid.numbering[: grid.count]
        rows, columns = [own + a for a, _ in pairs], [own + b for _, b in pairs]
        for network in transport.networks:
            i, j = size * grid.numbering[network.ends.T]
            rows += [end + a for a, _ in network.entries for end in (i, j)]
            columns += [end + b for _, b in network.entries for end in (j, i)]
        self._matrix = options.keep(
            assembled(
                np.concatenate(rows),
                np.concatenate(columns),
                size * grid.count,
                grid.comm,
            )
        )
        self._values = np.empty(sum(map(len, rows)))
        self._blocks = self._values[: len(pairs) * grid.count].reshape(
            len(pairs), grid.count
        )
        # Doubling a diagonal entry removes a null vector, and still solves a consistent system.
        self._pins = [
            (pairs.index((a := min(gauge.direction), a)), references)
            for gauge, references in zip(gauges.gauges, gauges.references, strict=True)
        ]
        self._right, self._solution = map(options.keep, self._matrix.createVecs())
        options.default("ksp_type", "preonly")
        options.default("pc_type", "lu")
        if grid.dimension > 1 or grid.comm.size > 1:
            options.default("pc_factor_mat_solver_type", "mumps")
        else:
            options.default("pc_factor_mat_ordering_type", "rcm")
        options.default(
            "pc_factor_zeropivot", 0
        )  # entries scale with the cells' volume in m^3
        self.ksp = options.keep(PETSc.KSP().create(grid.comm))
        self.ksp.setOptionsPrefix(options.prefix)
        self.ksp.setOperators(self._matrix)
        self.ksp.setFromOptions()

    def right_side(self, residual: Sequence[Scalar]) -> list[Scalar]:
        return [self._volume * value for value in residual]

    def begin_step(self) -> None:
        super().begin_step()
        start = self._blocks.size
        for network in self._transport.networks:
            count = len(network.ends)
            part = self._values[
                start : (start := start + 2 * count * len(network.entries))
            ]
            part.reshape(len(network.entries), 2, count)[:] = -network.weights.T[
                list(network.entries.values()), None
            ]

    def update(self) -> None:
        self._program.run("block")
        self._blocks[:] = self._program["block"][:, : self._nodes.count]
        for entry, references in self._pins:
            self._blocks[entry, references] *= 2
        self._matrix.setValuesCOO(self._values)

    def solve(self, size: float) -> None:
        program, shape = self._program, (self._nodes.count, self._transport.size)
        self._right.array_w.reshape(shape)[:] = program["condensed"][:, : shape[0]].T
        self.ksp.solve(self._right, self._solution)
        self.iterations += 1
        program["potentials"][:, : shape[0]] = self._solution.array_r.reshape(shape).T


class Iterative(Linear):
    """FGMRES on (I + M N) y = M b, where M inverts each node's block and N holds the rest of K.

    In this form a residual is an error of the potentials, whatever the step and the mesh. The preconditioner
    solves a scalar problem for each mode that reaches far, between two sweeps of block Jacobi.
    """

    def __init__(
        self,
        discrete: Discrete,
        transport: Transport,
        block: NodalBlock,
        gauges: Gauges,
        options: Options,
    ) -> None:
        super().__init__(discrete, transport, block, gauges, options)
        program, size, comm = self._program, transport.size, self._nodes.comm
        program.declare("condensed", size, Variation.PER_VECTOR)
        base, neighbours = (
            program.declare(name, size, Variation.PER_VECTOR)
            for name in ("base", "neighbours")
        )
        swept = block.potentials.solve([flux / discrete.volume for flux in neighbours])
        program.define(
            "sweep",
            Kernel(
                program.output("out", [y - s for y, s in zip(base, swept, strict=True)])
            ),
            _REUSE,
        )
        program.define(
            "multiply",
            Kernel(
                program.output("out", [y + s for y, s in zip(base, swept, strict=True)])
            ),
            _REUSE,
        )
        self.modes = Modes(discrete, transport, block, gauges, options)
        self._surveyed = False

        self._right = options.keep(as_vector(program["condensed"], comm))
        self._solution: PETSc.Vec | None = None
        self.ksp = options.keep(PETSc.KSP().create(comm))
        self.ksp.setOptionsPrefix(options.prefix)
        operator = PETSc.Mat().createPython(
            [self._right.getSizes()] * 2, Shell(self._multiply), comm=comm
        )
        self.ksp.setOperators(options.keep(operator))
        self.ksp.setType("fgmres")
        self.ksp.setGMRESRestart(20)
        self.ksp.setTolerances(atol=0.0, max_it=60)
        self.ksp.getPC().setType("python")
        self.ksp.getPC().setPythonContext(Shell(self._precondition))
        self.ksp.setFromOptions()

    def right_side(self, residual: Sequence[Scalar]) -> list[Scalar]:
        return self._block.potentials.solve(residual)

    def begin_step(self) -> None:
        super().begin_step()
        self._surveyed = False

    def update(self) -> None:
        if not self._surveyed:
            self.modes.update(struggling=self.ksp.getIterationNumber() > 7)
        self._surveyed = True

    def solve(self, size: float) -> None:
        program = self._program
        if not 0 < size < np.inf:
            program["potentials"][:, : self._nodes.count] = 0.0 if size == 0 else np.nan
            return
        if self._solution is None:
            self._solution = self._options.keep(
                as_vector(program["potentials"], self._nodes.comm)
            )
        # Solve no further than the tolerance, or than the error that Newton's method leaves anyway.
        target = max(0.3 * self._options.tolerance, min(size, 1.0) * size)
        self.ksp.setTolerances(rtol=min(0.1, target / size))
        self._right.array_w  # noqa: B018  (tells PETSc that the values have changed)
        self.ksp.solve(self._right, self._solution)
        self.iterations += self.ksp.getIterationNumber()

    def _multiply(self, y: PETSc.Vec, out: PETSc.Vec) -> None:
        values = y.array_r.reshape(-1, self._nodes.stride)
        self._transport.multiply(values, self._program["neighbours"], off_diagonal=True)
        self._program.run("multiply", base=values, out=out.array_w)

    def _precondition(self, residual: PETSc.Vec, out: PETSc.Vec) -> None:
        # The residual is itself the first sweep, and -N times it is what that sweep leaves unbalanced.
        values, neighbours = (
            residual.array_r.reshape(-1, self._nodes.stride),
            self._program["neighbours"],
        )
        self._transport.multiply(values, neighbours, off_diagonal=True)
        if self.modes.active:
            self._transport.multiply(
                self.modes.corrected(values), neighbours, off_diagonal=True
            )
        self._program.run("sweep", base=values, out=out.array_w)
