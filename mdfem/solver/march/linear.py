"""The loop's linear solver: LU of its own on a line, and else the model's, in PETSc."""

from ctypes import c_int
from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from mdfem.geometry.nodes import Array
from mdfem.solver.bound import BoundModel
from mdfem.solver.linear.base import LinearSolver
from mdfem.solver.linear.direct import DirectKernels
from mdfem.solver.march.library import Callbacks, Lender, Struct, library

WIDEST_BAND = 32  # nodes on either side of the diagonal; a line has 1


def share_linear(shared: Struct, bound: BoundModel, callbacks: Callbacks) -> Lender:
    """Fill a `Linear`. It is of use while the lender that is returned lives."""
    lender, kernels = Lender(), bound.model.linear
    if not bound.stiffness.size:
        return lender
    if isinstance(kernels, DirectKernels):
        order = _Order(bound)
        if order.width <= WIDEST_BAND:
            _share_band(shared, bound, kernels, order, lender)
            return lender
    _share_petsc(shared, bound.newton.linear, callbacks, lender)
    return lender


def _share_petsc(
    shared: Struct, solver: LinearSolver, callbacks: Callbacks, lender: Lender
) -> None:
    def solve() -> None:
        solver.update()
        solver.solve(shared.size, shared.error)
        shared.iterations = solver.iterations

    shared.begin_step = lender.calls([callbacks.of(solver.begin_step)])
    shared.solve = lender.calls([callbacks.of(solve)])


class _Order:
    """An order of the nodes that keeps neighbours close, with each one's potentials.

    Attributes:
        rank: The place of each node in that order.
        width: The furthest that two neighbours are apart in it.
        reach: By place, the last place that elimination up to there has touched.
    """

    def __init__(self, bound: BoundModel) -> None:
        count = bound.state.nodes.count
        self._size = bound.stiffness.size
        edges = [network.ends for network in bound.stiffness.networks]
        i, j = np.vstack([np.empty((0, 2), dtype=int), *edges]).T
        graph = sparse.csr_array((np.ones(len(i)), (i, j)), shape=(count, count))
        self.nodes = reverse_cuthill_mckee(graph)
        self.rank = np.argsort(self.nodes)
        first, last = np.sort([self.rank[i], self.rank[j]], axis=0)
        self.width = int(np.max(last - first, initial=0))
        reach = np.arange(count)
        np.maximum.at(reach, first, last)
        self.reach = np.maximum.accumulate(reach)
        self.half_width = (self.width + 1) * self._size - 1  # in rows

    def entry(self, i: Array, a: Array, j: Array, b: Array) -> Array:
        """Where the band holds the slope of row a at node i in potential b at j."""
        row, column = self._size * self.rank[i] + a, self._size * self.rank[j] + b
        return (2 * row + 1) * self.half_width + column


def _share_band(
    shared: Struct,
    bound: BoundModel,
    kernels: DirectKernels,
    order: _Order,
    lender: Lender,
) -> None:
    nodes, workspace = bound.state.nodes, bound.state.workspace
    size = bound.stiffness.size
    band = lender.new("Band")
    rows = band[0].size = size * nodes.count
    band[0].half_width = order.half_width
    band[0].entries = lender.array(np.empty(rows * (2 * order.half_width + 1)))
    band[0].reach = lender.copy(np.repeat((order.reach + 1) * size - 1, size), c_int)
    places = order.nodes[:, None] + nodes.stride * np.arange(size)
    band[0].places = lender.copy(places, c_int)
    band[0].right = lender.array(workspace[kernels.right])
    band[0].solution = lender.array(workspace[kernels.solution])
    band[0].scratch = lender.array(np.empty(rows))
    band[0].solves = library().ffi.addressof(shared, "iterations")

    parts = [_of_nodes(bound, kernels, order), *_of_edges(bound, order)]
    band[0].scatter_count = len(parts)
    band[0].scatters = lender.new("Scatter", len(parts))
    for index, (values, sources, targets, factors) in enumerate(parts):
        scatter = band[0].scatters[index]
        scatter.count = sources.size
        scatter.values = lender.array(values)
        scatter.sources = lender.copy(sources, c_int)
        scatter.targets = lender.copy(targets, c_int)
        scatter.factors = lender.copy(factors)

    functions, word = library().band, lender.word(band)
    find_blocks, _ = workspace.call(kernels.find_blocks)
    factorise = partial(functions.factorise, word)
    substitute = partial(functions.substitute, word)
    shared.solve = lender.calls([find_blocks, factorise, substitute])


type _Part = tuple[Array, Array, Array, Array]  # the members of a `Scatter`


def _of_nodes(bound: BoundModel, kernels: DirectKernels, order: _Order) -> _Part:
    """The nodes' own blocks, as (node, pair), pinned as direct.py pins them."""
    nodes = bound.state.nodes
    node = np.arange(nodes.count)[:, None]
    a, b = np.transpose(kernels.pairs)
    sources = node + nodes.stride * np.arange(len(a))
    factors = np.ones(sources.shape)
    for floating in bound.gauges.floating:
        pinned = min(floating.gauge.direction)
        factors[floating.references, kernels.pairs.index((pinned, pinned))] *= 2
    blocks = bound.state.workspace[kernels.blocks]
    return blocks, sources, order.entry(node, a, node, b), factors


def _of_edges(bound: BoundModel, order: _Order) -> list[_Part]:
    """For each network, as (direction, edge, entry)."""
    parts = []
    for network in bound.stiffness.networks:
        edges, width = network.weights.shape
        a, b = np.transpose(list(network.entries))
        ends = network.ends.T[:, :, None]
        targets = order.entry(ends, a, ends[::-1], b)
        weights = width * np.arange(edges)[:, None] + list(network.entries.values())
        sources = np.broadcast_to(weights, targets.shape)
        parts.append((network.weights, sources, targets, np.full(targets.shape, -1.0)))
    return parts
