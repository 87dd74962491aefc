"""The stiffness matrix K of transport, kept as weights on the mesh's edges.

Each part of the stencil takes a mean of its nodes' mobilities, which keeps K semidefinite on any mesh and
with any tensor. Each rank holds the share of K that comes from its own parts.
"""

import ctypes
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from mdfem.codegen.calculus import Row
from mdfem.codegen.compiler import load_all
from mdfem.codegen.emit import Kernel
from mdfem.codegen.graph import Scalar, Variation
from mdfem.forms.medium import Medium
from mdfem.formulas.formula import Expr
from mdfem.geometry.grid import Grid
from mdfem.geometry.materials import Materials
from mdfem.geometry.nodes import Array
from mdfem.parallel import together
from mdfem.runtime import dolfinx
from mdfem.scheme.system import Anisotropy, Coupling
from mdfem.solver.discrete import Discrete
from mdfem.solver.edge_loops import edge_loops, transposes
from mdfem.solver.mean_loops import Term, weighing_loops
from mdfem.solver.weights import Weighing


@dataclass
class Network:
    """The edges of the mesh, weighted for one tensor."""

    entries: dict[
        tuple[int, int], int
    ]  # which column of `weights` couples each pair of potentials
    offset: int  # of its columns among those of all
    ends: Array  # (edge, 2)
    weights: Array  # (edge, distinct mobility)
    surplus: (
        Array | None
    )  # by node: the share by which `Transport.diagonal` exceeds that of K


class _Law:
    """The couplings that share a tensor: the nodal `rows` that they need, and the terms of each weight."""

    def __init__(
        self, discrete: Discrete, couplings: Sequence[Coupling], past: "_Past"
    ) -> None:
        by_pair: dict[tuple[int, int], list[Coupling]] = {}
        for coupling in couplings:
            by_pair.setdefault((coupling.row, coupling.column), []).append(coupling)
        coefficients: dict[Scalar, int] = {}
        logarithms: dict[Scalar, int] = {}
        columns: dict[tuple[Term, ...], int] = {}
        self.entries = {}
        for pair, summed in by_pair.items():
            terms = []
            if discrete.system.logarithmic:
                for coupling in summed:
                    carried = tuple(
                        _number(logarithms, past.logarithm(c)) for c in coupling.carried
                    )
                    coefficient = _number(
                        coefficients, past.value(coupling.coefficient)
                    )
                    terms.append(Term(coefficient, carried, coupling.is_diffusion))
            else:
                mobility = discrete.graph.total(
                    past.value(coupling.mobility) for coupling in summed
                )
                terms.append(Term(_number(coefficients, mobility)))
            self.entries[pair] = _number(columns, tuple(terms))
        self.columns, self.rows = list(columns), list(coefficients)
        self.carried = {}  # the row of each logarithm
        for coupling in couplings if discrete.system.logarithmic else ():
            for carried in coupling.carried:
                self.carried[carried] = (
                    len(coefficients) + 2 * logarithms[past.logarithm(carried)] + 1
                )
        for logarithm in logarithms:
            self.rows += [discrete.graph.apply("exp", logarithm), logarithm]


class _Past:
    """Translates the mobility, with the material that the buffer "material" gives each node."""

    def __init__(self, discrete: Discrete) -> None:
        self._discrete, system = discrete, discrete.system
        indicators = list(system.symbols.cellwise.values())
        material = discrete.program.declare(
            "material", len(indicators), Variation.PER_STEP
        )
        self.value = discrete.at(
            discrete.x, dict(zip(indicators, material, strict=True))
        )
        pasts = [equation.past for equation in system.equations]
        self._levels = [
            discrete.at(discrete.x, dict(zip(pasts, x, strict=True)))
            for x in discrete.levels[:2]
        ]

    def logarithm(self, expression: Expr) -> Scalar:
        """A logarithm of a concentration at the end of the step, as the past foretells it.

        In a steep profile the predictor's parabola would feed a ripple that grows at all but short steps.
        This goes on at the harmonic mean of the last two slopes, which is 0 in a ripple and of second order.
        """
        graph, memory = self._discrete.graph, self._discrete.memory
        latest, before = (at(expression) for at in self._levels)
        if self._discrete.scheme != "bdf2":
            return latest
        step_ratio = memory + graph.apply("sqrt", memory * (memory + 1))
        recent = step_ratio * (latest - before)
        earlier = 2 * recent - (self.value(expression) - latest)
        change = graph.where(
            0, recent * earlier, 2 * recent * earlier / (recent + earlier), 0
        )
        return latest + graph.where(
            abs(change), 1, change, change / abs(change)
        )  # after a jump in a bath


class Transport:
    """Block Jacobi can diverge where cells are obtuse. If `damped`, a larger `diagonal` stops that."""

    def __init__(self, discrete: Discrete, medium: Medium, damped: bool) -> None:
        self._program, self._grid = discrete.program, discrete.nodes
        self.size, system, past = (
            discrete.system.transported,
            discrete.system,
            _Past(discrete),
        )
        tensors = list(dict.fromkeys(coupling.tensor for coupling in system.couplings))
        laws = [
            _Law(discrete, [c for c in system.couplings if c.tensor is t], past)
            for t in tensors
        ]
        self.mobilities = [row for law in laws for row in law.rows]
        self.networks: list[Network] = []
        self._tensors, self._carried = tensors, dict[Expr, list[int]]()
        self._weighings: list[Weighing] = []
        self._sides: list[tuple[Array, Array]] = []
        if isinstance(self._grid, Grid) and laws:
            around = self._lay_out(discrete, medium.materials)
            for tensor, law in zip(tensors, laws, strict=True):
                spacing = len(self.mobilities) * self._grid.stride
                weighing = Weighing(
                    medium.stencil(tensor), around, spacing, system.logarithmic
                )
                assert around.shape[1] == self._grid.stride, (
                    "edges are flipped before buffers are made"
                )
                offset = sum(network.weights.shape[1] for network in self.networks)
                weights = np.zeros((len(weighing.ends), len(law.columns)))
                surplus = (
                    _surplus(self._grid, weighing.ends, weighing.geometric)
                    if damped
                    else None
                )
                self.networks.append(
                    Network(law.entries, offset, weighing.ends, weights, surplus)
                )
                self._weighings.append(weighing)
            self._packed, self._sums = (self._grid.vector(self.size) for _ in "yf")
            self._vectors = _pointer(self._packed.array), _pointer(self._sums.array)

        self.diagonal = self._diagonal(
            discrete
        )  # K's block at each node, over its volume
        sources = [
            weighing_loops(law.columns, self._grid.dimension + 1)
            + edge_loops(network.entries, self.size, network.surplus is not None)
            for law, network in zip(laws, self.networks, strict=True)
        ]
        with together(self._grid.comm):
            self._order, *self._libraries = load_all(
                [transposes(self.size), *sources], loops=True
            )
        self._sizes = ctypes.c_long(self._grid.count), ctypes.c_long(self._grid.stride)
        self._edges = [
            (ctypes.c_long(len(n.ends)), _pointer(n.ends), _pointer(n.weights))
            for n in self.networks
        ]
        self._surpluses = [
            None if n.surplus is None else _pointer(n.surplus) for n in self.networks
        ]
        self._loops = self._bound_loops(laws)

    def _lay_out(self, discrete: Discrete, materials: Materials) -> Array:
        """Make room for a node's mobilities in each material around it, and return those materials."""
        program, around, rows = (
            self._program,
            materials.around_nodes(),
            len(self.mobilities),
        )
        indicators = [
            materials.values[symbol.name]
            for symbol in discrete.system.symbols.cellwise.values()
        ]
        self._nodal = self._grid.zeros(len(around) * rows)
        for depth, material in enumerate(around):
            values = self._grid.zeros(len(indicators))
            for row, indicator in zip(values, indicators, strict=True):
                row[:] = indicator[material]
            self._sides.append((values, self._nodal[depth * rows : (depth + 1) * rows]))
        stores = program.output("mobility", self.mobilities)
        program["material"], program["mobility"] = self._sides.pop(
            0
        )  # the step's preparation does this one
        if self._sides:
            program.define("mobility", Kernel(stores))
        return around

    def _diagonal(self, discrete: Discrete) -> list[Row]:
        program, zero = self._program, discrete.graph.zero
        # They change once a step, but only after the kernel that prepares the step has run.
        sums = program.declare(
            "stiffness",
            sum(n.weights.shape[1] for n in self.networks),
            Variation.PER_ITERATE,
        )
        diagonal: list[Row] = [{} for _ in range(self.size)]
        for network in self.networks:
            for (a, b), column in network.entries.items():
                diagonal[a][b] = (
                    diagonal[a].get(b, zero)
                    + sums[network.offset + column] / discrete.volume
                )
        return diagonal

    def _bound_loops(self, laws: Sequence[_Law]) -> list[Callable[[], None]]:
        """The loops that weigh the edges, with their arguments."""
        loops: list[Callable[[], None]] = []
        first_row = 0
        parts = zip(
            laws,
            self.networks,
            self._weighings,
            self._libraries,
            self._edges,
            strict=True,
        )
        for law, network, weighing, library, (count, *edges) in parts:
            nodal, sums = (
                self._nodal[first_row:],
                self._program["stiffness"][network.offset :],
            )
            shared = (*edges, self._sizes[1], _pointer(nodal), _pointer(sums))
            loops.append(
                partial(library.weigh, count, *shared, *map(_pointer, weighing.means))
            )
            if weighing.cells and len(weighing.cells[0]):
                cells = ctypes.c_long(len(weighing.cells[0]))
                loops.append(
                    partial(
                        library.weigh_cells,
                        cells,
                        *shared,
                        *map(_pointer, weighing.cells),
                    )
                )
            for carried, row in law.carried.items():
                self._carried.setdefault(carried, []).append(first_row + row)
            first_row += len(law.rows)
        return loops

    def assemble(self) -> None:
        """Weigh the edges with the nodal mobilities that the step's preparation stored."""
        if not self.networks:
            return
        for material, mobility in self._sides:
            self._program.run("mobility", material=material, mobility=mobility)
        self._weigh()

    def network(self, tensor: Anisotropy | None) -> Network:
        return self.networks[self._tensors.index(tensor)]

    def logarithm(self, carried: Expr) -> Array:
        """The nodal row that the edges were weighed with, for one of a coupling's `carried`."""
        return self._nodal[self._carried[carried][0]]

    def logarithms(self) -> dict[Expr, Array]:
        return {c: self.logarithm(c)[: self._grid.count] for c in self._carried}

    def reweigh(self, logarithms: Mapping[Expr, Array]) -> None:
        """Weigh the edges again, with other values for those rows."""
        for carried, values in logarithms.items():
            for row in self._carried[carried]:
                self._nodal[row - 1 : row + 1, : self._grid.count] = (
                    np.exp(values),
                    values,
                )
        self._weigh()

    def _weigh(self) -> None:
        self._grid.fill_ghosts(self._nodal)
        sums = self._program["stiffness"]
        sums.fill(0.0)
        for loop in self._loops:
            loop()
        for network in self.networks:
            if network.surplus is not None:
                sums[network.offset : network.offset + network.weights.shape[1]] *= (
                    1 + network.surplus
                )
        self._grid.add_ghosts(sums)

    def multiply(self, y: Array, out: Array, off_diagonal: bool = False) -> None:
        """out = K y, or the same less `diagonal`."""
        if not self.networks:
            out.fill(0.0)
            return
        grid, parallel = self._grid, self._grid.comm.size > 1
        self._order.pack(*self._sizes, _pointer(y), self._vectors[0])
        if parallel:
            self._packed.scatter_forward()
        for library, edges, surplus in zip(
            self._libraries, self._edges, self._surpluses, strict=True
        ):
            (library.neighbours if off_diagonal else library.divergence)(
                *edges, surplus, *self._vectors
            )
        if parallel:
            self._sums.scatter_reverse(dolfinx.la.InsertMode.add)
            self._sums.array[self.size * grid.count :] = 0.0
        self._order.unpack(*self._sizes, _pointer(out), self._vectors[1])


def _pointer(array: Array) -> ctypes.c_void_p:
    return ctypes.c_void_p(array.ctypes.data)


def _number[T](known: dict[T, int], item: T) -> int:
    """An item's place among distinct ones. A new item comes last."""
    return known.setdefault(item, len(known))


def _surplus(grid: Grid, ends: Array, weights: Array) -> Array | None:
    """Gershgorin's bound on each row of the matrix with unit mobility, over its diagonal, less 1."""
    sums = grid.zeros(2)
    for row, values in zip(sums, (np.abs(weights) - weights, weights), strict=True):
        row += np.bincount(ends[:, 0], values, grid.stride) + np.bincount(
            ends[:, 1], values, grid.stride
        )
    grid.add_ghosts(sums)
    grid.fill_ghosts(sums)
    surplus = np.divide(sums[0], sums[1], out=np.zeros(grid.stride), where=sums[1] > 0)
    return surplus if surplus.max() > 1e-6 else None
