"""Picks a few nodes that between them show the states that the tissue is in."""

import math

import numpy as np

from mdfem.geometry.nodes import Array, Nodes

CLASSES = 256
NARROWEST = 2.0**-8  # class, in units of the unknowns
GOLDEN = (math.sqrt(5) - 1) / 2


class Sampler:
    """Nodes are sorted into classes by a weighted sum of their unknowns and `parameters`. So a small part of
    the tissue counts as much as a large one, if it differs. Weights and choices change from turn to turn, and
    do not depend on the ranks.
    """

    def __init__(self, nodes: Nodes, parameters: list[Array]) -> None:
        self._nodes, self._kinds = nodes, np.zeros(nodes.count)
        for index, values in enumerate(parameters):
            least, largest = nodes.least(values), nodes.largest(values)
            if largest - least > 1e-9 * max(abs(least), abs(largest)):
                self._kinds += (
                    0.03 * math.sqrt(index + 2) * (values - least) / (largest - least)
                )

    def choose(self, unknowns: Array, count: int, turn: int, also: int) -> Array:
        """This rank's share of one node from each of `count` classes, and of the node with the id `also`."""
        nodes = self._nodes
        if nodes.total <= count:
            return np.arange(nodes.count)
        weights = np.sin(
            2 * np.pi * GOLDEN * (turn + 1) * np.sqrt(np.arange(len(unknowns)) + 2)
        )
        sums = np.einsum("u,un->n", weights, unknowns) + self._kinds
        ends = nodes.gathered(
            np.array([-sums.min(initial=np.inf), sums.max(initial=-np.inf)])
        ).max(axis=0)
        width = 2.0 ** math.ceil(math.log2(max(ends.sum() / CLASSES, NARROWEST)))
        classes = (np.rint(sums / width) - np.rint(-ends[0] / width)).astype(int)

        phase = turn * GOLDEN % 1
        tickets = (nodes.ids + int(phase * nodes.total)) % nodes.total
        winners = np.full(CLASSES + 3, -1, dtype=tickets.dtype)
        np.maximum.at(winners, classes, tickets)
        winners = nodes.gathered(winners).max(axis=0)
        (occupied,) = np.nonzero(winners >= 0)
        between = ((np.arange(count - 2) + phase) / (count - 2) * len(occupied)).astype(
            int
        )
        wanted = np.full(len(winners), -1.0)
        for chosen in (occupied[between], occupied[[0, -1]]):
            wanted[chosen] = winners[chosen]
        return np.nonzero((wanted[classes] == tickets) | (nodes.ids == also))[0]
