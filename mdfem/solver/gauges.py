"""Potentials that are fixed only up to a constant, where nothing anchors them.

The solve leaves the constant free, and it is set afterwards. Pinning a node in the
residual would send the sum of all other nodes' errors into that one.
"""

import numpy as np

from mdfem.codegen.evaluate import inputs_of
from mdfem.codegen.graph import Scalar
from mdfem.geometry.nodes import Array
from mdfem.geometry.pieces import Pieces
from mdfem.scheme.system import Direction, Gauge
from mdfem.solver.discrete import Discrete
from mdfem.solver.state import State


class GaugeGraphs:
    """The gauges that have an unknown, with what says where each of them floats."""

    def __init__(self, discrete: Discrete) -> None:
        system = discrete.system
        self.gauges = [gauge for gauge in system.gauges if gauge.unknown >= 0]
        self.values = discrete.program.buffer("gauges", len(self.gauges))
        self.imbalance = discrete.program.buffer("own imbalance", 1)
        self.anchors = [discrete.now(gauge.anchor) for gauge in self.gauges]
        self.labels: list[Scalar | None] = []  # of the pieces, if there may be walls
        self.directions: list[Direction] = []  # among the transported potentials
        for gauge in self.gauges:
            has_walls = gauge.piece is not None
            self.labels.append(discrete.now(gauge.piece) if has_walls else None)
            changes = gauge.direction.items()
            self.directions.append({a: z for a, z in changes if a < system.transported})

        places = inputs_of(self.anchors)
        self.anchoring_parameters = {
            name
            for name, parameter in discrete.buffers.parameters.items()
            if parameter.payload in places
        }


class Floating:
    """The pieces of one mesh on which nothing anchors a gauge."""

    def __init__(self, gauge: Gauge, pieces: Pieces, anchor: Array) -> None:
        self.gauge = gauge
        self.pieces = pieces
        self.floats = pieces.sums(anchor) == 0  # by node, or one for all nodes
        self.by_node = np.broadcast_to(self.floats, len(anchor))
        self.references = pieces.references[self.by_node[pieces.references]]


class Gauges:
    """`floating` has an entry for each gauge."""

    def __init__(self, graphs: GaugeGraphs, state: State) -> None:
        self._graphs = graphs
        self._state = state
        nodes = state.nodes
        self.floating: list[Floating] = []
        anchors = state.evaluate(graphs.anchors)
        for index, gauge in enumerate(graphs.gauges):
            label = graphs.labels[index]
            labels = None if label is None else state.evaluate([label])[0]
            self.floating.append(Floating(gauge, Pieces(nodes, labels), anchors[index]))
        self._floats_somewhere = [nodes.sum(each.by_node) > 0 for each in self.floating]

        self._balances = bool(self.floating) and self._floats_somewhere[0]
        if self._balances:
            self._volumes = self.floating[0].pieces.sums(nodes.volumes)

    def pins(self) -> list[tuple[int, Array]]:
        """For each gauge, an unknown and the nodes at which holding it fixes all."""
        return [(each.gauge.unknown, each.references) for each in self.floating]

    def are_outdated(self) -> bool:
        """Whether new parameters have anchored a piece, or set one afloat."""
        anchors = self._state.evaluate(self._graphs.anchors)
        changes = 0
        for floating, anchor in zip(self.floating, anchors, strict=True):
            floats = floating.pieces.sums(anchor) == 0
            changes += int(np.count_nonzero(floats != floating.floats))
        return self._state.nodes.sum(np.array(changes)) > 0

    def balance(self) -> None:
        """Give each closed piece its mean imbalance, which has nowhere to flow."""
        if not self._balances:
            return
        state = self._state
        floating = self.floating[0]
        (imbalance,) = state.workspace.own(self._graphs.imbalance)
        totals = floating.pieces.sums(imbalance * state.nodes.volumes)
        means = floating.floats * totals / self._volumes
        state.workspace.own(state.buffers.mean_imbalance)[0] = means

    def fix(self) -> None:
        """Shift the solution so that each gauge's value is 0 at its references."""
        x = self._state.own_x
        values = self._state.workspace.own(self._graphs.values)
        for index, floating in enumerate(self.floating):
            if self._floats_somewhere[index]:
                offset = floating.floats * floating.pieces.at_references(values[index])
                for row, change in floating.gauge.direction.items():
                    x[row] -= change * offset
