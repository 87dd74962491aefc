"""Picks a few nodes that between them show the states that the tissue is in."""

import math

import numpy as np

from mdfem.geometry.nodes import Array, Nodes

CLASSES = 256
NARROWEST = 2.0**-8  # class, in units of the unknowns
GOLDEN = (math.sqrt(5) - 1) / 2


class Sampler:
    """Sorts nodes into classes by a weighted sum of their unknowns and `parameters`.

    So a small part of the tissue counts as much as a large one, if it differs. Weights
    and choices change from turn to turn, and do not depend on the ranks.
    """

    def __init__(self, nodes: Nodes, parameters: list[Array]) -> None:
        self._nodes = nodes
        self._kinds = np.zeros(nodes.count)  # the parameters' part of the sum
        for index, values in enumerate(parameters):
            least, largest = nodes.least(values), nodes.largest(values)
            if largest - least > 1e-9 * max(abs(least), abs(largest)):
                weight = 0.03 * math.sqrt(index + 2)
                self._kinds += weight * (values - least) / (largest - least)

    def choose(self, unknowns: Array, count: int, turn: int, also: int) -> Array:
        """This rank's share of a node from each of `count` classes, and of `also`."""
        nodes = self._nodes
        if nodes.total <= count:
            return np.arange(nodes.count)
        classes = self._classes(unknowns, turn)

        # In each class, the node with the highest ticket wins.
        phase = turn * GOLDEN % 1
        tickets = (nodes.ids + int(phase * nodes.total)) % nodes.total
        winners = np.full(CLASSES + 3, -1, dtype=tickets.dtype)
        np.maximum.at(winners, classes, tickets)
        winners = nodes.gathered(winners).max(axis=0)

        # The two outermost classes, and others evenly between them.
        occupied = np.flatnonzero(winners >= 0)
        shares = (np.arange(count - 2) + phase) / (count - 2)
        chosen = occupied[[0, -1, *(shares * len(occupied)).astype(int)]]
        wanted = np.full(len(winners), -1.0)
        wanted[chosen] = winners[chosen]
        return np.flatnonzero((wanted[classes] == tickets) | (nodes.ids == also))

    def _classes(self, unknowns: Array, turn: int) -> Array:
        frequencies = np.sqrt(np.arange(len(unknowns)) + 2)
        weights = np.sin(2 * np.pi * GOLDEN * (turn + 1) * frequencies)
        sums = np.einsum("u,un->n", weights, unknowns) + self._kinds
        least, largest = self._nodes.least(sums), self._nodes.largest(sums)
        # A power of 2, so that the round-off of other ranks does not move it.
        width = max((largest - least) / CLASSES, NARROWEST)
        width = 2.0 ** math.ceil(math.log2(width))
        return (np.rint(sums / width) - np.rint(least / width)).astype(int)
