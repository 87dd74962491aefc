"""Solves a step again with better concentrations in its mobility, where those of the past will not do.

In a steep profile, an error in the mobility moves the solution by as much as itself, or more. Steps that are
long against diffusion across the profile then ripple or never settle. Any mobility gives a step that
conserves and dissipates, so it only has to come close enough to the solution for the error to die out.
"""

from collections.abc import Callable

import numpy as np

from mdfem.codegen.emit import Kernel
from mdfem.geometry.nodes import Array
from mdfem.solver.discrete import Discrete
from mdfem.solver.transport import Transport

STEEP = 2.0  # of step D |grad ln c|^2; a ripple grows from about 5
REDUCTION = 0.03  # of the mismatch between the mobility's ln c and the solution's
MISMATCHES = (
    1e-7,
    1e-2,
)  # one below the first is always good enough, and one above the second never
FAR = 3.0  # Newton's method may run out of iterations on its way to a mismatch above this, and then goes on
MOST_SOLVES = 40
DEPTH = 6  # tries that are mixed
MIXING = 0.45  # the share of its mismatch that the mobility takes up


class Settling:
    def __init__(self, discrete: Discrete, transport: Transport) -> None:
        self._program, self._nodes, self._transport = (
            discrete.program,
            discrete.nodes,
            transport,
        )
        system = discrete.system
        self._ions = [
            c for c in system.couplings if c.is_diffusion and system.logarithmic
        ]
        if not self._ions:
            return
        solved = discrete.at(
            discrete.x,
            {e.past: x for e, x in zip(system.equations, discrete.x, strict=True)},
        )
        # A node that a face holds counts as endless, and so as never steep.
        sizes = [
            discrete.now(system.equations[ion.row].conserved) / discrete.step
            for ion in self._ions
        ]
        stores = self._program.output(
            "solved", [solved(ion.carried[0]) for ion in self._ions] + sizes
        )
        stiffness = [
            transport.diagonal[i.row][i.row] / size
            for i, size in zip(self._ions, sizes, strict=True)
        ]
        self._program.define(
            "solved", Kernel(stores, maxima=[discrete.graph.largest(stiffness)])
        )

    def solve(self, solve: Callable[[bool], str | None]) -> str | None:
        """Solve a prepared step as often as need be. Returns why it failed, if it did.

        `solve` is told whether it goes on from an earlier solution, and returns the same.
        """
        failure, count, target = solve(False), self._nodes.count, None
        tried: list[tuple[Array, Array]] = []
        sizes: list[float] = []
        for _ in range(MOST_SOLVES):
            if (
                not self._ions
                or not STEEP
                < self._nodes.gathered(self._program.run("solved")).max()
                < np.inf
            ):
                return failure
            used = np.array(
                [
                    self._transport.logarithm(ion.carried[0])[:count]
                    for ion in self._ions
                ]
            )
            mismatch, steepness = (
                self._program["solved"][: len(used), :count] - used,
                self._steepness(),
            )
            steepness *= np.maximum(
                mismatch**2, 1.0
            )  # the past understates it at a front into empty tissue
            weights = np.minimum(steepness / STEEP, 1.0)
            size = self._nodes.largest(np.abs(weights * mismatch))
            target = target or float(np.clip(REDUCTION * size, *MISMATCHES))
            sizes.append(size)
            # Among obtuse cells, the mobility at an all but empty node may stay restless. That does no harm.
            has_stalled = (
                len(sizes) > DEPTH
                and min(sizes[:-DEPTH]) < 2 * min(sizes[-DEPTH:])
                and size < 0.5
            )
            is_done = (
                size <= target or has_stalled or self._nodes.largest(steepness) < STEEP
            )
            is_under_way = size > FAR or len(tried) > 0
            if not np.isfinite(size) or (not is_under_way if failure else is_done):
                return failure
            tried = (
                [*tried[1 - DEPTH :], (used, mismatch)]
                if size < 2
                else [(used, mismatch)]
            )
            better = self._mixed(tried, weights)
            self._transport.reweigh(
                {
                    ion.carried[0]: row
                    for ion, row in zip(self._ions, better, strict=True)
                }
            )
            failure = solve(True)
        return failure or "the mobility of a steep profile does not settle"

    def _steepness(self) -> Array:
        """step D |grad ln c|^2 for each ion and node, where an edge counts for a factor of e at most."""
        nodes, solved = self._nodes, self._program["solved"]
        nodes.fill_ghosts(solved)
        sums = nodes.zeros(len(self._ions))
        for ion, total, logarithm, size in zip(
            self._ions, sums, *np.split(solved, 2), strict=True
        ):
            network = self._transport.network(ion.tensor)
            (i, j), weights = (
                network.ends.T,
                network.weights[:, network.entries[ion.row, ion.row]],
            )
            rises = np.minimum((logarithm[i] - logarithm[j]) ** 2, 1.0)
            shares = weights * rises / np.maximum(size[i], size[j]) / 2
            total += np.bincount(i, shares, nodes.stride) + np.bincount(
                j, shares, nodes.stride
            )
        nodes.add_ghosts(sums)
        return np.abs(sums[:, : nodes.count]) / nodes.volumes

    def _mixed(self, tried: list[tuple[Array, Array]], weights: Array) -> Array:
        """Anderson's method: go on from the mixture of the last tries that has the least mismatch."""
        used, mismatches = (np.array(rows) for rows in zip(*tried, strict=True))
        weighted = (weights * mismatches).reshape(len(used), -1)
        products = self._nodes.gathered(weighted @ weighted.T).sum(axis=0)
        shares = np.linalg.solve(
            products + 1e-6 * np.diag(products.diagonal()), np.ones(len(used))
        )
        return np.tensordot(
            shares / shares.sum(), used + MIXING * mismatches.clip(-FAR, FAR), 1
        )
